"""The linear noise approximation's answer to a question, beside the plain ODE's."""

import math
from functools import cached_property

import numpy as np

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.approximation.scope import Scope
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.lna.course import Course
from sbmlsens.methods.lna.moments import Moments
from sbmlsens.methods.lna.steady import NO_STEADY_STATE, has_another_stable_state, settling_time
from sbmlsens.methods.lna.sweeps import Derivatives, differentiate
from sbmlsens.methods.lna.whole_molecules import Stepped, by_whole_molecules
from sbmlsens.problem.molecules import molecule_steps
from sbmlsens.problem.question import Question

TIGHTEST = 1e-10  # tolerance of the solver, for where nothing else limits the answer
_TIGHTENING = 1000  # from one try to the next, for three times the steps
SOLVER_ERROR = 100  # times its tolerance, as a share of the size of an output's terms
_MOST_VARIABLES, _MOST_NOISY = 2000, 300  # the work grows with their cube
_LATER_LOOKS = (1, 4, 16)  # times the settling time, until the answer stops changing


class Solution:
    """Solves when asked. `times` are the question's, with a finite one for the steady state.

    `is_exact` says, by output, where the equations close and the solver can vouch for them. They need `noise` for all
    but means that are linear there. `is_covariance` marks the targets that hold one.
    """

    def __init__(self, question: Question, tolerance: float, watch: Watch) -> None:
        self._before_the_start: tuple[Course, float] | None = None
        if question.needs_equilibration:
            self._before_the_start = equilibration(question, tolerance, watch)
            question = question.equilibrated_for(self._before_the_start[1])
        self.question, self._watch = question, watch
        self.process = question.translation.process(smooth=True)
        self.scope = Scope(self.process)
        self.scope.check_dynamics()
        self.scope.check_outputs()
        orders = np.array([self.scope.order_for_exact(output) for output in self.process.outputs])
        self.is_exact, self.noisy = orders < math.inf, bool((orders > 1).any() and self.process.variables)
        self.tolerance = min(tolerance, TIGHTEST) if self.is_exact.all() else tolerance
        self._steps = molecule_steps(question) if self._is_curved_in_counts() else None
        # A solver only samples a law that changes with the time, and no one step stands for a mixed parameter.
        self.is_exact &= not any(channel.curved for channel in self.process.channels)
        self.is_exact &= self._steps is None or not self._steps.is_mixed.any()
        self.is_covariance = np.tile([bool(self.scope.covaried(o)) for o in self.process.outputs], len(question.times))
        self.found_without_noise: Derivatives | None = None
        if (count := len(self.process.variables)) > (most := _MOST_NOISY if self.noisy else _MOST_VARIABLES):
            raise OutOfScopeError(f"takes up to {most:,} species here, and the outputs depend on {count:,}")

    def tighter(self) -> "Solution":
        tighter = Solution(self.question, max(self.tolerance / _TIGHTENING, TIGHTEST), self._watch)
        tighter._before_the_start = self._before_the_start
        return tighter

    @cached_property
    def field(self) -> Course:
        """The course of the mean field alone."""
        return self._course(noisy=False)

    @cached_property
    def course(self) -> Course:
        return self._course(noisy=True) if self.noisy else self.field

    @cached_property
    def times(self) -> np.ndarray:
        finite = self.question.times[self.question.times < math.inf]
        if len(finite) == len(self.question.times):
            return finite
        settled = settling_time(self.field, finite.max(initial=0.0))
        for later in _LATER_LOOKS:
            if self._is_steady(later * settled):
                return np.append(finite, later * settled)
        raise OutOfScopeError(NO_STEADY_STATE)

    @cached_property
    def answer(self) -> Derivatives:
        return self._tangent._replace(estimate=self.stepped.estimate)

    @cached_property
    def stepped(self) -> Stepped:
        slopes = self._tangent.estimate
        if self._steps is None:
            return Stepped(slopes, np.zeros_like(slopes))
        return by_whole_molecules(self.question, self._steps, slopes, self.tolerance, self._secant)

    def may_rest_elsewhere(self) -> bool:
        """Whether a steady state that the question is about, or starts from, is one of several."""
        if self.scope.is_affine:
            return False
        if self._before_the_start and has_another_stable_state(*self._before_the_start):
            return True
        return self.question.is_endless and has_another_stable_state(self.field, self.times[-1])

    def _is_curved_in_counts(self) -> bool:
        """Whether one more molecule may do something else than the slope says."""
        is_linear = all(self.scope.degree(output) <= 1 for output in self.process.outputs)
        return not (self.scope.is_affine and is_linear)

    @cached_property
    def _tangent(self) -> Derivatives:
        if not self.noisy:
            return self.without_noise()
        return self._defined(self._differentiate(self.course, self.times))

    def _secant(self, parameter: int, step: float) -> np.ndarray:
        inputs = self.question.translation.inputs.copy()
        inputs[self.question.places[parameter]] += step
        moments = Moments(Scope(self.process.at(inputs)), self.question.places, self.noisy, self._watch)
        course = Course(moments, self.tolerance, self.question.sizes).reach(self.times[-1])
        reading = moments.reading(self.process.outputs)
        return (np.concatenate([reading(time, course.state(time)) for time in self.times]) - self._tangent.mean) / step

    def without_noise(self) -> Derivatives:
        """Return the ODE's answer, in which every covariance is 0."""
        if self.found_without_noise is None:
            found = self._differentiate(self.field, self.times)
            self.found_without_noise = found if self.is_covariance.any() else self._defined(found)
        return self.found_without_noise

    def shift_of_means(self) -> np.ndarray:
        """Return by target the most that noise has moved any variable's mean so far, as a share of its size."""
        layout, course = self.course.moments.layout, self.course
        times = np.union1d(course.knots()[0], self.times)
        states = [course.state(time) for time in times]
        shares = [np.max(np.abs(s[layout.shifts]) / course.sizes_of(s)[layout.shifts], initial=0.0) for s in states]
        return np.maximum.accumulate(shares)[np.searchsorted(times, self.times)].repeat(len(self.process.outputs))

    def _defined(self, found: Derivatives) -> Derivatives:
        for target in np.flatnonzero(~np.isfinite(found.mean))[:1]:
            time, output = divmod(target, len(self.question.outputs))
            where = f"'{self.question.outputs[output]}' undefined at time {self.question.times[time]:g}"
            raise OutOfScopeError(f"finds the output {where}, as a ratio is while its divisor is still 0")
        return found

    def _course(self, noisy: bool) -> Course:
        moments = Moments(self.scope, self.question.places, noisy, self._watch)
        return Course(moments, self.tolerance, self.question.sizes)

    def _differentiate(self, course: Course, times: np.ndarray) -> Derivatives:
        return differentiate(course, course.moments.reading(self.process.outputs), times)

    def _is_steady(self, time: float) -> bool:
        """A variance or a derivative can go on growing where the mean field is at rest."""
        found = self._differentiate(self.course, np.array([time, 2 * time]))
        before, after = np.split(np.column_stack([found.mean, found.estimate * self.question.sizes]), 2)
        size = np.maximum(np.split(found.size, 2)[1], np.abs(after).max(axis=1))[:, None]
        return not (np.abs(after - before) > SOLVER_ERROR * self.tolerance * size).any()


def equilibration(question: Question, tolerance: float, watch: Watch) -> tuple[Course, float]:
    """Return the course of a network that has not started, and a time in which it settles."""
    scope = Scope(question.translation.process(smooth=True))
    scope.check_dynamics()
    course = Course(Moments(scope, question.places, False, watch), tolerance, question.sizes)
    return course, settling_time(course, 0.0)
