"""An index of the states that auxiliary paths visit, and of where they go from there."""

import numpy as np

from sbmlsens.codegen.jit import compiled
from sbmlsens.codegen.process import Process
from sbmlsens.simulation import streams
from sbmlsens.simulation.paths import Simulator, Snapshots, Watch


class Visits:
    """Runs groups of auxiliary paths from the initial state up to `end`.

    A state is known by a key, the sum of its counts times random 64-bit words; two states share one
    with a chance of about 1e-19. The key of x + ζ is then the key of x plus that of ζ.
    """

    def __init__(self, simulator: Simulator, stream: np.ndarray, per_group: int, end: float, watch: Watch) -> None:
        process: Process = simulator.process
        words = streams.sample_streams(0, (), 0, len(process.variables) + 1) | 1
        self._words, self._group_word, self._end = words[1:], words[0], end
        self.jump_keys = self.keys(process.jumps(), np.zeros(len(process.channels), dtype=np.intp))
        parts = []

        def record(steps: Snapshots) -> None:
            values = process.read_outputs(steps.side, 0.0)
            parts.append((steps.path, steps.time.copy(), self.keys(steps.side, steps.path // per_group), values))

        simulator.start(stream, watch).advance(end, record)
        path, time, key, values = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        self._index = _index(path, time, key, values, len(stream), end)
        watch.work += 12 * len(path)

    def keys(self, state: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Return the keys of states (variable, entry). Each group has keys of its own."""
        return _keys(state, self._words, group, self._group_word)

    def serve(self, key: np.ndarray, start: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the outputs at `times`, for paths that are in the state `key` at `start`.

        Returns the means (request, time, output), and where no auxiliary path served (request, time).
        """
        return _serve(*self._index, self._end, key, start, times)


@compiled
def _keys(state: np.ndarray, words: np.ndarray, group: np.ndarray, group_word: np.uint64) -> np.ndarray:
    keys = np.empty(len(group), dtype=np.uint64)
    for entry in range(len(keys)):
        keys[entry] = np.uint64(group[entry]) * group_word
    for i in range(len(words)):
        for entry in range(len(keys)):
            keys[entry] += np.uint64(np.int64(state[i, entry])) * words[i]
    return keys


@compiled
def _index(
    path: np.ndarray, time: np.ndarray, key: np.ndarray, values: np.ndarray, paths: int, end: float
) -> tuple[np.ndarray, ...]:
    """Sort the steps by path, and chain each path's first visit to a state into a hash table."""
    bounds = np.zeros(paths + 1, dtype=np.int64)
    for entry in range(len(path)):
        bounds[path[entry] + 1] += 1
    for p in range(paths):
        bounds[p + 1] += bounds[p]
    free = bounds.copy()
    when, keys, outputs = np.empty_like(time), np.empty_like(key), np.empty((len(path), len(values)))
    for entry in range(len(path)):
        at = free[path[entry]]
        free[path[entry]] += 1
        when[at], keys[at] = time[entry], key[entry]
        for o in range(len(values)):
            outputs[at, o] = values[o, entry]

    bits = 4
    while 2**bits < 1.3 * len(path):
        bits += 1
    table = np.full(2**bits, -1, dtype=np.int32)
    earlier, owner = np.empty(len(path), dtype=np.int32), np.empty(len(path), dtype=np.int32)
    # A path of n steps is cut into n equal spans; `clock` holds the step in force at the start of each.
    clock = np.zeros(len(path) + 1, dtype=np.int32)
    for p in range(paths):
        first, count = bounds[p], bounds[p + 1] - bounds[p]
        for at in range(first, first + count):
            slot = np.int64(keys[at] >> np.uint64(64 - bits))
            while table[slot] >= 0 and keys[table[slot]] != keys[at]:
                slot = (slot + 1) & (len(table) - 1)
            if table[slot] < first:
                earlier[at], owner[at], table[slot] = table[slot], p, at
            clock[first + min(int(when[at] * (count / end)) + 1, count)] = at
        clock[first] = first
        for at in range(first + 1, first + count):
            clock[at] = max(clock[at], clock[at - 1])
    return bounds, when, keys, outputs, table, earlier, owner, clock


@compiled
def _serve(
    bounds: np.ndarray,
    when: np.ndarray,
    keys: np.ndarray,
    outputs: np.ndarray,
    table: np.ndarray,
    earlier: np.ndarray,
    owner: np.ndarray,
    clock: np.ndarray,
    end: float,
    key: np.ndarray,
    start: np.ndarray,
    times: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    means = np.zeros((len(key), len(times), outputs.shape[1]))
    missing = np.zeros((len(key), len(times)), dtype=np.bool_)
    shift = np.uint64(64 - int(np.log2(len(table)) + 0.5))
    for request in range(len(key)):
        slot = np.int64(key[request] >> shift)
        while table[slot] >= 0 and keys[table[slot]] != key[request]:
            slot = (slot + 1) & (len(table) - 1)
        for i in range(len(times)):
            horizon, visit, hits = times[i] - start[request], table[slot], 0
            if horizon <= 0:
                continue
            while visit >= 0:
                time = when[visit] + horizon
                if time < end:
                    first, stop = bounds[owner[visit]], bounds[owner[visit] + 1]
                    at = clock[min(first + int(time * ((stop - first) / end)), stop - 1)]
                    while at + 1 < stop and when[at + 1] <= time:
                        at += 1
                    for o in range(outputs.shape[1]):
                        means[request, i, o] += outputs[at, o]
                    hits += 1
                visit = earlier[visit]
            missing[request, i] = hits == 0
            for o in range(outputs.shape[1]):
                means[request, i, o] /= max(hits, 1)
    return means, missing
