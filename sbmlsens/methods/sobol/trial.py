"""Predictions at a few random points, from which a pilot judges a source."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sbmlsens.engines.watch import Meter, Watch
from sbmlsens.methods.approximation.gap import Gap, mean_of
from sbmlsens.methods.sobol.gap import Shift, gap_terms
from sbmlsens.methods.sobol.indices import is_unmoved, is_varying
from sbmlsens.methods.sobol.points import random_points
from sbmlsens.methods.sobol.sources import Readings, Source
from sbmlsens.methods.sobol.surrogate import Surrogate, features
from sbmlsens.problem.ranges import Ranges
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import RANGES_TRIAL
from sbmlsens.support import deadline
from sbmlsens.support.blas import one_thread

_BATCHES = 4  # so that two workers end together, though some points take far longer than others


@dataclass(frozen=True)
class Trial:
    """What a `source` gave at some `points`, for the `work` of one point on average.

    All trials of a run have the same points, as far as they go.
    """

    source: Source
    points: np.ndarray
    readings: Readings
    work: float

    @staticmethod
    def drawn(source: Source, ranges: Ranges, count: int, run: Runner, most_work: float = np.inf) -> "Trial":
        """Raise a `TooDearError` if a batch takes over `most_work` a point."""
        draw = partial(_draw, source, ranges, most_work)
        parts, watch = run(draw, RANGES_TRIAL, count, -(-count // _BATCHES))
        points = np.hstack([points for points, _ in parts])
        return Trial(source, points, Readings.joined([readings for _, readings in parts]), watch.work / count)

    @property
    def count(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def basis(self) -> np.ndarray:
        return features(self.points)

    @cached_property
    def surrogates(self) -> list[Surrogate]:
        surrogates = []
        with one_thread():
            for values in self.readings.replicates.mean(axis=0):
                deadline.check()
                surrogates.append(Surrogate.fitted(self.basis, values))
        return surrogates

    @cached_property
    def undefined(self) -> np.ndarray:
        """By target, the share of the points at which a statistic has no value."""
        return np.asarray(np.isnan(self.readings.replicates).any(axis=0).mean(axis=1))

    @cached_property
    def mean(self) -> np.ndarray:
        replicates = self.readings.replicates
        return np.asarray(np.nansum(replicates, axis=(0, 2)) / np.maximum((~np.isnan(replicates)).sum(axis=(0, 2)), 1))

    @cached_property
    def variance(self) -> Gap:
        """That of the prediction over the ranges, by target."""
        return mean_of(np.nan_to_num(self.readings.replicates - self.mean[:, None]).prod(axis=0))

    @cached_property
    def noise(self) -> np.ndarray:
        """The variance of a replicate about the prediction, by target."""
        first, second = self.readings.replicates
        return np.asarray(np.nan_to_num((first - second) ** 2).mean(axis=1) / 2)

    @property
    def is_unmoved(self) -> np.ndarray:
        return is_unmoved(self.variance, self.mean, self.noise * self.source.paths)

    @property
    def unexplained(self) -> np.ndarray:
        """The variance of the prediction about the surrogate, by target."""
        fitted = np.array([surrogate(self.basis) for surrogate in self.surrogates])
        return np.asarray(np.nan_to_num(self.readings.replicates - fitted).prod(axis=0).mean(axis=1))

    def shift_from(self, replicates: np.ndarray) -> Shift:
        """Compare with the `replicates` of another source, which may have fewer points."""
        count = replicates.shape[2]
        terms = gap_terms(self.surrogates, self.basis[:, :, :count], self.readings.replicates[..., :count] - replicates)
        variance = np.where(is_varying(self.variance, self.mean), self.variance.size, np.nan)
        return Shift.of(terms, self.surrogates, self.mean, variance)


def _draw(
    source: Source, ranges: Ranges, most_work: float, stream: np.ndarray, watch: Watch
) -> tuple[np.ndarray, Readings]:
    points = random_points(len(ranges), stream)
    with Meter.within(watch, most_work * len(stream)) as meter:
        return points, source(ranges.values(points), stream, meter)
