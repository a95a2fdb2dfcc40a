"""The part of a sensitivity that goes through doses and whole random draws: Σ weight x the effect of an increment."""

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.events import Execution
from sbmlsens.engines.exact.increments import incremented
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.engines.exact.snapshots import Snapshots
from sbmlsens.engines.watch import Watch

MOST_INCREMENTS = 4  # that one sample follows; if there are more, it takes so many at random
_PATH, _CHOICES, _PAIRS = range(3)  # the branches of a sample's stream


class Doses:
    """Runs a plain path, and from each execution that a parameter can increment, a coupled pair."""

    def __init__(self, process: Process, times: np.ndarray) -> None:
        self._process, self._times = process, times
        self._plain = Simulator(process, Recipe(listens=True), times[-1])
        self._pairs = Simulator(process, Recipe(sides=2, merge=True), times[-1])

    def sample(self, columns: np.ndarray, stream: np.ndarray, watch: Watch) -> np.ndarray:
        """Return the part as (time, output, column, sample)."""
        process = self._process
        reservoir = _Reservoir(process, columns, streams.branch(stream, _CHOICES))
        self._plain.start(streams.branch(stream, _PATH), watch, listener=reservoir.offer).advance(self._times[-1])
        values = np.zeros((len(stream), len(self._times), len(process.outputs), len(columns)))
        if reservoir.seen.any():
            starts, sides, weights = reservoir.kept()
            pair_stream = streams.branch(streams.branch(stream[starts.path], _PAIRS), starts.label)
            pairs = Paths(self._pairs, [process] * 2, pair_stream, starts.time, sides, [starts.queue] * 2, watch)
            for i, time in enumerate(self._times):
                pairs.advance(time)
                effect = pairs.difference(time, among=starts.end <= time)
                np.add.at(values[:, i], starts.path, effect.T[:, :, None] * weights.T[:, None])
        return np.moveaxis(values, 0, -1)


class _Reservoir:
    """Keeps, for each path, a uniform sample of the increments that it is offered: reservoir sampling."""

    def __init__(self, process: Process, columns: np.ndarray, stream: np.ndarray) -> None:
        self._process, self._columns, self._stream = process, columns, stream
        self.seen = np.zeros(len(stream), dtype=np.intp)
        self._taken: list[Snapshots] = []  # whose `side` holds both sides and the weights, and `label` the slot

    def offer(self, done: Execution) -> None:
        for increment in self._process.events[done.event].increments:
            weights, sides = incremented(done, increment, self._process)
            matters = weights[self._columns].any(axis=0)
            seen = self.seen[done.path]
            chance = streams.uniform(streams.branch(self._stream[done.path], seen))
            slot = np.where(seen < MOST_INCREMENTS, seen, (chance * (seen + 1)).astype(np.intp))
            rows = np.vstack([*sides, weights[self._columns]])
            offered = Snapshots(done.path, done.when, self._stream[done.path], rows, done.queue, done.time, slot)
            self._taken.append(offered[np.flatnonzero(matters & (slot < MOST_INCREMENTS))])
            self.seen[done.path] += matters

    def kept(self) -> tuple[Snapshots, list[np.ndarray], np.ndarray]:
        """Return the last increment in each slot, its two sides, and its weights, which make up for those left out."""
        latest_first = Snapshots.join(self._taken)[::-1]
        kept = latest_first[np.unique(latest_first.path * MOST_INCREMENTS + latest_first.label, return_index=True)[1]]
        size = (len(kept.side) - len(self._columns)) // 2
        lower, upper, weights = np.split(kept.side, [size, 2 * size])
        return kept, [lower, upper], weights * np.maximum(self.seen[kept.path] / MOST_INCREMENTS, 1.0)
