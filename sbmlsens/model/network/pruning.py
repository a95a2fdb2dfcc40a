"""Cut a network down to what can affect the outputs.

Besides saving work, this drops species that only count firings: they would keep the two sides of a
coupled pair from ever meeting.
"""

from collections.abc import Sequence
from dataclasses import replace

from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.network import Channel, Network
from sbmlsens.model.network.products import Jump


def reached(links: Sequence[set[int]], starts: set[int]) -> set[int]:
    """Return all that `links` lead to from the `starts`, those included."""
    seen: set[int] = set()
    frontier = starts
    while frontier:
        seen |= frontier
        frontier = set().union(*(links[i] for i in frontier)) - seen
    return seen


def sources(network: Network, signed: set[str]) -> list[set[int]]:
    """Return, for each variable, those that act on it directly. `signed` channels can fire backwards."""
    index = {v.symbol: i for i, v in enumerate(network.variables)}

    def read(*exprs: Expr) -> set[int]:
        return {index[symbol] for symbol in ex.symbols_in(*exprs) if symbol in index}

    acting: list[set[int]] = [set() for _ in index]
    for channel in network.channels:
        # A channel also depends on the counts that its guard checks.
        guarded = {i for i, change in channel.jump if change < 0 or channel.id in signed}
        reads = read(channel.law) | {i for i in guarded if network.variables[i].whole}
        for i, _ in channel.changes:
            acting[i] |= reads
        for i, _ in channel.changes[len(channel.jump) :]:
            acting[i] |= read(*channel.at_a_firing())
    for event in network.events:
        for i, value in event.assignments:
            late_size = event.late_size(network.variables[i].symbol)
            acting[i] |= read(value, late_size, *event.timing())
    for functional in network.functionals:
        acting[functional.variable] |= read(functional.value)
    for i, rate in network.flows:
        acting[i] |= read(rate)
    return acting


def prune(network: Network, outputs: Sequence[Expr], signed: set[str]) -> Network:
    """Return the part of `network` that `outputs` depend on."""
    read = ex.symbols_in(*outputs)
    kept = reached(sources(network, signed), {i for i, v in enumerate(network.variables) if v.symbol in read})
    place = {old: new for new, old in enumerate(sorted(kept))}
    channels = (_renumbered(channel, place) for channel in network.channels)
    events = (
        replace(e, assignments=tuple((place[i], value) for i, value in e.assignments if i in kept))
        for e in network.events
    )
    return replace(
        network,
        variables=tuple(network.variables[i] for i in place),
        channels=tuple(channel for channel in channels if channel.changes),
        events=tuple(event for event in events if event.assignments),
        functionals=tuple(replace(f, variable=place[f.variable]) for f in network.functionals if f.variable in kept),
        flows=tuple((place[i], rate) for i, rate in network.flows if i in kept),
    )


def _renumbered(channel: Channel, place: dict[int, int]) -> Channel:
    """Return the channel's action on the variables that have a new `place`."""

    def kept(jump: Jump) -> Jump:
        return tuple((place[i], change) for i, change in jump if i in place)

    burst, delay = channel.burst, channel.delay
    burst = replace(burst, products=kept(burst.products)) if burst and kept(burst.products) else None
    delay = replace(delay, products=kept(delay.products)) if delay and (burst or kept(delay.products)) else None
    return replace(channel, jump=kept(channel.jump), burst=burst, delay=delay)
