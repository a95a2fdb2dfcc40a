"""Write outputs as functions of the means of ordinary outputs, which here are called quantities."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from sbmlsens.engines.codegen.evaluation import Evaluator
from sbmlsens.engines.codegen.lowering import Lowerer
from sbmlsens.engines.codegen.program import Node
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator
from sbmlsens.model.network.episodes import Key, markers_in
from sbmlsens.model.network.network import Network, Variable
from sbmlsens.model.network.quantiles import SMOOTH_KNOTS


@dataclass(frozen=True)
class Formulas:
    """Each output as a function of the means of its `members` (output, member), which number quantities.

    `nodes` is (output, term): the value, then its slope by each member, then its second derivative by each pair.
    An output with fewer members than others repeats its first, with slopes of 0.
    """

    evaluate: Evaluator
    members: np.ndarray
    nodes: np.ndarray


class Knots(NamedTuple):
    """The `values` at which a quantile's chances are measured, as `network.quantiles` explains.

    An output that is under one by no more than the `margin` counts as at it.
    """

    values: tuple[float, ...]
    spacing: float
    is_smooth: bool
    margin: float


class KnotCourse(NamedTuple):
    """A quantile's knots at each of some `times`."""

    times: np.ndarray
    by_time: Sequence[Knots]

    def of(self, values: Iterable[float]) -> Expr:
        return course(self.times.tolist(), list(values))


@dataclass(frozen=True)
class Landmarks:
    """About where the statistics lie.

    A covariance is taken about `centres`, guesses at its arguments' means. Any guess gives the same answer, and a good
    one spares the samples the cancellation in E[XY] - E[X] E[Y]. A quantile has `knots`, by its marker. Without
    those it stands for its output's mean, which serves to see when that settles.

    For cycles that are `alike` on all paths, a covariance is taken within each path. It then needs no good centre,
    which matters where a move of the parameters, or the bias of leaps, shifts a period by as much as its spread.
    """

    centres: Mapping[Expr, Expr] = field(default_factory=dict)
    knots: Mapping[Expr, KnotCourse] = field(default_factory=dict)
    alike: Collection[Key] = ()

    @property
    def quantile_spread(self) -> float | None:
        """As a `Readout` has it. Knots around an atom say nothing of a spread, and count as 1."""
        knots = [at_time for course in self.knots.values() for at_time in course.by_time]
        spreads = (np.ptp(k.values) / np.abs(k.values).max() if k.is_smooth or k.spacing else 1.0 for k in knots)
        return min(map(float, spreads), default=None)


class Quantities:
    """Gathers the quantities of some outputs, by label. `chances` has the numbers of those at each quantile's knots."""

    def __init__(self, outputs: Mapping[str, Expr], landmarks: Landmarks | None = None) -> None:
        self.chances: dict[Expr, list[int]] = {}
        self.by_label: dict[str, Expr] = {}
        self._means: dict[Expr, Expr] = {}
        self._landmarks = landmarks or Landmarks()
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
        if ex.name_of(node.args[0]) == "quantile":
            return self._quantile(label, node.args[0])
        centres = [self._landmarks.centres.get(argument, ex.ZERO) for argument in node.args]
        centred = [argument - centre for argument, centre in zip(node.args, centres, strict=True)]
        if ex.name_of(node) == "mean":
            return self._mean(label, centred[0]) + centres[0]
        a, b = centred
        if any(marker.args in self._landmarks.alike for marker in markers_in(node)):
            return self._mean(label, ex.call("within", a, b))
        return self._mean(label, a * b) - self._mean(label, a) * self._mean(label, b)

    def _quantile(self, label: str, marker: Expr) -> Expr:
        formula, level = marker.args
        if (knots := self._landmarks.knots.get(marker)) is None:
            return self._mean(label, formula)
        by_time = knots.by_time
        # A time that has fewer knots than another repeats its last.
        count = max(SMOOTH_KNOTS, *(len(at_time.values) for at_time in by_time))
        values = np.array([np.pad(at_time.values, (0, count - len(at_time.values)), "edge") for at_time in by_time])
        thresholds = values + [[at_time.margin] for at_time in by_time]
        indicators = [ex.call("less_equal", formula, knots.of(threshold)) for threshold in thresholds.T.tolist()]
        self.chances[marker] = [self.add(label, indicator) for indicator in indicators]
        spacing = knots.of(at_time.spacing for at_time in by_time)
        is_smooth = knots.of(float(at_time.is_smooth) for at_time in by_time)
        arguments = *map(knots.of, values.T.tolist()), *(self._means[indicator] for indicator in indicators)
        return ex.call("from_chances", ex.ZERO, ex.ZERO, level, spacing, is_smooth, *arguments)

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
    quantities = Quantities({})
    for label, output in outputs.items():
        for node in ex.nodes(output):
            if ex.name_of(node) == "cov":
                for argument in node.args:
                    quantities.add(label, argument)
    return quantities.by_label


def quantiles_in(outputs: Mapping[str, Expr]) -> dict[str, Expr]:
    """Return the markers of the quantiles in `outputs`, by label."""
    quantities = Quantities({})
    for label, output in outputs.items():
        for marker in markers_in(output, kinds=frozenset({"quantile"})):
            quantities.add(label, marker)
    return quantities.by_label


def course(times: Sequence[float], values: Sequence[float]) -> Expr:
    """Return a function of the time that has these `values` at these rising `times`."""
    if len(set(values)) == 1:
        return ex.number(values[0])
    return ex.call("interpolated", ex.TIME, *map(ex.number, (*times, *values)))
