"""SBML's event semantics, for many paths at one instant each.

A side is an array (variable or trigger, path). A queue is an array (slot, field, path) of the
events that have triggered and not yet executed, oldest first; an empty slot is due at infinity. A path's whole queue
also holds the products of delayed reactions, but an `Instant` is not given those.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.parts import EventCode
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.exact.layout import FIRST_INSTANT
from sbmlsens.errors import SbmlsensError
from sbmlsens.model.network.starting import NOTABLE_ROUNDING, ROUNDING_ERROR, round_count
from sbmlsens.support import limits

DUE, EVENT, VALUES = range(3)  # a slot's fields: when it is due, which event it is, and then the values stored for it
_PER_INSTRUCTION = 1500  # Python's work, however few paths there are


class Execution(NamedTuple):
    """Some paths just after event number `event` has run on them, with its `extras`. More may be due at that `time`.

    `when` is the time or the instant after it, whichever the triggers were last read at.
    """

    event: int
    path: np.ndarray
    time: np.ndarray
    when: np.ndarray
    side: np.ndarray
    queue: np.ndarray
    extras: np.ndarray


Listener = Callable[[Execution], None]


def empty_queue(process: Process, paths: int) -> np.ndarray:
    """A burst that waits has one value, its size."""
    values = max([1, *(len(event.values + event.extras) for event in process.events)])
    return np.empty((0, VALUES + values, paths))


def lengthened(queue: np.ndarray, slots: int) -> np.ndarray:
    """Return `queue` with empty slots added, up to `slots`."""
    extra = slots - len(queue)
    return np.concatenate([queue, np.full((extra, *queue.shape[1:]), np.inf)]) if extra > 0 else queue


def just_after(time: np.ndarray | float) -> np.ndarray:
    return np.maximum(np.nextafter(time, np.inf), FIRST_INSTANT)


class Instant:
    """Settles the events of some paths at their current times, changing `side` in place.

    Triggers are read at that time and then just after it, so that `time >= c`, `time == c` and
    `time > c` all fire at c, before any output is read there.
    """

    def __init__(
        self,
        process: Process,
        side: np.ndarray,
        time: np.ndarray,
        queue: np.ndarray,
        stream: np.ndarray,
        listener: Listener | None = None,
    ) -> None:
        self._side, self._listener = side, listener
        self.process, self.time, self.queue, self._stream = process, time, queue, stream
        self.state, self._triggers = side[: len(process.variables)], side[len(process.variables) :]
        self._has_priorities = any(event.priority is not None for event in process.events)
        self._draws = np.zeros(len(time), dtype=np.intp)
        self.rounded: set[str] = set()
        self.work = 0.0  # of reading formulas

    def settle(self) -> None:
        process = self.process
        watched = [*(event.trigger for event in process.events), *(record.value for record in process.records)]
        is_timed = any(map(process.program.reads_time, watched))
        self._cascade(self.time)
        if is_timed:
            self._cascade(just_after(self.time))

    def next_alarm(self) -> np.ndarray:
        """Return when a condition on the time next switches on each path, if no firing comes first."""
        alarms = self.process.evaluate(self.process.alarms, self.state, self.time)
        return np.asarray(alarms.min(axis=0, initial=np.inf, where=alarms > self.time))

    def _cascade(self, when: np.ndarray) -> None:
        """Execute one event a path at a time, reading the triggers at `when`, until none is due."""
        events = self.process.events
        for _ in range(limits.EVENTS_AT_ONE_INSTANT + 2 * len(events)):
            self.process.keep_records(self.state, when)
            self._read_triggers(when)
            ready = self.queue[:, DUE] <= self.time
            paths = np.flatnonzero(ready.any(axis=0))
            if not paths.size:
                return
            slots = self._first(ready[:, paths], paths)
            entries = self.queue[slots, :, paths].T
            self.queue[slots, DUE, paths] = np.inf
            for e in np.unique(entries[EVENT]).astype(int):
                matches = entries[EVENT] == e
                done = paths[matches]
                # A rate rule must restart on the side of a switch that its trigger has seen.
                time = when if events[e].restarts else self.time
                extras = self.execute(events[e], done, entries[VALUES:, matches], time)
                if self._listener:
                    side, queue = self._side[:, done], self.queue[:, :, done]
                    self._listener(Execution(e, done, self.time[done], when[done], side, queue, extras))
        raise self._error(events[e], paths[0], "keeps firing in an endless cascade", "Give one of its events a delay")

    def _read_triggers(self, when: np.ndarray) -> None:
        events = self.process.events
        values = self._evaluate([event.trigger for event in events], self.state, when)
        for e in np.flatnonzero((values != self._triggers).any(axis=1)).tolist():
            if not events[e].persistent:
                self.queue[:, DUE][(self.queue[:, EVENT] == e) & (values[e] == 0)] = np.inf
            if (risen := np.flatnonzero(values[e] > self._triggers[e])).size:
                self._enqueue(e, risen)
        self._triggers[:] = values

    def _enqueue(self, e: int, paths: np.ndarray) -> None:
        event = self.process.events[e]
        delay = np.zeros(len(paths)) if event.delay is None else self.read([event.delay], paths, event.chances)[0]
        if not (delay >= 0).all():
            bad = np.flatnonzero(~(delay >= 0))[0]
            raise self._error(event, paths[bad], f"has the delay {delay[bad]:g}", "Keep it at 0 or above")
        taken = self.queue[:, DUE, paths] < np.inf
        slots = taken.sum(axis=0)
        if (taken[1:] > taken[:-1]).any():  # close the gaps, keeping the order
            order = np.argsort(~taken, axis=0, kind="stable")
            self.queue[:, :, paths] = np.take_along_axis(self.queue[:, :, paths], order[:, None], axis=0)
        if slots.max() >= limits.PENDING_EVENTS + len(self.process.events):
            path = paths[slots.argmax()]
            waiting = self.queue[self.queue[:, DUE, path] < np.inf, EVENT, path].astype(int)
            most_waiting = self.process.events[np.bincount(waiting).argmax()]
            what = f"has over {limits.PENDING_EVENTS} firings waiting"
            raise self._error(most_waiting, path, what, "Shorten its delay")
        self.queue = lengthened(self.queue, slots.max() + 1)
        self.queue[slots, DUE, paths] = self.time[paths] + delay
        self.queue[slots, EVENT, paths] = e
        if event.values_from_trigger_time:
            stored = self.read(event.stored + event.extras, paths, event.chances)
            self.queue[slots, VALUES : VALUES + len(stored), paths] = stored.T

    def _first(self, ready: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """Return the slot to execute next: by priority with ties broken at random, then the oldest."""
        if not self._has_priorities:
            return ready.argmax(axis=0)
        priority = np.full(ready.shape, -np.inf)
        for e, event in enumerate(self.process.events):
            matches = ready & (self.queue[:, EVENT, paths] == e)
            if event.priority is not None and matches.any():
                priority = np.where(matches, np.nan_to_num(self.read([event.priority], paths, event.chances)), priority)
        tied = ready & (priority == priority.max(axis=0))
        pick = np.where(priority.max(axis=0) > -np.inf, self._chance(paths) * tied.sum(axis=0), 0)
        return (tied.cumsum(axis=0) > pick).argmax(axis=0)

    def _chance(self, paths: np.ndarray) -> np.ndarray:
        """Return a fresh uniform number for each path, without moving its stream."""
        chance = streams.uniform(streams.branch(streams.branch(self._stream[paths], 0), self._draws[paths]))
        self._draws[paths] += 1
        return chance

    def execute(self, event: EventCode, paths: np.ndarray, stored: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Make the event's assignments, and return its extras."""
        if event.values_from_trigger_time:
            values, extras = np.split(stored, [len(event.values)])
            values = values * self.read(event.sizes, paths)
        else:
            current = self.read(event.values + event.extras, paths, event.chances, time)
            values, extras = np.split(current, [len(event.values)])
        for target, value in zip(event.targets, values, strict=True):
            whole, name = self.process.whole[target], self.process.variables[target]
            new = round_count(value) if whole else value
            usable = (new >= 0) & (new < limits.COUNT) if whole else np.isfinite(new)
            if not usable.all():
                bad = np.flatnonzero(~usable)[0]
                if event.restarts:
                    raise self._rule_error(event, paths[bad])
                remedy = "Keep the value finite, and a count at 0 or above, for example with max()"
                raise self._error(event, paths[bad], f"sets {name} to {value[bad]:g}", remedy)
            is_moved = np.abs(new - value) > NOTABLE_ROUNDING * np.abs(value) + ROUNDING_ERROR
            if is_moved.any() and not event.chances:  # a draw is meant to be rounded
                self.rounded.add(event.id)
            self.state[target, paths] = new
        return extras

    def read(
        self, nodes: Sequence[int], paths: np.ndarray, chances: Sequence[int] = (), time: np.ndarray | None = None
    ) -> np.ndarray:
        """Evaluate `nodes` on some `paths`, with a fresh uniform number in each of the variables `chances`."""
        state = self.state[:, paths]
        for i in chances:
            state[i] = self._chance(paths)
        return self._evaluate(nodes, state, (self.time if time is None else time)[paths])

    def _evaluate(self, nodes: Sequence[Node], state: np.ndarray, time: np.ndarray) -> np.ndarray:
        self.work += len(self.process.program.plan(nodes)) * (_PER_INSTRUCTION + len(time))
        return self.process.evaluate(nodes, state, time)

    def _rule_error(self, restart: EventCode, path: int) -> SbmlsensError:
        return SbmlsensError(
            f"At time {self.time[path]:g}, {restart.id} has no finite value or derivative. "
            "Look for a division by zero, a root of a negative number, or growth without bound."
        )

    def _error(self, event: EventCode, path: int, what: str, remedy: str) -> SbmlsensError:
        where = self.process.describe(self.state[:, path], self.time[path], event.trigger)
        return SbmlsensError(f"The event '{event.id}' {what} {where}. {remedy}.")
