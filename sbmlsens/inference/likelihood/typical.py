"""What a model expects of its cells: Fisher's information in one, and how far a sample may be from their law."""

import numpy as np

from sbmlsens.inference.bins import distinct_columns
from sbmlsens.inference.criteria import Misfit
from sbmlsens.inference.likelihood.chances import MeasuredLaw
from sbmlsens.inference.noise import measured

_NO_CHANCE = 1e-11  # a smaller probability may be the solver's rounding
_LEVELS_OVER_CELLS = 2  # that are kept before a detector's noise multiplies them
_LEAST_EXPECTED = 10  # cells in each class of the chi-square test of the fit
_MOST_CLASSES = 100  # in that test
_DRAWN_OVER_MEASURED = 10  # cells, where the test has to draw the model's
_FEWEST_DRAWN = 2000


def information(law: MeasuredLaw, most_cells: int) -> np.ndarray:
    """Return Fisher's information in one cell. With noise, it is summed over at most so many values."""
    if law.is_exact:
        scores, weights = law.scores.T, law.law.probability * (law.law.probability > _NO_CHANCE)
    else:
        values, weights = _weighted_values(law, most_cells)
        scores = law.chances(values).scores
    return np.asarray((scores.T * weights) @ scores)


def _weighted_values(law: MeasuredLaw, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return values (detector, cell) and weights that stand for the law of the measurements."""
    levels, weights = np.arange(len(law.law.probability)), law.law.probability
    values = np.zeros((0, len(levels)))
    for detector in law.detectors:
        kept, weights = _thinned(weights, _LEVELS_OVER_CELLS * most)
        levels, values = levels[kept], values[:, kept]
        nodes, shares = detector.noise.nodes(law.law.values[detector.rows][:, levels])
        node, place = np.nonzero(shares * weights > _NO_CHANCE)
        levels, weights = levels[place], weights[place] * shares[node, place]
        values = np.vstack([values[:, place], nodes[node, place]])
    values, kinds = distinct_columns(values)
    kept, weights = _thinned(np.bincount(kinds, weights), most)
    return values[:, kept], weights


def _thinned(weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return at most so many places, evenly picked, and their new weights. Tails get more than their share."""
    places = np.flatnonzero(weights > _NO_CHANCE)
    if len(places) <= most:
        return places, weights[places]
    roots = np.sqrt(weights[places])
    chances = np.minimum(most * roots / roots.sum(), 1.0)
    is_picked = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0) > 0
    return places[is_picked], (weights[places] / chances)[is_picked]


def drawn(law: MeasuredLaw, count: int) -> np.ndarray:
    """Return so many cells (detector, cell). They are the same on every call."""
    random = np.random.default_rng(0)
    cumulative = np.cumsum(law.law.probability)
    levels = np.searchsorted(cumulative, cumulative[-1] * random.random(count))
    return measured(law.detectors, law.law.values[:, levels], random)


def misfit(law: MeasuredLaw, values: np.ndarray, counts: np.ndarray) -> Misfit:
    """Return the chi-square of distinct `values` (detector, value) that so many cells showed."""
    total = counts.sum()
    if law.is_exact:
        level = law.levels(values)
        seen = np.bincount(level[level >= 0], counts[level >= 0], len(law.law.probability))
        return _pearson(total * law.law.probability, seen, total)
    draws = max(int(_DRAWN_OVER_MEASURED * total), _FEWEST_DRAWN)
    distinct, kinds = distinct_columns(np.hstack([values, drawn(law, draws)]))
    seen = np.bincount(kinds[: len(counts)], counts, distinct.shape[1])
    expected = np.bincount(kinds[len(counts) :], minlength=distinct.shape[1]) * total / draws
    chi_square, freedom = _pearson(expected, seen, total)
    return Misfit(chi_square / (1 + total / draws), freedom)


def _pearson(expected: np.ndarray, seen: np.ndarray, total: float) -> Misfit:
    """Return the chi-square. Neighbouring levels are pooled until enough cells are expected, and the rest go last."""
    cumulative = np.cumsum(expected)
    least = max(_LEAST_EXPECTED, total / _MOST_CLASSES)
    ends: list[int] = []  # the last level of each class
    end = int(np.searchsorted(cumulative, least))
    while end < len(cumulative) and total - cumulative[end] >= least:
        ends.append(end)
        end = int(np.searchsorted(cumulative, cumulative[end] + least))
    pooled_expected = np.diff(cumulative[ends], prepend=0.0, append=total)
    pooled_seen = np.diff(np.cumsum(seen)[ends], prepend=0.0, append=total)
    return Misfit(float(((pooled_seen - pooled_expected) ** 2 / pooled_expected).sum()), len(ends))
