"""Coordinates along which a path can be far from the bulk.

Each is a weighted sum of the variables. An output's *own* coordinate forecasts it, or for a condition such as
P > 50, forecasts the margin P - 50. The others are the variables that can tip a law or an event.

A *latch* is a condition that keeps the past, such as ever(P > 50) or peak(P) > 50. A path that has flipped one
stays far out on the output's coordinate, wherever P goes next. Otherwise it would be thinned out with the bulk.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sbmlsens.engines.codegen.matrices import Matrix
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.codegen.varying import Varying
from sbmlsens.methods.rare.bulk import Bulk
from sbmlsens.methods.rare.stops import Stops, place_stops
from sbmlsens.methods.variance.adjoint import mean_jacobians, propagator
from sbmlsens.model.network.expressions import COMPARISONS
from sbmlsens.model.network.network import RECORDS
from sbmlsens.problem.structure import is_linear
from sbmlsens.support.floats import TINY

_MOST_TIPPING = 4  # variables that can tip a law or an event; each takes its share of a population
_JACOBIANS = 17  # over the horizon; a forecast needs only the rough direction
_FLIPPED = 1e10  # further than any count, and near enough that a sum with one still resolves a molecule


@dataclass(frozen=True)
class Latches:
    """One output's latches, as `nodes`, and the values that they `start` with."""

    process: Process
    nodes: list[Node]
    start: np.ndarray

    def flipped(self, state: np.ndarray, time: float) -> np.ndarray:
        """Return how many each path has flipped."""
        return (self.process.evaluate(self.nodes, state, time) != self.start).sum(axis=0)


