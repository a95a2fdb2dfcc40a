"""Means, statistics and their errors from the master equation or the moment equations."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.engines.watch import Meter
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.error_terms import check_work, checked_against
from sbmlsens.methods.fsp import FSP
from sbmlsens.methods.lna import LNA
from sbmlsens.methods.lna.check import check_by_paths, path_work
from sbmlsens.methods.lna.course import Course
from sbmlsens.methods.lna.residual import crosses_a_step, residual_effect, residual_in_covariances
from sbmlsens.methods.lna.solution import SOLVER_ERROR, Solution
from sbmlsens.methods.lna.sweeps import Derivatives
from sbmlsens.methods.simulation.notes import MOST_IN_MEAN, MOST_IN_VARIANCE, error_in_words, failure_in_words
from sbmlsens.problem.estimates import APPROXIMATE
from sbmlsens.problem.question import Question, by_target
from sbmlsens.problem.reduction.reduce import for_solving
from sbmlsens.runtime import precision
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread

_LEAST_RATIO = 0.2  # of the order after the next to the next order, however small that is beside the answer
_SHIFT_IN_COVARIANCE = 2  # times the share by which noise moves the means: a covariance has no next order of its own
_WHOLE_GAP = 2  # times the part of a gap to exact paths that is certain
_LEAST_WORK = 0.5 * SECOND  # that the moment equations may take, even if paths would take less
_OPENING = f"{APPROXIMATE} by the linear noise method"


@dataclass(frozen=True)
class WithVariances:
    """A `question` without parameters. After the outputs that were asked for, it has the variance of some of them.

    `has_spread` marks those, among the outputs that were asked for.
    """

    question: Question
    has_spread: np.ndarray

    def asked(self, by_inner: np.ndarray) -> np.ndarray:
        """Return the part of an array by target that is about the outputs themselves."""
        return by_inner.reshape(len(self.question.times), -1)[:, : len(self.has_spread)].ravel()

    def variances(self, by_inner: np.ndarray) -> np.ndarray:
        """Return the part that is about their variances, with NaN for an output that has none."""
        by_time = by_inner.reshape(len(self.question.times), -1)
        variances = np.full((len(by_time), len(self.has_spread)), np.nan)
        variances[:, self.has_spread] = by_time[:, len(self.has_spread) :]
        return variances.ravel()


@dataclass(frozen=True)
class Solved:
    """A `method`'s answer, by target. `error` is that of the `mean`, which so many `exact_paths` checked."""

    method: str
    mean: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    notes: list[str]
    failed: np.ndarray
    exact_paths: int = 0


def by_master_equation(method: FSP, asked: WithVariances, run: Runner) -> Solved:
    """The error is what the lost probability could carry, at the largest value among the states."""
    reduced = for_solving(asked.question, run)
    estimates, solution = method.solve_inner(reduced.question, run)
    inner = estimates.mean
    inner_error = solution.lost * np.abs(solution.extremes).max(axis=0) + precision.SOLVER_ERROR * np.abs(inner)
    error = abs(reduced.slopes(inner)) @ inner_error
    notes = np.full(len(error), estimates.note[0, 0], dtype=object)
    for target, remark, _ in reduced.remarks(inner):
        notes[target] += f"; {remark}"
    values = reduced.means(inner)
    mean = asked.asked(values)
    failed = np.zeros(len(mean), dtype=bool)
    return Solved(method.name, mean, asked.variances(values), asked.asked(error), asked.asked(notes).tolist(), failed)


def by_moment_equations(method: LNA, asked: WithVariances, meter: Meter, run: Runner, instead_of: int = 0) -> Solved:
    """If they stand `instead_of` so many exact paths, the `meter` also ends them once those would have been cheaper."""
    with one_thread():
        solution = WithoutDerivatives(asked.question, method.tolerance, meter)
        if instead_of:
            meter.most_work = min(meter.most_work, max(instead_of * path_work(solution), _LEAST_WORK))
        values = solution.answer.mean
        is_exact = np.tile(solution.is_exact & (not solution.course.rounds), len(solution.times))
        errors = {} if is_exact.all() else _predicted_errors(solution)
        check = check_by_paths(solution, run, check_work(run.budget)) if errors and method.check else None
    if check:
        gap = check.mean_gap + np.where(solution.is_covariance, check.variance_gap * np.abs(values), 0.0)
        errors["exact paths, which differ"] = _WHOLE_GAP * gap
        errors["rare paths"] = np.where(solution.is_covariance, 0.0, check.rare)
    errors = {cause: np.where(is_exact, 0.0, error) for cause, error in errors.items()}
    errors["the ODE solver's tolerance"] = SOLVER_ERROR * solution.tolerance * solution.answer.size
    return _judged(asked, values, errors, is_exact, check.paths if check else 0)


