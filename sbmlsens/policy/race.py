"""Find the cheapest of several ways to sample, with little work on the others."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from sbmlsens.errors import SbmlsensError
from sbmlsens.problem.estimates import Estimates


@dataclass
class Way:
    """`work` is a guess at its cost. Each of its `forecasts` takes one more stage of its pilot, and gives a better one.

    The way is dropped if they raise an error that `drops_it`.
    """

    name: str
    work: float
    forecasts: Iterator[float]
    finish: Callable[[], Estimates]
    drops_it: Callable[[SbmlsensError], bool]


class Race:
    """Always goes on with the pilot of the way that looks cheapest, until that has none left.

    Once every way looks dearer than the `budget`, the cheapest wins, so that it has the time to give a rough answer.
    """

    def __init__(self, ways: Sequence[Way], budget: float) -> None:
        self._ways = list(ways)
        self._budget = budget
        self._started: set[str] = set()

    def forecasts(self) -> Iterator[float]:
        """Yield the least work of any way, after each stage."""
        while self._ways:
            leader = self._leader()
            yield leader.work
            if leader.work > self._budget and leader.name in self._started:
                return
            self._started.add(leader.name)
            try:
                leader.work = next(leader.forecasts)
            except StopIteration:
                return
            except SbmlsensError as error:
                if not leader.drops_it(error):
                    raise
                self._ways.remove(leader)
        yield math.inf

    def winner(self) -> Way | None:
        for _ in self.forecasts():
            pass
        return self._leader() if self._ways else None

    def _leader(self) -> Way:
        return min(self._ways, key=lambda way: way.work)
