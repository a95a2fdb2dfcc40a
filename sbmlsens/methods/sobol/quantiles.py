"""The middle 95% of a prediction over the ranges, without the noise of the paths, which would widen it."""

from collections.abc import Sequence

import numpy as np

from sbmlsens.methods.sobol.points import Points
from sbmlsens.methods.sobol.surrogate import Surrogate, features
from sbmlsens.runtime.work import GROUPS

_CHANCES = (0.025, 0.975)
_SURROGATE_POINTS = 2**15  # they cost no paths
_POINTS_A_CLASS = 128  # enough to tell the noise from the residual
_MOST_CLASSES = 20


def middle_ranges(surrogates: Sequence[Surrogate], points: np.ndarray, replicates: np.ndarray) -> np.ndarray:
    """Return (target, low or high), given the `replicates` (replicate, target, point) at some `points`."""
    everywhere = Points(len(points), np.random.SeedSequence(0)).take(0, _SURROGATE_POINTS // GROUPS)
    wide_basis = features(everywhere.reshape(len(points), -1))
    basis = features(points)
    ends = np.full((len(surrogates), len(_CHANCES)), np.nan)
    for target, surrogate in enumerate(surrogates):
        is_defined = ~np.isnan(replicates[:, target]).any(axis=0)
        if is_defined.any():
            values = replicates[:, target, is_defined]
            predictions = _without_noise(values, surrogate(basis)[is_defined], surrogate(wide_basis))
            ends[target] = np.quantile(predictions, _CHANCES).clip(values.min(), values.max())
    return ends


def _without_noise(replicates: np.ndarray, fitted: np.ndarray, everywhere: np.ndarray) -> np.ndarray:
    """Return values that have about the law of the prediction.

    Each is the surrogate plus a residual. The surrogate's values `fitted` at the points give way to those of the same
    rank among its values `everywhere`, which have less sampling error. Noise differs between low and high predictions,
    so the residuals are shrunk to their true variance in classes of like rank.
    """
    order = np.argsort(fitted, kind="stable")
    chances = (np.arange(len(order)) + 0.5) / len(order)
    classes = np.clip(len(order) // _POINTS_A_CLASS, 1, _MOST_CLASSES)
    shrunk = [_shrunk(residuals) for residuals in np.array_split((replicates - fitted)[:, order], classes, axis=1)]
    return np.asarray(np.sort(everywhere)[(chances * len(everywhere)).astype(np.intp)] + np.concatenate(shrunk))


def _shrunk(residuals: np.ndarray) -> np.ndarray:
    """Return each pair's mean, drawn toward the centre until their variance is the covariance of the replicates."""
    centre = residuals.mean()
    first, second = residuals - centre
    deviations = (first + second) / 2
    true_variance = max((first * second).mean(), 0.0)
    return np.asarray(centre + deviations * np.sqrt(true_variance / deviations.var() if true_variance else 0.0))
