"""The cheapest way to an answer whose estimated error is within the precision, approximate or not."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf

from sbmlsens.engines.exact.paths import Meter, TooDearError
from sbmlsens.errors import held_warnings, warn
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.check import path_work
from sbmlsens.methods.approximation.scope import OutOfScopeError
from sbmlsens.methods.approximation.solution import Solution
from sbmlsens.methods.approximation.verdict import judge, unchecked
from sbmlsens.methods.contract import Driver, Method
from sbmlsens.methods.langevin import Langevin
from sbmlsens.methods.lna import warn_of_failure
from sbmlsens.policy.slowed import Slowed, find_slowing
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.problem.settling.search import UnsettledError
from sbmlsens.runtime.precision import least_samples
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread
from sbmlsens.support.deadline import OutOfTimeError

_TOLERANCE = 5e-5  # of the ODE solver, as a share of the error that is allowed
# The moments may take a share of the budget, or about what sampling would, which as a rule is so many paths.
_SHARE_OF_BUDGET, _USUAL_PATHS, _MOMENT = 1 / 4, 20_000, 0.5 * SECOND
_SHORT_PATH = 2e-5 * SECOND  # for which the search for fast channels costs more than it can save
_LARGE_COUNT = 10  # that every species must reach for the Langevin equation to be worth compiling
_DISTRUST = 2  # an approximation that failed its check may also be so many times wrong about its error


@dataclass(frozen=True, kw_only=True)
class Fast(Method):
    """Tries `lna`, `langevin`, `slowed` and `auto` in turn, and stops at the first whose error is within the precision.

    If none is, it gives the one with the least, unconverged. Each row's `method` says which it was.
    """

    name = "fast"
    unbiased = False
    approximate = True

    def answer(self, question: Question, driver: Driver) -> Estimates:
        moments, each, has_large_counts = _by_moments(question, driver)
        if moments and moments.converged.all():
            return moments
        # A checkpoint does not say which process its samples are of, and may hold those of the exact one.
        if has_large_counts and each > _SHORT_PATH and not driver.resumable:
            with contextlib.suppress(OutOfScopeError, OutOfTimeError):
                return _better(partial(Langevin().sample, question, driver, is_optional=True), moments, question)
        try:
            slowing = find_slowing(question, driver) if each > _SHORT_PATH else None
        except OutOfTimeError:
            slowing = None
        each *= slowing.firings[1] / slowing.firings[0] if slowing else 1.0
        if moments and each * least_samples(each) > question.budget:
            warn_of_failure(moments, question, "Exact paths are too long for max_time.")
            return moments
        try:
            return _better(partial(Slowed().sample, question, driver, slowing), moments, question)
        except (UnsettledError, OutOfTimeError):
            if moments is None:
                raise
            warn_of_failure(moments, question, "Exact paths did not settle in time.")
            return moments


def _better(sample: Callable[[], Estimates], moments: Estimates | None, question: Question) -> Estimates:
    """Sample, and return that or the `moments`, each with its own warnings."""
    if moments is None:
        return sample()
    with held_warnings() as messages:
        sampled = sample()
    errors = [rows.worst_error(own, question.values) for own in (moments, sampled)]
    if not sampled.converged.all() and (_DISTRUST * errors[0] < errors[1] or errors[1] == inf):
        warn_of_failure(moments, question, "Sampling did no better within max_time.")
        return moments
    for message in messages:
        warn(message)
    return sampled


def _by_moments(question: Question, driver: Driver) -> tuple[Estimates | None, float, bool]:
    """Return the linear noise approximation's answer if any, the work of an exact path, and if counts get large."""
    meter = Meter.under(driver.watch(), max(_SHARE_OF_BUDGET * question.budget, _MOMENT))
    solution, each, are_large = None, inf, False
    # One thread, so that the bits do not depend on the machine's cores.
    with contextlib.suppress(OutOfScopeError, TooDearError, OutOfTimeError), one_thread():
        solution = Solution(question, _TOLERANCE * driver.precision.of_largest, meter)
        each, peaks = path_work(solution), solution.field.knots()[1].max(axis=1, initial=0.0)
        are_large = all(peaks[i] >= _LARGE_COUNT or peaks[i] == 0 for i in solution.scope.random)
        solution.without_noise()  # it is cheap, and is what remains if the moments are not
        meter.most_work = min(meter.most_work, max(_USUAL_PATHS * each, _MOMENT))
        return judge(solution, driver, check=True), each, are_large
    return (unchecked(solution) if solution else None), each, are_large
