"""The times at which a population is split.

It gains under one e-fold of rarity a stop, so a chance of 1e-10 takes dozens of stops, and they must be so close
that a fluctuation outlasts them. Where the horizon is too long for that, only the end of it has close stops.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sbmlsens.methods.rare.bulk import Bulk

_STOPS_IN_MEMORY = 2  # close stops come so often within the time that a tipping variable remembers a fluctuation
_FEWEST_STOPS = 64  # in the horizon, however long that memory is
_SHARE_OF_MOST = 0.3  # or this share of the most that a search can afford, if that is fewer
_QUICKER = 4  # than the slowest tipping variable: one that is quicker still is taken to follow the others
# Before an output time stops come closer, since the whole climb to a threshold takes only a few times the memory.
_LAST_STOPS_IN_MEMORY = 12
_WIDENING = 0.1  # the gap between those stops, as a share of their distance from the output time
_FEWEST_FIRINGS = 1.0  # a short memory brings stops no closer than so many firings apart
_FAR_APART = 16  # stops in the horizon, where they are not close
_LASTING = 1 / 4  # of the stretch with close stops: an excursion that is older may as well have begun long before


@dataclass(frozen=True)
class Stops:
    """The `edges`, which hold 0 and the output times. They are close enough for this `stretch` before each of those."""

    edges: np.ndarray
    stretch: float

    def shortfall(self, time: float, age: np.ndarray) -> np.ndarray:
        """Return how many excursions each one of some `age` stands for: those that began while stops were far apart."""
        young = _LASTING * self.stretch
        if time <= self.stretch:
            return np.ones_like(age)
        return np.where((age > young) & (age <= self.stretch), (time - young) / (self.stretch - young), 1.0)


def place_stops(bulk: Bulk, tipping: list[int], latched: list[int], most: int) -> Stops:
    """Return up to about the `most` stops, given the variables that can tip a law, and those that can flip a latch."""
    times, process = bulk.times, bulk.process
    horizon = times[-1]
    memory = bulk.memory()
    known = memory[tipping][np.isfinite(memory[tipping])]
    tipping_memory = max(known.min(), known.max() / _QUICKER) if known.size else np.inf
    least = _FEWEST_FIRINGS * horizon / bulk.steps
    close = min(max(tipping_memory / _STOPS_IN_MEMORY, least), horizon / min(_FEWEST_STOPS, _SHARE_OF_MOST * most))
    # A climb that flips a latch counts whenever it happens, so every stop is like the last ones.
    close = min(close, max(memory[latched].min(initial=np.inf) / _LAST_STOPS_IN_MEMORY, least))
    quickest_read = memory[process.program.variables(*process.outputs)].min(initial=np.inf)
    closest = min(max(quickest_read / _LAST_STOPS_IN_MEMORY, least), close)
    # With many output times, each can have only a few stops.
    widening = max(_WIDENING, np.log(close / closest) * len(times) / most)
    stretch = np.inf if close * most >= horizon else close * max(most / len(times), _FAR_APART)

    edges = [0.0, *times]
    for start, end in pairwise([0.0, *times]):
        distance = closest
        while distance < end - start - closest / 2:
            edges.append(end - distance)
            distance += np.clip(widening * distance, closest, close) if distance < stretch else horizon / _FAR_APART
    return Stops(np.unique(edges), stretch if stretch < np.diff(times, prepend=0.0).max() else np.inf)
