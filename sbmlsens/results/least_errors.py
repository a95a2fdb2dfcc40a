"""From an information matrix to the least errors of the parameters, and to the directions that it cannot identify."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

_ROUNDING = 1e-8  # an eigenvalue under this share of the largest may come from a solver's truncation alone
_RESOLVED_STDERRS = 5.0  # a sampled eigenvalue of so many standard errors is more than noise
# A parameter is not identified if the unresolved directions add this share to its variance. Noise adds a few percent.
_ADDED_SHARE = 0.25
_SLIGHT_POWER = 0.05  # a smaller power is left out of a direction, whose leading power is 1


class LeastErrors(NamedTuple):
    """By parameter, the least `error`, infinite if it is not identified, and the sampling `stderr` of that.

    Each row of `unidentified` is a direction in which nothing is learnt.
    """

    error: np.ndarray
    stderr: np.ndarray
    unidentified: np.ndarray


def jackknife(replicates: np.ndarray) -> np.ndarray:
    """Return the standard error from estimates that each leave out one group, or 0 if there are none."""
    if len(replicates) == 0:
        return np.zeros(replicates.shape[1:])
    return np.sqrt((len(replicates) - 1) * replicates.var(axis=0))


def least_errors(matrix: np.ndarray, replicates: np.ndarray) -> LeastErrors:
    """Return the Cramér-Rao bounds. `replicates` (group, parameter, parameter) are the jackknife's."""
    eigenvalues, axes = np.linalg.eigh(matrix)
    noise = jackknife(np.einsum("ia,gij,ja->ga", axes, replicates, axes, optimize=True))
    rounding = _ROUNDING * eigenvalues.max(initial=0.0) or np.finfo(float).eps
    least_resolved = np.maximum(_RESOLVED_STDERRS * noise, rounding)
    resolved = eigenvalues > least_resolved
    inverse = (axes[:, resolved] / eigenvalues[resolved]) @ axes[:, resolved].T
    variance = np.diag(inverse)
    at_least_added = (axes[:, ~resolved] ** 2 / least_resolved[~resolved]).sum(axis=1)
    is_unidentified = at_least_added > _ADDED_SHARE * variance

    error = np.where(is_unidentified, np.inf, np.sqrt(variance))
    variance_noise = jackknife(np.einsum("ai,gij,aj->ga", inverse, replicates, inverse, optimize=True))
    stderr = np.where(is_unidentified, np.nan, variance_noise / (2 * error))
    return LeastErrors(error, stderr, _simplest(axes[:, ~resolved].T * is_unidentified))


def _simplest(directions: np.ndarray) -> np.ndarray:
    """Return a basis of the same space in which each direction has a parameter of its own, with the power 1."""
    if not directions.any():
        return np.zeros((0, directions.shape[1]))
    _, _, order = linalg.qr(directions, pivoting=True)
    pivots = np.sort(order[: np.linalg.matrix_rank(directions)])
    basis = np.linalg.lstsq(directions[:, pivots], directions)[0]
    return np.where(np.abs(basis) > _SLIGHT_POWER, basis, 0.0)
