"""Fit guides to a survey: scale the adjoint's weights by regression, and merge bins to make cheaper ones.

The regression tames the adjoint where the model is far from linear.
"""

from dataclasses import dataclass

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.methods.variance.adjoint import adjoint_weights
from sbmlsens.methods.variance.guide import Guide
from sbmlsens.methods.variance.survey import RIDGE, Survey
from sbmlsens.support.floats import TINY

_PATHS_PER_COEFFICIENT = 8  # with fewer, the regression adds more variance than it takes away
_MERGE_FACTORS = (1, 2, 4, 8, 16)  # each gives a guide, with so many of the survey's bins merged into one
# One bin cannot explain more variance than the output has. The margin is for the survey's own error.
_MOST_EXPLAINED = 1.5
_LEAST_CHANGE = -1  # regression may switch a bin off, but not reverse it
_MOST_CHANGE = 2  # it may treble a bin; anything beyond that is its own noise
# A guide helps a target if it leaves at most this share of its variance: less gain may be chance.
_HELPS_BELOW = 0.9
_FEW_FIRINGS = 10  # a channel with fewer in a whole survey has hardly been seen
_LARGE_WEIGHT = 8  # such a channel's weight is cleared if it exceeds so many spreads of the output


@dataclass(frozen=True)
class Fit:
    """A guide, and by target: the mean of f - M, its variance on fresh paths, and the variance of f."""

    guide: Guide
    centre: np.ndarray
    variance: np.ndarray
    plain_variance: np.ndarray

    @property
    def helped(self) -> np.ndarray:
        return self.variance <= _HELPS_BELOW * self.plain_variance


def fit_guides(process: Process, times: np.ndarray, survey: Survey, spread: np.ndarray) -> list[Fit]:
    """Return guides with ever fewer bins, or none if the numbers overflow. `spread` is the outputs', by target."""
    plain_variance = survey.outputs.var(axis=1)
    try:
        finest, optimism = _fit_finest(process, times, survey, spread)
    except np.linalg.LinAlgError:
        return []
    if not all(np.isfinite(array).all() for array in (*finest.weights, plain_variance)):
        return []
    fits: list[Fit] = []
    for factor in _MERGE_FACTORS:
        guide = finest.coarsened(times, factor, survey.firings)
        if not fits or guide.bins < fits[-1].guide.bins:
            residual = survey.outputs - guide.martingale(survey, slice(None))
            fits.append(Fit(guide, residual.mean(axis=1), optimism * residual.var(axis=1), plain_variance))
    return fits


def _fit_finest(process: Process, times: np.ndarray, survey: Survey, spread: np.ndarray) -> tuple[Guide, float]:
    """Return the guide on the survey's own bins, and the factor by which the survey understates what it leaves."""
    weights = adjoint_weights(process, times, survey)
    _drop_unseen_jumps(weights, survey, spread)
    outputs = len(process.outputs)
    coefficients = 0
    for i, bins in enumerate(np.searchsorted(survey.edges, times)):
        if bins == 0:  # an output at time 0
            continue
        # A bin holds the targets that are still ahead, so this time's are counted from the end.
        from_end = (len(times) - i) * outputs
        views = [w[:, -from_end:][:, :outputs] for w in weights[:bins]]
        scales = _bin_scales(views, survey, survey.outputs[i * outputs : (i + 1) * outputs])
        for view, scale in zip(views, scales.T, strict=True):
            view *= scale
        coefficients = _coefficients(bins, survey.paths)
    optimism = (survey.paths + coefficients) / (survey.paths - coefficients)  # Akaike's final prediction error
    return Guide(survey.edges, tuple(weights)), optimism


def _drop_unseen_jumps(weights: list[np.ndarray], survey: Survey, spread: np.ndarray) -> None:
    """Clear the large weights of channels that the survey hardly fired.

    Most samples would hold such a weight's compensator and none its jump, which shifts every row.
    """
    firings = survey.firings.sum(axis=0) * survey.paths
    unfired = (firings > 0) & (firings < _FEW_FIRINGS)
    for in_bin in weights:
        spread_ahead = spread[len(spread) - in_bin.shape[1] :]
        in_bin[unfired[:, None] & (np.abs(in_bin) > _LARGE_WEIGHT * spread_ahead)] = 0.0


def _coefficients(bins: int, paths: int) -> int:
    return max(min(int(bins), paths // _PATHS_PER_COEFFICIENT), 1)


def _bin_scales(weights: list[np.ndarray], survey: Survey, outputs: np.ndarray) -> np.ndarray:
    """Return the factor (output, bin) for the `weights` (channel, output) of one output time."""
    increments = np.stack([w.T @ survey.noise[b] for b, w in enumerate(weights)], axis=1)  # of M
    implied_variance = np.stack([survey.firings[b] @ w**2 for b, w in enumerate(weights)], axis=1)
    varies = np.ptp(outputs, axis=1)[:, None] > 0
    most = _MOST_EXPLAINED * outputs.var(axis=1)[:, None]
    excess = np.divide(implied_variance, most, out=np.ones_like(implied_variance), where=varies)
    capped = 1 / np.sqrt(np.maximum(excess, 1))

    # Neighbouring bins share a coefficient where the paths are too few to give each its own.
    groups = _coefficients(len(weights), survey.paths)
    group_of = np.arange(len(weights)) * groups // len(weights)
    starts = np.searchsorted(group_of, np.arange(groups))
    design = np.add.reduceat(increments * capped[:, :, None], starts, axis=1)
    implied_squares = survey.paths * np.add.reduceat(implied_variance * capped**2, starts, axis=1)
    change = regress_scales(design, outputs - design.sum(axis=1), implied_squares)
    return capped * (1 + change[:, group_of])


def regress_scales(design: np.ndarray, residual: np.ndarray, implied_squares: np.ndarray) -> np.ndarray:
    """Return the coefficients (output, group) of `residual` (output, path) on `design` (output, group, path)."""
    centred = design - design.mean(axis=2, keepdims=True)
    gram = centred @ centred.transpose(0, 2, 1)
    diagonal = np.arange(gram.shape[1])
    seen_squares = gram[:, diagonal, diagonal] * (1 + RIDGE)
    # Where the survey saw under half the noise that the rates imply, the coefficient stays near 0.
    gram[:, diagonal, diagonal] = np.maximum(seen_squares, implied_squares / 2) + TINY
    change = np.linalg.solve(gram, centred @ residual[:, :, None])[:, :, 0]
    return change.clip(_LEAST_CHANGE, _MOST_CHANGE)
