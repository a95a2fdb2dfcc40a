"""Bursts in a leap. The products become a channel of their own, whose firings are the molecules of the bursts."""

from collections.abc import Iterator
from dataclasses import replace

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.elementary import fused
from sbmlsens.engines.codegen.lanes import BITS, FLOAT, Cell, Lanes, Tracer
from sbmlsens.engines.codegen.loops import while_any
from sbmlsens.engines.codegen.parts import ChannelCode
from sbmlsens.engines.codegen.program import Program
from sbmlsens.engines.exact.traced.products import chances_from
from sbmlsens.engines.leaping.layout import LeapLayout
from sbmlsens.engines.leaping.poisson import SMOOTH_FROM, standard_noise
from sbmlsens.engines.leaping.sides import Side


def with_products_apart(channel: ChannelCode, program: Program) -> Iterator[ChannelCode]:
    """Yield a channel. One with a burst keeps only its law, and the next has its products at their mean rate."""
    if channel.burst is None:
        yield channel
        return
    yield replace(channel, burst=replace(channel.burst, products=()))
    shape = program.add("multiply", channel.shape, channel.burst.mean)
    rate = program.add("multiply", channel.scale, shape)
    yield replace(channel, jump=channel.burst.products, shape=shape, unguarded=shape, rate=rate, burst=None)


def draw_sizes(tracer: Tracer, layout: LeapLayout, side: Side, k: int, time: Cell, seed: Cell) -> None:
    """Replace the firings of channel k + 1 by the total size of the bursts of channel `k`.

    A few bursts are drawn one by one. For many, only the mean and the variance matter.
    """
    burst, where = layout.process.channels[k].burst, tracer.where
    assert burst is not None
    read = layout.reader(tracer, side.number, time, assigned=side.readable)
    bursts, mean, variance = side.firings[k].value, read(burst.mean), read(burst.variance)
    key = streams.mix(seed.value.view(BITS) ^ (k + 1))
    are_many = (bursts >= SMOOTH_FROM) & (bursts * mean * mean >= SMOOTH_FROM * variance)
    spread = tracer.intrinsic("sqrt", bursts * variance)
    total = side.firings[k + 1]
    total.value = where(are_many, fused(spread, standard_noise(streams.to_uniform(key)), bursts * mean), 0.0)
    left, counter = tracer.cell(where(are_many, 0.0, bursts)), tracer.cell(key.view(FLOAT))

    def add_one() -> Lanes:
        """A fraction of a firing makes that fraction of a burst."""
        counter.value = (counter.value.view(BITS) + streams.GOLDEN).view(FLOAT)
        chances = chances_from(tracer, layout, streams.mix(counter.value.view(BITS)))
        size = layout.reader(tracer, side.number, time, assigned=side.readable | chances)(burst.size)
        total.value = tracer.add_where(left.value > 0, total.value, size * where(left.value < 1, left.value, 1.0))
        left.value -= 1
        return left.value > 0

    with tracer.if_any(left.value > 0, apart=False):
        while_any(tracer, add_one)
