"""How a network depends on its inputs: which matter, which lie outside the sensitivity formula."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy
from sympy import Expr

from sbmlsens.network import expressions as ex
from sbmlsens.network.calculus import Differentiator
from sbmlsens.network.network import Input, Network, Variable


def used_inputs(network: Network, outputs: Sequence[Expr] = ()) -> list[Input]:
    """Return the inputs that the dynamics or the outputs hold."""
    symbols = ex.symbols_in(*network.expressions(), *outputs)
    return [given for given in network.inputs if given.symbol in symbols or given.id in network.frozen]


def carriers(network: Network) -> dict[Expr, set[Expr]]:
    """Return, for each real-valued variable, the inputs that its value can depend on."""
    levels = [v for v in network.variables if not v.whole]
    found = {v.symbol: ex.symbols_in(v.initial) for v in levels}
    for event in network.events:
        for index, value in event.assignments:
            if not network.variables[index].whole:
                found[network.variables[index].symbol] |= ex.symbols_in(value)
    for functional in network.functionals:
        found[network.variables[functional.variable].symbol] |= ex.symbols_in(functional.value)
    for middle in found:  # Warshall's transitive closure
        for sources in found.values():
            if middle in sources:
                sources |= found[middle]
    inputs = {given.symbol for given in network.inputs}
    return {symbol: sources & inputs for symbol, sources in found.items()}


def discontinuities(network: Network, outputs: Sequence[Expr]) -> Iterator[tuple[str, Expr]]:
    """Yield each place where the process jumps as an input moves, and the expression there."""
    places = [(f"the law of {c.id}", c.law) for c in network.channels]
    places += [(f"the initial value of {v.id}", v.initial) for v in network.variables]
    places += [("an output", output) for output in (*outputs, *(f.value for f in network.functionals))]
    for event in network.events:
        for part, expr in (("trigger", event.trigger), ("delay", event.delay), ("priority", event.priority)):
            if expr is not None:
                yield f"the {part} of the event {event.id}", expr
        for index, value in event.assignments:
            target = network.variables[index]
            if target.whole:
                yield f"the assignment to the count of {target.id} in the event {event.id}", value
            elif target.symbol in dict(event.late_sizes):  # its tangent would need the size at two times
                yield f"the assignment to {target.id}, in a varying compartment, in the event {event.id}", value
            places.append((f"the event {event.id}", value))
    for place, expr in places:
        for node in ex.nodes(expr):
            if ex.name_of(node) in ex.STEPS:
                yield f"a {'condition' if ex.is_truth(node) else 'step function'} in {place}", node


def obstacles(network: Network, outputs: Sequence[Expr] = ()) -> dict[str, str]:
    """Return why the unbiased estimators cannot differentiate an input, by its id."""
    carried, ids = carriers(network), {given.symbol: given.id for given in network.inputs}
    found = {name: f"it sets {place}, which must stay whole" for name, place in network.frozen.items()}
    for place, expr in discontinuities(network, outputs):
        symbols = ex.symbols_in(expr)
        for symbol in symbols.union(*(carried.get(s, ()) for s in symbols)) & ids.keys():
            found.setdefault(ids[symbol], f"it enters {place}; only finite differences (method cfd) reach it")
    return found


class Tangents:
    """Extra variables that carry d(variable)/d(input) along a path, for real-valued variables.

    With them a parameter that reaches a law through an event has a total derivative like any other.
    """

    def __init__(self, network: Network, parameters: Sequence[Expr], differentiate: Differentiator) -> None:
        self._differentiate = differentiate
        carried = carriers(network)
        pairs = [(v, p) for v in network.variables for p in parameters if p in carried.get(v.symbol, ())]
        first = len(network.variables)
        self.symbols = {(v.symbol, p): sympy.Symbol(f"d{i}") for i, (v, p) in enumerate(pairs)}
        added = [
            Variable(f"d({v.id})", self.symbols[v.symbol, p], differentiate(v.initial, p), whole=False)
            for v, p in pairs
        ]
        events = []
        for event in network.events:
            values = {network.variables[index]: value for index, value in event.assignments}
            more = [(first + i, self.total(values[v], p)) for i, (v, p) in enumerate(pairs) if v in values]
            events.append(replace(event, assignments=(*event.assignments, *more)))
        functionals = list(network.functionals)
        for own in network.functionals:
            slopes = [(first + i, p) for i, (v, p) in enumerate(pairs) if v is network.variables[own.variable]]
            functionals += [replace(own, variable=index, value=self.total(own.value, p)) for index, p in slopes]
        variables = (*network.variables, *added)
        self.network = replace(network, variables=variables, events=tuple(events), functionals=tuple(functionals))

    def carried(self, expr: Expr, parameter: Expr) -> Expr:
        """Return the part of the derivative of `expr` that goes through variables."""
        pairs = [(v, tangent) for (v, p), tangent in self.symbols.items() if p == parameter]
        return sympy.Add(*(ex.call("times", self._differentiate(expr, v), tangent) for v, tangent in pairs))

    def total(self, expr: Expr, parameter: Expr) -> Expr:
        return self._differentiate(expr, parameter) + self.carried(expr, parameter)


def indirect_inputs(network: Network) -> dict[str, str]:
    """Return how an input acts other than straight through the laws, by its id."""
    ids = {given.symbol: given.id for given in network.inputs}
    found: dict[str, str] = {}
    carried = carriers(network)
    followed = {functional.variable for functional in network.functionals}
    for index, variable in enumerate(network.variables):
        symbols = ex.symbols_in(variable.initial) if variable.whole else carried[variable.symbol]
        what = "the initial count of {}" if variable.whole else "{}" if index in followed else "{}, which events assign"
        found |= {ids[symbol]: f"it sets {what.format(variable.id)}" for symbol in symbols}
    return found


def molecule_step(network: Network, outputs: Sequence[Expr], symbol: Expr, values: dict[Expr, float]) -> float:
    """Return the change in an input that moves a count, or a threshold on one, by one molecule.

    A smaller step would be lost in rounding. It is 0 for an input that does neither.
    """
    differentiate, counts = Differentiator(), {v.symbol for v in network.variables if v.whole}
    ratios = [(ex.ONE, v.initial) for v in network.variables if v.whole]
    ratios += [(ex.ONE, value) for e in network.events for i, value in e.assignments if network.variables[i].whole]
    for _, expr in discontinuities(network, outputs):
        for node in (n for n in ex.nodes(expr) if ex.name_of(n) in ex.COMPARISONS):
            gap = node.args[0] - node.args[1]
            ratios += [(differentiate(gap, count), gap) for count in differentiate.symbols(gap) & counts]
    slopes = [(molecule, differentiate(expr, symbol)) for molecule, expr in ratios]
    steps = [m / slope for m, slope in slopes if slope != 0 and ex.symbols_in(m, slope) <= values.keys()]
    sizes = [abs(ex.evaluate(step, values)) for step in steps]
    return max((size for size in sizes if size < math.inf), default=0.0)
