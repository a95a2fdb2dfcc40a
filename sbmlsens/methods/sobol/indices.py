"""From the means of a design's samples to the indices, with errors from leaving out one group at a time."""

import math
from collections.abc import Sequence

import numpy as np

from sbmlsens.methods.approximation.gap import Gap
from sbmlsens.methods.sobol.design import Means
from sbmlsens.methods.sobol.surrogate import Surrogate
from sbmlsens.runtime.work import GROUPS

UNKNOWN = 0.5  # the standard error of a share of which nothing is known: its interval holds all from 0 to 1

_CLEAR = 4.0  # standard errors above 0, from which a variance can be divided by
_FOR_FEW_GROUPS = 2.04 / 1.96  # Student's interval over the normal one
_ROUNDING = 1e-7  # of a prediction: a smaller spread over the ranges is a solver's error
# A variance that cannot be told from 0 is negligible if it is certain to be under the sum of these two.
_SLIGHT_BESIDE_MEAN = 1e-6  # of the square of the prediction
_SLIGHT_BESIDE_NOISE = 1e-4  # of the variance of one path


def is_varying(variance: Gap, mean: np.ndarray) -> np.ndarray:
    """Return where a prediction is seen to vary over the ranges."""
    return np.asarray((variance.size > _CLEAR * variance.noise) & (variance.size > (_ROUNDING * mean) ** 2))


def is_unmoved(variance: Gap, mean: np.ndarray, path_variance: np.ndarray) -> np.ndarray:
    """Return where it is seen not to."""
    slight = _SLIGHT_BESIDE_MEAN * mean**2 + _SLIGHT_BESIDE_NOISE * path_variance
    return np.asarray(~is_varying(variance, mean) & (variance.size + _CLEAR * variance.noise <= slight))


class Indices:
    """Estimates by target. `index` is (target, first-order parts and then total ones), and NaN if nothing varies.

    `explained` is the share of the variance between cells that comes from the parameters.
    """

    def __init__(self, means: Means, surrogates: Sequence[Surrogate], paths: int) -> None:
        """Each replicate had so many `paths`."""
        residual = _with_each_left_out(means.residual)
        parts = _with_each_left_out(means.parts) + np.array([surrogate.parts for surrogate in surrogates])[:, :, None]
        parts[:, 0] -= residual**2
        whole = parts[:, 0]
        self.mean = residual[:, 0] + [surrogate.mean for surrogate in surrogates]
        self.variance = _estimate(whole)
        self.is_varying = is_varying(self.variance, self.mean)
        self.is_unmoved = is_unmoved(self.variance, self.mean, paths * means.noise.mean(axis=1))
        self.undefined = means.undefined.mean(axis=1)

        index = _estimate(parts[:, 1:] / whole[:, None])
        # A ratio is less certain than its slope says, if its divisor is uncertain (Fieller 1954).
        widening = 1 / (1 - 2 * self.variance.noise / self.variance.size)
        noise = np.where(self.is_varying[:, None], np.fmin(widening[:, None] * index.noise, UNKNOWN), UNKNOWN)
        has_none = (self.is_unmoved | ~(self.variance.size > 0))[:, None]
        self.index = Gap(np.where(has_none, np.nan, index.size.clip(0, 1)), np.where(has_none, np.nan, noise))
        explained = _estimate(whole / (whole + _with_each_left_out(means.cell_variance)))
        self.explained = Gap(explained.size.clip(0, 1), explained.noise)


def _with_each_left_out(by_group: np.ndarray) -> np.ndarray:
    """Return along the last axis the mean of all groups, and then the mean without each one."""
    total = by_group.sum(axis=-1, keepdims=True)
    return np.concatenate([total / GROUPS, (total - by_group) / (GROUPS - 1)], axis=-1)


def _estimate(versions: np.ndarray) -> Gap:
    """Return a figure with its standard error by the jackknife, given it from `_with_each_left_out`."""
    return Gap(versions[..., 0], _FOR_FEW_GROUPS * math.sqrt(GROUPS - 1) * versions[..., 1:].std(axis=-1))
