"""Compare an approximation with a short exact simulation, whose means converge far sooner than its derivatives."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.watch import Meter, TooDearError, Watch
from sbmlsens.methods.rare.bulk import CENTRAL
from sbmlsens.methods.rare.means import missed_by_simulation
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import CHECK
from sbmlsens.runtime.work import BLOCK, batch_size

_FEWEST_PATHS = 2 * BLOCK  # with fewer there is no comparison
_USUAL_PATHS = 4096  # they give a variance to about 2%
_MOST_PATHS = 65_536  # of a closer look, however cheap they are
_MOST_NUMBERS = 5_000_000  # that the paths' values may take, which is 40 MB
CERTAIN = 3.5  # standard errors: only the part of a gap beyond these counts
_HINT = 1.0  # standard errors that call for more paths: a slight gap in a mean can be an event with a large elasticity
_GROUPS = 32  # of paths, whose spread gives the noise of a statistic
_FEWEST_IN_GROUP = 8  # paths, as each group must give the statistic by itself
_OVERRUN = 5  # times the work that was planned, at which the paths are given up
_SEARCH_ERROR = 4  # the factor by which a search may overstate what rare paths carry
_RARE_AMONG = 128  # paths: an event that so many would miss is far outside a normal law


class Comparison:
    """Exact paths that read some `quantities` at the `times`. One costs `path_work`, and all about `work`.

    Given a `simulator` of leaping paths for the same process, it draws those instead.
    """

    def __init__(
        self,
        process: Process,
        times: np.ndarray,
        quantities: Sequence[Node],
        path_work: float,
        work: float,
        run: Runner,
        simulator: Simulator | None = None,
    ) -> None:
        self._simulator = simulator
        self._process = process
        self._times = times
        self._quantities = list(quantities)
        self._path_work = path_work
        self._work = work
        self._run = run
        self._numbers_per_path = len(times) * len(quantities)
        most_paths = min(_MOST_PATHS, _MOST_NUMBERS / self._numbers_per_path, work / path_work)
        self._affordable = int(most_paths) // BLOCK * BLOCK
        self.paths = min(self._affordable, _USUAL_PATHS)

    def draw(self) -> bool:
        """Run the paths, unless they would be too few. Return whether they ran."""
        return self.paths >= _FEWEST_PATHS and self._try_to_draw(self.paths)

    @property
    def variance(self) -> np.ndarray:
        """That of the exact paths, as (time, quantity)."""
        return np.asarray(self._values.var(axis=2, ddof=1))

    def look_closer(self, mean: np.ndarray, in_any_case: bool) -> None:
        """Run as many paths as are affordable, if the first ones hint that the predicted `mean` is wrong."""
        noise = self._values.std(axis=2) / np.sqrt(self.paths)
        has_hint = (np.abs(self._values.mean(axis=2) - mean) > _HINT * noise).any()
        if self._affordable > 2 * self.paths and (has_hint or in_any_case):
            self._try_to_draw(self._affordable)

    def gaps_in_statistics(self, statistics: Sequence[Node], predicted: np.ndarray) -> np.ndarray:
        """Return the certain part of the error of some statistics of the quantities, as (time, statistic)."""

        def statistics_of(values: np.ndarray) -> np.ndarray:
            by_time = (dict(zip(self._quantities, at_time, strict=True)) for at_time in values)
            read = partial(self._process.evaluate.statistics, statistics)
            return np.array(list(map(read, by_time, self._times)))

        groups = np.array_split(self._values, min(_GROUPS, self.paths // _FEWEST_IN_GROUP), axis=2)
        noise = np.std([statistics_of(group) for group in groups], axis=0, ddof=1) / np.sqrt(len(groups))
        return np.nan_to_num(np.abs(statistics_of(self._values) - predicted) - CERTAIN * noise).clip(min=0)

    def gaps(self, mean: np.ndarray, variance: np.ndarray, samples: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Return the certain part of the error of the `mean`, and of the `variance` as a share of the larger.

        All are (time, quantity). If the prediction was itself sampled, give the number of its `samples`.
        """
        values = self._values
        paths = 1 / (1 / self.paths + 1 / samples)  # one sample of this size has the noise of both
        exact_variance = self.variance
        larger = np.maximum(variance, exact_variance)
        mean_gap = np.abs(values.mean(axis=2) - mean) - CERTAIN * np.sqrt(larger / paths)
        fourth_moment = ((values - values.mean(axis=2, keepdims=True)) ** 4).mean(axis=2)
        # A count that is seldom above 0 has a variance whose own variance is about itself.
        noise = np.maximum(fourth_moment - exact_variance**2, 2 * larger**2 + larger * (np.abs(mean) < 1))
        variance_gap = (np.abs(exact_variance - variance) - CERTAIN * np.sqrt(noise / paths)) / np.where(
            larger > 0, larger, 1.0
        )
        return np.nan_to_num(mean_gap, nan=np.inf).clip(min=0), np.nan_to_num(variance_gap, nan=1.0).clip(min=0)

    def rare(self, outputs: Sequence[Node], mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return by target how much rare paths add to some `outputs` beyond their `mean`, and what makes them rare."""
        simulator = Simulator(replace(self._process, outputs=tuple(outputs)), Recipe(), self._times[-1])
        missed = missed_by_simulation(simulator, self._times, _RARE_AMONG, self._work, self._run)
        foreseen = _foreseen(self._values, mean)[:, [self._quantities.index(node) for node in outputs]].ravel()
        rare, suspect = missed or (np.zeros(len(foreseen)), np.full(len(foreseen), "", dtype=object))
        return (rare - _SEARCH_ERROR * foreseen).clip(min=0), suspect

    def _try_to_draw(self, paths: int) -> bool:
        """Keep the values (time, quantity, path) of so many paths, unless they prove too dear."""
        simulator = self._simulator or Simulator(self._process, Recipe(), self._times[-1])
        batch = batch_size(self._path_work, simulator.layout.rows + self._numbers_per_path, lanes=simulator.lanes)
        draw = partial(_draw, simulator, self._times, self._quantities, _OVERRUN * self._work)
        try:
            self._values = np.concatenate(self._run(draw, CHECK, paths, batch)[0], axis=2)
        except TooDearError:
            return False
        self.paths = paths
        return True


def exact_path_work(process: Process, times: np.ndarray, firings: float) -> float:
    """Return about the work of one exact path with so many `firings`."""
    simulator = Simulator(process, Recipe(), times[-1])
    return float(firings * simulator.cost + len(times) * simulator.stop_cost(firings / len(times)))


def _draw(
    simulator: Simulator, times: np.ndarray, quantities: Sequence[Node], work: float, stream: np.ndarray, watch: Watch
) -> np.ndarray:
    paths = simulator.start(stream, Meter.under(watch, work))
    values = []
    is_count = np.array(simulator.process.whole, dtype=bool)[:, None]
    for time in times:
        paths.advance(time)
        state = np.where(is_count, paths.variables().clip(min=0), paths.variables())  # a leap can overshoot 0
        values.append(simulator.process.evaluate(quantities, state, time))
    return np.array(values)


def _foreseen(values: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return the part of the predicted `mean` that already stands for rare paths.

    That is known only where nearly all paths have one value, as they do for a count that is still 0.
    """
    low, high = np.quantile(values, CENTRAL, axis=2, method="nearest")
    return np.where(low == high, np.abs(mean - low), 0.0)
