"""Draw the samples of a run: where to predict, and which products of the predictions to keep.

Write the prediction as the surrogate S plus a residual R. Each part of its variance is then that of S, which is known,
plus twice the covariance of R with that component of S, plus that of R. Single points give the covariances, and R's
whole variance. Its other parts need Saltelli's sets: two points A and B, and for each parameter a hybrid, which is A
with that one value from B. A hybrid shares the random numbers of A, so a parameter that does little adds little noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.sobol.gap import by_group, gap_terms
from sbmlsens.methods.sobol.points import Points
from sbmlsens.methods.sobol.sources import Source
from sbmlsens.methods.sobol.surrogate import Surrogate, features
from sbmlsens.problem.ranges import Ranges
from sbmlsens.runtime.stages import OVER_RANGES
from sbmlsens.runtime.work import GROUPS, WORK_PER_NUMBER
from sbmlsens.support.blas import one_thread

_FEWEST_SINGLES = 4  # in a sample, which otherwise has one for each parameter: as many as it has hybrids
_BRANCH_A, _BRANCH_B, _FIRST_SINGLE = range(3)  # of a sample's stream
_NUMBERS_A_TERM = 8  # that are computed for each point, target and parameter
_MOST_KEPT = 2**14  # single points, for the quantiles, whose chances they give to about 0.1%
_NUMBERS_KEPT = 2**22  # fewer are kept if they would hold more than this


class Means(NamedTuple):
    """Means over some samples. Each array is (target, ..., group), but `inner`, which is by inner target."""

    residual: np.ndarray
    parts: np.ndarray  # what R adds to each; the whole still holds the square of R's mean
    cell_variance: np.ndarray
    noise: np.ndarray  # the variance of a replicate
    undefined: np.ndarray  # the share of the points at which a statistic has no value
    gap: np.ndarray  # the `gap_terms` from the other source, if there is one
    inner: np.ndarray


class Batch(NamedTuple):
    """The `means` of so many `samples`, and those of their single points that are kept, with their `replicates`."""

    samples: int
    means: Means
    points: np.ndarray
    replicates: np.ndarray


class Design:
    """A sample is one of Saltelli's sets, and a few single points, where any `other` source runs too. It pickles."""

    def __init__(
        self, ranges: Ranges, source: Source, surrogates: Sequence[Surrogate], other: Source | None, seed: int
    ) -> None:
        self._ranges = ranges
        self._source = source
        self._surrogates = surrogates
        self._other = other
        self._singles = max(len(ranges), _FEWEST_SINGLES)
        for_sets, for_singles = np.random.SeedSequence(seed, spawn_key=(OVER_RANGES,)).spawn(2)
        self._set_points = Points(2 * len(ranges), for_sets)
        self._single_points = Points(len(ranges), for_singles)
        self.points_a_sample = self._singles + len(ranges) + 2
        self.footprint = self.points_a_sample * 6 * (len(ranges) + len(surrogates))
        self._most_kept = min(_MOST_KEPT, _NUMBERS_KEPT // (len(ranges) + 2 * len(surrogates)))

    def __call__(self, first: int, stream: np.ndarray, watch: Watch) -> Batch:
        """Draw the samples from number `first` on, one for each stream. Both numbers are of whole groups."""
        turn = first // GROUPS  # each group has had so many samples
        stream = stream.reshape(-1, GROUPS)
        with one_thread():
            points, replicates, means = self._of_singles(turn, stream, watch)
            means.parts[:, 1:] += self._of_sets(turn, stream, watch)
        terms = stream.size * self.points_a_sample * len(self._surrogates) * len(self._ranges)
        watch.work += WORK_PER_NUMBER * _NUMBERS_A_TERM * terms
        kept = max(self._most_kept - first * self._singles, 0) if first else None
        return Batch(stream.size, means, points[:, :kept].copy(), replicates[..., :kept].copy())

    def _of_singles(self, turn: int, stream: np.ndarray, watch: Watch) -> tuple[np.ndarray, np.ndarray, Means]:
        points = self._single_points.take(turn * self._singles, len(stream) * self._singles)
        points = points.reshape(len(points), -1)
        own_streams = streams.branch(stream[:, None], _FIRST_SINGLE + np.arange(self._singles)[:, None]).ravel()
        values, basis = self._ranges.values(points), features(points)
        readings = self._source(values, own_streams, watch)
        residuals = self._residuals(readings.replicates, basis)
        parts = []
        for surrogate, (first, second) in zip(self._surrogates, residuals.swapaxes(0, 1), strict=True):
            added = (first + second) * surrogate.components(basis)
            added[0] += first * second
            parts.append(by_group(added))
        gap = np.zeros((len(parts), 0, GROUPS))
        if self._other:
            other = self._other(values, own_streams, watch)
            gap = gap_terms(self._surrogates, basis, readings.replicates - other.replicates)
        means = Means(
            residual=by_group(residuals.mean(axis=0)),
            parts=np.array(parts),
            cell_variance=by_group(readings.variance),
            noise=by_group((residuals[0] - residuals[1]) ** 2 / 2),
            undefined=by_group(np.isnan(readings.replicates).any(axis=0)),
            gap=gap,
            inner=readings.inner.mean(axis=1),
        )
        return points, readings.replicates, means

    def _of_sets(self, turn: int, stream: np.ndarray, watch: Watch) -> np.ndarray:
        """Return R's first-order and total parts, as (target, part, group)."""
        size = len(self._ranges)
        a, b = self._set_points.take(turn, len(stream)).reshape(2, size, -1)
        values = _rows_of_sets(self._ranges.values(a), self._ranges.values(b))
        branches = np.array([_BRANCH_A, _BRANCH_B] + [_BRANCH_A] * size)
        readings = self._source(values, streams.branch(stream.ravel(), branches[:, None]).ravel(), watch)
        residuals = self._residuals(readings.replicates, features(_rows_of_sets(a, b)))
        residuals = residuals.reshape(2, len(self._surrogates), size + 2, -1)
        changes = residuals[:, :, 2:] - residuals[:, :, :1]
        first_order = residuals[:, :, 1:2].mean(axis=0) * changes.mean(axis=0)
        total = changes[0] * changes[1] / 2
        return by_group(np.concatenate([first_order, total], axis=1))

    def _residuals(self, replicates: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Where a statistic has no value, the surrogate stands in."""
        return np.nan_to_num(replicates - np.array([surrogate(basis) for surrogate in self._surrogates]))


def _rows_of_sets(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return (parameter, point) all the points A, then all B, and then each parameter's hybrids."""
    is_from_b = np.hstack([np.tile([False, True], (len(a), 1)), np.eye(len(a), dtype=bool)])
    return np.where(is_from_b[:, :, None], b[:, None], a[:, None]).reshape(len(a), -1)
