"""Samples whose sums the caller keeps, such as those by level of a histogram."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Generic, TypeVar

import numpy as np

from sbmlsens.engines.watch import Watch
from sbmlsens.runtime.incidents import warn_of_incidents
from sbmlsens.runtime.ledger import PILOT
from sbmlsens.runtime.work import GROUPS, batch_size, in_groups
from sbmlsens.runtime.workers import Workers

_Part = TypeVar("_Part")

_FIRST_SAMPLES = 2 * GROUPS  # they count like the rest, and tell what one costs


class Series(Generic[_Part]):
    """Calls `draw` with the first number and the streams of each batch of one `stage`. Every batch holds whole groups.

    `footprint` is the numbers that one sample holds. `count` and `work` are of the samples so far.
    """

    def __init__(
        self, workers: Workers, draw: Callable[[int, np.ndarray, Watch], _Part], stage: int, footprint: int
    ) -> None:
        self._workers = workers
        self._draw = draw
        self._stage = stage
        self._footprint = footprint
        self.count = 0
        self.steps = 0
        self.work = 0.0
        self._incidents: set[tuple[str, str]] = set()

    @property
    def cost(self) -> float:
        """The work of one sample."""
        return self.work / self.count + self._footprint

    def up_to(self, samples: float, most_work: float = np.inf) -> Iterator[_Part]:
        """Yield batches, in a fixed order, until there are so many samples in all or they would take `most_work`."""
        if not self.count:
            yield from self._batches(min(_FIRST_SAMPLES, in_groups(samples)), GROUPS)
        wanted = in_groups(min(samples, most_work / self.cost))
        yield from self._batches(wanted, in_groups(batch_size(self.cost, self._footprint)))

    def warn_of_incidents(self) -> None:
        warn_of_incidents(self._incidents)

    def _batches(self, end: int, most: int) -> Iterator[_Part]:
        size = min(most, in_groups((end - self.count) / 2))  # at least two batches, to keep two workers busy
        batches = [(start, min(size, end - start)) for start in range(self.count, end, size)]
        with closing(self._workers.parts(self._draw, (PILOT, self._stage), batches)) as parts:
            for (part, watch), (_, count) in zip(parts, batches, strict=True):
                self.count += count
                self.steps += watch.steps
                self.work += watch.work
                self._incidents |= watch.incidents
                yield part
