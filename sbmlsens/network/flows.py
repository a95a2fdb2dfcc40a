"""Solve rate rules between the changes of what they read, so that laws see them as functions of the time.

A rule's variable becomes a formula in the time since an anchor, with levels for coefficients. An event of our own
moves the anchor whenever something that the rule reads has changed, or the formula has run its course. Simulation
and derivatives then need nothing but what they have for events, and for time in a law.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import product

import numpy as np
import sympy
from scipy.sparse import csgraph
from sympy import Expr

from sbmlsens import limits
from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.network import expressions as ex
from sbmlsens.network.calculus import Differentiator
from sbmlsens.network.expressions import ONE, TIME, ZERO, call
from sbmlsens.network.network import Event, Functional, Network, Variable

# A step ends where the Taylor polynomial's last term reaches this share of an earlier one. The error is then
# about 2e-6 of the variable for each time constant that passes.
_ORDER, _LAST_TERM = 4, 1e-5
# A step is at least this share of the time, or of 1 at the start. Where a rule may hold a pulse it is at most the
# other share, since no derivative tells of one that is still far off.
_LEAST_STEP, _MOST_STEP = 1e-12, 0.02
_EARLY, _NEVER = 1e-3, 1e300  # times


def without_flows(network: Network, outputs: Mapping[str, Expr]) -> tuple[Network, dict[str, Expr]]:
    """Return the network with its rate rules solved, and the outputs on it."""
    outputs, pulsed = dict(outputs), _pulsed(network)
    while network.flows:
        group = _first_group(network)
        rest = replace(network, flows=tuple(flow for flow in network.flows if flow[0] not in group))
        network, readings = _Group(rest, group, not pulsed.isdisjoint(group)).solved()
        network = network.mapped(partial(ex.substitute, replacements=readings))
        outputs = {label: ex.substitute(output, readings) for label, output in outputs.items()}
    return network, outputs


def _pulsed(network: Network) -> set[int]:
    """Return the variables whose rule may hold a pulse: it reads the time, or another rule's variable in a curve."""
    differentiate, moving = Differentiator(), {network.variables[i].symbol for i, _ in network.flows}
    found = set()
    for i, rate in network.flows:
        others = moving - {network.variables[i].symbol}
        if differentiate(rate, TIME) != 0 or any(differentiate(differentiate(rate, s), s) != 0 for s in others):
            found.add(i)
    return found


def _first_group(network: Network) -> dict[int, Expr]:
    """Return rules that read each other and no other, by variable."""
    symbols = [network.variables[i].symbol for i, _ in network.flows]
    held = [ex.symbols_in(rate) for _, rate in network.flows]
    reads = np.isfinite(csgraph.shortest_path(np.array([[s in own for s in symbols] for own in held])))
    return dict(flow for flow, is_read in zip(network.flows, reads[reads.sum(axis=1).argmin()], strict=True) if is_read)


