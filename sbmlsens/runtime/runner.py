"""What a method is given to work with: the budget, and workers for paths that stay out of the estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sbmlsens.engines.watch import Watch
from sbmlsens.runtime.budget import Budget
from sbmlsens.runtime.ledger import PILOT
from sbmlsens.runtime.workers import Workers

_Part = TypeVar("_Part")


@dataclass(frozen=True)
class PilotEstimate:
    """A rough `estimate` and `stderr` by entry, NaN where the pilot has none.

    It may also hold the outputs' `mean`, with its standard error, and the `cost` of one sample.
    """

    method: str
    estimate: np.ndarray
    stderr: np.ndarray
    samples: int
    mean: np.ndarray | None = None
    mean_error: np.ndarray | None = None
    cost: float = 0.0


class Runner:
    """Runs batches on the workers, within the time limit.

    It gathers the `incidents` that their paths meet. A pilot leaves its `estimates` here, which are shown if the run
    ends before it has anything better.
    """

    def __init__(self, workers: Workers, budget: Budget) -> None:
        self._workers = workers
        self.budget = budget
        self.incidents: set[tuple[str, str]] = set()
        self.estimates: list[PilotEstimate] = []

    def __call__(
        self, draw: Callable[[np.ndarray, Watch], _Part], stage: int, count: int, batch: int
    ) -> tuple[list[_Part], Watch]:
        """Draw `count` samples from streams that only this `stage` uses. The watch holds their work."""
        parts, watch = self._workers.on_threads(draw, (PILOT, stage), count, batch)
        self.incidents |= watch.incidents
        return parts, watch

    def watch(self) -> Watch:
        """Return a watch that ends a solver or a long fit when the time is up."""
        return self._workers.watch()
