"""Answer in the cheapest unbiased way: by solving equations, or else by the best estimator for each parameter."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from sbmlsens.driver.run import Run
from sbmlsens.driver.sampling import Sampling
from sbmlsens.methods.closed_moments import ClosedMoments
from sbmlsens.methods.contract import Offer, cheaper_solution
from sbmlsens.methods.fsp.offer import MasterEquation
from sbmlsens.methods.mixed import Mixed
from sbmlsens.policy.contract import Policy
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.timing import awaits_its_times
from sbmlsens.support.deadline import OutOfTimeError


@dataclass(frozen=True, kw_only=True)
class Auto(Policy):
    """The default. A pilot tries `girsanov` and `ipa`, each with the guide, and picks by parameter.

    With `fsp`, it solves the master equation or exact moment equations instead where that is cheaper, unless
    `samples` is given.
    """

    name = "auto"
    times_switches_to_steady_state = True

    fsp: bool = True

    def __post_init__(self) -> None:
        self._require("fsp", bool)

    def never_solving(self) -> Self:
        return replace(self, fsp=False)

    def answer(self, question: Question, run: Run, share_of_error: float = 1.0) -> Estimates:
        sampling = Sampling(Mixed(share=share_of_error), question, run)
        solution = solved_if_cheaper(sampling.forecasts(), question, run) if self.fsp else None
        return solution or sampling.finish()


def solved_if_cheaper(forecasts: Iterator[float], question: Question, run: Run) -> Estimates | None:
    """Each of the `forecasts` tells more of what sampling would cost. Take a solver as soon as one is cheaper."""
    if run.budget.effort == 0 or run.has_saved_samples or awaits_its_times(question):
        return None
    runner = run.runner()
    with contextlib.suppress(OutOfTimeError):
        offers: list[Offer] = [MasterEquation(question, runner), ClosedMoments(question, runner)]
        if all(offer.work == math.inf for offer in offers):
            return None
        for sampling_work in forecasts:
            with run.account.timing("pilot"):
                solution = cheaper_solution(offers, sampling_work)
            if solution:
                run.note_solved(runner)
                return solution
    return None
