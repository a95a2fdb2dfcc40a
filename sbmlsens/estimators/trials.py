"""Trials: short runs of a job, which say how noisy it is. Their samples stay out of the estimate."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.estimators.base import Job
from sbmlsens.estimators.pilot import Pilot
from sbmlsens.estimators.precision import UNSEEN


@dataclass(frozen=True)
class Trial:
    """The mean and variance of a job's samples, by entry, from `count` of them."""

    mean: np.ndarray
    variance: np.ndarray
    unit: np.ndarray
    count: int

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.variance / self.count + UNSEEN * (self.unit / self.count) ** 2)


def trial_sums(values: np.ndarray, martingale: np.ndarray) -> np.ndarray:
    """Return the sums over samples that `regress` needs. `values` is (..., target, column, sample)."""
    m = martingale[:, None]
    return np.stack(np.broadcast_arrays(*(a.sum(axis=-1) for a in (values, values**2, values * m, m, m**2))))


def regress(means: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the samples' mean, their variance once a multiple of M is taken off, and that multiple.

    A path whose output is high tends to be more sensitive too, and M, which has mean 0, says how high.
    """
    mean, square, product, m, m_square = means
    variance, covariance = (square - mean**2).clip(min=0), product - mean * m
    slope = covariance / np.where(m_square > 0, m_square, np.inf)
    slope = np.where(slope * covariance > 0.1 * variance, slope, 0.0)
    return mean - slope * m, (variance - slope * covariance).clip(min=0), slope


def trial_size(pilot: Pilot, job: Job, number: int) -> int:
    """Each trial of a job is allowed four times the work of the last."""
    return pilot.affordable(job.cost, 0.25 * 4**number, 1024 * 4**number)
