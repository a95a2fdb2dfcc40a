"""Coupled probes: the integral path algorithm."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.estimators.base import Method, Plan, Question, Runner
from sbmlsens.estimators.pilot import Pilot
from sbmlsens.estimators.tuning import ProbeTuner


@dataclass(frozen=True, kw_only=True)
class IPA(Method):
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
        tuner = ProbeTuner(Pilot(question, run, self.guided, binned=True), columns, self.probes)
        while tuner.deserves_more(tuner.work(columns)):
            tuner.refine(columns)
        job = tuner.job(columns)
        return lambda barred: [job]
