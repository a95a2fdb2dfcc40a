"""The options of `girsanov`, and its plan. The sample is in `estimators.ratio`."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.methods.contract import Plan
from sbmlsens.methods.differences.delays import DifferencingDelays
from sbmlsens.methods.estimators.ratio import RatioJob
from sbmlsens.methods.estimators.validity import refuse_invalid
from sbmlsens.methods.girsanov.second_order import SecondOrderJob
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.rare_search import hidden_from
from sbmlsens.methods.pilot.ratio_tuning import design_ratio
from sbmlsens.problem.question import Question
from sbmlsens.runtime.jobs import Job
from sbmlsens.runtime.runner import Runner


@dataclass(frozen=True, kw_only=True)
class Girsanov(DifferencingDelays):
    """The likelihood ratio method (Plyasunov and Arkin 2007).

    One path serves every parameter, so it is the cheapest when each parameter's channels fire often.
    It is refused for a parameter whose channel has rate 0 but a derivative, as at θ = 0.

    `centred` subtracts the output's mean, and `guided` also a martingale and forecasts made along
    the path; none adds bias.
    `Girsanov(centred=False)` is the plain estimator of the literature.
    """

    name = "girsanov"
    orders = (1, 2)
    shows_pilot_estimates = True

    centred: bool = True
    guided: bool = True

    def __post_init__(self) -> None:
        self._require("centred", bool)
        self._require("guided", bool)

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        pilot = Pilot(question, run, guided=self.centred and self.guided and question.order == 1)
        refuse_invalid(question, np.isinf(pilot.survey.information[-1]))
        design = design_ratio(pilot, columns, self.centred)
        job: Job
        if question.order == 1:
            job = RatioJob(pilot.base, design, columns)
        else:
            job = SecondOrderJob(question, design, pilot.survey.steps, columns)

        def jobs(invalid: frozenset[int]) -> list[Job]:
            refuse_invalid(question, _at_fault(question, invalid))
            return [job]

        return Plan(jobs, pilot.findings(), hidden=hidden_from(pilot))


def _at_fault(question: Question, invalid: frozenset[int]) -> np.ndarray:
    """Return a mask of the parameters that make these columns invalid."""
    pairs = question.columns[sorted(invalid)]
    # A mixed pair is invalid along with the diagonal pair of the parameter at fault.
    diagonal = pairs[pairs[:, 0] == pairs[:, -1]]
    return np.isin(np.arange(len(question.parameters)), diagonal if diagonal.size else pairs)
