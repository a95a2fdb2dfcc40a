"""Predictions at given parameter values, from paths that each have their own values."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.per_path import PerPathInputs
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.leaping.engine import leaping
from sbmlsens.engines.leaping.layout import Fineness, LeapLayout
from sbmlsens.engines.leaping.real_counts import for_real_counts
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.model.network.starting import round_count
from sbmlsens.problem.ranges import GlobalQuestion
from sbmlsens.problem.reduction.reduced import Reduced
from sbmlsens.runtime.mean_job import MeanJob
from sbmlsens.runtime.work import NEAR_CACHE, WORK_PER_NUMBER

_FEWEST_AT_ONCE = 256  # paths: they keep the lanes full while the slowest finish


class Readings(NamedTuple):
    """What a source found. The last axis of each array is the point."""

    replicates: np.ndarray  # (2, target, point); NaN where a statistic is undefined
    uncorrected: np.ndarray  # the same, with the bias that a statistic of so few paths has
    variance: np.ndarray  # (target, point), between cells; NaN for a statistic
    inner: np.ndarray  # (inner target, point): the means that the notes on a row are made from
    firings: np.ndarray  # by point, about those of an exact path; 0 unless the paths leap

    @staticmethod
    def joined(parts: "list[Readings]") -> "Readings":
        return Readings(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    def of(self, points: slice) -> "Readings":
        return Readings(*(array[..., points] for array in self))


class Source(Protocol):
    """Gives predictions by one `method`, each replicate from so many `paths`, or 0 if it solves. It pickles."""

    method: str
    paths: int

    def __call__(self, values: np.ndarray, stream: np.ndarray, watch: Watch) -> Readings:
        """`values` is (parameter, point). Points that have the same `stream` share their random numbers."""

    def remarks(self, inner: np.ndarray) -> list[tuple[int, str, bool]]:
        """Given the `inner` means over all points, return targets, remarks, and whether each row is still sound."""


@contextlib.contextmanager
def somewhere_in_the_ranges() -> Iterator[None]:
    """Say that an error may be one of other values than the model's own."""
    try:
        yield
    except OutOfScopeError:
        raise
    except SbmlsensError as error:
        raise SbmlsensError(f"Some values in the ranges fail, so they may have to be narrower. {error}") from None


class PathsOverRanges:
    """Runs the paths of a `reduced` question at any values in the ranges: exact ones, or with `leaps` in a span."""

    def __init__(self, asked: GlobalQuestion, reduced: Reduced, leaps: int) -> None:
        translation, times = reduced.question.translation, reduced.question.times
        process = for_real_counts(translation.process(smooth=True)) if leaps else translation.process()
        ids = [translation.network.inputs[place].id for place in asked.ranges.places]
        self._inputs = PerPathInputs(process, asked.ranges.places, ids)
        process = self._inputs.process
        if leaps:
            self.simulator = leaping(LeapLayout(process, sides=1), Fineness(leaps), times[-1])
        else:
            self.simulator = Simulator(process, Recipe(), times[-1])
        self._job = MeanJob(process, times, self.simulator)
        self.footprint = self._job.footprint
        self.leaps = leaps

    def run(self, values: np.ndarray, stream: np.ndarray, watch: Watch) -> tuple[np.ndarray, np.ndarray]:
        """Run a path for each `stream` (point, path). Return the outputs (target, point, path), and the firings."""
        start = self._initial_state(values).repeat(stream.shape[1], axis=1)
        paths = self.simulator.start_from([start], stream.ravel(), watch)
        outputs = self._job.outputs(paths)
        watch.work += WORK_PER_NUMBER * self.footprint * stream.size
        firings = paths.state[paths.layout.firings] if isinstance(paths.layout, LeapLayout) else np.zeros(stream.size)
        return outputs.reshape(-1, *stream.shape), firings.reshape(stream.shape).mean(axis=1)

    def _initial_state(self, values: np.ndarray) -> np.ndarray:
        process = self._inputs.process
        state = self._inputs.initial_values(values)
        is_count = np.array(process.whole, dtype=bool)
        state[is_count] = round_count(state[is_count])
        is_unusable = ~np.isfinite(state) | (is_count[:, None] & (state < 0))
        if is_unusable.any():
            variable, point = np.argwhere(is_unusable)[0]
            raise SbmlsensError(f"'{process.variables[variable]}' starts at {state[variable, point]:g}.")
        return state


class ByPaths:
    """A `Source` whose replicates are each made from so many `paths`. For a statistic that number is even."""

    def __init__(self, asked: GlobalQuestion, reduced: Reduced, runner: PathsOverRanges, paths: int) -> None:
        self.method = "leap" if runner.leaps else "exact"
        self.paths = paths
        self._runner = runner
        self._reduced = reduced
        self._readout = reduced.readout
        self._has_statistics = bool(asked.question.statistics)
        self._in_a_cell = reduced.values_in_a_cell()
        # Only the mean of an integral is right, if its integrand changes between firings.
        is_noisier = any(integral.curved for integral in runner.simulator.process.integrals)
        self._has_spread = np.tile(asked.has_spread & (not is_noisier), len(asked.question.times))

    def __getstate__(self) -> dict[str, object]:
        """A worker needs no symbols."""
        return {name: value for name, value in vars(self).items() if name != "_reduced"}

    def __call__(self, values: np.ndarray, stream: np.ndarray, watch: Watch) -> Readings:
        paths_at_once = max(NEAR_CACHE // self._runner.footprint, _FEWEST_AT_ONCE)
        step = max(paths_at_once // (2 * self.paths), 1)
        chunks = (slice(first, first + step) for first in range(0, len(stream), step))
        with somewhere_in_the_ranges():
            return Readings.joined([self._read(values[:, chunk], stream[chunk], watch) for chunk in chunks])

    def remarks(self, inner: np.ndarray) -> list[tuple[int, str, bool]]:
        return list(self._reduced.remarks(inner))

    def _read(self, values: np.ndarray, stream: np.ndarray, watch: Watch) -> Readings:
        by_path = streams.branch(stream[:, None], np.arange(2 * self.paths))
        outputs, firings = self._runner.run(values, by_path, watch)
        replicates = uncorrected = self._predictions(outputs, groups=2)
        if self._has_statistics:
            # A statistic of n paths has a bias in proportion to 1/n, which is twice as large in each half of them.
            of_halves = self._predictions(outputs, groups=4)
            replicates = 2 * uncorrected - (of_halves[::2] + of_halves[1::2]) / 2
        by_cell = (self._in_a_cell @ outputs.reshape(len(outputs), -1)).reshape(-1, *outputs.shape[1:])
        variance = np.where(self._has_spread[:, None], by_cell.var(axis=2, ddof=1), np.nan)
        replicates = np.where(np.isfinite(replicates), replicates, np.nan)
        return Readings(replicates, uncorrected, variance, outputs.mean(axis=2), firings)

    def _predictions(self, outputs: np.ndarray, groups: int) -> np.ndarray:
        """Return (group, target, point) what each of so many `groups` of a point's paths predicts."""
        means = outputs.reshape(*outputs.shape[:2], groups, -1).mean(axis=3)
        if self._readout:
            means = self._readout.values(means.reshape(len(means), -1)).reshape(-1, *means.shape[1:])
        return np.moveaxis(means, 2, 0)
