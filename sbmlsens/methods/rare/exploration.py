"""Drive a weighted population far from the bulk, by extra firings and by splitting. It is part of a pilot."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.exact.failures import ExplosionError
from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.engines.watch import Meter, TooDearError, Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.rare.coordinates import Coordinates
from sbmlsens.methods.rare.extra_firings import draw_extra_firings
from sbmlsens.methods.rare.levels import resample
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.floats import TINY

_SHRINK_BEYOND = 2  # rare paths can be far busier than the bulk, so a population shrinks at so many times its work
_GIVE_UP_BEYOND = 10  # the search gives up at so many times its work
_LEAST_WORK_TO_GIVE_UP = 1 * SECOND  # but never before it has taken this much
_IN_BULK = 0.02  # the chance of a level that counts as ordinary


@dataclass(frozen=True)
class Search:
    """How to explore: with so many `paths`, driven along some coordinates, down to a chance of `rarest`.

    The slow `channels` get extra firings at every so many stops. `work` is what all that should take. `watched`
    gives the rows that a `Stop` keeps, if any are wanted.
    """

    coordinates: Coordinates
    driven: np.ndarray
    channels: np.ndarray
    stops_per_firing: int
    paths: int
    rarest: float
    work: float
    watched: Callable[[int, Paths], np.ndarray] | None = None


@dataclass(frozen=True)
class Arrival:
    """The population at an output time; arrays end with the path.

    `fired` says which slow channels had an extra firing, as (channel, path). `first` is the place of the first of
    those, or -1, and `surprise` the negative logarithm of that firing's chance over the horizon. `stands_for` is
    `Stops.shortfall`.
    """

    weight: np.ndarray
    state: np.ndarray
    outputs: np.ndarray
    scores: np.ndarray
    first: np.ndarray
    surprise: np.ndarray
    fired: np.ndarray
    stands_for: np.ndarray


@dataclass(frozen=True)
class Stop:
    """The population at an edge, and how each path came there from its `parent` at the edge before.

    It took so many `steps`. `extra_chance` is the chance over the horizon of an extra firing on the way, or 0.
    """

    weight: np.ndarray
    watched: np.ndarray
    parent: np.ndarray
    steps: np.ndarray
    extra_chance: np.ndarray


@dataclass
class Exploration:
    """What a population met. If it is `endless`, its last arrival is where it became too costly to follow."""

    arrivals: list[Arrival] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)
    endless: bool = False


class Explorer:
    """Runs a search. `scores` gives Z, as (parameter, path)."""

    def __init__(
        self, simulator: Simulator, times: np.ndarray, scores: Callable[[Paths], np.ndarray], search: Search
    ) -> None:
        self._simulator = simulator
        self._times = times
        self._scores = scores
        self._search = search

    def __call__(self, stream: np.ndarray, watch: Watch) -> Exploration:
        """Run one population, from the first stream."""
        search = self._search
        exploration = Exploration()
        meter = Meter.under(watch, max(_GIVE_UP_BEYOND * search.work, _LEAST_WORK_TO_GIVE_UP))
        paths = self._simulator.start(streams.branch(stream[:1], np.arange(search.paths)), meter)
        population = _Population(paths, search.channels, np.random.default_rng(stream[:1]))
        edges = search.coordinates.edges
        try:
            self._record(population, 0, exploration)
            for e in range(1, len(edges)):
                self._cross(population, e)
                self._record(population, e, exploration)
        except (TooDearError, ExplosionError):
            exploration.endless = True
            exploration.arrivals.append(self._arrival(population, float(population.paths.time.max())))
        except SbmlsensError:  # a law or an output fails where the samples may never go; they will say if they do
            pass
        watch.steps, watch.work = meter.steps, meter.work
        return exploration

    def _cross(self, population: "_Population", e: int) -> None:
        search, edges = self._search, self._search.coordinates.edges
        population.forget_parents()
        if search.channels.size and (e - 1) % search.stops_per_firing == 0:
            until = edges[min(e - 1 + search.stops_per_firing, len(edges) - 1)]
            population.add_extra_firings(edges[e - 1], until - edges[e - 1])
        values = search.coordinates.at(e - 1, search.driven, population.paths.variables())
        if search.channels.size:
            values = np.vstack([values, population.surprise])
        affordable = _SHRINK_BEYOND * search.work / len(edges) / population.work_a_path
        population.resample(values, min(search.paths, affordable), search.rarest)
        population.advance(edges[e])

    def _record(self, population: "_Population", e: int, exploration: Exploration) -> None:
        time = self._search.coordinates.edges[e]
        watched = self._search.watched
        if watched:
            move = (population.parent, population.steps, population.extra_chance)
            exploration.stops.append(Stop(population.weight, watched(e, population.paths), *move))
        if time in self._times:
            exploration.arrivals.append(self._arrival(population, time))

    def _arrival(self, population: "_Population", time: float) -> Arrival:
        paths, process = population.paths, self._simulator.process
        shortfall = self._search.coordinates.stops.shortfall(time, time - population.left_bulk)
        return Arrival(
            weight=population.weight,
            state=paths.variables().copy(),
            outputs=np.nan_to_num(process.evaluate(process.outputs, paths.variables(), time), posinf=0.0, neginf=0.0),
            scores=self._scores(paths),
            first=population.first,
            surprise=population.first_surprise,
            fired=population.fired,
            stands_for=np.where(population.first < 0, shortfall, 1.0),  # extra firings need no close stops
        )


class _Population:
    """Paths with weights, and what each has been through, as `Arrival` and `Stop` describe it.

    A path's `surprise` is the sum over all its extra firings, and `left_bulk` is the time when it was last ordinary.
    """

    _BY_PATH = ("weight", "parent", "extra_chance", "surprise", "first", "first_surprise", "fired", "left_bulk")

    def __init__(self, paths: Paths, channels: np.ndarray, random: np.random.Generator) -> None:
        size = len(paths.time)
        self.paths = paths
        self._channels = channels
        self._random = random
        self.weight = np.full(size, 1 / size)
        self.first = np.full(size, -1)
        self.steps, self.surprise, self.first_surprise, self.left_bulk = np.zeros((4, size))
        self.fired = np.zeros((len(channels), size), dtype=bool)
        self.work_a_path = 1.0  # in the last bin
        self.forget_parents()

    def forget_parents(self) -> None:
        self.parent = np.arange(len(self.weight))
        self.extra_chance = np.zeros(len(self.weight))

    def add_extra_firings(self, time: float, span: float) -> None:
        """Add a copy of each path with an extra firing, which stands for those of its slow channels over `span`."""
        firings = draw_extra_firings(self.paths, self._channels, time, self._random)
        if not firings.path.size:
            return
        copies = np.ones(len(self.weight), dtype=np.intp)
        copies[firings.path] = 2
        self._copy(copies)
        new = np.cumsum(copies)[firings.path] - 1
        self.paths.fire(new, self._channels[firings.place])
        self.weight[new] = np.maximum(self.weight[new] * firings.rate * span * firings.choices, TINY)
        self.weight /= self.weight.sum()
        self.extra_chance[new] = firings.rate * self.paths.simulator.horizon
        self.surprise[new] -= np.log(self.extra_chance[new])
        self.fired[firings.place, new] = True
        fresh = self.first[new] < 0
        self.first[new[fresh]] = firings.place[fresh]
        self.first_surprise[new[fresh]] = self.surprise[new[fresh]]

    def resample(self, values: np.ndarray, paths: float, rarest: float) -> None:
        copies, chance, self.weight = resample(values, self.weight, int(paths), rarest, self._random)
        self.left_bulk = np.where(chance > _IN_BULK, self.paths.time, self.left_bulk)
        self._copy(copies)

    def advance(self, time: float) -> None:
        paths = self.paths
        before = paths.stream.copy()
        paths.advance(time)
        self.steps = streams.draws_between(before, paths.stream) / paths.layout.draws
        self.work_a_path = max(float(self.steps.mean()) * paths.simulator.cost, 1.0)

    def _copy(self, copies: np.ndarray) -> None:
        self.paths = self.paths.branched(copies)
        source = np.repeat(np.arange(len(copies)), copies)
        for name in self._BY_PATH:
            setattr(self, name, getattr(self, name).take(source, axis=-1))
