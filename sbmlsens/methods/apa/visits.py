"""Auxiliary paths, and what they say about the future of the states that they visit."""

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.jit import compiled
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.exact.snapshots import Snapshots
from sbmlsens.engines.watch import Watch

WORK_PER_STEP = 15  # to file and index a step, from timings
_TICKS = 2  # of a path's clock, for each of its steps


class Visits:
    """Runs groups of auxiliary paths from the initial state up to `end`, and keeps every step.

    A state is known by a key, the sum of its counts times random 64-bit words; two states share one
    with a chance of about 1e-19.
    """

    def __init__(self, simulator: Simulator, stream: np.ndarray, per_group: int, end: float, watch: Watch) -> None:
        process = simulator.process
        self._words = streams.sample_streams(0, (), 0, len(process.variables)) | 1
        self._end, self._per_group = end, per_group
        parts = []

        def record(steps: Snapshots) -> None:
            values = process.read_outputs(steps.side, 0.0)
            parts.append((steps.path, steps.time.copy(), self.keys(steps.side), values))

        simulator.start(stream, watch).advance(end, record)
        # Each path's steps lie together, and end with one at infinity.
        lengths = sum(np.bincount(part[0], minlength=len(stream)) for part in parts) + 1
        self._bounds = np.concatenate([[0], np.cumsum(lengths)])
        size = self._bounds[-1]
        free = self._bounds.copy()  # where each path's next step goes
        self._steps = np.full(size, np.inf), np.empty(size, dtype=np.uint64), np.empty((len(process.outputs), size))
        for part in parts:
            _file_steps(*part, free, *self._steps)
        watch.work += WORK_PER_STEP * size

    def keys(self, state: np.ndarray) -> np.ndarray:
        """Return the keys of states (variable, entry)."""
        return (state.astype(np.int64).view(np.uint64) * self._words[:, None]).sum(axis=0)

    def serve(
        self, group: np.ndarray, key: np.ndarray, start: np.ndarray, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the outputs at `times` for paths that are in the state `key` at `start`, each from its `group`.

        Returns the means (request, time, output), and where no auxiliary path served (request, time).
        """
        when, keys, outputs = self._steps
        means = np.zeros((len(key), len(times), len(outputs)))
        missing = np.zeros((len(key), len(times)), dtype=bool)
        most = int(np.diff(self._bounds[:: self._per_group]).max())
        table = np.empty(2 ** (most + most // 4).bit_length(), dtype=np.int32)  # at most 80% full
        work = np.empty((4, most + 1), dtype=np.int32)
        index = (table, work, np.empty(_TICKS * most, dtype=np.uint32), np.empty((most, 3)))  # see `_index`
        order = np.argsort(group.astype(np.min_scalar_type(len(self._bounds))), kind="stable")
        cuts = np.searchsorted(group[order], np.arange(group.max(initial=0) + 2))
        for g in np.flatnonzero(np.diff(cuts)):
            bounds = self._bounds[g * self._per_group : (g + 1) * self._per_group + 1]
            _index(bounds, when, keys, self._end, *index)
            requests = order[cuts[g] : cuts[g + 1]]
            _serve(bounds[0], when, keys, outputs, self._end, *index, requests, key, start, times, means, missing)
        return means, missing


@compiled
def _file_steps(
    path: np.ndarray,
    time: np.ndarray,
    key: np.ndarray,
    values: np.ndarray,
    free: np.ndarray,
    when: np.ndarray,
    keys: np.ndarray,
    outputs: np.ndarray,
) -> None:
    for entry in range(len(path)):
        at = free[path[entry]]
        free[path[entry]] += 1
        when[at], keys[at] = time[entry], key[entry]
        for o in range(len(values)):
            outputs[o, at] = values[o, entry]


@compiled
def _index(
    bounds: np.ndarray,
    when: np.ndarray,
    keys: np.ndarray,
    end: float,
    table: np.ndarray,
    work: np.ndarray,
    clock: np.ndarray,
    visits: np.ndarray,
) -> None:
    """Index one group, whose steps are numbered from its first.

    `table` hashes a key to the state's number. `visits` lists each path's first visit to each state,
    state by state: its time, and the start and pace of that path's `clock`, which holds the step in
    force at evenly spaced ticks.
    """
    example, ends, last_path, state_of = work[0], work[1], work[2], work[3]
    base = bounds[0]
    mask = len(table) - 1
    states = 0
    table[:] = -1
    for p in range(len(bounds) - 1):
        for at in range(bounds[p], bounds[p + 1] - 1):
            slot = np.int64(keys[at] >> np.uint64(32)) & mask
            while table[slot] >= 0 and keys[base + example[table[slot]]] != keys[at]:
                slot = (slot + 1) & mask
            if table[slot] < 0:
                table[slot] = states
                example[states] = at - base
                ends[states + 1] = 0
                last_path[states] = -1
                states += 1
            state = table[slot]
            is_first = last_path[state] != p
            state_of[at - base] = state if is_first else -1
            last_path[state] = p
            ends[state + 1] += is_first
    ends[0] = 0
    for state in range(states):
        last_path[state] = ends[state]  # from here on, where the state's next visit goes
        ends[state + 1] += ends[state]
    for p in range(len(bounds) - 1):
        first, count = _TICKS * (bounds[p] - base), _TICKS * (bounds[p + 1] - bounds[p] - 1)
        pace = count / end
        ticks = clock[first : first + count + 2]
        ticks[:] = bounds[p] - base
        for at in range(bounds[p] - base, bounds[p + 1] - 1 - base):
            ticks[int(when[base + at] * pace) + 1] = at
            if state_of[at] >= 0:
                visit = visits[last_path[state_of[at]]]
                visit[0], visit[1], visit[2] = when[base + at], first, pace
                last_path[state_of[at]] += 1
        for tick in range(1, len(ticks)):
            ticks[tick] = max(ticks[tick], ticks[tick - 1])


@compiled
def _serve(
    base: int,
    when: np.ndarray,
    keys: np.ndarray,
    outputs: np.ndarray,
    end: float,
    table: np.ndarray,
    work: np.ndarray,
    clock: np.ndarray,
    visits: np.ndarray,
    requests: np.ndarray,
    key: np.ndarray,
    start: np.ndarray,
    times: np.ndarray,
    means: np.ndarray,
    missing: np.ndarray,
) -> None:
    """Fill in `means` and `missing` for the `requests` of one group.

    A visit serves only if it leaves room for the horizon; that does not depend on what follows it.
    """
    example, ends, serving_steps = work[0], work[1], work[3]
    mask = len(table) - 1
    when = when[base:]
    one = np.uint64(1)
    for request in requests:
        slot = np.int64(key[request] >> np.uint64(32)) & mask
        while table[slot] >= 0 and keys[base + example[table[slot]]] != key[request]:
            slot = (slot + 1) & mask
        state = table[slot]
        for i in range(len(times)):
            horizon = times[i] - start[request]
            hits = np.uint64(0)
            if state >= 0 and horizon > 0:
                for visit in visits[ends[state] : ends[state + 1]]:
                    time = min(visit[0] + horizon, end)
                    at = np.uint64(clock[np.uint64(np.int64(visit[1]) + np.int64(time * visit[2]))])
                    at += np.uint64(when[at + one] <= time)  # twice without a branch, which is nearly always enough
                    at += np.uint64(when[at + one] <= time)
                    while when[at + one] <= time:
                        at += one
                    serving_steps[hits] = at
                    hits += np.uint64(time < end)
            missing[request, i] = horizon > 0 and hits == 0
            if hits:
                for o in range(len(outputs)):
                    values, total = outputs[o, base:], 0.0
                    for hit in range(hits):
                        total += values[np.uint64(serving_steps[hit])]
                    means[request, i, o] = total / hits
