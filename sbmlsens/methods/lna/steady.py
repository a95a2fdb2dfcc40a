"""Find a time by which the moments have settled, to stand for the steady state.

A stiff solver gets there in few steps, and conserved totals and earlier events then need no care of their own.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.lna.course import Course

_HORIZON_GROWTH = 4  # from one try to the next
_MOST_TRIES = 40  # by then the horizon is 1e24 times the first
_MOST_STEPS = 5000  # of the solver: a course that takes more oscillates
_SETTLED = 100  # times the solver's tolerance: what the mean field may still change by
_RELAXATIONS = 25  # of the slowest mode, which leaves 1e-11 of a disturbance
_NEUTRAL = 1e-13  # of the fastest rate: a mode that is slower is rounding on a conserved total
_REACHES = np.array([3, 30, 300, 3000])  # times the largest count: how far a disturbance may raise any
_NEARLY_ALL = 0.98  # of a count, that a disturbance may take: at 0 even an unstable state would hold
_ROUGH_TOLERANCE = 1e-5  # of the solver, where it need only tell one state from another
_SAME_STATE = 0.05  # of each count: two states that are closer are one
_SAME_COUNT = 0.5  # molecules, likewise

NO_STEADY_STATE = (
    "finds no stable steady state: the model grows, oscillates or drifts. Give a finite time, or outputs that settle"
)


def settling_time(course: Course, earliest: float) -> float:
    """Return a time, after the `earliest`, by which the mean field and disturbances of it have come to rest."""
    if course.varies:  # being at rest says nothing of an input that is still to come
        raise OutOfScopeError("finds no stable steady state to vouch for, as a law reads the time. Give a finite time")
    fastest = np.abs(_eigenvalues(course.reach(earliest))).max(initial=0.0)
    horizon = max(earliest, 1 / (fastest or 1.0))
    first_step = course.steps
    for _ in range(_MOST_TRIES):
        before = course.reach(horizon).stops[-1].state
        waits_for_event = course.next_due < math.inf
        horizon = _HORIZON_GROWTH * max(horizon, course.next_due if waits_for_event else 0.0)
        after = course.reach(horizon).stops[-1].state
        is_still = (np.abs(after - before) <= _SETTLED * course.tolerance * course.sizes_of(after)).all()
        if is_still and not waits_for_event:
            return horizon + _relaxation(_eigenvalues(course))
        if course.steps - first_step > _MOST_STEPS:
            break
    raise OutOfScopeError(NO_STEADY_STATE)


def has_another_stable_state(course: Course, settled: float) -> bool:
    """Whether the mean field, at rest by the time `settled`, comes to rest elsewhere after some large disturbance.

    Noise carries cells from one stable state to another in the end, and the expansion sees one only.
    """
    means = course.moments.layout.means
    stop = course.reach(settled).stops[-1]
    rest = stop.state[means]
    margin = _SAME_STATE * course.sizes_of(stop.state)[means] + _SAME_COUNT

    def is_back(disturbed: Course, time: float) -> bool:
        return bool((np.abs(disturbed.reach(time).stops[-1].state[means] - rest) <= margin).all())

    for start in _far_starts(course.moments.process, rest, stop.time):
        disturbed = course.restarted(start)
        disturbed.tolerance = max(course.tolerance, _ROUGH_TOLERANCE)
        with contextlib.suppress(OutOfScopeError):  # a law may be undefined where no real path goes
            soon = 2 * stop.time
            if not is_back(disturbed, soon) and not is_back(disturbed, settling_time(disturbed, soon)):
                return True
    return False


def _far_starts(process: Process, rest: np.ndarray, time: float) -> Iterator[np.ndarray]:
    """Yield counts that firings lead to from the `rest`. Each start comes from driving them far one way."""
    rates = process.evaluate([channel.rate for channel in process.channels], rest.clip(min=0)[:, None], time)[:, 0]
    jumps = process.jumps()[:, rates > 0].T
    random = np.random.default_rng(0)  # so that the check is the same in every run
    for reach in _REACHES * (np.abs(rest).max(initial=0.0) + 1):
        direction = random.standard_normal(len(rest))
        for sign in (1, -1):
            start = rest.copy()
            helpful = jumps[sign * jumps @ direction > 0]
            for jump in random.permutation(np.vstack([helpful, helpful])):
                room = (start[jump < 0] / -jump[jump < 0]).min(initial=reach)
                start += _NEARLY_ALL * max(room, 0.0) * jump
            yield start


def _eigenvalues(course: Course) -> np.ndarray:
    """Return the eigenvalues of the drift's Jacobian where the course has come to."""
    stop = course.stops[-1]
    means = course.moments.layout.means
    return np.linalg.eigvals(course.moments.time_derivative.jacobian(stop.time, stop.state)[means, means].toarray())


def _relaxation(eigenvalues: np.ndarray) -> float:
    """Return the time in which a disturbance dies away."""
    decays = -eigenvalues.real[np.abs(eigenvalues) > _NEUTRAL * np.abs(eigenvalues).max(initial=0.0)]
    if (decays <= 0).any():
        raise OutOfScopeError(NO_STEADY_STATE)
    return float(_RELAXATIONS / decays.min(initial=math.inf))
