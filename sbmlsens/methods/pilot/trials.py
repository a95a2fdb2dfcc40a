"""Trials: short runs of a job, which say how noisy it is. Their samples stay out of the estimate.

An entry's need is the number of samples that reach the default precision. It does not depend on the
precision asked for, so a run can resume to a tighter one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.pilot.allowance import pilot_samples
from sbmlsens.methods.pilot.estimates import pilot_estimate
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.runtime.jobs import Job
from sbmlsens.runtime.precision import UNSEEN, Z95
from sbmlsens.runtime.work import batch_size

_Sums = TypeVar("_Sums", bound=tuple[np.ndarray, ...])


@dataclass(frozen=True)
class Trial:
    """The mean and variance of a job's samples, and the size of an unseen one, by entry, from `count` of them."""

    mean: np.ndarray
    variance: np.ndarray
    unseen_size: np.ndarray
    count: int

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.variance / self.count + UNSEEN * (self.unseen_size / self.count) ** 2)

    @np.errstate(invalid="ignore")
    def need(self, tolerance: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the samples that each of its `columns` needs, to reach the standard errors in `tolerance`."""
        by_entry = (self.variance[:, columns] / tolerance + np.sqrt(UNSEEN) * self.unseen_size[:, columns]) / tolerance
        return np.where(tolerance < np.inf, by_entry, 0.0).max(axis=0)


@dataclass(frozen=True)
class Sizes:
    """The best `estimate` of each entry that any trial has given, and its standard `error`."""

    estimate: np.ndarray
    error: np.ndarray

    @staticmethod
    def unknown(shape: tuple[int, ...]) -> "Sizes":
        return Sizes(np.zeros(shape), np.full(shape, np.inf))

    def with_trial(self, trial: Trial, columns: np.ndarray) -> "Sizes":
        """Return the sizes with a trial's for `columns`, unless what is known is more precise."""
        estimate, error = self.estimate.copy(), self.error.copy()
        keep = error[:, columns] < trial.error
        estimate[:, columns] = np.where(keep, estimate[:, columns], trial.mean)
        error[:, columns] = np.where(keep, error[:, columns], trial.error)
        return Sizes(estimate, error)

    def tolerance(self, pilot: Pilot, columns: np.ndarray) -> np.ndarray:
        """Return the standard error to reach, by entry. It is infinite where the laws play no part."""
        question, precision = pilot.question, pilot.budget.pilot_precision
        estimate, error = self.estimate, self.error
        # With a fixed number of samples nothing is negligible: the worst relative error is what counts.
        scale = np.abs(question.values) if pilot.budget.samples is None else np.zeros(len(question.values))
        # An entry that the trials could not tell from 0 is taken to be as large as its error.
        half_width = np.maximum(precision.allowed(estimate, error, scale), precision.relative * error)
        # A parameter at 0 may get no more than a short run.
        half_width = np.where(precision.unscaled(estimate, error, scale), np.fmax(half_width, error), half_width)
        return np.where(question.structure.dynamic & (half_width > 0), half_width / Z95, np.inf)[:, columns]


def record_estimate(pilot: Pilot, job: Job, trial: Trial) -> None:
    """Keep what a trial of the `job` estimated, in case the run ends before any sample is in."""
    sizes = Sizes.unknown(pilot.question.structure.zero.shape).with_trial(trial, job.columns)
    pilot.run.estimates.append(pilot_estimate(pilot.base, job.method, sizes.estimate, sizes.error, trial.count))


def batch_means(batches: list[_Sums], count: int) -> _Sums:
    """Return the means over `count` samples, given each batch's named sums."""
    kind: Any = type(batches[0])
    means: _Sums = kind(*(np.sum(sums, axis=0) / count for sums in zip(*batches, strict=True)))
    return means


def run_trial(
    pilot: Pilot, job: Job, draw: Callable[[np.ndarray, Watch], _Sums], stage: int, repeat: int = 0
) -> tuple[_Sums, int, float]:
    """Return the means of the named sums that `draw` gives for a batch, the number of samples, and their work."""
    count = pilot_samples(pilot.budget, job.cost, repeat)
    batches, watch = pilot.run(draw, stage, count, batch_size(job.cost, job.footprint))
    return batch_means(batches, count), count, watch.work
