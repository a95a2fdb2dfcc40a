"""A second, larger search, aimed at what the first one found. It gives the importance maps for splitting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbmlsens.methods.estimators.tallies import Scorer
from sbmlsens.methods.rare.coordinates import Coordinates
from sbmlsens.methods.rare.exploration import Exploration, Search, Stop
from sbmlsens.methods.rare.forcing import forced_share
from sbmlsens.methods.rare.importance import ImportanceMap, Moves, fit_importance
from sbmlsens.methods.rare.search import Searcher
from sbmlsens.methods.rare.splitting import SplittingDesign, Watched, stop_work
from sbmlsens.methods.rare.suspects import Suspects
from sbmlsens.runtime.hidden import Hidden

_POPULATIONS = 2  # one for each of two workers
_FEWEST_PATHS = 256  # in a population; with fewer, most cells of a map would rest on a single move
_MOST_PATHS = 4096  # in a population, however cheap they are
_USUAL_STOPS = 256  # enough where only the time just before an output needs close stops
_MOST_STOPS = 2048  # where an excursion may begin at any time
_MOST_NUMBERS = 20_000_000  # the most floats that the stops may keep, and that the maps may: 160 MB
_NUMBERS_A_MOVE = 4  # what a `Stop` keeps for a path, besides its coordinates
_CELLS_A_STOP = 300  # about the size of a map's grid
_DEEPER = 1e-3  # the search goes down to this share of the chance of the paths that matter most
_MOST_MAPS = 12  # each hard output gets one, up to so many
_MOST_DRIVEN_OUTPUTS = 3  # the population is driven along the coordinates of the first so many
_SECOND_AXIS_MUST_LEAVE = 0.7  # of the noise: a finer map always seems a little better on the moves that made it


@dataclass(frozen=True)
class CloserLook:
    """What is `hidden`, by the better of the two searches, and what the second saw of some `outputs`."""

    hidden: Hidden
    scorer: Scorer
    watched: Watched
    outputs: np.ndarray
    explorations: Sequence[Exploration]

    def design(self, centre: np.ndarray, spread: np.ndarray) -> SplittingDesign:
        """Fit the importance maps. `centre` and `spread` are those of the bulk, by target."""
        maps = [self._best_map(row, output) for row, output in enumerate(self.outputs.tolist())]
        centre, spread = centre.copy(), spread.copy()
        every = len(self.scorer.process.outputs)
        for fitted in maps:
            spread[fitted.output :: every][fitted.reaches] = fitted.noise[fitted.reaches]
            first = fitted.forecasts[0][:, 0]
            centre[fitted.output :: every][-len(first) :] = first
        return SplittingDesign(self.watched, maps, centre, spread)

    @cached_property
    def _stops(self) -> list[Stop]:
        """The populations as one."""
        pooled = []
        offsets = np.zeros(len(self.explorations), dtype=np.intp)
        for stops in zip(*(exploration.stops for exploration in self.explorations), strict=True):
            stops = tuple(replace(stop, parent=stop.parent + at) for stop, at in zip(stops, offsets, strict=True))
            pooled.append(Stop(*(np.concatenate([vars(s)[name] for s in stops], axis=-1) for name in vars(stops[0]))))
            offsets = np.cumsum([0, *(len(stop.weight) for stop in stops[:-1])])
        return pooled

    def _best_map(self, row: int, output: int) -> ImportanceMap:
        """Try the output's own coordinate, which is the watched `row`, alone and beside each tipping one."""
        scorer, watched = self.scorer, self.watched
        edges = np.searchsorted(watched.coordinates.edges, scorer.times).tolist()
        values = {
            e: np.concatenate([exploration.arrivals[i].outputs[output] for exploration in self.explorations])
            for i, e in enumerate(edges)
        }
        at_stop = stop_work(scorer, len(self.outputs), scorer.targets * len(scorer.process.parameters))
        at_stop += scorer.simulator.stop_cost(1.0)
        moves = Moves(self._stops, values, forced_share(len(watched.channels)), scorer.simulator.cost, at_stop)
        alone = fit_importance(moves, output, (row,))
        pairs = [fit_importance(moves, output, (other, row)) for other in range(len(self.outputs), len(watched.which))]
        best = min(pairs, key=lambda pair: pair.noise.sum(), default=alone)
        return best if best.noise.sum() < _SECOND_AXIS_MUST_LEAVE * alone.noise.sum() else alone


def _watched_and_driven(coordinates: Coordinates) -> tuple[np.ndarray, np.ndarray]:
    """Return the coordinates that the maps may read, and those that the population is driven along."""
    of_outputs = np.arange(coordinates.outputs)
    tipping = coordinates.distinct(of_outputs, coordinates.tipping)
    return np.concatenate([of_outputs, tipping]), np.concatenate([of_outputs[:_MOST_DRIVEN_OUTPUTS], tipping])


def _affordable_paths(searcher: Searcher, scorer: Scorer, watched: Watched, driven: int, work: float) -> int:
    """Return the size of a population that the `work` and the memory allow, with so many `driven` coordinates."""
    process = scorer.process
    stops = len(watched.coordinates.edges)
    at_times = len(searcher.bulk.times) * (len(process.variables) + len(process.parameters) + len(process.outputs))
    in_memory = _MOST_NUMBERS / (stops * (len(watched.which) + _NUMBERS_A_MOVE) + at_times)
    in_time = work / searcher.path_work(stops, driven)
    return min(int(min(in_time, in_memory) / _POPULATIONS), _MOST_PATHS)


def _is_complete(suspects: Suspects, explorations: Sequence[Exploration], mapped: np.ndarray, stops: int) -> bool:
    """Return whether every population came to the last of so many `stops`, and those were close enough."""
    if suspects.lasting[mapped].any() or suspects.hidden.endless.any():
        return False
    return all(len(exploration.stops) >= stops for exploration in explorations)


def look_closer(
    searcher: Searcher, scorer: Scorer, first: Suspects, hard: np.ndarray, stage: int, work: float
) -> CloserLook | None:
    """Search again for the sake of the `hard` targets, unless `work` is too little to learn from."""
    if not searcher.bulk.has_every_target:
        return None
    hard_by_time = hard.reshape(len(searcher.bulk.times), len(scorer.process.outputs))
    outputs = np.flatnonzero(hard_by_time.any(axis=0))[:_MOST_MAPS]
    mapped = np.tile(np.isin(np.arange(hard_by_time.shape[1]), outputs), len(hard_by_time))  # by target

    coordinates = searcher.coordinates(outputs, _MOST_STOPS if first.lasting[mapped].any() else _USUAL_STOPS)
    which, driven = _watched_and_driven(coordinates)
    channels = searcher.bulk.slow_channels[first.blame[hard & mapped].any(axis=0)]
    watched = Watched(coordinates, which, channels, scorer.count_rows)

    paths = _affordable_paths(searcher, scorer, watched, len(driven), work)
    stops = len(coordinates.edges)
    map_numbers = stops * _CELLS_A_STOP * len(searcher.bulk.times) * len(outputs)
    if paths < _FEWEST_PATHS or map_numbers > _MOST_NUMBERS:
        return None

    rarest = min(_DEEPER * first.chance[hard & mapped].min(), _DEEPER**2)
    search = Search(coordinates, driven, channels, 1, paths, rarest, work / _POPULATIONS, watched)
    explorations = searcher.explore(search, stage, _POPULATIONS)
    second = searcher.suspects(search, explorations)
    if second is None or not _is_complete(second, explorations, mapped, stops):
        return None
    return CloserLook(first.hidden.updated(second.hidden, mapped), scorer, watched, outputs, explorations)
