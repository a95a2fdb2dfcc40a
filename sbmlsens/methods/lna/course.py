"""The time course of the moments. A solver integrates it in legs, between stops for events and switches."""

import bisect
import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from sbmlsens.engines.codegen.parts import EventCode
from sbmlsens.engines.exact import events
from sbmlsens.engines.exact.paths import initial_side
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.lna.moments import Moments
from sbmlsens.methods.lna.newton import Newton
from sbmlsens.model.network.starting import round_count

_LEAST_SIZE = 10_000  # times the tolerance, in molecules: a smaller mean or variance is judged as if it had this size
_FEWEST_STEPS = 200  # in the horizon, where laws vary in time: they may change while the moments are at rest
_MOST_NUMBERS = 60_000_000  # that a course keeps, which is 480 MB
_NUMBERS_PER_STEP = 6  # for each moment: the coefficients of the solver's polynomial of degree 5
_MOST_STOPS = 10_000  # the solver starts afresh at each


@dataclass
class Leg:
    """The moments from `begin` to `end`. The solver's steps end at `knots`, which are times since `begin`.

    Each of the `pieces` interpolates the moments over one step.
    """

    begin: float
    end: float
    knots: list[float] = field(default_factory=lambda: [0.0])
    pieces: list[Callable[[float], np.ndarray]] = field(default_factory=list)

    def time(self, since: float) -> float:
        """Return the model's time. It stays inside the leg, so that a law that switches at an end is read there."""
        return min(max(self.begin + since, math.nextafter(self.begin, math.inf)), math.nextafter(self.end, 0))

    def state(self, since: float) -> np.ndarray:
        step = min(bisect.bisect(self.knots, max(since, 0.0)), len(self.pieces)) - 1
        return self.pieces[step](since)


@dataclass
class Stop:
    """The `state` at a `time`, after the events there, and the `leg` that follows."""

    time: float
    state: np.ndarray
    event_jacobians: list[sparse.csr_array]
    leg: Leg | None = None


