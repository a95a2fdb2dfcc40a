"""Sample the Langevin equation's derivatives, and add its estimated error to their intervals."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sbmlsens.engines.stepped.langevin.equation import Equation
from sbmlsens.engines.stepped.langevin.step import LangevinScheme
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.error_terms import ErrorTerm, checked_against, combined
from sbmlsens.methods.approximation.scope import Scope
from sbmlsens.methods.contract import OutOfScopeError, Plan, Sampled, refuse_bursts_and_delays
from sbmlsens.methods.differences.delays import DifferencingDelays
from sbmlsens.methods.langevin.bias import errors_from_paths, of_steps, predicted_errors
from sbmlsens.methods.langevin.trial import Trial, trials
from sbmlsens.problem.estimates import APPROXIMATE, Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.precision import Precision
from sbmlsens.runtime.runner import Runner

_MOST_CHANNELS = 400  # as for any traced kernel, whose compile time grows with them


@dataclass(frozen=True, kw_only=True)
class Langevin(DifferencingDelays):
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
        _check_scope(question)

    def zeros(self, question: Question) -> np.ndarray:
        return question.structure.zero

    def own_stages(self, question: Question, columns: np.ndarray, run: Runner) -> Iterator[float | Plan]:
        equation = Equation(question.translation.process(smooth=True), question.places)
        for trial in trials(LangevinScheme(equation), question, run):
            error_terms = predicted_errors(trial)
            yield _expected_work(trial, error_terms)
        from_paths, exact_paths = errors_from_paths(trial, run)
        error_terms = [of_steps(trial), *error_terms, *from_paths]
        yield _expected_work(trial, error_terms)

        job = trial.job
        job.unseen_size = np.abs(trial.paths.slopes - trial.estimate[..., None]).max(axis=2)
        with_bias = partial(_with_bias, question, run.budget.precision, error_terms, exact_paths)
        yield Plan(lambda invalid: [job.only(columns)], with_bias=with_bias, share_of_error=rows.FOR_SAMPLING)


def _check_scope(question: Question) -> None:
    """Refuse whatever jumps, since a derivative along a path is blind to it."""
    if question.statistics:
        raise OutOfScopeError(f"cannot take the statistic '{question.statistics[0]}'")
    process = question.translation.process(smooth=True)
    refuse_bursts_and_delays(process)
    scope = Scope(process)
    scope.check_dynamics()
    scope.check_outputs()
    if process.events:
        raise OutOfScopeError("cannot take events, rate rules, or a parameter that sets the time of a switch")
    if len(process.channels) > _MOST_CHANNELS:
        raise OutOfScopeError(f"takes up to {_MOST_CHANNELS} channels, and the outputs depend on more")
    for channel in process.channels:
        if scope.thresholds(channel.unguarded):
            raise OutOfScopeError(f"cannot take the law of '{channel.id}', which has a threshold on counts")


def _expected_work(trial: Trial, error_terms: Sequence[ErrorTerm]) -> float:
    """Return the work of sampling. It is infinite where the bias is too large for any number of samples to do."""
    bias, _ = combined(error_terms, trial.question)
    if not (trial.is_fine_enough and (bias <= rows.FOR_BIAS * trial.allowed).all()):
        return math.inf
    return trial.samples_needed * trial.job.cost / rows.FOR_SAMPLING**2


def _with_bias(
    question: Question, precision: Precision, error_terms: Sequence[ErrorTerm], paths: int, finished: Sampled
) -> Estimates:
    sampled = finished.estimates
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
