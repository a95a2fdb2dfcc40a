"""Carry an adjoint backwards through a bin along each path's own linearisation, -p' = J(x)ᵀp."""

from collections.abc import Iterator, Mapping

import numpy as np

from sbmlsens.engines.codegen.jit import compiled
from sbmlsens.engines.codegen.matrices import dense
from sbmlsens.engines.codegen.process import Process
from sbmlsens.methods.variance.adjoint import GAMMA, rate_slopes
from sbmlsens.methods.variance.survey import Survey

_SLOPE_STATES = 8192  # the states at which slopes are evaluated at once, which hides Python's overhead
_MATRIX_NUMBERS = 2**16  # the matrices that are factorised together hold so many, so that they stay in cache
_FEWEST_PATHS = 16  # whose matrices are factorised together, however large those are


class Linearisation:
    """The slopes of the rates along a survey's paths, handed out from the last bin to the first."""

    def __init__(self, process: Process, survey: Survey) -> None:
        self._survey = survey
        jumps = np.abs(dense(process.drift()[1]))
        jumps[:, : len(process.channels)] += np.abs(dense(process.late_stoichiometry()))
        self._slopes = self._slopes_backwards(process)
        pairs, self._at_end = next(self._slopes)
        # Slope number s, of channel k by variable i, adds its multiple of the jump of k to row i of Jᵀ.
        entries = [(s, i, j, k) for s, (k, i) in enumerate(pairs) for j in np.flatnonzero(jumps[:, k])]
        self._places = np.array(entries, dtype=np.intp).reshape(-1, 4)
        self._pairs = pairs
        chunk = min(max(_MATRIX_NUMBERS // len(jumps) ** 2, _FEWEST_PATHS), survey.paths)
        self._matrix = np.empty((len(jumps), len(jumps), chunk))
        self._stages = np.empty((2, len(jumps), chunk))

    def _slopes_backwards(self, process: Process) -> Iterator[tuple[list[tuple[int, int]], np.ndarray]]:
        states, edges = self._survey.states[::-1], self._survey.edges[::-1]
        step = max(_SLOPE_STATES // self._survey.paths, 1)
        for start in range(0, len(edges), step):
            pairs, slopes = rate_slopes(process, states[start : start + step], edges[start : start + step])
            yield from ((pairs, at_edge) for at_edge in slopes)

    def cross(self, b: int, adjoint: np.ndarray, changes: np.ndarray, later: Mapping[int, np.ndarray]) -> np.ndarray:
        """Return the adjoints (any, variable, path) at the middle and the start of bin b, given those at its end.

        `changes` is the drift's matrix in that bin. `later` has, by channel, what else a firing does, as (any, path).
        """
        _, at_start = next(self._slopes)
        half = (self._survey.edges[b + 1] - self._survey.edges[b]) / 2
        steps = (at_start + self._at_end) * (GAMMA * half / 2)
        self._at_end = at_start
        half_push = np.zeros(adjoint.shape)
        for s, (k, i) in enumerate(self._pairs):
            if k in later:
                half_push[:, i] += steps[s] / GAMMA * later[k]
        both = np.empty((2, *adjoint.shape))
        by_entry = changes[self._places[:, 2], self._places[:, 3]]
        _two_steps(steps, self._places, by_entry, adjoint + half_push, self._matrix, self._stages, both)
        both[1] += half_push
        both[~np.isfinite(both)] = 0.0
        return both


@compiled
def _two_steps(
    slopes: np.ndarray,
    places: np.ndarray,
    changes: np.ndarray,
    adjoint: np.ndarray,
    matrix: np.ndarray,
    stages: np.ndarray,
    out: np.ndarray,
) -> None:
    """Put the adjoint after each of two steps in `out`. The `slopes` hold the step's length times GAMMA."""
    size, chunk = matrix.shape[1:]
    for first in range(0, adjoint.shape[2], chunk):
        paths = min(chunk, adjoint.shape[2] - first)
        for i in range(size):
            for j in range(size):
                for path in range(paths):
                    matrix[i, j, path] = 1.0 if i == j else 0.0
        for e in range(len(places)):
            entry, slope, change = matrix[places[e, 1], places[e, 2]], slopes[places[e, 0], first:], changes[e]
            for path in range(paths):
                entry[path] -= change * slope[path]
        _factorise(matrix, paths)
        for a in range(len(adjoint)):
            for step in range(2):
                before = adjoint[a] if step == 0 else out[0, a]
                for i in range(size):
                    for path in range(paths):
                        stages[0, i, path] = before[i, first + path]
                _solve(matrix, stages[0], paths)
                for i in range(size):
                    for path in range(paths):
                        start = before[i, first + path]
                        stages[1, i, path] = start + (1 / GAMMA - 1) * (stages[0, i, path] - start)
                _solve(matrix, stages[1], paths)
                for i in range(size):
                    for path in range(paths):
                        out[step, a, i, first + path] = stages[1, i, path]


@compiled
def _factorise(matrix: np.ndarray, paths: int) -> None:
    """LU in place, with the inverses of the pivots. The diagonal dominates, so rows keep their order."""
    for k in range(len(matrix)):
        pivot = matrix[k, k]
        for path in range(paths):
            pivot[path] = 1 / pivot[path]
        for i in range(k + 1, len(matrix)):
            factor, size = matrix[i, k], 0.0
            for path in range(paths):
                factor[path] *= pivot[path]
                size += abs(factor[path])
            if size == 0:
                continue
            for j in range(k + 1, len(matrix)):
                entry, above = matrix[i, j], matrix[k, j]
                for path in range(paths):
                    entry[path] -= factor[path] * above[path]


@compiled
def _solve(factors: np.ndarray, vector: np.ndarray, paths: int) -> None:
    for i in range(len(vector)):
        for j in range(i):
            _take_off(vector[i], factors[i, j], vector[j], paths)
    for i in range(len(vector) - 1, -1, -1):
        for j in range(i + 1, len(vector)):
            _take_off(vector[i], factors[i, j], vector[j], paths)
        for path in range(paths):
            vector[i, path] *= factors[i, i, path]


@compiled
def _take_off(total: np.ndarray, first: np.ndarray, second: np.ndarray, paths: int) -> None:
    for path in range(paths):
        total[path] -= first[path] * second[path]
