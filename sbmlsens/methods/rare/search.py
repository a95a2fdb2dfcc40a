"""Size a search for rare paths to the work that there is, and run it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.methods.rare.bulk import Bulk
from sbmlsens.methods.rare.coordinates import Coordinates, find_coordinates
from sbmlsens.methods.rare.exploration import Exploration, Explorer, Search
from sbmlsens.methods.rare.suspects import Columns, Suspects, find_suspects
from sbmlsens.problem.structure import is_linear
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import SEARCH
from sbmlsens.runtime.work import FEW_PATHS, SECOND
from sbmlsens.support.blas import one_thread

RAREST = 1e-10  # a first search goes no deeper
_MOST_STOPS, _EXTRA_FIRINGS, _MOST_OUTPUTS = 128, 16, 8  # of a first search
# With fewer paths than the first of these a search can follow extra firings, but cannot climb.
_FEWEST_TO_CLIMB, _PATHS_A_COORDINATE, _MOST_PATHS = 64, 128, 2048
# A search takes these shares of a run and of its budget, but a moment at least, and never long.
_SHARE_OF_RUN, _SHARE_OF_BUDGET = 1 / 10, 1 / 80
_LEAST_WORK, _MOST_WORK = 0.006 * SECOND, 0.5 * SECOND
_SOUND_WORK = 0.08 * SECOND  # a smaller search can put the chance of a switch ten times too low
_PER_PATH, _PER_COORDINATE, _PER_ROW = 40, 30, 2  # the work of a stop, from timings


def no_scores(paths: Paths) -> np.ndarray:
    """The `scores` of a search whose paths keep no tallies."""
    return np.zeros((0, len(paths.time)))


@dataclass(frozen=True)
class Searcher:
    """Looks beyond a `bulk`. `scores` gives the paths' Z, as (parameter, path)."""

    bulk: Bulk
    simulator: Simulator
    scores: Callable[[Paths], np.ndarray]
    columns: Columns
    run: Runner

    def has_grounds(self) -> bool:
        """An affine network whose channels all fire, and whose outputs all vary, has no surprise in its tails."""
        process, (low, high) = self.bulk.process, self.bulk.typical_range
        is_affine = all(is_linear(process, channel.rate) for channel in process.channels) and not process.events
        is_constant = (low == high).reshape(len(self.bulk.times), -1)[self.bulk.times > 0]
        smooth = all(is_linear(process, output) for output in process.outputs)
        can_vary = bool(process.channels) and self.bulk.times[-1] > 0
        return can_vary and bool(not is_affine or self.bulk.slow_channels.size or is_constant.any() or not smooth)

    def coordinates(self, outputs: np.ndarray, most_stops: int, forecast: bool = True) -> Coordinates:
        with one_thread():
            return find_coordinates(self.bulk, outputs, most_stops, forecast)

    def path_work(self, stops: int, coordinates: int) -> float:
        return self.bulk.steps * self.simulator.cost + stops * self._stop_work(self.bulk.steps / stops, coordinates)

    def _stop_work(self, steps: float, coordinates: int) -> float:
        at_stop = _PER_PATH + _PER_COORDINATE * coordinates + _PER_ROW * self.simulator.layout.rows
        return at_stop + self.simulator.stop_cost(steps)

    def first(self, run_work: float, budget: float) -> Suspects | None:
        """Search in proportion to a run and its budget, and again with more if that met something far from the bulk."""
        work = float(np.clip(min(_SHARE_OF_RUN * run_work, _SHARE_OF_BUDGET * budget), _LEAST_WORK, _MOST_WORK))
        found = self._in_every_direction(SEARCH, work) if self.has_grounds() else None
        if found and found.far and work < _SOUND_WORK / 2:
            return self._in_every_direction(SEARCH + 1, _SOUND_WORK) or found
        return found

    def _in_every_direction(self, stage: int, work: float) -> Suspects | None:
        channels = self.bulk.slow_channels
        if not channels.size and work < _FEWEST_TO_CLIMB * self.bulk.steps * self.simulator.cost:
            return None
        coordinates, wanted = self._by_priority(work)
        stops = len(coordinates.edges) - 1
        affordable = work / self.path_work(stops, len(wanted))
        pushed = wanted[: max(int(affordable / _PATHS_A_COORDINATE), 2)]
        each = self.path_work(stops, len(pushed))
        paths = int(np.clip(work / each, max(self.simulator.lanes, FEW_PATHS), _MOST_PATHS))
        search = Search(
            coordinates, pushed, channels, max(stops // _EXTRA_FIRINGS, 1), paths, RAREST, max(work, paths * each)
        )
        return self.suspects(search, self.explore(search, stage, populations=1))

    def explore(self, search: Search, stage: int, populations: int) -> list[Exploration]:
        """Each population runs the whole `search`."""
        explorer = Explorer(self.simulator, self.bulk.times, self.scores, search)
        return self.run(explorer, stage, populations, 1)[0]

    def suspects(self, search: Search, found: list[Exploration]) -> Suspects | None:
        columns = replace(self.columns, carried=self.columns.carried[search.channels])
        with one_thread():
            suspects = find_suspects(self.bulk, found, search.channels, columns)
        return suspects.of(self.bulk.nearest_later) if suspects else None

    def _by_priority(self, work: float) -> tuple[Coordinates, np.ndarray]:
        """The coordinates and their order: outputs that never varied, then tipping ones and outputs in turn."""
        low, high = self.bulk.typical_range
        varies = (low < high)[-len(self.bulk.process.outputs) :]
        outputs = np.argsort(varies, kind="stable")[:_MOST_OUTPUTS]
        # On a large network stops are dear, and a forecast is wasted on paths that are too few to climb.
        stops = int(np.clip(work / FEW_PATHS / self._stop_work(0.0, 0), _EXTRA_FIRINGS, _MOST_STOPS))
        coordinates = self.coordinates(outputs, stops, forecast=stops == _MOST_STOPS)
        rank = [*np.where(varies[outputs], np.arange(len(outputs)) + 0.5, -1), *range(len(coordinates.tipping))]
        return coordinates, coordinates.distinct([], np.argsort(rank, kind="stable"))
