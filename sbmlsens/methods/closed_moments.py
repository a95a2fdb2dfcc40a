"""The moment equations, as an exact solver.

They are exact if every rate is linear in the counts, and each output needs no more than means and covariances.
"""

import math
from dataclasses import replace

import numpy as np

from sbmlsens.engines.watch import Meter, TooDearError
from sbmlsens.methods.approximation.scope import Scope
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.lna.solution import TIGHTEST, Solution
from sbmlsens.methods.lna.verdict import judge
from sbmlsens.problem.estimates import ZERO_NOTE, Estimates, molecule_notes, with_remark
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread

METHOD = "moments"
NOTE = "exact, by the moment equations"

_USUAL_WORK = 0.5 * SECOND  # for a small network
_USUAL_STEADY_WORK = 1 * SECOND  # at the steady state, where the equations are solved again to see that it is one
_SHARE_OF_BUDGET = 1 / 2  # the rest is left for sampling, should the equations be too many
_OVERRUN = 4  # an attempt may take so many times sampling's work, whose first forecasts are too low


class ClosedMoments:
    """An `Offer` to solve the equations of the means and covariances."""

    def __init__(self, question: Question, run: Runner) -> None:
        self._question = question
        self._run = run
        usual_work = _USUAL_STEADY_WORK if question.is_endless else _USUAL_WORK
        self.work = usual_work if _are_closed(question) else math.inf

    def attempt(self, sampling_work: float) -> Estimates | None:
        affordable = max(_SHARE_OF_BUDGET * self._run.budget.work, _USUAL_WORK)
        most_work = min(_OVERRUN * sampling_work, affordable)
        self.work = math.inf
        try:
            with one_thread():
                return self._solve(Meter.under(self._run.watch(), most_work))
        except OutOfScopeError:
            return None
        except TooDearError:
            if most_work < affordable:
                self.work = most_work
            return None

    def _solve(self, meter: Meter) -> Estimates | None:
        solution = Solution(self._question, TIGHTEST, meter)
        if not solution.is_exact.all() or solution.course.reach(solution.times[-1]).rounds:
            return None
        return _labelled(judge(solution, self._run, check=False), self._question)


def _are_closed(question: Question) -> bool:
    scope = Scope(question.process)
    try:
        scope.check_dynamics()
    except OutOfScopeError:
        return False
    return all(scope.order_for_exact(output) < math.inf for output in question.process.outputs)


def _labelled(estimates: Estimates, question: Question) -> Estimates:
    note = np.where(question.structure.zero, ZERO_NOTE, NOTE).astype(object)
    estimates = replace(estimates, method=np.full(len(estimates.method), METHOD, dtype=object), note=note)
    for remark, applies in molecule_notes(question.process).items():
        estimates = with_remark(estimates, remark, applies)
    return estimates