class WithoutDerivatives(Solution):
    """The solution of a question that has no parameters, and so needs no sweep."""

    def _differentiate(self, course: Course, times: np.ndarray) -> Derivatives:
        course.reach(times[-1])
        reading = course.moments.reading(self.process.outputs)
        states = [(time, course.state(time)) for time in times.tolist()]
        mean = np.concatenate([reading(time, state) for time, state in states])
        size = np.concatenate([abs(reading.jacobian(time, state)) @ course.sizes_of(state) for time, state in states])
        return Derivatives(mean, np.zeros((len(mean), 0)), size)


def _predicted_errors(solution: Solution) -> dict[str, np.ndarray]:
    """Return, by cause and target, the errors that the equations themselves point to."""
    question, is_covariance = solution.question, solution.is_covariance
    size = np.abs(solution.answer.mean)
    errors = {}
    if solution.noisy:
        correction = np.abs(solution.answer.mean - solution.without_noise().mean)
        of_means = np.minimum(_LEAST_RATIO + rows.share_of(correction, size), 1.0) * correction
        of_covariances = _SHIFT_IN_COVARIANCE * solution.shift_of_means() * size
        errors["the next order of the expansion"] = np.where(is_covariance, of_covariances, of_means)
        bending = residual_effect(solution.course, solution.times)
        bending = bending + is_covariance * residual_in_covariances(solution.course, solution.times)
        errors["laws or outputs that bend within the spread of the counts"] = bending
    unknown = np.maximum(size, solution.answer.size)
    if channel := crosses_a_step(solution.mean_field):
        errors[f"the step in the law of '{channel}'"] = unknown
    if solution.may_rest_elsewhere():
        is_late = by_target(question.times == np.inf, question.targets) | (question.translation.network.start != 0)
        errors["another stable state, which noise can carry cells to"] = np.where(is_late, unknown, 0.0)
    return errors


def _judged(
    asked: WithVariances, values: np.ndarray, errors: dict[str, np.ndarray], is_exact: np.ndarray, exact_paths: int
) -> Solved:
    """A mean is judged beside its spread too, so that one near 0 can pass."""
    by_cause = np.nan_to_num(list(errors.values()), nan=np.inf, posinf=np.inf)
    whole = np.hypot.reduce(by_cause)
    causes = np.array(list(errors), dtype=object)
    main_cause = by_cause.argmax(axis=0)
    mean, error = asked.asked(values), asked.asked(whole)
    variance = asked.variances(values)
    # The solver's tolerance is slight beside the output's terms, even where the output itself is 0.
    by_method = np.hypot.reduce(by_cause[:-1], initial=0.0)
    is_wrong = asked.asked(by_method) > MOST_IN_MEAN * np.sqrt(mean**2 + np.nan_to_num(np.abs(variance)))
    has_wrong_spread = asked.variances(by_method) > MOST_IN_VARIANCE * np.abs(variance)
    is_all_exact = asked.asked(is_exact) & (asked.variances(is_exact) != 0)
    cause = causes[np.where(is_wrong, asked.asked(main_cause), np.nan_to_num(asked.variances(main_cause))).astype(int)]

    notes = []
    for target in range(len(mean)):
        note = f"{_OPENING}: error {error_in_words(error[target], mean[target])}, {checked_against(exact_paths)}"
        if is_all_exact[target]:
            note = f"{_OPENING}, which is exact for this network and output"
        elif is_wrong[target] or has_wrong_spread[target]:
            note += f"; {failure_in_words('mean' if is_wrong[target] else 'spread', cause[target])}"
        notes.append(note)
    return Solved(LNA.name, mean, variance, error, notes, is_wrong | has_wrong_spread, exact_paths)
