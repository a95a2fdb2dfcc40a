"""Cut a network down to what can affect the outputs.

Besides saving work, this drops species that only count firings: they would keep the two sides of a
coupled pair from ever meeting.
"""

from collections.abc import Sequence
from dataclasses import replace

from sympy import Expr

from sbmlsens.network import expressions as ex
from sbmlsens.network.network import Network


def prune(network: Network, outputs: Sequence[Expr], signed: set[str]) -> Network:
    """Return the part of `network` that `outputs` depend on. `signed` channels can fire backwards."""
    index = {v.symbol: i for i, v in enumerate(network.variables)}

    def read(*exprs: Expr) -> set[int]:
        return {index[symbol] for symbol in ex.symbols_in(*exprs) if symbol in index}

    sources: list[set[int]] = [set() for _ in index]
    for channel in network.channels:
        # A channel also depends on the counts that its guard checks.
        guarded = {i for i, change in channel.jump if change < 0 or channel.id in signed}
        reads = read(channel.law) | {i for i in guarded if network.variables[i].whole}
        for i, _ in channel.jump:
            sources[i] |= reads
    for event in network.events:
        for i, value in event.assignments:
            sources[i] |= read(value, *event.timing())
    for functional in network.functionals:
        sources[functional.variable] |= read(functional.value)
    kept, frontier = set[int](), read(*outputs)
    while frontier:
        kept |= frontier
        frontier = set().union(*(sources[i] for i in frontier)) - kept

    place = {old: new for new, old in enumerate(sorted(kept))}
    channels = (replace(c, jump=tuple((place[i], n) for i, n in c.jump if i in kept)) for c in network.channels)
    events = (
        replace(e, assignments=tuple((place[i], value) for i, value in e.assignments if i in kept))
        for e in network.events
    )
    return replace(
        network,
        variables=tuple(network.variables[i] for i in place),
        channels=tuple(channel for channel in channels if channel.jump),
        events=tuple(event for event in events if event.assignments),
        functionals=tuple(replace(f, variable=place[f.variable]) for f in network.functionals if f.variable in kept),
    )
