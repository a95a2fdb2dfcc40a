"""A first guess at the guide's weights, from the adjoint of the mean drift.

w_k = p·ζ_k, where p solves -p' = Jᵀp backwards from the output's slope, and J is the drift's
Jacobian averaged over the survey. For an affine network these weights are exact. Products that come after a
delay take p at that later time.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spilu

from sbmlsens.engines.codegen.matrices import Matrix, matrix
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.varying import Varying
from sbmlsens.methods.variance.late_products import LateProducts
from sbmlsens.methods.variance.survey import Survey

GAMMA = 1 - 0.5**0.5  # of the two-stage implicit Runge-Kutta method that is L-stable and of second order
_JACOBIAN_PATHS = 128  # enough for a mean; more would only slow the fit
# The adjoint of an unstable mean state can overflow, but regression needs only its direction, so it is bounded.
_LARGEST_EXPONENT = 1e12  # keeps `expm` from looping
_LARGEST_ADJOINT = 1e60  # keeps the squares of weights finite
_DROP_TOLERANCE = 1e-8  # a sparse factorisation drops entries under this share
_MOST_FILL = 20  # it drops more once it has grown by this factor, as it does on a random graph


def adjoint_weights(process: Process, times: np.ndarray, survey: Survey) -> list[np.ndarray]:
    """Return the weights (channel, target still ahead) at the middle of each of the survey's bins."""
    edges = survey.edges
    slopes = _mean_slopes(process, survey.states, edges)
    late = LateProducts(process, edges, (len(times) * len(process.outputs),))
    last_bins = np.searchsorted(edges, times) - 1
    adjoint = np.zeros((len(process.variables), 0))
    weights: list[np.ndarray] = []
    with np.errstate(all="ignore"):
        for b in reversed(range(len(edges) - 1)):
            if b in last_bins:
                adjoint = np.hstack([output_slopes(process, survey.states[b + 1], edges[b + 1]).mean(axis=2), adjoint])
            # The mean of the slopes at the bin's two ends, over half its width.
            half_slopes = (slopes[b] + slopes[b + 1]) * ((edges[b + 1] - edges[b]) / 4)
            changes = late.changes_within(b)
            later = np.zeros((changes.shape[1], adjoint.shape[1]))
            later[late.channels] = late.effect_after(b, adjoint.shape[1])
            half_bin = propagator((changes @ half_slopes).T)
            push = half_slopes.T @ later / 2
            middle = half_bin(adjoint + push) + push
            weights.insert(0, (changes.T @ middle + later)[: len(process.channels)])
            adjoint = half_bin(middle + push) + push
            late.note(b, middle)
    return weights


def propagator(exponent: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that multiplies by the matrix's exponential, or by an implicit step's if it is sparse."""
    if not sparse.issparse(exponent):
        exponential = _bounded(expm(_bounded(exponent, _LARGEST_EXPONENT)))
        return lambda adjoint: _bounded(exponential @ adjoint)
    system = sparse.csr_array(sparse.eye_array(exponent.shape[0]) - GAMMA * exponent)
    # A few species meet most others. This order leaves them to the last, so that the factors stay sparse.
    order = np.argsort(np.diff(system.indptr) + np.bincount(system.indices), kind="stable")
    try:
        factors = spilu(system[order][:, order].tocsc(), _DROP_TOLERANCE, _MOST_FILL, None, "NATURAL", 0.0)
    except RuntimeError:  # singular: weights that ignore the bin are no worse than any
        return lambda adjoint: adjoint

    def step(adjoint: np.ndarray) -> np.ndarray:
        start = adjoint[order]
        stage = start + (1 / GAMMA - 1) * (factors.solve(start) - start)
        return _bounded(factors.solve(stage))[np.argsort(order)]

    return step


def _bounded(array: np.ndarray, most: float = _LARGEST_ADJOINT) -> np.ndarray:
    return np.nan_to_num(array, nan=0.0).clip(-most, most)


def mean_jacobians(process: Process, states: np.ndarray, edges: np.ndarray) -> list[Matrix]:
    """Return the drift's Jacobian at each edge, averaged over some of the paths."""
    changes = process.drift()[1]
    return [changes @ slopes for slopes in _mean_slopes(process, states, edges)]


def _mean_slopes(process: Process, states: np.ndarray, edges: np.ndarray) -> list[Matrix]:
    """Return the slopes (node of the drift, variable) likewise."""
    shape = len(process.channels) + len(process.integrals), len(process.variables)
    pairs, slopes = rate_slopes(process, states[:, :, :_JACOBIAN_PATHS], edges, mean=True)
    channel, variable = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return [matrix(channel, variable, at_edge, shape) for at_edge in slopes[:, :, 0]]


def rate_slopes(
    process: Process, states: np.ndarray, edges: np.ndarray, mean: bool = False
) -> tuple[list[tuple[int, int]], np.ndarray]:
    """Return the pairs of a node of the drift and a count that it reads, and the change in rate per molecule.

    That is (edge, pair, path), for `states` (edge, variable, path). With `mean`, one path stands for all.
    """
    shapes = [channel.shape for channel in process.channels] + [integral.value for integral in process.integrals]
    scales = process.evaluate.constant([channel.scale for channel in process.channels])
    scales = np.append(np.nan_to_num(scales, posinf=0.0), np.ones(len(process.integrals)))
    drift = Varying(process.evaluate, shapes, states.transpose(1, 0, 2), edges[:, None])
    pairs, parts = [], [np.zeros((0, len(edges), 1 if mean else states.shape[2]))]
    for i in np.flatnonzero(process.whole).tolist():
        if readers := drift.readers(i):
            slopes = _slopes(drift, i, 1.0, whole=True) * scales[readers, None, None]
            parts.append(slopes.mean(axis=-1, keepdims=True) if mean else slopes)
            pairs += [(k, i) for k in readers]
    return pairs, np.concatenate(parts).transpose(1, 0, 2)


def output_slopes(process: Process, state: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return (variable, output, path) slopes across the spread of the paths, which an indicator has too."""
    slopes = np.zeros((len(process.variables), len(process.outputs), state.shape[1]))
    outputs = Varying(process.evaluate, process.outputs, state, time)
    for i in np.flatnonzero(process.is_random).tolist():
        if readers := outputs.readers(i):
            spread = max(round(state[i].std()), 1) if process.whole[i] else state[i].std() or 1.0
            slopes[i, readers] = _slopes(outputs, i, spread, process.whole[i])
    return slopes


@np.errstate(all="ignore")
def _slopes(formulas: Varying, i: int, step: float, whole: bool) -> np.ndarray:
    """Return the slopes over ±step of the formulas that read variable i."""
    above, below = formulas.state[i] + step, np.maximum(formulas.state[i] - step, 0 if whole else -np.inf)
    slopes = (formulas.at(i, above) - formulas.at(i, below)) / (above - below)
    return np.where(np.isfinite(slopes), slopes, 0.0)
