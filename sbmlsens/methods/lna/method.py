"""The options of `lna`, and the attempt at it that `fast` makes first."""

import contextlib
import math
from dataclasses import dataclass, replace

from sbmlsens.engines.watch import Meter, TooDearError
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.contract import OutOfScopeError, Solver
from sbmlsens.methods.lna.check import path_work
from sbmlsens.methods.lna.solution import Solution
from sbmlsens.methods.lna.verdict import judge, unchecked
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread
from sbmlsens.support.deadline import OutOfTimeError

_TOLERANCE = 5e-5  # of the ODE solver in an attempt, as a share of the error that is allowed
_SHARE_OF_BUDGET = 1 / 4  # for an attempt: the rest is left for sampling
_USUAL_PATHS = 20_000  # that sampling takes; an attempt takes no longer than those would
_LEAST_WORK = 0.5 * SECOND  # that an attempt may take in any case


@dataclass(frozen=True, kw_only=True)
class LNA(Solver):
    """Means, variances and covariances from ODEs, at a cost that does not grow with the counts.

    It is exact for an affine network, and good where counts are large. Elsewhere it estimates its own error, and
    with `check` also compares itself with a short exact simulation, if paths are affordable. `tolerance` is the ODE
    solver's.
    """

    name = "lna"
    unbiased = False
    approximate = True

    tolerance: float = 1e-7
    check: bool = True

    def __post_init__(self) -> None:
        self._require("tolerance", float, 1e-13)
        self._require("check", bool)

    def solve(self, question: Question, run: Runner) -> Estimates:
        with one_thread():
            estimates = judge(Solution(question, self.tolerance, run.watch()), run, self.check)
        warn_of_failure(estimates, question, "Use method auto.")
        return estimates


@dataclass(frozen=True)
class Attempt:
    """The `estimates` if there are any, and what the mean field tells of the work of an exact path."""

    estimates: Estimates | None = None
    path_work: float = math.inf


def attempt(question: Question, run: Runner) -> Attempt:
    """Try the approximation in a share of the budget. The plain ODE's answer stands in if there is no time for more."""
    meter = Meter.under(run.watch(), max(_SHARE_OF_BUDGET * run.budget.work, _LEAST_WORK))
    solution = None
    known = Attempt()
    with contextlib.suppress(OutOfScopeError, TooDearError, OutOfTimeError), one_thread():
        solution = Solution(question, _TOLERANCE * run.budget.precision.of_largest, meter)
        known = Attempt(None, path_work(solution))
        solution.without_noise()  # it is cheap, so it comes first
        meter.most_work = min(meter.most_work, max(_USUAL_PATHS * known.path_work, _LEAST_WORK))
        return replace(known, estimates=judge(solution, run, check=True))
    return replace(known, estimates=unchecked(solution)) if solution else known


def warn_of_failure(estimates: Estimates, question: Question, remedy: str) -> None:
    rows.warn_of_failure("The linear noise approximation", ~estimates.converged.min(axis=1), question, remedy)
