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
_MOST_VARIABLES = 2000  # for the mean field alone: the work grows with their cube
_MOST_NOISY_VARIABLES = 300  # with covariances, whose number is half their square
_LATER_LOOKS = (1, 4, 16)  # times the settling time, until the answer stops changing


class Solution:
    """Solves each part when it is first asked for.

    `is_exact` says, by output, where the equations close and the solver can vouch for them. The solution is `noisy`
    unless the mean field alone gives every output exactly. `is_covariance` marks the targets that hold a variance or
    a covariance. `ode_answer` is the plain ODE's, once `without_noise` has found it.
    """

    def __init__(self, question: Question, tolerance: float, watch: Watch) -> None:
        self._equilibration: tuple[Course, float] | None = None
        if question.needs_equilibration:
            self._equilibration = _equilibrate(question, tolerance, watch)
            question = question.equilibrated_for(self._equilibration[1])
        self.question = question
        self._watch = watch
        self.process = question.translation.process(smooth=True)
        self.scope = Scope(self.process)
        self.scope.check_dynamics()
        self.scope.check_outputs()
        orders = np.array([self.scope.order_for_exact(output) for output in self.process.outputs])
        self.is_exact = orders < math.inf
        self.noisy = bool((orders > 1).any() and self.process.variables)
        self.tolerance = min(tolerance, TIGHTEST) if self.is_exact.all() else tolerance
        self._molecule_steps = molecule_steps(question) if self._is_curved_in_counts() else None
        # A solver only samples a law that changes with the time, and no one step stands for a mixed parameter.
        self.is_exact &= not any(channel.curved for channel in self.process.channels)
        self.is_exact &= self._molecule_steps is None or not self._molecule_steps.is_mixed.any()
        self.is_covariance = np.tile([bool(self.scope.covaried(o)) for o in self.process.outputs], len(question.times))
        self.ode_answer: Derivatives | None = None
        count = len(self.process.variables)
        most = _MOST_NOISY_VARIABLES if self.noisy else _MOST_VARIABLES
        if count > most:
            raise OutOfScopeError(f"takes up to {most:,} species here, and the outputs depend on {count:,}")

    def tighter(self) -> "Solution":
        tighter = Solution(self.question, max(self.tolerance / _TIGHTENING, TIGHTEST), self._watch)
        tighter._equilibration = self._equilibration
        return tighter

    @cached_property
    def mean_field(self) -> Course:
        """The course of the mean field alone."""
        return self._course(noisy=False)

    @cached_property
    def course(self) -> Course:
        return self._course(noisy=True) if self.noisy else self.mean_field

    @cached_property
    def times(self) -> np.ndarray:
        """The question's times, with a finite one for the steady state."""
        finite = self.question.times[self.question.times < math.inf]
        if len(finite) == len(self.question.times):
            return finite
        settled = settling_time(self.mean_field, finite.max(initial=0.0))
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
        if self._molecule_steps is None:
            return Stepped(slopes, np.zeros_like(slopes))
        return by_whole_molecules(self.question, self._molecule_steps, slopes, self.tolerance, self._secant)

    def may_rest_elsewhere(self) -> bool:
        """Whether a steady state that the question is about, or starts from, is one of several."""
        if self.scope.is_affine:
            return False
        if self._equilibration and has_another_stable_state(*self._equilibration):
            return True
        return self.question.is_endless and has_another_stable_state(self.mean_field, self.times[-1])

    def _is_curved_in_counts(self) -> bool:
        """Whether one more molecule may do something else than the slope says."""
        is_linear = all(self.scope.degree(output) <= 1 for output in self.process.outputs)
        return not (self.scope.is_affine and is_linear)

    @cached_property
    def _tangent(self) -> Derivatives:
        """The answer with counts taken for real numbers."""
        if not self.noisy:
            return self.without_noise()
        answer = self._differentiate(self.course, self.times)
        self._check_defined(answer)
        return answer

    def _secant(self, parameter: int, step: float) -> np.ndarray:
        """Return each target's difference quotient for a `step` in one parameter."""
        inputs = self.question.translation.inputs.copy()
        inputs[self.question.places[parameter]] += step
        moments = Moments(Scope(self.process.at(inputs)), self.question.places, self.noisy, self._watch)
        course = Course(moments, self.tolerance, self.question.sizes).reach(self.times[-1])
        reading = moments.reading(self.process.outputs)
        moved = np.concatenate([reading(time, course.state(time)) for time in self.times])
        return (moved - self._tangent.mean) / step

    def without_noise(self) -> Derivatives:
        """Return the ODE's answer, in which every covariance is 0."""
        if self.ode_answer is None:
            answer = self._differentiate(self.mean_field, self.times)
            if not self.is_covariance.any():  # a ratio of covariances is undefined without noise
                self._check_defined(answer)
            self.ode_answer = answer
        return self.ode_answer

    def shift_of_means(self) -> np.ndarray:
        """Return by target the most that noise has moved any variable's mean so far, as a share of its size."""
        layout, course = self.course.moments.layout, self.course
        times = np.union1d(course.knots()[0], self.times)
        states = [course.state(time) for time in times]
        shares = [np.max(np.abs(s[layout.shifts]) / course.sizes_of(s)[layout.shifts], initial=0.0) for s in states]
        return np.maximum.accumulate(shares)[np.searchsorted(times, self.times)].repeat(len(self.process.outputs))

    def _check_defined(self, answer: Derivatives) -> None:
        undefined = np.flatnonzero(~np.isfinite(answer.mean))
        if undefined.size:
            time, output = divmod(undefined[0], len(self.question.outputs))
            where = f"'{self.question.outputs[output]}' undefined at time {self.question.times[time]:g}"
            raise OutOfScopeError(f"finds the output {where}, as a ratio is while its divisor is still 0")

    def _course(self, noisy: bool) -> Course:
        moments = Moments(self.scope, self.question.places, noisy, self._watch)
        return Course(moments, self.tolerance, self.question.sizes)

    def _differentiate(self, course: Course, times: np.ndarray) -> Derivatives:
        return differentiate(course, course.moments.reading(self.process.outputs), times)

    def _is_steady(self, time: float) -> bool:
        """Whether the whole answer has settled. A variance or a derivative can grow while the mean field rests."""
        answer = self._differentiate(self.course, np.array([time, 2 * time]))
        before, after = np.split(np.column_stack([answer.mean, answer.estimate * self.question.sizes]), 2)
        size = np.maximum(np.split(answer.size, 2)[1], np.abs(after).max(axis=1))[:, None]
        return not (np.abs(after - before) > SOLVER_ERROR * self.tolerance * size).any()


def _equilibrate(question: Question, tolerance: float, watch: Watch) -> tuple[Course, float]:
    """Return the course of a network that has not started, and a time in which it settles."""
    scope = Scope(question.translation.process(smooth=True))
    scope.check_dynamics()
    course = Course(Moments(scope, question.places, False, watch), tolerance, question.sizes)
    return course, settling_time(course, 0.0)
