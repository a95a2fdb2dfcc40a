"""Differentiate a course: forwards with a column for each parameter, or backwards with one for each target."""

import bisect
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from sbmlsens.methods.lna.course import Course, Leg
from sbmlsens.methods.lna.maps import Map
from sbmlsens.methods.lna.newton import Newton

if TYPE_CHECKING:
    from sbmlsens.methods.lna.stiff import StiffSolver

_MOST_KNOTS_PER_STEP = 12  # so that a sweep cannot step over a spike of the course
_WORK_PER_TERM = 3  # of a Jacobian, from timings


class Derivatives(NamedTuple):
    """The outputs' `mean` by target, its derivative by entry, and by target the `size` of the terms in it."""

    mean: np.ndarray
    estimate: np.ndarray
    size: np.ndarray


def differentiate(course: Course, reading: Map, times: np.ndarray, backwards: bool | None = None) -> Derivatives:
    """Return what `reading` gives at rising `times`. By default the sweep goes the cheaper way."""
    course.reach(times[-1])
    states = {time: course.state(time) for time in times.tolist()}
    mean = np.concatenate([reading(time, state) for time, state in states.items()])
    slopes = {time: reading.jacobian(time, state) for time, state in states.items()}
    size = np.concatenate([abs(slopes[time]) @ course.sizes_of(state) for time, state in states.items()])
    if backwards is None:  # going back, the solver starts afresh at every time
        backwards = len(mean) * len(times) < len(course.parameter_sizes)
    sweep = _Sweep(course, slopes)
    return Derivatives(mean, sweep.backwards(size) if backwards else sweep.forwards(), size)


class _Sweep:
    """`slopes` holds the outputs' Jacobian at each of their times."""

    def __init__(self, course: Course, slopes: dict[float, sparse.csr_array]) -> None:
        self._course = course
        self._slopes = slopes
        self._layout = course.moments.layout
        self._stops = [stop for stop in course.stops if stop.time <= max(slopes)]
        self._start = course.moments.start.jacobian(0.0, course.start)

    def forwards(self) -> np.ndarray:
        course = self._course
        by_time = []
        columns = self._start[:, self._layout.parameters].toarray() * course.parameter_sizes
        for stop in self._stops:
            for event in stop.event_jacobians:
                columns = event @ columns
            if stop.time in self._slopes:
                by_time.append(self._slopes[stop.time] @ columns)
            if stop.leg is None or stop.time == max(self._slopes):
                break
            waiting = self._times_inside(stop.leg)
            for solver in self._steps(stop.leg, 0.0, stop.leg.end - stop.time, columns, None):
                while waiting and waiting[0] - stop.time <= solver.t:
                    time = waiting.pop(0)
                    interpolated = solver.dense_output()(time - stop.time)
                    by_time.append(self._slopes[time] @ interpolated.reshape(columns.shape))
                columns = solver.columns
        return np.vstack(by_time) / course.parameter_sizes

    def backwards(self, size: np.ndarray) -> np.ndarray:
        """`size` is that of each target. A target's column joins when the sweep passes its time."""
        columns = np.zeros((self._layout.size, 0))
        size = np.where(size > 0, size, 1.0)
        for stop in reversed(self._stops):
            marks = [stop.leg.end, *reversed(self._times_inside(stop.leg)), stop.time] if stop.leg else [stop.time] * 2
            for late, early in pairwise(marks):
                if stop.leg and columns.size:
                    target_sizes = size[-columns.shape[1] :]
                    *_, solver = self._steps(stop.leg, late - stop.time, early - stop.time, columns, target_sizes)
                    columns = solver.columns
                if early in self._slopes:
                    columns = np.hstack([self._slopes[early].T.toarray(), columns])
            for event in reversed(stop.event_jacobians):
                columns = event.T @ columns
        return (self._start.T @ columns)[self._layout.parameters].T

    def _times_inside(self, leg: Leg) -> list[float]:
        return [time for time in self._slopes if leg.begin < time < leg.end]

    def _steps(
        self, leg: Leg, begin: float, end: float, columns: np.ndarray, target_sizes: np.ndarray | None
    ) -> Iterator["StiffSolver"]:
        """Yield the solver after each step from `begin` to `end`, which are times since the leg began.

        The columns are adjoints if their targets' sizes are given.
        """
        course = self._course
        time_derivative, watch = course.moments.time_derivative, course.moments.watch
        is_adjoint = target_sizes is not None
        direction = -1 if is_adjoint else 1
        state = leg.state(begin)
        read_at = math.nan  # the elapsed time for which `slope` last read the state and the Jacobian
        jacobian = time_derivative.jacobian(leg.time(begin), state)
        matrix = jacobian.T if is_adjoint else jacobian  # the transpose shares its numbers

        def state_sizes() -> np.ndarray:
            """An adjoint matters for a species that is absent too, as a parameter at 0 may bring it in."""
            return self._layout.sizes(state, 1.0, course.parameter_sizes) if is_adjoint else course.sizes_of(state)

        def sizes() -> np.ndarray:
            return state_sizes() if target_sizes is None else target_sizes / state_sizes()[:, None]

        def slope(elapsed: float, columns: np.ndarray) -> np.ndarray:
            nonlocal read_at, state
            if elapsed != read_at:
                read_at = elapsed
                since = begin + direction * elapsed
                state = leg.state(since)
                time_derivative.jacobian(leg.time(since), state, into=jacobian)
                watch.work += _WORK_PER_TERM * time_derivative.size
            return matrix @ columns

        def newton(elapsed: float, columns: np.ndarray) -> Newton:
            slope(elapsed, columns)  # brings the Jacobian up to date
            return Newton(self._layout, jacobian, state_sizes(), is_adjoint)

        def longest_step(since: float) -> float:
            knot = bisect.bisect(leg.knots, since) + direction * _MOST_KNOTS_PER_STEP
            return abs(leg.knots[knot] - since) if 0 <= knot < len(leg.knots) else math.inf

        from sbmlsens.methods.lna.stiff import StiffSolver  # slow to import

        solver = StiffSolver(self._layout, slope, newton, columns, abs(end - begin), course.tolerance, sizes())
        while solver.advance(watch, longest_step(begin + direction * solver.t)):
            yield solver
            solver.set_sizes(sizes())
