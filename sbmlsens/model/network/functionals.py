"""Make each path functional in an output one more variable of the state.

An output is then a function of the state again, and every method that moves states takes it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator
from sbmlsens.model.network.expressions import ONE, TIME, ZERO, call
from sbmlsens.model.network.network import RECORDS, Functional, Network, Variable

_NO_PEAK_YET = ex.number(-1e300)  # the first state that a path is in replaces it


def with_functionals(network: Network, outputs: Mapping[str, Expr]) -> tuple[Network, dict[str, Expr]]:
    """Return the network with a variable for each functional in `outputs`, and the outputs in those variables."""
    follower = _Follower(network)
    rewritten = {label: follower.rewritten(output) for label, output in outputs.items()}
    return follower.network, rewritten


class _Follower:
    """Rewrites outputs, and adds to its `network` a variable for each functional that it meets."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._known: dict[Expr, Expr] = {}

    def rewritten(self, expr: Expr) -> Expr:
        return ex.substitute(expr, {node: self._reading(node) for node in ex.functionals_in(expr)})

    def _reading(self, node: Expr) -> Expr:
        if node not in self._known:
            self._known[node] = self._follow(ex.name_of(node), node.args[0])
        return self._known[node]

    def _follow(self, kind: str, given: Expr) -> Expr:
        """Add the variable for a functional, and return what an output reads in its place."""
        argument = ZERO if kind == "firings" else self.rewritten(given)
        value = call("select", self._reading(call("ever", given)), ZERO, ONE) if kind == "time_until" else argument
        peak = self._reading(call("peak", given)) if kind == "time_of_peak" else None
        network = self.network  # only now, since the lines above may have added to it
        index = len(network.variables)
        symbol = sympy.Symbol(f"f{len(network.functionals)}")
        channels = list(network.channels)
        if kind in RECORDS:  # all are set at once, so one that reads another needs that one's new value
            records = {other: record.value for other, record in symbols_of(network, *RECORDS).items()}
            present = ex.substitute(argument, records)
            if peak is None:
                value = call("maximum", symbol, present)
            else:
                value = call("select", call("less", peak, present), TIME, symbol)
            value = call("select", network.drawn, value, symbol)
        if kind == "firings":
            counted = channels[int(given)]
            channels[int(given)] = replace(counted, jump=(*counted.jump, (index, 1)))
        variable = Variable(f"{kind}()", symbol, _NO_PEAK_YET if kind == "peak" else ZERO, whole=False)
        self.network = replace(
            network,
            variables=(*network.variables, variable),
            channels=tuple(channels),
            functionals=(*network.functionals, Functional(index, kind, argument, value)),
        )
        return ex.select(call("less", ZERO, TIME), symbol / TIME, argument) if kind == "average" else symbol


def symbols_of(network: Network, *kinds: str) -> dict[Expr, Functional]:
    """Return the functionals of some `kinds`, by their variables' symbols."""
    return {network.variables[f.variable].symbol: f for f in network.functionals if f.kind in kinds}


def is_decided(network: Network, outputs: Sequence[Expr]) -> Expr:
    """Return a condition under which no firing can change the outputs any more, so that a path may stop."""
    read = ex.symbols_in(*outputs) & {variable.symbol for variable in network.variables}
    of_cycles = symbols_of(network, "cycles", "cycle")
    latches = [*symbols_of(network, "ever"), *dict.fromkeys(record.is_final for record in of_cycles.values())]
    if not latches or not read <= symbols_of(network, "ever", "time_until").keys() | of_cycles.keys():
        return ZERO
    return call("less_equal", ex.number(len(latches)), sympy.Add(*latches))


def is_additive(symbol: Expr, network: Network, outputs: Sequence[Expr]) -> bool:
    """Whether each output is a multiple of this variable, the same on all paths, plus something else."""
    differentiate = Differentiator()
    variables = {variable.symbol for variable in network.variables}
    steps = [node for node in ex.nodes(*outputs) if ex.name_of(node) in ex.STEPS | {"cov"}]
    slopes = [differentiate(output, symbol) for output in outputs]
    is_read = symbol in ex.symbols_in(*steps, *(functional.value for functional in network.functionals))
    return not is_read and variables.isdisjoint(ex.symbols_in(*slopes))
