"""Sample the Langevin equation's derivatives, and add its estimated error to their intervals."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.error_terms import ErrorTerm, checked_against, combined
from sbmlsens.methods.contract import Estimator, Plan
from sbmlsens.methods.langevin.bias import errors_from_paths, of_steps, predicted_errors
from sbmlsens.methods.langevin.equation import Equation, check_scope
from sbmlsens.methods.langevin.step import StepLayout
from sbmlsens.methods.langevin.trial import Trial, trials
from sbmlsens.problem.estimates import APPROXIMATE, Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.precision import Precision
from sbmlsens.runtime.runner import Runner


@dataclass(frozen=True, kw_only=True)
class Langevin(Estimator):
    """Means from the chemical Langevin equation, differentiated along each path. Its cost does not grow with counts.

    It suits oscillators with hundreds of molecules or more, whose noise is too large for `lna`. It estimates its own
    error, and compares itself with a short exact simulation if paths are affordable.
    """

    name = "langevin"
    unbiased = False
    approximate = True
    follows_paths = False
    alternative = "fast"

    def check_scope(self, question: Question) -> None:
        super().check_scope(question)
        check_scope(question)

    @property
    def share_of_error(self) -> float:
        return rows.FOR_SAMPLING

    def zeros(self, question: Question) -> np.ndarray:
        return question.structure.zero

    def plan_in_stages(self, question: Question, columns: np.ndarray, run: Runner) -> Iterator[float | Plan]:
        for trial in trials(StepLayout(Equation(question)), question, run):
            error_terms = predicted_errors(trial)
            yield _expected_work(trial, error_terms)
        from_paths, exact_paths = errors_from_paths(trial, run)
        error_terms = [of_steps(trial), *error_terms, *from_paths]
        yield _expected_work(trial, error_terms)

        job = trial.job
        job.unseen_size = np.abs(trial.paths.slopes - trial.estimate[..., None]).max(axis=2)
        with_bias = partial(_with_bias, question, run.budget.precision, error_terms, exact_paths)
        yield Plan(lambda invalid: [job.only(columns)], with_bias=with_bias)


def _expected_work(trial: Trial, error_terms: Sequence[ErrorTerm]) -> float:
    """It is infinite where the bias is too large, since no number of samples would then do."""
    bias, _ = combined(error_terms, trial.question)
    if not (trial.is_fine_enough and (bias <= rows.FOR_BIAS * trial.allowed).all()):
        return math.inf
    return trial.samples_needed * trial.job.cost / rows.FOR_SAMPLING**2


def _with_bias(
    question: Question, precision: Precision, error_terms: Sequence[ErrorTerm], paths: int, sampled: Estimates
) -> Estimates:
    error, causes = combined(error_terms, question)
    is_small = rows.excess(sampled, error, precision, question.scale).max(axis=1) <= 1
    shares = rows.share_of(rows.largest(error, question.values), rows.largest(sampled.estimate, question.values))
    notes = [
        f"{APPROXIMATE} by the Langevin equation: bias {rows.in_words(share)}, "
        + (checked_against(paths) if is_good else f"mostly from {cause}")
        for share, cause, is_good in zip(shares, causes, is_small, strict=True)
    ]
    rows.warn_of_failure("The Langevin equation", ~is_small, question, "Use method auto.")
    return rows.with_bias(sampled, error, is_small, Langevin.name, notes)
