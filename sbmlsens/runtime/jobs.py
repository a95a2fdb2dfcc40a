"""Jobs, which turn random streams into samples."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from sbmlsens.engines.watch import Watch
from sbmlsens.runtime.work import BLOCK, batch_size

DIAGNOSTICS = 4  # the most sums that a job may keep beside its samples; a checkpoint has room for so many


@dataclass(frozen=True)
class Samples:
    """Independent samples: `values` is (target, column, sample).

    `outputs` is (target, path), and has the outputs' means; it may have had a martingale taken off.
    `diagnostics` is up to DIAGNOSTICS arrays (time, column) of sums over the samples.
    """

    values: np.ndarray
    outputs: np.ndarray
    diagnostics: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Assessment:
    """How far the samples so far can be believed.

    `unseen_size` is how large a sample of a kind not seen yet could plausibly be, by entry.
    `shortfall` is the factor by which the samples must grow before their variance means anything.
    `invalid` marks columns for which the method is wrong.
    """

    unseen_size: np.ndarray
    shortfall: np.ndarray | float = 0.0
    invalid: np.ndarray | bool = False


class Job:
    """Draws samples for some `columns`. It pickles, so that any worker can run it."""

    method: str
    columns: np.ndarray
    cost: float  # the work of one sample
    footprint: int  # the numbers that one sample holds in memory
    paths_per_sample: float = 1.0  # the lanes that one sample fills
    lanes: int = BLOCK  # so many paths cost about as much as one
    group: int = 1  # the base paths in one sample, each of which a user counts as a sample
    note: str = ""
    # For a difference quotient: the parameter's lower and upper value, each less its nominal value.
    span: tuple[float, float] | None = None
    # For statistics, the sampler sets this to the rows (derivatives, then means) whose covariances it needs.
    joint_rows: np.ndarray | None = None
    # The last three say how much of what is `Hidden` the job can miss.
    probes_channels: bool | np.ndarray = False  # whether it forces the firings of each column's own channels
    weighted: bool = False  # whether its paths have weights
    reaches_rare: np.ndarray = np.zeros(1, dtype=bool)  # by target, whether its weighted paths reach the rare ones

    @property
    def methods(self) -> np.ndarray:
        """The method of each column."""
        return np.full(len(self.columns), self.method)

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        """Draw one sample from each stream."""
        raise NotImplementedError

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        """Judge a run from the sums (diagnostic, time, column) over `count` samples a column."""
        raise NotImplementedError

    def batch_size(self) -> int:
        """Return how many samples to draw at once."""
        return batch_size(self.cost, self.footprint, self.paths_per_sample, self.lanes)

    def features(self) -> list[str]:
        """Return what the pilot chose for this job, in a few words each."""
        return []

    def only(self, columns: np.ndarray) -> Self:
        """Return the same job for fewer columns."""
        job = copy.copy(self)
        job._choose(columns)
        return job

    def _choose(self, columns: np.ndarray) -> None:
        """Set `columns`, and whatever follows from them."""
        self.columns = columns
