"""Judge the linear noise approximation's answer by its estimated error, and say so in its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.error_terms import ErrorTerm, check_work, checked_against, combined
from sbmlsens.methods.lna.check import Check, check_by_paths
from sbmlsens.methods.lna.error_terms import errors_from_paths, of_solver, of_whole_molecules, predicted_errors, unknown
from sbmlsens.methods.lna.solution import TIGHTEST, Solution
from sbmlsens.methods.lna.sweeps import Derivatives
from sbmlsens.problem.estimates import APPROXIMATE, ZERO_NOTE, Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.precision import Z95, Precision
from sbmlsens.runtime.runner import Runner

_NO_EFFECT = 1e-6  # of the size of an output's terms: a smaller effect counts as none
_OPENING = f"{APPROXIMATE} by the linear noise method"


def judge(solution: Solution, run: Runner, check: bool) -> Estimates:
    """Return the answer with its estimated error. It is converged where that is within the precision."""
    verdict = _verdict_without_paths(solution, run.budget.precision)
    while solution.tolerance > TIGHTEST and verdict.is_held_back_by_solver():
        solution = solution.tighter()
        verdict = _verdict_without_paths(solution, run.budget.precision)
    if check and verdict.converged[~verdict.is_exact].any():  # paths can only make it worse
        try:
            from_paths = check_by_paths(solution, run, check_work(run.budget))
        except SbmlsensError as error:
            term = unknown(solution.question, solution.answer, f"exact paths, which fail. {error}")
            return verdict.with_errors([term]).estimates()
        if from_paths:
            verdict = replace(verdict.with_errors(errors_from_paths(solution, from_paths)), check=from_paths)
    return verdict.estimates()


def unchecked(solution: Solution) -> Estimates | None:
    """Return the plain ODE's answer if it is at hand, for a question whose moments could not be had."""
    answer = solution.ode_answer
    if answer is None or solution.is_covariance.all():
        return None
    blank = np.where(solution.is_covariance, np.nan, 0.0)  # the ODE knows nothing of a covariance
    answer = answer._replace(mean=answer.mean + blank, estimate=answer.estimate + blank[:, None])
    term = unknown(solution.question, answer, "noise, which could not be taken into account")
    is_exact = np.zeros(len(answer.mean), dtype=bool)
    return _Verdict(solution.question, answer, of_solver(solution, answer), [term], is_exact, Precision()).estimates()


def _verdict_without_paths(solution: Solution, precision: Precision) -> "_Verdict":
    answer = solution.answer
    is_exact = np.tile(solution.is_exact & (not solution.course.rounds), len(solution.times))
    error_terms = [] if is_exact.all() else predicted_errors(solution)
    verdict = _Verdict(
        solution.question, answer, of_solver(solution, answer), [of_whole_molecules(solution)], is_exact, precision
    )
    return verdict.with_errors(error_terms)


@dataclass(frozen=True)
class _Verdict:
    """An `answer`, whose `error_terms` add in squares to the `solver`'s error. Paths may have given a `check`."""

    question: Question
    answer: Derivatives
    solver: ErrorTerm
    error_terms: Sequence[ErrorTerm]
    is_exact: np.ndarray
    precision: Precision
    check: Check | None = None

    def with_errors(self, error_terms: Sequence[ErrorTerm]) -> "_Verdict":
        """Return the verdict with more `error_terms`, about the targets that are not exact."""
        added = [replace(term, error=np.where(self.is_exact[:, None], 0.0, term.error)) for term in error_terms]
        return replace(self, error_terms=[*self.error_terms, *added])

    @cached_property
    def _estimate(self) -> np.ndarray:
        return np.where(self.question.structure.zero, 0.0, self.answer.estimate)

    @cached_property
    def _combined(self) -> tuple[np.ndarray, list[str]]:
        return combined([self.solver, *self.error_terms], self.question)

    @property
    def _error(self) -> np.ndarray:
        return self._combined[0]

    @property
    def _main_causes(self) -> list[str]:
        return self._combined[1]

    @cached_property
    def _is_flat(self) -> np.ndarray:
        """Marks the targets on which no parameter has an effect, so that there is none to compare an error with."""
        at_most = (np.abs(self._estimate) + self._error) * self.question.sizes
        return at_most.max(axis=1) <= _NO_EFFECT * self.answer.size

    @cached_property
    def converged(self) -> np.ndarray:
        values, precision = self.question.values, self.precision
        converged = precision.is_met(self._estimate, self._error / Z95, np.abs(values)) & np.isfinite(self._error)
        converged &= (values != 0) | converged.all(axis=1, keepdims=True)  # no width is asked of a parameter at 0
        converged |= ((self.is_exact | self._is_flat) & (precision.rtol is None))[:, None]
        for term in self.error_terms:
            if term.is_a_guess:
                converged &= (term.error == 0) | self.question.structure.zero
        return converged

    def is_held_back_by_solver(self) -> bool:
        """Whether the solver's own error matters, as it does for effects that are small beside their output."""
        without = replace(self, solver=replace(self.solver, error=np.zeros_like(self.solver.error)))
        is_main_cause = np.array(self._main_causes) == self.solver.cause
        is_to_blame = without.converged.all(axis=1) | is_main_cause
        return bool((~self.converged.all(axis=1) & is_to_blame).any())

    def estimates(self) -> Estimates:
        zero = self.question.structure.zero
        note = np.repeat(np.array(self._notes(), dtype=object)[:, None], zero.shape[1], axis=1)
        note[zero] += f"; {ZERO_NOTE}"
        samples = np.zeros(zero.shape, dtype=int)
        method = np.full(zero.shape[1], "lna", dtype=object)
        return Estimates(self._estimate, self._error / Z95, self.answer.mean, samples, self.converged, method, note)

    def _notes(self) -> list[str]:
        values = self.question.values
        shares = rows.share_of(rows.largest(self._error, values), rows.largest(self._estimate, values))
        checked = checked_against(self.check.paths, self.check.are_leaping) if self.check else checked_against(0)
        notes = []
        for target, cause in enumerate(self._main_causes):
            size = "no parameter has an effect" if self._is_flat[target] else f"error {rows.in_words(shares[target])}"
            if not self.converged[target].all():
                notes.append(f"{_OPENING}: {size}, mostly from {cause}")
            elif self.is_exact[target]:
                notes.append(f"{_OPENING}, which is exact for this network and output")
            else:
                notes.append(f"{_OPENING}: {size}, {checked}")
        return notes
