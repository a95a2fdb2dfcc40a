"""Make a firing's burst inside the kernel, and let delayed products wait and arrive."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.lanes import Cell, Lanes, Tracer
from sbmlsens.engines.codegen.parts import ChannelCode
from sbmlsens.engines.exact import layout as rows
from sbmlsens.engines.exact.traced.layout import TracedLayout
from sbmlsens.engines.exact.traced.queues import push_on_each_side, queue_of
from sbmlsens.support import limits


def release(tracer: Tracer, layout: TracedLayout, k: int, fired: Sequence[Lanes], time: Cell, seed: Lanes) -> None:
    """Draw the burst and the delay of channel `k` from a `seed`, on each side where it has `fired`, before its jump.

    The tallies' marks that read those draws are added too.
    """
    channel = layout.process.channels[k]
    with tracer.if_any(reduce(or_, fired), apart=False):
        chances = chances_from(tracer, layout, seed)
        entries = []
        for side, mask in enumerate(fired):
            read = layout.reader(tracer, side, time, assigned=chances)
            for row, mark in layout.drawn_marks[k]:
                is_subtracted = side < len(fired) - 1
                tally = tracer.row(row)
                tally.value = tracer.add_where(mask, tally.value, -read(mark) if is_subtracted else read(mark))
            size = [read(channel.burst.size)] if channel.burst else []
            wait = [read(channel.delay.time)] if channel.delay else []
            usable = [(n >= 0) & (n < limits.COUNT) for n in size] + [(t >= 0) & (t < math.inf) for t in wait]
            failed = tracer.row(layout.failed_channel[0])
            failed.value = tracer.where(mask & reduce(or_, (~holds for holds in usable)), k + 1, failed.value)
            if channel.delay:
                entries.append([time.value + wait[0], *size])
            else:
                _add_products(tracer, layout.sides[side], channel, mask, size)
        if channel.delay:
            push_on_each_side(tracer, layout, layout.process.owner(k), fired, entries)


def chances_from(tracer: Tracer, layout: TracedLayout, seed: Lanes) -> dict[int, Cell]:
    """Return a uniform number for each of the variables from which bursts and delays are drawn.

    The `seed` is a word that has been mixed. Its two halves may have served as uniform numbers already: with their
    product by GOLDEN they fill a cube evenly, down to about a millionth of its side.
    """
    pairs = zip(layout.process.firing_chances, (seed * streams.GOLDEN, streams.mix(~seed)), strict=False)
    return {variable: tracer.cell(streams.to_uniform(bits)) for variable, bits in pairs}


def arrive(tracer: Tracer, layout: TracedLayout, k: int, live: Cell) -> None:
    """Add the products of channel `k` that are due at the lanes' present time."""
    for side, place in enumerate(layout.sides):
        queue = queue_of(tracer, layout, side, layout.process.owner(k))
        is_due = (live.value > 0) & (queue.due.value <= tracer.row(rows.TIME).value)
        with tracer.if_any(is_due, apart=False):
            _add_products(tracer, place, layout.process.channels[k], is_due, queue.next_values())
            queue.pop(is_due)


def _add_products(tracer: Tracer, place: range, channel: ChannelCode, mask: Lanes, size: Sequence[Lanes]) -> None:
    amounts: list[tuple[int, Lanes | int]] = list(channel.delay.products) if channel.delay else []
    if channel.burst:
        amounts += [(i, size[0] * change) for i, change in channel.burst.products]
    for i, amount in amounts:
        count = tracer.row(place[i])
        count.value = tracer.add_where(mask, count.value, amount)
