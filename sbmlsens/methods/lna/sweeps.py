"""Differentiate a course: forwards with a column for each parameter, or backwards with one for each target."""

import bisect
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbmlsens.methods.lna.course import Course, Leg
from sbmlsens.methods.lna.maps import Map
from sbmlsens.methods.lna.stiff import Newton, Solver

_KNOTS_A_STEP = 12  # at most, so that a sweep cannot step over a spike of the course
_WORK_A_TERM = 3  # of a Jacobian, from timings


class Derivatives(NamedTuple):
    """The outputs' `mean` by target, its derivative by entry, and by target the `size` of the terms in it."""

    mean: np.ndarray
    estimate: np.ndarray
    size: np.ndarray


def differentiate(course: Course, reading: Map, times: np.ndarray, backwards: bool | None = None) -> Derivatives:
    """Return what `reading` gives at rising `times`. By default the sweep goes the cheaper way."""
    states = [course.reach(times[-1]).state(time) for time in times]
    mean = np.concatenate([reading(time, state) for time, state in zip(times, states, strict=True)])
    slopes = {time: reading.jacobian(time, state) for time, state in zip(times.tolist(), states, strict=True)}
    size = np.concatenate([abs(own) @ course.sizes_of(s) for own, s in zip(slopes.values(), states, strict=True)])
    if backwards is None:  # going back, the solver starts afresh at every time
        backwards = len(mean) * len(times) < len(course.parameter_sizes)
    sweep = _Sweep(course, slopes)
    return Derivatives(mean, sweep.backwards(size) if backwards else sweep.forwards(), size)


class _Sweep:
    """`slopes` holds the outputs' Jacobian at each of their times."""

    def __init__(self, course: Course, slopes: dict[float, sparse.csr_array]) -> None:
        self._course, self._slopes, self._layout = course, slopes, course.moments.layout
        self._stops = [stop for stop in course.stops if stop.time <= max(slopes)]
        self._start = course.moments.start.jacobian(0.0, course.start)

    def forwards(self) -> np.ndarray:
        course, found = self._course, []
        columns = self._start[:, self._layout.parameters].toarray() * course.parameter_sizes
        for stop in self._stops:
            for jump in stop.jumps:
                columns = jump @ columns
            if stop.time in self._slopes:
                found.append(self._slopes[stop.time] @ columns)
            if stop.leg is None or stop.time == max(self._slopes):
                break
            waiting = self._inside(stop.leg)
            for solver in self._steps(stop.leg, 0.0, stop.leg.end - stop.time, columns, None):
                while waiting and waiting[0] - stop.time <= solver.t:
                    between = solver.dense_output()(waiting[0] - stop.time)
                    found.append(self._slopes[waiting.pop(0)] @ between.reshape(columns.shape))
                columns = solver.columns
        return np.vstack(found) / course.parameter_sizes

    def backwards(self, size: np.ndarray) -> np.ndarray:
        """`size` is that of each target."""
        columns = np.zeros((self._layout.size, 0))
        size = np.where(size > 0, size, 1.0)
        for stop in reversed(self._stops):
            marks = [stop.leg.end, *reversed(self._inside(stop.leg)), stop.time] if stop.leg else [stop.time] * 2
            for late, early in pairwise(marks):
                if stop.leg and columns.size:
                    own = size[-columns.shape[1] :]
                    *_, solver = self._steps(stop.leg, late - stop.time, early - stop.time, columns, own)
                    columns = solver.columns
                if early in self._slopes:
                    columns = np.hstack([self._slopes[early].T.toarray(), columns])
            for jump in reversed(stop.jumps):
                columns = jump.T @ columns
        return (self._start.T @ columns)[self._layout.parameters].T

    def _inside(self, leg: Leg) -> list[float]:
        return [time for time in self._slopes if leg.begin < time < leg.end]

    def _steps(
        self, leg: Leg, begin: float, end: float, columns: np.ndarray, target_sizes: np.ndarray | None
    ) -> Iterator[Solver]:
        """Yield the solver after each step from `begin` to `end`, which are times since the leg began.

        The columns are adjoints if their targets' sizes are given.
        """
        course, motion, watch = self._course, self._course.moments.motion, self._course.moments.watch
        is_adjoint, read_at = target_sizes is not None, math.nan
        direction, state = -1 if is_adjoint else 1, leg.state(begin)
        jacobian = motion.jacobian(leg.time(begin), state)
        matrix = jacobian.T if is_adjoint else jacobian  # the transpose shares its numbers

        def own_sizes() -> np.ndarray:
            """An adjoint matters for a species that is absent too, as a parameter at 0 may bring it in."""
            return self._layout.sizes(state, 1.0, course.parameter_sizes) if is_adjoint else course.sizes_of(state)

        def sizes() -> np.ndarray:
            return own_sizes() if target_sizes is None else target_sizes / own_sizes()[:, None]

        def slope(gone: float, columns: np.ndarray) -> np.ndarray:
            nonlocal read_at, state
            if gone != read_at:
                read_at, state = gone, leg.state(begin + direction * gone)
                motion.jacobian(leg.time(begin + direction * gone), state, into=jacobian)
                watch.work += _WORK_A_TERM * motion.size
            return matrix @ columns

        def newton(gone: float, columns: np.ndarray) -> Newton:
            slope(gone, columns)
            return Newton(self._layout, jacobian, own_sizes(), is_adjoint)

        def longest(since: float) -> float:
            knot = bisect.bisect(leg.knots, since) + direction * _KNOTS_A_STEP
            return abs(leg.knots[knot] - since) if 0 <= knot < len(leg.knots) else math.inf

        solver = Solver(self._layout, slope, newton, columns, abs(end - begin), course.tolerance, sizes())
        while solver.advance(watch, longest(begin + direction * solver.t)):
            yield solver
            solver.judge_by(sizes())
