"""The linear noise approximation, with the next order of the mean."""

from dataclasses import dataclass

from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.scope import OutOfScopeError
from sbmlsens.methods.approximation.solution import Solution
from sbmlsens.methods.approximation.verdict import judge
from sbmlsens.methods.contract import Driver, Method
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.support.blas import one_thread


@dataclass(frozen=True, kw_only=True)
class LNA(Method):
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

    def answer(self, question: Question, driver: Driver) -> Estimates:
        try:
            with one_thread():
                found = judge(Solution(question, self.tolerance, driver.watch()), driver, self.check)
        except OutOfScopeError as error:
            raise SbmlsensError(f"Method lna {error}. Use method auto.") from None
        warn_of_failure(found, question, "Use method auto.")
        return found


def warn_of_failure(found: Estimates, question: Question, remedy: str) -> None:
    rows.warn_of_failure("The linear noise approximation", ~found.converged.min(axis=1), question, remedy)