class Course:
    """Solves for the moments, as far as it is asked to `reach`.

    It `varies` if a law reads the time, and `rounds` if an event takes a fraction of a count.
    """

    def __init__(self, moments: Moments, tolerance: float, parameter_sizes: np.ndarray) -> None:
        self.moments = moments
        self.tolerance = tolerance
        self.parameter_sizes = parameter_sizes
        process, layout, space = moments.process, moments.layout, moments.space
        self.varies = any(process.program.reads_time(channel.rate) for channel in process.channels)
        self.rounds = False
        self.steps = 0
        self._side = initial_side(process)[:, None]
        self._queue = events.empty_queue(process, 1)
        self.start = np.zeros(layout.size)
        self.start[layout.means] = process.initial_state()
        self.start[layout.parameters] = space.evaluate.constant(space.leaves[layout.parameters].tolist())
        self.stops: list[Stop] = []
        self._stop(0.0, self.start)

    def sizes_of(self, state: np.ndarray) -> np.ndarray:
        """Return the size against which to judge the error of each entry of a `state`."""
        return self.moments.layout.sizes(state, _LEAST_SIZE * self.tolerance, self.parameter_sizes)

    def state(self, time: float) -> np.ndarray:
        stop = self.stops[bisect.bisect(self.stops, time, key=lambda stop: stop.time) - 1]
        return stop.leg.state(time - stop.time) if stop.leg and time > stop.time else stop.state

    def knots(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the times at the ends of the solver's steps, and the mean field (variable, time) there."""
        places = [(stop.leg, since) for stop in self.stops if stop.leg for since in stop.leg.knots]
        means = [leg.state(since)[self.moments.layout.means] for leg, since in places]
        shape = (len(places), self.moments.layout.variables)
        return np.array([leg.time(since) for leg, since in places]), np.reshape(means, shape).T

    def flows(self) -> np.ndarray:
        """Return the mean field's firings, as (channel, step of the solver)."""
        times, means = self.knots()
        process, evaluate = self.moments.process, self.moments.space.evaluate
        scales = evaluate.constant([channel.scale for channel in process.channels])
        shapes = evaluate([channel.unguarded for channel in process.channels], means, times)
        rates = np.nan_to_num(scales[:, None] * shapes, posinf=0.0).clip(min=0)
        return (rates[:, 1:] + rates[:, :-1]) / 2 * np.diff(times)

    def reach(self, horizon: float) -> "Course":
        """Solve as far as the `horizon`, and return this course."""
        while (last := self.stops[-1]).time < horizon:
            last.leg = Leg(last.time, min(self.next_due, horizon))
            self._stop(last.leg.end, self._integrate(last.leg, last.state, horizon))
        return self

    def restarted(self, means: np.ndarray) -> "Course":
        """Return a course that goes on from this one's end, but from other `means`."""
        last = self.stops[-1]
        state = last.state.copy()
        state[self.moments.layout.means] = means
        course = copy.copy(self)
        course.stops = [Stop(last.time, state, [])]
        course.steps = 0
        course._side = self._side.copy()
        return course

    def _integrate(self, leg: Leg, state: np.ndarray, horizon: float) -> np.ndarray:
        """Fill in a `leg` that starts from this `state`, and return the state at its end."""
        time_derivative, layout = self.moments.time_derivative, self.moments.layout

        from sbmlsens.methods.lna.stiff import StiffSolver  # slow to import

        def longest_step(solver: StiffSolver) -> float:
            if not self.varies:
                return math.inf
            safe = self.moments.process.safe_step(solver.columns[layout.means], leg.time(solver.t), horizon)
            return min(horizon / _FEWEST_STEPS, safe)

        def slope(since: float, column: np.ndarray) -> np.ndarray:
            return time_derivative(leg.time(since), column[:, 0])

        def newton(since: float, column: np.ndarray) -> Newton:
            return Newton(layout, time_derivative.jacobian(leg.time(since), column[:, 0]), sizes, transposed=False)

        sizes = self.sizes_of(state)
        if not np.isfinite(slope(0.0, state[:, None])).all():
            raise OutOfScopeError(f"finds a law, or its slope, undefined at the mean counts of time {leg.begin:g}")
        solver = StiffSolver(layout, slope, newton, state[:, None], leg.end - leg.begin, self.tolerance, sizes)
        while solver.advance(self.moments.watch, longest_step(solver)):
            leg.knots.append(solver.t)
            leg.pieces.append(solver.dense_output())
            self.steps += 1
            sizes = self.sizes_of(solver.y)
            solver.set_sizes(sizes)
            if self.steps * _NUMBERS_PER_STEP * layout.size > _MOST_NUMBERS:
                raise OutOfScopeError(f"has no room for {layout.variables} species' moments over so many steps")
        return solver.y

    def _stop(self, time: float, state: np.ndarray) -> None:
        """Run the events that are due, and add the stop."""
        if len(self.stops) > _MOST_STOPS:
            raise OutOfScopeError(f"cannot follow over {_MOST_STOPS:,} events")
        self._side[self.moments.layout.means, 0] = state[self.moments.layout.means]
        instant = _MeanInstant(self.moments, self._side, Stop(time, state, []), self._queue)
        instant.settle()
        self.stops.append(instant.stop)
        self._queue = instant.queue
        self.next_due = float(instant.queue[:, events.DUE].min(initial=instant.next_alarm()[0]))
        self.rounds |= instant.rounds


class _MeanInstant(events.Instant):
    """Takes the events in the order that every path would, and applies each to the moments of a `stop`."""

    def __init__(self, moments: Moments, side: np.ndarray, stop: Stop, queue: np.ndarray) -> None:
        super().__init__(moments.process, side, np.array([stop.time]), queue, np.zeros(1, dtype=np.uint64))
        self._moments = moments
        self.stop = stop
        self.rounds = False

    def execute(self, event: EventCode, paths: np.ndarray, stored: np.ndarray, time: np.ndarray) -> np.ndarray:
        stop, process, means = self.stop, self.process, self._moments.layout.means
        if event.values_from_trigger_time and (stored[: len(event.stored)] != self.read(event.stored, paths)).any():
            raise OutOfScopeError(f"cannot take the event '{event.id}', which assigns a value that is out of date")
        after = self._moments.event(process.events.index(event))
        jacobian = after.jacobian(stop.time, stop.state)
        stop.event_jacobians.append(jacobian)
        state = after(stop.time, stop.state)
        # Whole multiples of counts are whole, so every path rounds off the same amount, as it does of a dose.
        at_counts = process.evaluate(event.values, round_count(self.state), stop.time)[:, 0]
        for target, value, amount in zip(event.targets, event.values, at_counts, strict=True):
            if not process.whole[target]:
                continue
            degree = self._moments.scope.degree(value)
            slopes = jacobian[[target], :][:, means].toarray()[0]
            if degree == 0:
                state[target] = round_count(state[target])
            elif degree == 1 and not (slopes[sorted(self._moments.scope.random)] % 1).any():
                state[target] += round_count(amount) - amount
            else:
                self.rounds = True
        if not np.isfinite(state).all():
            raise OutOfScopeError(f"finds the value that the event '{event.id}' assigns undefined")
        stop.state = state
        self.state[:, 0] = state[means]
        return stored[:0]
