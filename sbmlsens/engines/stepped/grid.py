"""The times at which steps begin and end."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sbmlsens.engines.codegen.process import Process

# A kernel's table starts with its step's row of the grid: these columns, and then any that the scheme adds.
EARLY, LATE, LENGTH, SCHEME_COLUMNS = range(4)


class Grid:
    """Steps from each of the `knots` to the next.

    `table` is (step, column), and holds the bits of what a kernel is told about each step. The scheme's `columns` are
    floats or 64-bit words, each either one for all steps or one for each.
    """

    def __init__(self, knots: np.ndarray, columns: Sequence[np.ndarray | float]) -> None:
        self._knots = knots
        # A law that switches at either end of a step is read from the inside.
        early = np.nextafter(knots[:-1], np.inf)
        late = np.nextafter(knots[1:], 0)
        self.table = np.empty((len(knots) - 1, SCHEME_COLUMNS + len(columns)), dtype=np.uint64)
        for place, column in enumerate([early, late, np.diff(knots), *columns]):
            self.table[:, place] = np.asarray(column).view(np.uint64)

    def __len__(self) -> int:
        return len(self.table)

    def steps_before(self, time: float) -> int:
        """Return the number of steps up to `time`, which is one of the knots."""
        return int(np.searchsorted(self._knots, time))


def even_knots(process: Process, times: np.ndarray, steps: int, parts: int) -> np.ndarray:
    """Return the knots of about so many equal `steps` up to the last of the `times`, each cut into so many `parts`.

    All the `times` are knots, and so is every time at which a law switches.
    """
    horizon = times[-1]
    alarms = process.evaluate.constant(process.alarms)
    edges = np.unique([0.0, *times, *alarms[(alarms > 0) & (alarms < horizon)]])
    counts = np.ceil(np.diff(edges) / horizon * steps).astype(int) * parts
    starts = [np.linspace(*leg, count, endpoint=False) for leg, count in zip(pairwise(edges), counts, strict=True)]
    return np.concatenate([*starts, [horizon]])
