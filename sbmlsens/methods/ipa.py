"""Coupled probes: the integral path algorithm."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.methods.contract import Plan
from sbmlsens.methods.differences.delays import DifferencingDelays
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.probe_tuning import after_trial, untried_probes
from sbmlsens.methods.pilot.rare_search import hidden_from
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner


@dataclass(frozen=True, kw_only=True)
class IPA(DifferencingDelays):
    """Coupled probes along a base path (Gupta, Rathinam and Khammash 2018).

    It is valid for every parameter that enters smoothly, at θ = 0 too, and is the cheapest for slow
    channels. Its cost is linear in the firings and grows with the number of parameters.

    `probes` fixes the mean number for each parameter and path; by default a pilot tunes how many to
    launch, and when. `guided` subtracts a martingale where that lowers the variance.
    """

    name = "ipa"

    probes: float | None = None
    guided: bool = True

    def __post_init__(self) -> None:
        self._require("probes", float, optional=True)
        self._require("guided", bool)

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        pilot = Pilot(question, run, self.guided)
        tuning = after_trial(untried_probes(pilot, columns, self.probes), columns)
        while tuning.deserves_another_trial(columns):
            tuning = after_trial(tuning, columns)
        return Plan.fixed([tuning.job(columns)], pilot.findings(), hidden_from(pilot))