class _Group:
    """Some `rules`, by variable, in a `network` that no longer lists them."""

    def __init__(self, network: Network, rules: Mapping[int, Expr], is_pulsed: bool) -> None:
        self._network, self._rules, self._differentiate = network, rules, Differentiator()
        self._rates = {network.variables[i].symbol: rate for i, rate in rules.items()}
        self._name = listing(network.variables[i].id for i in rules)
        held, moving = ex.symbols_in(*rules.values()), {*self._rates, TIME}
        self._read = [v.symbol for v in network.variables if v.symbol in held - moving]
        kinks = [call("less", *n.args) for n in ex.nodes(*rules.values()) if ex.name_of(n) in ("maximum", "minimum")]
        self._switches = [step for step in (*ex.steps_in(*rules.values()), *kinks) if moving & ex.symbols_in(step)]
        self._reads_time = any(self._differentiate(rate, TIME) != 0 for rate in rules.values())
        self._is_pulsed = is_pulsed and self._reads_time
        self._assigned = rules.keys() & {i for event in network.events for i, _ in event.assignments}
        self._added: list[Variable] = []
        self._updates: dict[Expr, Expr] = {}

    def solved(self) -> tuple[Network, dict[Expr, Expr]]:
        """Return the network with what the group needs, and what to read in place of each of its variables."""
        (index, rate), *others = self._rules.items()
        variable = self._network.variables[index]
        growth = self._differentiate(rate, variable.symbol)
        is_plain = not others and not self._reads_time and variable.symbol not in ex.symbols_in(growth, *self._switches)
        is_linear = is_plain and growth == 0
        is_exponential = is_plain and not is_linear and ex.substitute(rate, {variable.symbol: ZERO}) == 0
        is_alone = not (self._assigned or self._read or self._switches)
        if is_alone and (is_linear or is_exponential):
            start = variable.initial
            return self._network, {
                variable.symbol: start + rate * TIME if is_linear else start * call("exp", growth * TIME)
            }
        if is_linear and not self._assigned and variable.symbol not in ex.symbols_in(*self._network.expressions()):
            return self._as_integral(index, rate)

        elapsed = TIME - self._level("anchor", TIME)
        if is_linear or is_exponential:
            pace = self._level("rate", rate if is_linear else growth) * elapsed
            formula = variable.symbol + pace if is_linear else variable.symbol * call("exp", pace)
            return self._with_event({variable.symbol: formula}, call("equal", self._level("", ONE), ZERO))
        series = self._series()
        formulas = {symbol: self._polynomial(own, elapsed) for symbol, own in series.items()}
        due = self._level("", call("minimum", TIME + self._step(series), ex.number(_NEVER)))
        return self._with_event(formulas, call("less_equal", due, TIME))

    def _as_integral(self, index: int, rate: Expr) -> tuple[Network, dict[Expr, Expr]]:
        """What only outputs read, such as an area under a curve, is a functional of the path."""
        network, variable = self._network, self._network.variables[index]
        variables = tuple(replace(v, initial=ZERO) if v is variable else v for v in network.variables)
        functionals = (*network.functionals, Functional(index, "integral", rate, rate))
        return replace(network, variables=variables, functionals=functionals), {
            variable.symbol: variable.initial + variable.symbol
        }

    def _level(self, what: str, update: Expr) -> Expr:
        """Add a level that starts at 0 and that the event updates. One with no name has no derivative."""
        symbol = sympy.Symbol(f"r{len(self._added)}_{next(iter(self._rates))}")
        name = f"{what or 'bookkeeping'} {len(self._added)} of {self._name}"
        self._added.append(Variable(name, symbol, ZERO, whole=False, role="" if what else "bookkeeping"))
        self._updates[symbol] = update
        return symbol

    def _series(self) -> dict[Expr, list[Expr]]:
        """Return each variable's Taylor coefficients."""
        series, differentiate = {symbol: [symbol] for symbol in self._rates}, self._differentiate
        for n, own in product(range(1, _ORDER + 1), series.values()):
            along = (call("times", differentiate(own[-1], symbol), rate) for symbol, rate in self._rates.items())
            own.append(sympy.Add(differentiate(own[-1], TIME), *along) / n)
            if sum(1 for _ in ex.nodes(*(other[-1] for other in series.values()))) > limits.RATE_RULE_NODES:
                raise SbmlsensError(
                    f"The rate rules for {self._name} are too intricate to follow. Write them as reactions."
                )
        return series

    def _polynomial(self, coefficients: Sequence[Expr], elapsed: Expr) -> Expr:
        stored = [coefficients[0], *(own if own == 0 else self._level("coefficient", own) for own in coefficients[1:])]
        return reduce(lambda inner, coefficient: coefficient + call("times", elapsed, inner), reversed(stored))

    def _step(self, series: Mapping[Expr, Sequence[Expr]]) -> Expr:
        """Return how long the polynomials hold, and those of their derivatives by any parameter."""
        tiny, bounds = ex.number(1 / _NEVER), []
        for own, n in product(series.values(), (_ORDER - 1, _ORDER)):  # one term alone may be 0 by chance
            if own[_ORDER] != 0:
                share, size = ex.number(_LAST_TERM ** (n / _ORDER)), ex.absolute(own[n]) + tiny
                spans = [ex.power((share * ex.absolute(own[m]) + tiny) / size, ONE / (n - m)) for m in range(n - 1)]
                bounds.append(reduce(lambda a, b: call("maximum", a, b), spans))
        # A variable at rest has no terms to go by, but its derivative relaxes at the pace of the Jacobian.
        slopes = {(a, b): self._differentiate(rate, b) for a, rate in self._rates.items() for b in self._rates}
        pace = call("sqrt", sympy.Add(*(ex.absolute(slopes[a, b] * slopes[b, a]) for a, b in slopes)) + tiny)
        bounds.append(ex.number((_LAST_TERM * math.factorial(_ORDER)) ** (1 / _ORDER)) / pace)
        if self._is_pulsed:
            bounds.append(ex.number(_MOST_STEP) * TIME + ex.number(_EARLY))
        shortest = reduce(lambda a, b: call("minimum", a, b), bounds)
        return call("maximum", shortest, ex.number(_LEAST_STEP) * (TIME + 1))

    def _with_event(self, formulas: dict[Expr, Expr], is_due: Expr) -> tuple[Network, dict[Expr, Expr]]:
        network, causes = self._network, [is_due]
        causes += [ex.negation(call("equal", own, self._level("", own))) for own in (*self._read, *self._switches)]
        # What the model's own events assign waits in a level of its own, until the anchor has moved.
        waiting = {i: (self._level("assigned value", ZERO), self._level("", ZERO)) for i in self._assigned}
        for i, (value, is_new) in waiting.items():
            symbol = network.variables[i].symbol
            formulas[symbol] = call("select", is_new, value, formulas[symbol])
            causes.append(call("less", ZERO, is_new))
        variables = (*network.variables, *self._added)
        place = {variable.symbol: i for i, variable in enumerate(variables)}

        def diverted(event: Event) -> Event:
            kept = [pair for pair in event.assignments if pair[0] not in waiting]
            for i, value in (pair for pair in event.assignments if pair[0] in waiting):
                kept += [(place[waiting[i][0]], value), (place[waiting[i][1]], ONE)]
            return replace(event, assignments=tuple(kept))

        updates = {symbol: symbol for symbol in self._rates} | self._updates
        restart = Event(
            id=f"the rate rule for {self._name}",
            trigger=reduce(ex.either, causes),
            assignments=tuple((place[symbol], value) for symbol, value in updates.items()),
            initial_value=False,
            values_from_trigger_time=False,
            follows=tuple(self._rates.values()),
        )
        return replace(network, variables=variables, events=(restart, *map(diverted, network.events))), formulas
