"""The part of a network that runs by the clock: the same on every path, whatever the counts do."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.expressions import ONE, TIME, ZERO, call
from sbmlsens.model.network.network import Event, Network, Variable

_UNSEEN = ex.number(0.5)  # no condition or step function has this value


class Schedule:
    """Finds the `levels` and `events` that read no count and no draw.

    The `switches` are the conditions that read only those levels and the time.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        followed = {functional.variable for functional in network.functionals}
        levels = (
            v for i, v in enumerate(network.variables) if not v.whole and v.role != "chance" and i not in followed
        )
        self.levels = {level.symbol for level in levels}
        self._fixed = {given.symbol for given in network.inputs} | {TIME}
        sources = [(network.variables[i].symbol, ex.symbols_in(rate)) for i, rate in network.flows]
        for event in network.events:
            timing = ex.symbols_in(*event.timing())
            sources += [(network.variables[i].symbol, timing | ex.symbols_in(value)) for i, value in event.assignments]
        while random := {symbol for symbol, read in sources if not read <= self._fixed | self.levels} & self.levels:
            self.levels -= random
        self.events = [event for event in network.events if self._is_scheduled(*event.timing())]
        moving = {TIME, *(network.variables[i].symbol for i, _ in network.flows)}
        steps = ex.steps_in(*(expr for _, expr in read_during_a_run(network)))
        self.switches = [step for step in steps if moving & ex.symbols_in(step) and self._is_scheduled(step)]

    def _is_scheduled(self, *exprs: Expr) -> bool:
        return ex.symbols_in(*exprs) <= self._fixed | self.levels

    def delays(self) -> list[Expr]:
        return [event.delay for event in self.events if event.delay is not None]

    def network(self, varied: Sequence[Expr]) -> Network:
        """Return the schedule as a network. Its event number n notes the value of switch n in variable n.

        The `varied` inputs are read from variables, so that each path can have its own values.
        """
        copies = {symbol: sympy.Symbol(f"own_{symbol}") for symbol in varied}
        marks = [
            Variable(f"switch {n}", sympy.Symbol(f"w{n}"), _UNSEEN, whole=False) for n in range(len(self.switches))
        ]
        variables = [*marks, *(v for v in self._network.variables if v.symbol in self.levels)]
        variables += [Variable(str(copy), copy, symbol, whole=False) for symbol, copy in copies.items()]
        place = {variable.symbol: i for i, variable in enumerate(variables)}
        events = []
        for n, (mark, switch) in enumerate(zip(marks, self.switches, strict=True)):
            has_changed = call("select", call("equal", switch, mark.symbol), ZERO, ONE)
            events.append(
                Event(
                    mark.id,
                    has_changed,
                    ((n, switch),),
                    initial_value=False,
                    values_from_trigger_time=False,
                    follows=(switch,),
                )
            )
        for event in self.events:
            named = ((self._network.variables[i].symbol, value) for i, value in event.assignments)
            events.append(replace(event, assignments=tuple((place[s], value) for s, value in named if s in place)))
        alone = replace(self._network, variables=tuple(variables), channels=(), events=tuple(events), functionals=())
        return alone.mapped(partial(ex.substitute, replacements=copies))


def read_during_a_run(network: Network) -> Iterator[tuple[str, Expr]]:
    """Yield the model's own formulas, each with its place for a message."""
    yield from ((f"the law of {channel.id}", channel.law) for channel in network.channels)
    for channel in network.channels:
        if channel.burst:
            yield from ((f"the burst of {channel.id}", argument) for argument in channel.burst.draw.arguments)
        if channel.delay:
            yield f"the delay of {channel.id}", channel.delay.time
    yield from (("an output", functional.value) for functional in network.functionals)
    yield from ((f"the rate rule for {network.variables[i].id}", rate) for i, rate in network.flows)
    for event in network.events:
        if event.follows:
            yield from ((event.id, rate) for rate in event.follows)
        else:
            yield f"the trigger of the event {event.id}", event.trigger
            yield from ((f"the event {event.id}", expr) for expr in event.expressions()[1:])