@dataclass(frozen=True)
class Coordinates:
    """`weights` is (edge, coordinate, variable). The first coordinates are so many `outputs`' own.

    `latches` is by coordinate, for the outputs that have any.
    """

    stops: Stops
    weights: np.ndarray
    outputs: int
    latches: dict[int, Latches]

    @property
    def edges(self) -> np.ndarray:
        return self.stops.edges

    @property
    def tipping(self) -> range:
        return range(self.outputs, self.weights.shape[1])

    def distinct(self, known: Iterable[int], others: Iterable[int]) -> np.ndarray:
        """Return the `others` that repeat no earlier coordinate, as one does where an output is its only variable."""
        sizes = np.abs(self.weights)
        kept = list(known)
        fresh = len(kept)
        for other in others:
            if other in self.latches or not any(np.allclose(sizes[:, other], sizes[:, c]) for c in kept):
                kept.append(other)
        return np.array(kept[fresh:], dtype=np.intp)

    def at(self, edge: int, which: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Return the values (coordinate, path) of some coordinates."""
        values = np.einsum("ci,in->cn", self.weights[edge, which], state)
        for row, coordinate in enumerate(which):
            if coordinate in self.latches:
                values[row] += _FLIPPED * self.latches[coordinate].flipped(state, self.edges[edge])
        return values


def find_coordinates(bulk: Bulk, outputs: np.ndarray, most_stops: int, forecast: bool) -> Coordinates:
    """Return the own coordinates of some `outputs`, and then the tipping ones.

    With no `forecast`, the drift is left out.
    """
    tipping = tipping_variables(bulk)[:_MOST_TIPPING]
    underlying = [_underlying(bulk.process, bulk.process.outputs[o]) for o in outputs]
    latches = {c: of_output for c, output in enumerate(outputs) if (of_output := _latches(bulk, output))}
    latched = bulk.process.program.variables(*(underlying[c] for c in latches))
    stops = place_stops(bulk, tipping, latched, most_stops)
    forecasts = _forecasts(bulk, underlying, stops.edges, forecast)
    plain = np.zeros((len(forecasts), len(tipping), forecasts.shape[2]))
    plain[:, np.arange(len(tipping)), tipping] = 1.0
    return Coordinates(stops, np.concatenate([forecasts, plain], axis=1), len(outputs), latches)


def _latches(bulk: Bulk, output: int) -> Latches | None:
    process, program = bulk.process, bulk.process.program
    node = process.outputs[output]
    read = [f for f in process.functionals if f.variable in program.variables(node)]
    by_passage_times = program.variables(*(f.value for f in read if f.kind == "time_until"))
    evers = [f.variable for f in read if f.kind == "ever"] + by_passage_times
    peaks = {f.variable for f in read if f.kind == "peak"}
    nodes = [program.add("variable", i) for i in evers]
    nodes += [condition for condition in _conditions(process, node) if peaks & set(program.variables(condition))]
    return Latches(process, nodes, process.evaluate(nodes, bulk.states[0][:, :1], 0.0)) if nodes else None


def _conditions(process: Process, output: Node) -> list[Node]:
    """Return the comparisons in an output that read the state."""
    program = process.program
    nodes = program.schedule([output], program.is_constant)
    return [n for n in nodes if program.instructions[n][0] in COMPARISONS and program.variables(n)]


def _underlying(process: Process, output: Node) -> Node:
    """Return an output with each record or passage time replaced by what it watches, which has a slope."""
    program = process.program
    watched = {f.variable: f.argument for f in process.functionals if f.kind in (*RECORDS, "time_until")}
    leaves = {program.add("variable", i): argument for i, argument in watched.items()}
    return program.rewritten(output, leaves.get)


def tipping_variables(bulk: Bulk) -> list[int]:
    """Return the counts that a nonlinear law or a trigger reads, those that fluctuate most for their size first."""
    process, program = bulk.process, bulk.process.program
    nodes = [shape for shape in {channel.shape for channel in process.channels} if not is_linear(process, shape)]
    read = [i for i in program.variables(*nodes, *(event.trigger for event in process.events)) if process.whole[i]]
    # One molecule is added to both, so that a species that is still absent ranks high.
    fluctuation = ((bulk.states.std(axis=2) + 1) / (bulk.states.mean(axis=2) + 1)).mean(axis=0)
    return sorted(read, key=lambda i: -fluctuation[i])


@np.errstate(all="ignore")
def _forecasts(bulk: Bulk, outputs: list[Node], edges: np.ndarray, drifts: bool) -> np.ndarray:
    """Return the adjoint of the mean drift for the next output time, as (edge, output, variable), at unit length."""
    process = bulk.process
    some = np.unique(np.linspace(0, len(bulk.edges) - 1, _JACOBIANS).astype(int))
    jacobians = mean_jacobians(process, bulk.states[some], bulk.edges[some]) if drifts else []
    nearest = np.searchsorted(bulk.edges[some], edges)
    backwards = []
    for e in reversed(range(len(edges))):
        if edges[e] in bulk.times:
            state = bulk.states[np.searchsorted(bulk.edges, edges[e])]
            adjoint = np.array([_direction(process, output, state, edges[e]) for output in outputs]).T
        elif drifts:
            adjoint = _step(jacobians[nearest[e]].T * (edges[e + 1] - edges[e]), adjoint)
        adjoint = np.nan_to_num(adjoint / (np.abs(adjoint).max(axis=0) + TINY), posinf=0.0, neginf=0.0)
        backwards.append(adjoint.T)
    return np.array(backwards[::-1])


def _step(exponent: Matrix, adjoint: np.ndarray) -> np.ndarray:
    """Take an implicit step, since the drift may be stiff."""
    if sparse.issparse(exponent):
        return propagator(exponent)(adjoint)
    try:
        return np.linalg.solve(np.eye(len(exponent)) - exponent, adjoint)
    except np.linalg.LinAlgError:
        return adjoint


def _direction(process: Process, output: Node, state: np.ndarray, time: float) -> np.ndarray:
    """Return the output's slope, or if it holds conditions, the direction that takes all their margins toward 0."""
    program = process.program
    conditions = _conditions(process, output)
    # A condition on the result of another, as in a negation, has no margin of its own.
    innermost = [n for n in conditions if not set(program.schedule([n], program.is_constant)[:-1]) & set(conditions)]
    direction = np.zeros(len(state))
    for sides in [program.arguments(node) for node in innermost] or [(output, program.zero)]:
        values = process.evaluate(sides, state, time)
        formulas = Varying(process.evaluate, sides, state, time)
        margin = _difference(values)
        slope = np.zeros(len(state))
        for i in program.variables(*sides):
            one_more = values.copy()
            one_more[formulas.readers(i)] = formulas.at(i, state[i] + 1)
            slope[i] = np.mean(_difference(one_more) - margin)
        spread = margin.std() + np.abs(slope).max() + TINY
        direction += slope / spread * (-1 if margin.mean() > 0 else 1)
    return direction


def _difference(sides: np.ndarray) -> np.ndarray:
    return np.nan_to_num(sides[0] - sides[1], posinf=0.0, neginf=0.0)
