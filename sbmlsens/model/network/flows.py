"""Solve rate rules between the changes of what they read, so that laws see them as functions of the time.

A rule's variable becomes a formula in the time since an anchor, with levels for coefficients. An event of our own
moves the anchor whenever something that the rule reads has changed, or the formula has run its course. Simulation
and derivatives then need nothing but what they have for events, and for time in a law.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import compress, product

import numpy as np
import sympy
from scipy.sparse import csgraph
from sympy import Expr

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator
from sbmlsens.model.network.expressions import ONE, TIME, ZERO, call
from sbmlsens.model.network.functionals import is_additive
from sbmlsens.model.network.network import INTEGRALS, Event, Functional, Network, Role, Variable
from sbmlsens.model.network.pulses import safe_steps
from sbmlsens.model.network.timing import changes_between_firings
from sbmlsens.support import limits

_ORDER = 4  # of the Taylor polynomial that follows a rule with no closed form
# A step ends where that polynomial's last term reaches this share of an earlier one. The error is then
# about 2e-6 of the variable for each time constant that passes.
_LAST_TERM = 1e-5
_LEAST_STEP = 1e-12  # as a share of the time, or of 1 at the start
_HUGE = 1e300  # a time or a coefficient of this size counts as infinite


def without_flows(network: Network, outputs: Mapping[str, Expr]) -> tuple[Network, dict[str, Expr]]:
    """Return the network with its rate rules solved, and the outputs on it."""
    outputs = dict(outputs)
    while network.flows:
        group = _first_group(network)
        rest = replace(network, flows=tuple(flow for flow in network.flows if flow[0] not in group))
        network, readings = _Group(rest, group).solved()
        network = network.mapped(partial(ex.substitute, replacements=readings))
        outputs = {label: ex.substitute(output, readings) for label, output in outputs.items()}
    return network, outputs


def with_exact_integrals(network: Network, outputs: Sequence[Expr], on_each_path: bool) -> Network:
    """Return the network with a rate rule in place of each integral that must be right on every path, but is not.

    A path reads an integrand that changes between firings at one random point. That is quick, and gives the right
    mean. It does not serve an output that needs more than the mean, nor one that is wanted `on_each_path`.
    """
    curved = [f for f in network.functionals if f.kind in INTEGRALS and changes_between_firings(f.value)]
    solved = [
        functional
        for functional in curved
        if on_each_path or not is_additive(network.variables[functional.variable].symbol, network, outputs)
    ]
    return replace(
        network,
        functionals=tuple(functional for functional in network.functionals if functional not in solved),
        flows=(*network.flows, *((functional.variable, functional.value) for functional in solved)),
    )


def _first_group(network: Network) -> dict[int, Expr]:
    """Return rules that read each other and no other, by variable."""
    symbols = [network.variables[i].symbol for i, _ in network.flows]
    held = [ex.symbols_in(rate) for _, rate in network.flows]
    reads_directly = np.array([[symbol in read for symbol in symbols] for read in held])
    reads = np.isfinite(csgraph.shortest_path(reads_directly))
    in_group = reads[reads.sum(axis=1).argmin()]
    return dict(compress(network.flows, in_group))


class _Group:
    """Some `rules`, by variable, in a `network` that no longer lists them."""

    def __init__(self, network: Network, rules: Mapping[int, Expr]) -> None:
        self._network = network
        self._rules = rules
        self._differentiate = Differentiator()
        self._rates = {network.variables[i].symbol: rate for i, rate in rules.items()}
        self._name = listing(network.variables[i].id for i in rules)
        held = ex.symbols_in(*rules.values())
        moving = {*self._rates, TIME}
        self._read = [v.symbol for v in network.variables if v.symbol in held - moving]
        kinks = [call("less", *n.args) for n in ex.nodes(*rules.values()) if ex.name_of(n) in ("maximum", "minimum")]
        self._switches = [step for step in (*ex.steps_in(*rules.values()), *kinks) if moving & ex.symbols_in(step)]
        self._reads_time = any(self._differentiate(rate, TIME) != 0 for rate in rules.values())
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
            formula = start + rate * TIME if is_linear else start * call("exp", growth * TIME)
            return self._network, {variable.symbol: formula}
        is_read = variable.symbol in ex.symbols_in(*self._network.expressions())
        if is_linear and not (self._assigned or is_read or changes_between_firings(rate)):
            return self._as_integral(index, rate)

        elapsed = TIME - self._level("anchor", TIME)
        if is_linear or is_exponential:
            pace = self._level("rate", rate if is_linear else growth) * elapsed
            formula = variable.symbol + pace if is_linear else variable.symbol * call("exp", pace)
            has_started = self._bookkeeping(ONE)
            return self._with_event({variable.symbol: formula}, call("equal", has_started, ZERO))
        series = self._series()
        formulas = {symbol: self._polynomial(coefficients, elapsed) for symbol, coefficients in series.items()}
        due = self._bookkeeping(call("minimum", TIME + self._step(series), ex.number(_HUGE)))
        return self._with_event(formulas, call("less_equal", due, TIME))

    def _as_integral(self, index: int, rate: Expr) -> tuple[Network, dict[Expr, Expr]]:
        """What only outputs read, such as an area under a curve, is a functional of the path."""
        network = self._network
        variable = network.variables[index]
        variables = tuple(replace(v, initial=ZERO) if v is variable else v for v in network.variables)
        functionals = (*network.functionals, Functional(index, "integral", rate, rate))
        readings = {variable.symbol: variable.initial + variable.symbol}
        return replace(network, variables=variables, functionals=functionals), readings

    def _bookkeeping(self, update: Expr) -> Expr:
        """Add a level that only tells the event when to fire. It has no derivative."""
        return self._level("bookkeeping", update, role="bookkeeping")

    def _level(self, what: str, update: Expr, role: Role = "") -> Expr:
        """Add a level that starts at 0 and that the event updates."""
        symbol = sympy.Symbol(f"r{len(self._added)}_{next(iter(self._rates))}")
        name = f"{what} {len(self._added)} of {self._name}"
        self._added.append(Variable(name, symbol, ZERO, whole=False, role=role))
        self._updates[symbol] = update
        return symbol

    def _series(self) -> dict[Expr, list[Expr]]:
        """Return each variable's Taylor coefficients."""
        series = {symbol: [symbol] for symbol in self._rates}
        for n, coefficients in product(range(1, _ORDER + 1), series.values()):
            coefficients.append(self._along_the_flow(coefficients[-1]) / n)
            if sum(1 for _ in ex.nodes(*(other[-1] for other in series.values()))) > limits.RATE_RULE_NODES:
                raise SbmlsensError(
                    f"The rate rules for {self._name} are too intricate to follow. Write them as reactions."
                )
        return series

    def _along_the_flow(self, expr: Expr) -> Expr:
        """Return the rate at which an expression changes between firings."""
        differentiate = self._differentiate
        through_rules = (call("times", differentiate(expr, symbol), rate) for symbol, rate in self._rates.items())
        return sympy.Add(differentiate(expr, TIME), *through_rules)

    def _polynomial(self, coefficients: Sequence[Expr], elapsed: Expr) -> Expr:
        """Higher terms are left out where they are not finite, as at a root of 0. The step is then the least."""
        value, rate, *higher = coefficients
        finite = [call("select", call("less", ex.absolute(term), ex.number(_HUGE)), term, ZERO) for term in higher]
        stored = [value, *(ZERO if term == 0 else self._level("coefficient", term) for term in (rate, *finite))]
        return reduce(lambda inner, coefficient: coefficient + call("times", elapsed, inner), reversed(stored))

    def _step(self, series: Mapping[Expr, Sequence[Expr]]) -> Expr:
        """Return how long the polynomials hold, and those of their derivatives by any parameter."""
        tiny = ex.number(1 / _HUGE)
        bounds = []
        for terms, n in product(series.values(), (_ORDER - 1, _ORDER)):  # one term alone may be 0 by chance
            if terms[_ORDER] != 0:
                share = ex.number(_LAST_TERM ** (n / _ORDER))
                size = ex.absolute(terms[n]) + tiny
                spans = [ex.power((share * ex.absolute(terms[m]) + tiny) / size, ONE / (n - m)) for m in range(n - 1)]
                bounds.append(reduce(partial(call, "maximum"), spans))
        # A variable at rest has no terms to go by, but its derivative relaxes at the pace of the Jacobian.
        slopes = {(a, b): self._differentiate(rate, b) for a, rate in self._rates.items() for b in self._rates}
        pace = call("sqrt", sympy.Add(*(ex.absolute(slopes[a, b] * slopes[b, a]) for a, b in slopes)) + tiny)
        bounds.append(ex.number((_LAST_TERM * math.factorial(_ORDER)) ** (1 / _ORDER)) / pace)
        bounds += safe_steps(self._rates.values(), self._along_the_flow)
        shortest = reduce(partial(call, "minimum"), bounds)
        least = ex.number(_LEAST_STEP) * (TIME + 1)
        return call("select", call("less", least, shortest), shortest, least)  # which is the least if a term is NaN

    def _with_event(self, formulas: dict[Expr, Expr], is_due: Expr) -> tuple[Network, dict[Expr, Expr]]:
        """Return the network with the event that moves the anchor, and the `formulas` to read until it next does."""
        network = self._network
        causes = [is_due]
        for watched in (*self._read, *self._switches):
            last_seen = self._bookkeeping(watched)
            causes.append(ex.negation(call("equal", watched, last_seen)))
        # What the model's own events assign waits in a level of its own, until the anchor has moved.
        waiting = {i: (self._level("assigned value", ZERO), self._bookkeeping(ZERO)) for i in self._assigned}
        for i, (value, is_new) in waiting.items():
            symbol = network.variables[i].symbol
            formulas[symbol] = call("select", is_new, value, formulas[symbol])
            causes.append(call("less", ZERO, is_new))
        variables = (*network.variables, *self._added)
        place = {variable.symbol: i for i, variable in enumerate(variables)}

        def diverted(event: Event) -> Event:
            kept = [pair for pair in event.assignments if pair[0] not in waiting]
            for i, value in event.assignments:
                if i in waiting:
                    level, is_new = waiting[i]
                    kept += [(place[level], value), (place[is_new], ONE)]
            waits_in = {network.variables[i].symbol: value for i, (value, _) in waiting.items()}
            late_sizes = tuple((waits_in.get(symbol, symbol), size) for symbol, size in event.late_sizes)
            return replace(event, assignments=tuple(kept), late_sizes=late_sizes)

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
