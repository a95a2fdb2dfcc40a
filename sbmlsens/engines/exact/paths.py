"""A population of paths, or of coupled pairs, that advances to common times."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact import events, failures, pending
from sbmlsens.engines.exact import layout as rows
from sbmlsens.engines.exact.choice import engine_for
from sbmlsens.engines.exact.engine import Engine
from sbmlsens.engines.exact.layout import LOG_END, LOG_LABEL, LOG_PATH, LOG_STATE, Recipe, longest_window
from sbmlsens.engines.exact.snapshots import NO_FIRING, Snapshots
from sbmlsens.engines.watch import Watch
from sbmlsens.model.network.products import unusable_products

# The work of a round of events in Python.
_PER_ROUND = 1e5  # however few paths it has
_PER_SIDE = 100  # for each side of a path in it
_PER_ROW = 10  # for each row of such a side

_PER_SLOT_ROW = 1.2  # the work of copying a row of the queues into a block and out of it
_PER_ENTRY = 40  # of taking an entry out of a kernel's queue, or of putting one in

_LOG_NUMBERS = 2**17  # a log fits the second cache
_FEWEST_LOGGED = 64  # entries: it holds at least two blocks
_LOG_PADDING = 8  # keeps its rows from lying a power of two apart


class Simulator:
    """A process and a recipe, with the `engine` that runs them: by default the cheaper exact one.

    `cost` and `lanes` are the engine's.
    """

    def __init__(self, process: Process, recipe: Recipe, horizon: float, engine: Engine | None = None) -> None:
        self.process, self.recipe, self.horizon = process, recipe, horizon
        self.engine = engine or engine_for(process, recipe)
        self.layout, self.cost, self.lanes = self.engine.layout, self.engine.cost, self.engine.lanes

    def stop_cost(self, steps: float) -> float:
        """Return the work of bringing a path to a stop after about so many `steps`."""
        return self.engine.stop_cost(steps)

    def start(
        self,
        stream: np.ndarray,
        watch: Watch,
        processes: Sequence[Process] = (),
        listener: events.Listener | None = None,
    ) -> "Paths":
        """Return paths at time 0, one for each stream. `processes` gives the sides other input values."""
        processes = processes or [self.process] * self.recipe.sides
        sides = [np.repeat(initial_side(process)[:, None], len(stream), axis=1) for process in processes]
        queues = [events.empty_queue(self.process, len(stream))] * len(sides)
        return Paths(self, processes, stream, np.zeros(len(stream)), sides, queues, watch, listener)

    def start_from(self, variables: Sequence[np.ndarray], stream: np.ndarray, watch: Watch) -> "Paths":
        """Return paths at time 0 whose sides start from their own `variables` (variable, path)."""
        initial_values = np.array([event.initial_value for event in self.process.events], dtype=float)
        triggers = np.repeat(initial_values[:, None], len(stream), axis=1)
        sides = [np.vstack([of_side, triggers]) for of_side in variables]
        queues = [events.empty_queue(self.process, len(stream))] * len(sides)
        return Paths(self, [self.process] * len(sides), stream, np.zeros(len(stream)), sides, queues, watch)

    def states_at(self, times: np.ndarray, stream: np.ndarray, watch: Watch) -> np.ndarray:
        """Return the variables (time, variable, path) of paths from time 0, at some rising `times`."""
        paths = self.start(stream, watch)
        states = []
        for time in times:
            paths.advance(time)
            states.append(paths.variables().copy())
        return np.array(states)

    def resume(self, starts: Snapshots, watch: Watch, process: Process | None = None) -> "Paths":
        """Return single paths that go on from `starts`, perhaps with the input values of another `process`."""
        return Paths(self, [process or self.process], starts.stream, starts.time, [starts.side], [starts.queue], watch)


def initial_side(process: Process) -> np.ndarray:
    """Return the variables and triggers as they are before any event at time 0."""
    return np.concatenate([process.initial_state(), [event.initial_value for event in process.events]])


class Paths:
    """Paths that start from given times and states. Each side has its own process, state and queue of events.

    `state` is an array (row, path); see `StateLayout`.
    """

    def __init__(
        self,
        simulator: Simulator,
        processes: Sequence[Process],
        stream: np.ndarray,
        start: np.ndarray,
        sides: Sequence[np.ndarray],
        queues: Sequence[np.ndarray],
        watch: Watch,
        listener: events.Listener | None = None,
    ) -> None:
        self._listener = listener
        self.simulator, self.processes, self.watch = simulator, processes, watch
        self.layout = layout = simulator.layout
        self._hold(np.zeros((layout.rows + pending.FIRST_SLOTS * layout.slot_rows, len(stream))))
        self._pace = failures.Pace(len(stream))
        self.time[:], self.stream[:] = start, stream
        for place, side in zip(layout.sides, sides, strict=True):
            self._rows(place)[:] = side
        for k, (left, clock_stream) in enumerate(zip(layout.clocks, layout.clock_streams, strict=True)):
            self.state[clock_stream].view(np.uint64)[:] = streams.branch(stream, k + 1)
            self.state[left] = -np.log(streams.uniform(self.state[clock_stream].view(np.uint64)))
        self._rows(layout.slots)[:] = pending.FIRST_SLOTS
        everyone = np.arange(len(stream))
        self._queues = [queue[:0].copy() for queue in queues]  # what no kernel keeps
        for side_number, queue in enumerate(queues):
            self._store_queue(side_number, everyone, queue)
        self._note_unlike(everyone, queues)

        self._rows(layout.window)[:] = longest_window(simulator.horizon)
        self.launch_weights = np.zeros(len(simulator.recipe.launch))
        self._move = simulator.engine.mover(processes, simulator.horizon)
        self._log = np.empty((0, 0))
        if layout.due:
            self._settle(everyone)
        else:
            for index, process in enumerate(processes):
                process.keep_records(self.variables(index), self.time)

    def branched(self, copies: int | np.ndarray) -> "Paths":
        """Return so many copies of each path, side by side, that go on independently."""
        source = np.arange(len(self.time)).repeat(copies)
        twin = copy.copy(self)
        twin._hold(self.state.take(source, axis=1))
        twin._pace = failures.Pace(len(source))
        further = np.flatnonzero(source[1:] == source[:-1]) + 1  # the first copy goes on with the path's own stream
        rank = further - source.searchsorted(source[further])
        twin.stream[further] = streams.branch(twin.stream[further], rank)
        twin._queues = [queue.take(source, axis=2) for queue in self._queues]
        return twin

    def snapshots(self) -> Snapshots:
        """Return the paths as they are now, to start others from."""
        numbers = np.arange(len(self.time))
        side = self._rows(self.layout.sides[0])
        queue = self._whole_queue(0, numbers, self.state)
        now = Snapshots(numbers, self.time, self.stream, side, queue, self.time, np.full(len(numbers), NO_FIRING))
        return now[numbers]  # a copy

    def fire(self, which: np.ndarray, channel: np.ndarray) -> None:
        """Give each of the single paths `which` an extra firing of its `channel` now, and tally it as a kernel would.

        The paths notice what that does to their records and triggers at their next step.
        """
        process = self.simulator.process
        before = self.snapshots()[which]
        firing = set(channel.tolist())
        marked = [
            (row, tally.channel, tally.mark)
            for row, tally in enumerate(self.simulator.recipe.tallies)
            if tally.channel in firing and tally.mark is not None
        ]
        tally_rows, owners, nodes = np.array(marked, dtype=np.intp).reshape(-1, 3).T
        marks = before.read(process, nodes.tolist())
        self.tallies[np.ix_(tally_rows, which)] += np.where(owners[:, None] == channel, marks, 0.0)
        after = before.after_firing(process, channel)
        self._rows(self.layout.sides[0])[:, which] = after.side
        self._store_queue(0, which, after.queue)

    def restart_peaks(self, peaks: Sequence[int]) -> None:
        """Make the variables `peaks` of single paths forget all before the present state."""
        self.variables()[peaks] = -np.inf
        self.processes[0].keep_records(self.variables(), self.time)

    def _whole_queue(self, side: int, paths: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Return all that waits on one side of some `paths`, which are in this `state`."""
        queue = self._queues[side][:, :, paths]
        if self.layout.slots:
            queue = np.concatenate([queue, pending.read(self.layout, side, state)])
            self.watch.work += _PER_ENTRY * len(queue) * len(paths)
        return queue

    def _store_queue(self, side: int, paths: np.ndarray, queue: np.ndarray) -> None:
        """Make `queue` all that waits on one side of some `paths`."""
        if self.layout.slots:
            self.watch.work += _PER_ENTRY * len(queue) * len(paths)
            needed = pending.most_held(self.layout, side, queue) + 1
            while needed >= (len(self.state) - self.layout.rows) / self.layout.slot_rows:
                self._hold(pending.doubled(self.layout, self.state))
            queue = pending.write(self.layout, side, self.state, paths, queue)
        self._queues[side] = events.lengthened(self._queues[side], len(queue))
        self._queues[side][:, :, paths] = events.lengthened(queue, len(self._queues[side]))

    def _note_unlike(self, paths: np.ndarray, queues: Sequence[np.ndarray]) -> None:
        """Keep some pairs from meeting while there is a difference between what has just joined their `queues`."""
        if self.layout.unlike_until:
            row = self.state[self.layout.unlike_until[0]]
            row[paths] = np.maximum(row[paths], pending.unlike_until(*queues))

    def _hold(self, state: np.ndarray) -> None:
        """Take `state` as the paths' own, and name views of its rows."""
        self.state = state
        self.time, self.status = state[rows.TIME], state[rows.STATUS]
        self.stream = state[rows.STREAM].view(np.uint64)
        self.tallies = self._rows(self.layout.tallies)

    def _rows(self, place: range) -> np.ndarray:
        return self.state[place.start : place.stop]

    def variables(self, side: int = 0) -> np.ndarray:
        """Return a view (variable, path) of the present state."""
        return self._rows(self.layout.sides[side])[: len(self.simulator.process.variables)]

    def waiting(self) -> np.ndarray:
        """Return the number of entries (queue, path) in each of the kernel's queues."""
        return self.state[[queue.held for queue in self.layout.queues[0].values()]]

    def seen(self) -> np.ndarray:
        """Return the variables, and below them what is `waiting`."""
        return np.vstack([self.variables(), self.waiting()]) if self.layout.slots else self.variables()

    def outputs(self, time: float, side: int = 0) -> np.ndarray:
        """Return the outputs (output, path) at `time`, which the paths have reached."""
        return self.processes[side].read_outputs(self.variables(side), time)

    def difference(self, time: float, among: np.ndarray | bool = True) -> np.ndarray:
        """Return the outputs of the second side less the first's, or a lone side's own.

        It is 0 outside the mask `among`. A pair that has met keeps what its additive functionals have gathered.
        """
        gathers = any(functional.additive for functional in self.simulator.process.functionals)
        chosen = np.flatnonzero(among & (gathers | (self.status != rows.MERGED)))
        ends = [p.read_outputs(self.variables(s).take(chosen, axis=1), time) for s, p in enumerate(self.processes)]
        values = np.zeros((len(ends[0]), len(self.time)))
        values[:, chosen] = ends[0] if len(ends) == 1 else ends[1] - ends[0]
        return values

    def advance(self, until: float, record: Callable[[Snapshots], None] | None = None) -> None:
        """Run every path to `until`, its events there included.

        `record` is handed the launches of probes if the recipe has any, and otherwise every step.
        """
        layout = self.layout
        if layout.recipe.launch:
            mode = rows.LAUNCHES
        elif record:
            mode = rows.STEPS
        else:
            mode = rows.NOTHING
        streams_before = None
        self.watch.work += _PER_SLOT_ROW * self.state[layout.rows :].size
        while True:
            self.watch.check()
            size = LOG_STATE + (len(self.state) if layout.slots else layout.sides[0].stop)
            if mode != rows.NOTHING and len(self._log) != size:
                self._log = np.empty((size, max(_LOG_NUMBERS // size, _FEWEST_LOGGED) + _LOG_PADDING))
            done = self._move(self.state, float(until), self.launch_weights, mode, self._log)
            self.watch.steps += done.steps
            self.watch.work += done.work
            if done.logged and record is not None:
                record(self._snapshots(done.logged))
            has_further_to_go = done.stopped and self._attend(until)
            if done.finished and not has_further_to_go:
                break
            self.watch.reached = float(self.time.mean()) / self.simulator.horizon
            if mode != rows.STEPS:
                streams_before = self._check_pace(streams_before)
        self.watch.reached = until / (self.simulator.horizon or 1.0)
        self._note_incidents()

    def _snapshots(self, logged: int) -> Snapshots:
        log = self._log[:, :logged]
        filled = log[LOG_PATH] >= 0
        log = log.copy() if filled.all() else log.compress(filled, axis=1)
        path = log[LOG_PATH].astype(np.intp)
        state = log[LOG_STATE:]
        side = state[self.layout.sides[0].start : self.layout.sides[0].stop]
        stream = state[rows.STREAM].view(np.uint64)
        queue = self._whole_queue(0, path, state)
        return Snapshots(path, state[rows.TIME], stream, side, queue, log[LOG_END], log[LOG_LABEL])

    def _attend(self, until: float) -> bool:
        """Deal with the paths that stopped short. Return whether any has further to go."""
        failed = np.flatnonzero(self.status == rows.FAILED)
        if failed.size:
            raise self._failure(failed[0])
        waiting = np.flatnonzero(self.status == rows.AT_EVENT)
        if waiting.size:
            self._settle(waiting)
        is_full = self.status == rows.QUEUE_FULL
        if is_full.any():
            self._hold(pending.doubled(self.layout, self.state))
            self.status[is_full] = rows.RUNNING
        return bool(is_full.any() or (self.time[waiting] < until).any())

    def _settle(self, paths: np.ndarray) -> None:
        """Run the events that are due on some `paths`, and let them go on."""
        layout = self.layout
        due_times, queues = zip(*(self._settle_side(side, paths) for side in range(len(layout.sides))), strict=True)
        self._note_unlike(paths, queues)
        self.state[layout.due[0], paths] = np.min(due_times, axis=0)
        self._rows(layout.window_end)[:, paths] = 0.0  # an event may have changed what thinning has bounded
        self.status[paths] = rows.RUNNING
        side_work = _PER_SIDE + _PER_ROW * len(layout.sides[0])
        self.watch.work += _PER_ROUND + side_work * len(paths) * len(layout.sides)

    def _settle_side(self, side: int, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return when the side next needs settling, and the queue of the events that were at hand."""
        layout, process, listener = self.layout, self.processes[side], self._listener
        time = self.time[paths]
        queue = self._queues[side][:, :, paths]
        later = queue[:0]  # what goes on waiting in the kernel's queues
        if layout.slots:
            held = pending.read(layout, side, self.state[:, paths])
            is_due = (held[:, events.EVENT] < len(process.events)) & (held[:, events.DUE] <= time)
            queue, later = np.concatenate([queue, pending.only(held, is_due)]), pending.only(held, ~is_due)

        def relay(done: events.Execution) -> None:
            """An instant numbers only the paths that it is given."""
            assert listener is not None
            listener(done._replace(path=paths[done.path], queue=np.concatenate([done.queue, later[:, :, done.path]])))

        values = self._rows(layout.sides[side])[:, paths]
        instant = events.Instant(process, values, time, queue, self.stream[paths], relay if listener else None)
        instant.settle()
        self.watch.work += instant.work
        self.watch.incidents |= {("rounded", name) for name in instant.rounded}
        self._rows(layout.sides[side])[:, paths] = values
        if len(queue) or any(event.delay is not None for event in process.events):
            self._store_queue(side, paths, np.concatenate([instant.queue, later]))
        next_due = self._queues[side][:, events.DUE, paths].min(axis=0, initial=np.inf)
        return np.minimum(instant.next_alarm(), next_due), instant.queue

    def _check_pace(self, before: np.ndarray | None) -> np.ndarray:
        """Raise if a path is hopeless. `before` is what the last call returned: the streams as they were."""
        if before is not None:
            steps = streams.draws_between(before, self.stream) / self.layout.draws
            hopeless = self._pace.hopeless(steps, self.time, self.simulator.horizon)
            if hopeless.size:
                raise self._explosion(hopeless[0])
        return self.stream.copy()

    def _failure(self, path: int) -> Exception:
        """Return the error for a path that a kernel has stopped as FAILED."""
        varies = self.layout.window or any(channel.curved for channel in self.simulator.process.channels)
        window = longest_window(self.simulator.horizon) if varies else 0.0
        if self.layout.failed_channel and (number := int(self.state[self.layout.failed_channel[0], path])):
            return unusable_products(self.simulator.process.channels[number - 1].id, f"at time {self.time[path]:.6g}")
        for side, process in enumerate(self.processes):
            state = self.variables(side)[:, path]
            state = np.where(process.whole, np.maximum(state, 0.0), state)  # a leap's laws read no negative count
            if error := failures.law_failure(process, state, self.time[path], window):
                return error
        return self._explosion(path)

    def _explosion(self, path: int) -> Exception:
        return failures.explosion(self.processes[0], self.variables()[:, path], self.time[path])

    def _note_incidents(self) -> None:
        channels = self.simulator.process.channels
        for kind, row in self.layout.incidents.items():
            if self.state[row].any():
                seen = np.flatnonzero(np.bincount(self.state[row].astype(np.intp))[1:])
                self.watch.incidents |= {(kind, channels[k].id) for k in seen}
