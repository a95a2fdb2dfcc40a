"""A second, larger search, aimed at what the first one found. It gives the charts for splitting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbmlsens.methods.estimators.tallies import Scorer
from sbmlsens.methods.rare.charts import Chart, Moves, fit_chart
from sbmlsens.methods.rare.exploration import Exploration, Search, Stop
from sbmlsens.methods.rare.forcing import forced_share
from sbmlsens.methods.rare.search import Searcher
from sbmlsens.methods.rare.splitting import SplittingDesign, Watched, stop_work
from sbmlsens.methods.rare.suspects import Suspects
from sbmlsens.runtime.hidden import Hidden

_POPULATIONS = 2  # one for each of two workers
_FEWEST_PATHS, _MOST_PATHS = 256, 4096  # in each; with fewer, most cells of a chart would rest on a single move
_USUAL_STOPS, _MOST_STOPS = 256, 2048  # the latter where an excursion may begin at any time
_MOST_NUMBERS = 20_000_000  # that the stops keep, and that the charts do: 160 MB
_NUMBERS_A_MOVE, _CELLS_A_STOP = 4, 300
_DEEPER = 1e-3  # than the chance of the paths that matter most
_MOST_CHARTS, _MOST_PUSHED_OUTPUTS = 12, 3
_SECOND_AXIS_MUST_LEAVE = 0.7  # of the noise: a finer chart always seems a little better on the moves that made it


@dataclass(frozen=True)
class CloserLook:
    """What is `hidden`, by the better of the two searches, and what the second saw of some `outputs`."""

    hidden: Hidden
    scorer: Scorer
    watched: Watched
    outputs: np.ndarray
    found: Sequence[Exploration]

    def design(self, centre: np.ndarray, spread: np.ndarray) -> SplittingDesign:
        """`centre` and `spread` are those of the bulk, by target."""
        charts = [self._best_chart(row, output) for row, output in enumerate(self.outputs.tolist())]
        centre, spread, every = centre.copy(), spread.copy(), len(self.scorer.process.outputs)
        for chart in charts:
            spread[chart.output :: every][chart.reaches] = chart.noise[chart.reaches]
            first = chart.forecasts[0][:, 0]
            centre[chart.output :: every][-len(first) :] = first
        return SplittingDesign(self.watched, charts, centre, spread)

    @cached_property
    def _stops(self) -> list[Stop]:
        """The populations as one."""
        pooled, offsets = [], np.zeros(len(self.found), dtype=np.intp)
        for stops in zip(*(own.stops for own in self.found), strict=True):
            stops = tuple(replace(stop, parent=stop.parent + at) for stop, at in zip(stops, offsets, strict=True))
            pooled.append(Stop(*(np.concatenate([vars(s)[name] for s in stops], axis=-1) for name in vars(stops[0]))))
            offsets = np.cumsum([0, *(len(stop.weight) for stop in stops[:-1])])
        return pooled

    def _best_chart(self, row: int, output: int) -> Chart:
        """Try the output's own coordinate, which is the watched `row`, alone and beside each tipping one."""
        scorer, watched = self.scorer, self.watched
        edges = np.searchsorted(watched.coordinates.edges, scorer.times).tolist()
        values = {
            e: np.concatenate([own.arrivals[i].outputs[output] for own in self.found]) for i, e in enumerate(edges)
        }
        at_stop = stop_work(scorer, len(self.outputs), scorer.targets * len(scorer.process.parameters))
        at_stop += scorer.simulator.stop_cost(1.0)
        moves = Moves(self._stops, values, forced_share(len(watched.channels)), scorer.simulator.cost, at_stop)
        alone = fit_chart(moves, output, (row,))
        pairs = [fit_chart(moves, output, (other, row)) for other in range(len(self.outputs), len(watched.which))]
        best = min(pairs, key=lambda chart: chart.noise.sum(), default=alone)
        return best if best.noise.sum() < _SECOND_AXIS_MUST_LEAVE * alone.noise.sum() else alone


def look_closer(
    searcher: Searcher, scorer: Scorer, first: Suspects, hard: np.ndarray, stage: int, work: float
) -> CloserLook | None:
    """Search again for the sake of the `hard` targets, unless `work` is too little to learn from."""
    times, every = searcher.bulk.times, len(scorer.process.outputs)
    if not searcher.bulk.has_every_target:
        return None
    outputs = np.flatnonzero(hard.reshape(len(times), every).any(axis=0))[:_MOST_CHARTS]
    charted = np.tile(np.isin(np.arange(every), outputs), len(times))
    coordinates = searcher.coordinates(outputs, _MOST_STOPS if first.lasting[charted].any() else _USUAL_STOPS)
    own, stops = np.arange(len(outputs)), len(coordinates.edges)
    tipping = coordinates.distinct(own, coordinates.tipping)
    which, pushed = np.concatenate([own, tipping]), np.concatenate([own[:_MOST_PUSHED_OUTPUTS], tipping])
    at_times = len(times) * (len(scorer.process.variables) + len(scorer.process.parameters) + every)
    in_memory = _MOST_NUMBERS / (stops * (len(which) + _NUMBERS_A_MOVE) + at_times)
    paths = int(min(work / searcher.path_work(stops, len(pushed)), in_memory) / _POPULATIONS)
    if paths < _FEWEST_PATHS or stops * _CELLS_A_STOP * len(times) * len(outputs) > _MOST_NUMBERS:
        return None

    channels = searcher.bulk.slow_channels[first.blame[hard & charted].any(axis=0)]
    rarest = min(_DEEPER * first.chance[hard & charted].min(), _DEEPER**2)
    watched = Watched(coordinates, which, channels, scorer.count_rows)
    search = Search(coordinates, pushed, channels, 1, min(paths, _MOST_PATHS), rarest, work / _POPULATIONS, watched)
    found = searcher.explore(search, stage, _POPULATIONS)
    second = searcher.suspects(search, found)
    if (
        second is None
        or second.lasting[charted].any()
        or second.hidden.endless.any()
        or any(len(own.stops) < stops for own in found)
    ):
        return None
    return CloserLook(first.hidden.updated(second.hidden, charted), scorer, watched, outputs, found)
