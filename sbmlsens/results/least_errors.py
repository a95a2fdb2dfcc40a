"""From an information matrix to the least errors of the parameters, and to the directions that it leaves open."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

_ROUNDING = 1e-8  # of the largest eigenvalue: a solver's truncation can make as much from nothing
_RESOLVED = 5.0  # standard errors, from which a sampled eigenvalue is no noise
# A parameter is in an open direction if that adds at least this share to its variance. Noise alone adds a few percent.
_ADDED_SHARE = 0.25
_SLIGHT_POWER = 0.05  # in a direction whose largest is 1


class LeastErrors(NamedTuple):
    """By parameter, the least `error`, infinite if it is not identified, and the sampling `stderr` of that.

    Each row of `open` is a direction in which nothing is learnt.
    """

    error: np.ndarray
    stderr: np.ndarray
    open: np.ndarray


def jackknife(replicates: np.ndarray) -> np.ndarray:
    """Return the standard error from estimates that each leave out one group, or 0 if there are none."""
    if len(replicates) == 0:
        return np.zeros(replicates.shape[1:])
    return np.sqrt((len(replicates) - 1) * replicates.var(axis=0))


def least_errors(matrix: np.ndarray, replicates: np.ndarray) -> LeastErrors:
    """Return the Cramér-Rao bounds. `replicates` (group, parameter, parameter) are the jackknife's."""
    sizes, axes = np.linalg.eigh(matrix)
    noise = jackknife(np.einsum("ia,gij,ja->ga", axes, replicates, axes, optimize=True))
    least_size = np.maximum(_RESOLVED * noise, _ROUNDING * sizes.max(initial=0.0) or np.finfo(float).eps)
    resolved = sizes > least_size
    inverse = (axes[:, resolved] / sizes[resolved]) @ axes[:, resolved].T
    variance = np.diag(inverse)
    at_least_added = (axes[:, ~resolved] ** 2 / least_size[~resolved]).sum(axis=1)
    is_open = at_least_added > _ADDED_SHARE * variance

    error = np.where(is_open, np.inf, np.sqrt(variance))
    variance_noise = jackknife(np.einsum("ai,gij,aj->ga", inverse, replicates, inverse, optimize=True))
    stderr = np.where(is_open, np.nan, variance_noise / (2 * error))
    return LeastErrors(error, stderr, _simplest(axes[:, ~resolved].T * is_open))


def _simplest(directions: np.ndarray) -> np.ndarray:
    """Return a basis of the same space in which each direction has a parameter of its own, with the power 1."""
    if not directions.any():
        return np.zeros((0, directions.shape[1]))
    own = np.sort(linalg.qr(directions, pivoting=True)[2][: np.linalg.matrix_rank(directions)])
    basis = np.linalg.lstsq(directions[:, own], directions)[0]
    return np.where(np.abs(basis) > _SLIGHT_POWER, basis, 0.0)
