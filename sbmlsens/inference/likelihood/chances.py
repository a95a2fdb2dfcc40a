"""The chance of a measurement, given the law of the outputs behind it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbmlsens.inference.bins import distinct_columns
from sbmlsens.inference.noise import Detector, is_same
from sbmlsens.inference.solving import marginal
from sbmlsens.methods.fsp.equation import Law

_NUMBERS_AT_ONCE = 250_000  # pairs of a cell and a level, so that they stay in the cache


class Chances(NamedTuple):
    """By cell: the log of its chance or density, and that log's derivatives (cell, parameter), which are its `scores`.

    `depths` are the same logs as probabilities, whatever the units of a density are.
    """

    logs: np.ndarray
    scores: np.ndarray
    depths: np.ndarray


class Posterior(NamedTuple):
    """The `chances` of some cells, and given what each showed, the `probability` (cell, level) of each level.

    `by_noise` lists pairs whose product is a term of the noise's log density's derivative: (cell, level) and
    (parameter, level).
    """

    chances: Chances
    probability: np.ndarray
    by_noise: list[tuple[np.ndarray, np.ndarray]]


def posterior(law: Law, detectors: Sequence[Detector], values: np.ndarray) -> Posterior:
    """Weigh a law with `values` (detector, cell), in which NaN was not measured. The scores are the noise's alone."""
    logs = np.log(law.probability) + np.zeros((values.shape[1], 1))
    widths = np.zeros(values.shape[1])
    by_noise = []
    for detector, row in zip(detectors, values, strict=True):
        noise, arguments = detector.noise, law.values[detector.rows]
        is_measured = ~np.isnan(row)
        is_usable = is_measured & noise.can_give(row)
        usable = np.where(is_usable, row, 1.0)
        logs += np.where(is_usable[:, None], noise.log_density(usable, arguments), 0.0)
        logs[is_measured & ~is_usable] = -np.inf
        widths += np.where(is_usable, noise.log_width(usable, arguments), 0.0)
        for place, output in enumerate(detector.rows):
            if (moves := _moves_of(law, output)) is not None:
                slope = noise.slope(place, usable, arguments)
                by_noise.append((np.where(is_usable[:, None] & np.isfinite(slope), slope, 0.0), moves))
    highest = np.nan_to_num(logs.max(axis=1), neginf=0.0)
    probability = np.exp(logs - highest[:, None])
    total = probability.sum(axis=1)
    probability /= np.where(total > 0, total, 1.0)[:, None]
    scores = sum(((probability * slope) @ moves.T for slope, moves in by_noise), np.zeros((1, len(law.slopes))))
    logs = highest + np.log(total)
    return Posterior(Chances(logs, scores, logs + widths), probability, by_noise)


def _moves_of(law: Law, output: int) -> np.ndarray | None:
    """Return an output's derivatives (parameter, level), if it has any."""
    by_parameter = {parameter: move for (moved, parameter), move in law.moves.items() if moved == output}
    if not by_parameter:
        return None
    moves = np.zeros((len(law.slopes), law.values.shape[1]))
    moves[list(by_parameter)] = list(by_parameter.values())
    return moves


def scores_of(law: Law) -> np.ndarray:
    """Return the derivatives of the log of each probability, and 0 for a level that has none."""
    return np.divide(law.slopes, law.probability, out=np.zeros(law.slopes.shape), where=law.probability > 0)


class MeasuredLaw:
    """The law of what some `detectors` show together. Its `law` has one level for each value of their arguments."""

    def __init__(self, law: Law, detectors: Sequence[Detector]) -> None:
        rows = list(dict.fromkeys(row for detector in detectors for row in detector.rows))
        self.law = marginal(law, rows)
        self.detectors = [detector._replace(rows=[rows.index(row) for row in detector.rows]) for detector in detectors]
        self.is_exact = all(detector.is_exact for detector in detectors)
        self.scores = scores_of(self.law)
        for detector in self.detectors:
            detector.check(self.law.values)

    def chances(self, values: np.ndarray) -> Chances:
        if self.is_exact:
            level = self.levels(values)
            logs = np.where(level >= 0, np.log(self.law.probability[level]), -np.inf)
            return Chances(logs, self.scores.T[level], logs)
        batches = -(-values.shape[1] * len(self.law.probability) // _NUMBERS_AT_ONCE)
        parts = [self._with_noise(batch) for batch in np.array_split(values, min(batches, values.shape[1]), axis=1)]
        return Chances(*map(np.concatenate, zip(*parts, strict=True)))

    def _with_noise(self, values: np.ndarray) -> Chances:
        chances, probability, _ = posterior(self.law, self.detectors, values)
        return chances._replace(scores=chances.scores + probability @ self.scores.T)

    def levels(self, values: np.ndarray) -> np.ndarray:
        """Return the level of each cell that was measured exactly, or -1."""
        nearest = self.nearest(values)
        own = self.law.values[[detector.rows[0] for detector in self.detectors]]
        kinds = distinct_columns(np.hstack([own, np.where(is_same(values, nearest), nearest, values)]))[1]
        places = np.full(kinds.max() + 1, -1)
        places[kinds[: own.shape[1]]] = np.arange(own.shape[1])
        return np.asarray(places[kinds[own.shape[1] :]])

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Return the nearest value that each detector can show."""
        rows = []
        for detector, possible, row in zip(self.detectors, self._possible, values, strict=True):
            if detector.is_exact:
                row = possible[np.searchsorted((possible[:-1] + possible[1:]) / 2, row)]
            rows.append(np.round(row).clip(min=0) if detector.noise.is_whole else row)
        return np.array(rows)

    def is_between(self, values: np.ndarray) -> np.ndarray:
        """Return which cells have a value that no count could give, however unlikely."""
        found = np.zeros(values.shape[1], dtype=bool)
        by_detector = zip(self.detectors, self._possible, values, self.nearest(values), strict=True)
        for detector, possible, row, nearest in by_detector:
            if not detector.is_exact:
                found |= ~detector.noise.can_give(row)
            elif (possible % 1 == 0).all():
                found |= ~is_same(row, np.round(row))
            else:
                found |= ~is_same(row, nearest) & (possible[0] < row) & (row < possible[-1])
        return found

    @cached_property
    def _possible(self) -> list[np.ndarray]:
        return [np.unique(self.law.values[detector.rows[0]]) for detector in self.detectors]
