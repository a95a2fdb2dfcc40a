"""The means and variances of some leaping paths, and the gaps between those and other answers."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sbmlsens.engines.leaping.layout import LeapLayout
from sbmlsens.engines.watch import Watch
from sbmlsens.runtime.mean_job import MeanJob
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import LEAP_TRIAL
from sbmlsens.runtime.work import GROUPS, batch_size, in_groups


@dataclass(frozen=True)
class Trial:
    """So many `paths`, dealt into groups. `means` and `variances` are (target, group), the latter about the whole mean.

    All took `work`, and each stands for about so many `firings`.
    """

    paths: int
    means: np.ndarray
    variances: np.ndarray
    firings: float
    work: float

    @staticmethod
    def drawn(job: MeanJob, paths: int, path_work: float, run: Runner) -> "Trial":
        """Draw at least so many `paths` of a leaping job. One is expected to take `path_work`."""
        paths = 2 * in_groups(paths / 2)  # each of two batches must hold whole groups
        batch = in_groups(batch_size(path_work, job.footprint))
        parts, watch = run(partial(_sums, job), LEAP_TRIAL, paths, batch)
        means, squares = np.sum([sums for sums, _ in parts], axis=0) * GROUPS / paths
        mean = means.mean(axis=1, keepdims=True)
        firings = sum(firings for _, firings in parts) / paths
        return Trial(paths, means, squares - 2 * mean * means + mean**2, firings, watch.work)

    @property
    def mean(self) -> np.ndarray:
        return self.means.mean(axis=1)

    @property
    def variance(self) -> np.ndarray:
        return self.variances.mean(axis=1).clip(min=0)


def _sums(job: MeanJob, stream: np.ndarray, watch: Watch) -> tuple[np.ndarray, float]:
    """Return the sums (first or second power, target, group) of the outputs, and the sum of the firings."""
    paths = job.simulator.start(stream, watch)
    by_group = job.outputs(paths).reshape(-1, len(stream) // GROUPS, GROUPS)
    assert isinstance(paths.layout, LeapLayout)
    firings = float(paths.state[paths.layout.firings].sum())
    return np.array([by_group.sum(axis=1), np.square(by_group).sum(axis=1)]), firings
