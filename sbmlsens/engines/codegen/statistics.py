"""Write outputs as functions of the means of ordinary outputs, which here are called quantities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Expr

from sbmlsens.engines.codegen.evaluation import Evaluator
from sbmlsens.engines.codegen.lowering import Lowerer
from sbmlsens.engines.codegen.program import Node
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator
from sbmlsens.model.network.network import Network, Variable


@dataclass(frozen=True)
class Formulas:
    """Each output as a function of the means of its `members` (output, member), which number quantities.

    `nodes` is (output, term): the value, then its slope by each member, then its second derivative by each pair.
    An output with fewer members than others repeats its first, with slopes of 0.
    """

    evaluate: Evaluator
    members: np.ndarray
    nodes: np.ndarray


class Quantities:
    """Gathers the quantities of some outputs, by label.

    A covariance is taken about `centres`, guesses at its arguments' means. Any guess gives the same answer, and
    a good one spares the samples the cancellation in E[XY] - E[X] E[Y].
    """

    def __init__(self, outputs: Mapping[str, Expr], centres: Mapping[Expr, Expr]) -> None:
        self.by_label: dict[str, Expr] = {}
        self._means: dict[Expr, Expr] = {}
        self._centres = centres
        self._functions = [self._in_means(label, output) for label, output in outputs.items()]

    def add(self, label: str, quantity: Expr) -> int:
        """Return the number of a quantity, which serves the output with this `label`."""
        if quantity not in self._means:
            self._means[quantity] = sympy.Symbol(f"m{len(self._means)}")
            self.by_label[f"{label}, part {len(self._means)}" if label in self.by_label else label] = quantity
        return list(self._means).index(quantity)

    def _mean(self, label: str, quantity: Expr) -> Expr:
        self.add(label, quantity)
        return self._means[quantity]

    def _in_means(self, label: str, output: Expr) -> Expr:
        if not ex.has_statistic(output):
            return self._mean(label, output)
        statistics = {node: sympy.Dummy() for node in ex.nodes(output) if ex.name_of(node) in ex.STATISTICS}
        outside = ex.substitute(output, statistics)
        means = {dummy: self._statistic(label, node) for node, dummy in statistics.items()}
        # A parameter or the time outside the statistics is a quantity too, so that its derivative needs no own rule.
        means |= {node: self._mean(label, node) for node in ex.nodes(outside) if node.is_Symbol and node not in means}
        return ex.substitute(outside, means)

    def _statistic(self, label: str, node: Expr) -> Expr:
        centres = [self._centres.get(argument, ex.ZERO) for argument in node.args]
        centred = [argument - centre for argument, centre in zip(node.args, centres, strict=True)]
        if ex.name_of(node) == "mean":
            return self._mean(label, centred[0]) + centres[0]
        a, b = centred
        return self._mean(label, a * b) - self._mean(label, a) * self._mean(label, b)

    def formulas(self, network: Network) -> Formulas:
        means = list(self._means.values())
        variables = tuple(Variable(str(mean), mean, ex.ZERO, whole=False) for mean in means)
        lower = Lowerer(replace(network, inputs=(), variables=variables), {})
        differentiate = Differentiator()
        held = [differentiate.symbols(function) for function in self._functions]
        by_output = [[q for q, mean in enumerate(means) if mean in symbols] or [0] for symbols in held]
        width = max(map(len, by_output))
        nodes: list[list[Node]] = []
        for function, members in zip(self._functions, by_output, strict=True):
            by = [*(means[q] for q in members), *[sympy.Dummy()] * (width - len(members))]
            slopes = [differentiate(function, mean) for mean in by]
            second = [differentiate(slope, mean) for slope in slopes for mean in by]
            nodes.append([lower(expr) for expr in (function, *slopes, *second)])
        padded = [members + members[:1] * (width - len(members)) for members in by_output]
        return Formulas(Evaluator(lower.program, np.zeros(0)), np.array(padded), np.array(nodes))


def covaried(outputs: Mapping[str, Expr]) -> dict[str, Expr]:
    """Return the arguments of the covariances in `outputs`, by label."""
    quantities = Quantities({}, {})
    for label, output in outputs.items():
        for node in ex.nodes(output):
            if ex.name_of(node) == "cov":
                for argument in node.args:
                    quantities.add(label, argument)
    return quantities.by_label


def course(times: Sequence[float], values: Sequence[float]) -> Expr:
    """Return a function of the time that has these `values` at these rising `times`."""
    if len(set(values)) == 1:
        return ex.number(values[0])
    return ex.call("interpolated", ex.TIME, *map(ex.number, (*times, *values)))
