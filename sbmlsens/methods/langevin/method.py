"""Sample the Langevin equation's derivatives, and add its estimated error to their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.doubts import Doubt, checked_against, combined
from sbmlsens.methods.approximation.scope import OutOfScopeError
from sbmlsens.methods.contract import Driver, Estimator, Method
from sbmlsens.methods.langevin.bias import doubts_from_paths, of_steps, own_doubts
from sbmlsens.methods.langevin.equation import Equation
from sbmlsens.methods.langevin.job import LangevinJob
from sbmlsens.methods.langevin.step import StepLayout
from sbmlsens.methods.langevin.trial import Trial, trials
from sbmlsens.problem.estimates import APPROXIMATE, Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.jobs import Plan, Runner
from sbmlsens.runtime.precision import Precision


@dataclass(frozen=True, kw_only=True)
class Langevin(Method):
    """Means from the chemical Langevin equation, differentiated along each path. Its cost does not grow with counts.

    It suits oscillators with hundreds of molecules or more, whose noise is too large for `lna`. It estimates its own
    error, and compares itself with a short exact simulation if paths are affordable.
    """

    name = "langevin"
    unbiased = False
    approximate = True
    follows_paths = False

    def answer(self, question: Question, driver: Driver) -> Estimates:
        try:
            return self.sample(question, driver, is_optional=False)
        except OutOfScopeError as error:
            raise SbmlsensError(f"Method langevin {error}. Use method fast.") from None

    def sample(self, question: Question, driver: Driver, is_optional: bool) -> Estimates:
        """If the method `is_optional`, it gives up as soon as it looks too wrong or too slow."""
        # A checkpoint may go on to another precision, and its samples must all take the same steps.
        precision, run = question.precision if driver.resumable else driver.precision, driver.runner()
        for trial in trials(StepLayout(Equation(question)), question, precision, run):
            doubts = own_doubts(trial)
            if is_optional:
                _give_up_unless_promising(trial, doubts)
        from_paths, exact_paths = doubts_from_paths(trial, run)
        doubts = [of_steps(trial), *doubts, *from_paths]
        if is_optional:
            _give_up_unless_promising(trial, doubts)

        job = trial.job
        job.unseen_size = np.abs(trial.paths.slopes - trial.estimate[..., None]).max(axis=2)
        sampled = driver.sample(question, _Planned(job=job), rows.FOR_SAMPLING)
        return _with_bias(sampled, question, driver.precision, doubts, exact_paths)


@dataclass(frozen=True, kw_only=True)
class _Planned(Estimator):
    """Hands the driver a job that is ready."""

    name = Langevin.name

    job: LangevinJob

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        return Plan.fixed([self.job.only(columns)])


def _give_up_unless_promising(trial: Trial, doubts: Sequence[Doubt]) -> None:
    error, _ = combined(doubts, trial.question)
    if not (trial.is_fine_enough and (error <= rows.FOR_BIAS * trial.allowed).all()):
        raise OutOfScopeError("is too far off")
    if not trial.samples_needed * trial.job.cost / rows.FOR_SAMPLING**2 <= trial.question.budget:
        raise OutOfScopeError("would take too long")


def _with_bias(
    sampled: Estimates, question: Question, precision: Precision, doubts: Sequence[Doubt], paths: int
) -> Estimates:
    error, causes = combined(doubts, question)
    is_small = rows.excess(sampled, error, precision, question.scale).max(axis=1) <= 1
    shares = rows.share_of(rows.largest(error, question.values), rows.largest(sampled.estimate, question.values))
    notes = [
        f"{APPROXIMATE} by the Langevin equation: bias {rows.in_words(share)}, "
        + (checked_against(paths) if is_good else f"mostly from {cause}")
        for share, cause, is_good in zip(shares, causes, is_small, strict=True)
    ]
    rows.warn_of_failure("The Langevin equation", ~is_small, question, "Use method auto.")
    return rows.with_bias(sampled, error, is_small, Langevin.name, notes)
