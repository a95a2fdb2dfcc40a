"""The cheapest way to an answer whose estimated error is within the precision, approximate or not."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf

from sbmlsens.driver.run import Run
from sbmlsens.driver.sampling import Sampling
from sbmlsens.errors import held_warnings, warn
from sbmlsens.methods import lna
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.langevin import Langevin
from sbmlsens.policy.auto import Auto
from sbmlsens.policy.contract import Policy
from sbmlsens.policy.slowed import Slowed, find_slowing
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.problem.settling.search import UnsettledError
from sbmlsens.runtime.precision import least_samples
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.deadline import OutOfTimeError

_SHORT_PATH = 2e-5 * SECOND  # on such exact paths, trying another approximation costs more than it can save
_LARGE_COUNT = 10  # that every species must reach for the Langevin equation to be worth compiling
_DISTRUST = 2  # an approximation that failed its check may also be so many times wrong about its error

_Sample = Callable[[], Estimates]


@dataclass(frozen=True, kw_only=True)
class Fast(Policy):
    """Tries `lna`, and if that does not converge, the first of `langevin`, `slowed` and `auto` that suits the question.

    If that does not converge either, it gives the answer with the lesser error. Each row's `method` says which it was.
    """

    name = "fast"
    unbiased = False
    approximate = True

    def answer(self, question: Question, run: Run) -> Estimates:
        first = lna.attempt(question, run.runner())
        if first.estimates and first.estimates.converged.all():
            return first.estimates
        for sampler_for in (_langevin, _slowed, _auto):
            if sample := sampler_for(question, run, first):
                return _better(sample, first.estimates, question)
        assert first.estimates is not None  # or else `auto` would have been tried in any case
        lna.warn_of_failure(first.estimates, question, "Exact paths are too long for max_time.")
        return first.estimates


def _langevin(question: Question, run: Run, first: lna.Attempt) -> _Sample | None:
    # A checkpoint does not say which process its samples are of, and may hold those of the exact one.
    if first.least_peak < _LARGE_COUNT or first.path_work <= _SHORT_PATH or run.budget.can_continue:
        return None
    method = Langevin()
    try:
        method.check_scope(question)
        sampling = Sampling(method, question, run)
        is_promising = all(work < run.budget.work for work in sampling.forecasts())
    except (OutOfScopeError, OutOfTimeError):
        return None
    return sampling.finish if is_promising else None


def _slowed(question: Question, run: Run, first: lna.Attempt) -> _Sample | None:
    if first.path_work <= _SHORT_PATH:
        return None
    try:
        slowing = find_slowing(question, run.runner())
    except OutOfTimeError:
        return None
    if slowing is None or not _is_worth_starting(first.path_work / slowing.gain, first, run):
        return None
    return partial(Slowed().sample, question, run, slowing)


def _auto(question: Question, run: Run, first: lna.Attempt) -> _Sample | None:
    return partial(Auto().answer, question, run) if _is_worth_starting(first.path_work, first, run) else None


def _is_worth_starting(path_work: float, first: lna.Attempt, run: Run) -> bool:
    """Return whether the fewest samples fit the budget, or there is nothing else to show."""
    return first.estimates is None or path_work * least_samples(path_work) <= run.budget.work


def _better(sample: _Sample, moments: Estimates | None, question: Question) -> Estimates:
    """Sample, and return that or the `moments`, each with its own warnings."""
    if moments is None:
        return sample()
    try:
        with held_warnings() as messages:
            sampled = sample()
    except (UnsettledError, OutOfTimeError):
        lna.warn_of_failure(moments, question, "Exact paths did not settle in time.")
        return moments
    error_of_moments = rows.worst_error(moments, question.values)
    error_of_samples = rows.worst_error(sampled, question.values)
    is_worse = error_of_samples > _DISTRUST * error_of_moments or error_of_samples == inf
    if is_worse and not sampled.converged.all():
        lna.warn_of_failure(moments, question, "Sampling did no better within max_time.")
        return moments
    for message in messages:
        warn(message)
    return sampled
