"""A policy is a method that answers by choosing among other methods."""

from dataclasses import dataclass

from sbmlsens.driver.run import Run
from sbmlsens.driver.sampling import Sampling
from sbmlsens.methods.contract import Estimator, Method, Solver
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question


@dataclass(frozen=True, kw_only=True)
class Policy(Method):
    """It asks methods what they would cost, and has the driver run one."""

    def answer(self, question: Question, run: Run) -> Estimates:
        raise NotImplementedError


def answer(method: Method, question: Question, run: Run) -> Estimates:
    """Answer a question by any kind of method."""
    if isinstance(method, Solver):
        return method.solve(question, run.runner())
    if isinstance(method, Estimator):
        return Sampling(method, question, run).finish()
    assert isinstance(method, Policy)
    return method.answer(question, run)
