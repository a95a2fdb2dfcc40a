"""Join two readings of one model into a network that settles under the first, and then goes on under the second."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import sympy
from sympy import Expr

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.expressions import ONE, TIME, ZERO, call
from sbmlsens.model.network.functionals import with_functionals
from sbmlsens.model.network.network import RECORDS, Channel, Event, Input, Network, Variable

START = "the start"  # an input's id, which no element of a model can have. It is infinite until a run has chosen it.
LATER_PERIOD = "_petab_later_period"  # the id of an event that holds what else happens at the start
_START = sympy.Symbol("start")  # the time at which the first phase ends
_BEGUN = sympy.Symbol("begun")  # 0 in the first phase, and 1 in the second
_Replacements = dict[Expr, Expr]


def after_equilibration(
    first: Network,
    first_inputs: np.ndarray,
    second: Network,
    outputs: Mapping[str, Expr],
    unshared: Collection[str],
    resets: Collection[str],
) -> tuple[Network, dict[str, Expr]]:
    """Return the joined network, which has the `second`'s inputs and then START, and `outputs` on it.

    The two share each input but for those in `unshared`. The variables in `resets` start afresh, and the rest carry
    over. The model's own clock stands at 0 until the start.
    """
    if first.drawn != ONE or second.drawn != ONE:
        raise SbmlsensError("Pre-equilibration does not take random initial values. Draw them in an event instead.")
    second, followed = with_functionals(second, outputs)
    shared = {given.id: given.symbol for given in second.inputs if given.id not in unshared}
    before = {
        given.symbol: shared.get(given.id, ex.number(value))
        for given, value in zip(first.inputs, first_inputs, strict=True)
    }
    before[TIME] = ZERO
    after = {TIME: TIME - _START}
    variables = [replace(v, initial=ex.substitute(v.initial, before)) for v in first.variables]
    variables += [*second.variables[len(variables) :], Variable("begun()", _BEGUN, ZERO, whole=False)]
    afresh = [(i, v.initial) for i, v in enumerate(second.variables) if v.id in resets]
    early = [event.mapped(partial(ex.substitute, replacements=before)) for event in first.events]
    late = [event.mapped(partial(ex.substitute, replacements=after)) for event in second.events]
    afresh += [pair for event in early if event.id == LATER_PERIOD for pair in event.assignments]
    switch = Event(START, call("less_equal", _START, TIME), (*afresh, (len(variables) - 1, ONE)), initial_value=False)
    events = [_in_both_phases(*pair) for pair in zip(early, late, strict=True) if pair[0].id != LATER_PERIOD]
    flows = [
        (i, call("select", _BEGUN, ex.substitute(late_rate, after), ex.substitute(early_rate, before)))
        for (i, early_rate), (_, late_rate) in zip(first.flows, second.flows, strict=True)
    ]
    functionals = []
    for functional in second.functionals:
        idle = second.variables[functional.variable].symbol if functional.kind in RECORDS else ZERO
        value = call("select", _BEGUN, ex.substitute(functional.value, after), idle)
        functionals.append(replace(functional, argument=ex.substitute(functional.argument, after), value=value))
    joined = replace(
        second,
        inputs=(*second.inputs, Input(START, _START, math.inf, "variable")),
        variables=tuple(variables),
        channels=tuple(_channels(first, before, second, after)),
        events=(switch, *events),
        functionals=tuple(functionals),
        flows=tuple(flows),
        start=_START,
        departures=(*second.departures, *(f"kept trigger {event.id}" for event in events)),
        digest=f"{first.digest}+{second.digest}",
    )
    return joined, {label: ex.substitute(output, after) for label, output in followed.items()}


def _in_both_phases(early: Event, late: Event) -> Event:
    """Return one event, so that its trigger keeps its state from one phase to the next."""

    def by_phase(of_early: Expr, of_late: Expr) -> Expr:
        return call("select", _BEGUN, of_late, of_early)

    values = dict(early.assignments)
    sizes = dict(early.late_sizes)
    return replace(
        late,
        trigger=by_phase(early.trigger, late.trigger),
        assignments=tuple((i, by_phase(values[i], value)) for i, value in late.assignments),
        delay=None if late.delay is None else by_phase(early.delay or ZERO, late.delay),
        priority=None if late.priority is None else by_phase(early.priority or ZERO, late.priority),
        late_sizes=tuple((symbol, by_phase(sizes.get(symbol, size), size)) for symbol, size in late.late_sizes),
    )


def _channels(first: Network, before: _Replacements, second: Network, after: _Replacements) -> Iterator[Channel]:
    """Yield once each channel that both phases have, and the others each for its own phase."""
    early = {channel.mapped(partial(ex.substitute, replacements=before)): None for channel in first.channels}
    for channel in second.channels:
        if channel in early:
            del early[channel]
            yield channel
        elif TIME in ex.symbols_in(channel.law, *channel.at_a_firing()):  # it may be undefined before the start
            shifted = channel.mapped(partial(ex.substitute, replacements=after))
            yield replace(shifted, law=call("select", _BEGUN, shifted.law, ZERO))
        else:
            yield replace(channel, law=channel.law * call("select", _BEGUN, ONE, ZERO))
    for channel in early:
        yield replace(channel, id=f"{channel.id} (before time 0)", law=channel.law * call("select", _BEGUN, ZERO, ONE))
