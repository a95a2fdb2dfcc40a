"""A first guess at the guide's weights, from the adjoint of the mean drift.

w_k = p·ζ_k, where p solves -p' = Jᵀp backwards from the output's slope, and J is the drift's
Jacobian averaged over the survey. For an affine network these weights are exact.
"""

import numpy as np
from scipy.linalg import expm

from sbmlsens.codegen.process import Process
from sbmlsens.variance.survey import Survey

_JACOBIAN_PATHS = 128  # enough for a mean; more would only slow the fit
# The adjoint of an unstable mean state can overflow, but regression needs only its direction.
# These bounds keep `expm` from looping, and the squares of weights finite.
_LARGEST_EXPONENT, _LARGEST_ADJOINT = 1e12, 1e60


def adjoint_weights(process: Process, times: np.ndarray, survey: Survey) -> list[np.ndarray]:
    """Return the weights (channel, target still ahead) at the middle of each of the survey's bins."""
    edges, jumps = survey.edges, process.jumps()
    jacobians = mean_jacobians(process, survey.states, edges)
    last_bins = np.searchsorted(edges, times) - 1
    adjoint = np.zeros((len(jumps), 0))
    weights: list[np.ndarray] = []
    with np.errstate(all="ignore"):
        for b in reversed(range(len(edges) - 1)):
            if b in last_bins:
                adjoint = np.hstack([output_slopes(process, survey.states[b + 1], edges[b + 1]).mean(axis=2), adjoint])
            # The mean of the Jacobians at the bin's two ends, over half its width.
            exponent = (jacobians[b] + jacobians[b + 1]).T * (edges[b + 1] - edges[b]) / 4
            half_bin = _bounded(expm(_bounded(exponent, _LARGEST_EXPONENT)))
            middle = _bounded(half_bin @ adjoint)
            weights.insert(0, jumps.T @ middle)
            adjoint = _bounded(half_bin @ middle)
    return weights


def _bounded(array: np.ndarray, most: float = _LARGEST_ADJOINT) -> np.ndarray:
    return np.nan_to_num(array, nan=0.0).clip(-most, most)


def mean_jacobians(process: Process, states: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the drift's Jacobian at each edge, averaged over some of the paths."""
    changes = process.drift()[1]
    by_channel = np.zeros((len(edges), changes.shape[1], len(process.variables)))
    pairs, slopes = rate_slopes(process, states[:, :, :_JACOBIAN_PATHS], edges, mean=True)
    by_channel[:, [k for k, _ in pairs], [i for _, i in pairs]] = slopes[:, :, 0]
    return changes @ by_channel


def rate_slopes(
    process: Process, states: np.ndarray, edges: np.ndarray, mean: bool = False
) -> tuple[list[tuple[int, int]], np.ndarray]:
    """Return the pairs of a node of the drift and a count that it reads, and the change in rate per molecule.

    That is (edge, pair, path), for `states` (edge, variable, path). With `mean`, one path stands for all.
    """
    nodes = process.drift()[0]
    reads = [process.program.variables(node) for node in nodes]
    by_variable = states.transpose(1, 0, 2)
    pairs, parts = [], [np.zeros((0, len(edges), 1 if mean else states.shape[2]))]
    for i in np.flatnonzero(process.whole).tolist():
        if readers := [k for k, read in enumerate(reads) if i in read]:
            slopes = _slopes(process, [nodes[k] for k in readers], by_variable, edges[:, None], i, 1.0)
            parts.append(slopes.mean(axis=-1, keepdims=True) if mean else slopes)
            pairs += [(k, i) for k in readers]
    return pairs, np.concatenate(parts).transpose(1, 0, 2)


def output_slopes(process: Process, state: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return (variable, output, path) slopes across the spread of the paths, which an indicator has too."""
    slopes = np.zeros((len(process.variables), len(process.outputs), state.shape[1]))
    for o, output in enumerate(process.outputs):
        for i in process.program.variables(output):
            if process.is_random[i]:
                spread = max(round(state[i].std()), 1) if process.whole[i] else state[i].std() or 1.0
                slopes[i, o] = _slopes(process, [output], state, time, i, spread)[0]
    return slopes


@np.errstate(all="ignore")
def _slopes(process: Process, nodes: list[int], state: np.ndarray, time: np.ndarray, i: int, step: float) -> np.ndarray:
    """Return the slopes of `nodes` over ±step in variable i."""
    variables = dict(enumerate(state))
    above, below = state[i] + step, np.maximum(state[i] - step, 0 if process.whole[i] else -np.inf)
    high, low = (np.array(process.evaluate.run(nodes, variables | {i: end}, time)) for end in (above, below))
    slopes = (high - low) / (above - below)
    return np.where(np.isfinite(slopes), slopes, 0.0)
