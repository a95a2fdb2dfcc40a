"""The plan for paths so long, or a network so large, that the budget has no room for trials."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from sbmlsens.methods.contract import Plan
from sbmlsens.methods.estimators.combined import CombinedJob
from sbmlsens.methods.estimators.ratio import RatioJob
from sbmlsens.methods.estimators.validity import LEAST_FIRINGS
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.probe_tuning import untried_probes
from sbmlsens.methods.pilot.rare_search import hidden_from
from sbmlsens.methods.pilot.ratio_tuning import design_ratio, firings_by_column
from sbmlsens.runtime.jobs import Job
from sbmlsens.runtime.precision import least_samples

_PATHS_FOR_TRIALS = 1000  # the budget must hold so many paths, of which the trials cost about a tenth
_WORK_A_CHANNEL = 5e5  # and this much for each channel, of which Python takes a tenth to set the trials up


def has_room_for_trials(pilot: Pilot) -> bool:
    setting_up = _WORK_A_CHANNEL * len(pilot.question.process.channels)
    return pilot.base.costs.path * _PATHS_FOR_TRIALS + setting_up <= pilot.budget.work


def plan_without_trials(pilot: Pilot, columns: np.ndarray) -> Plan:
    """Give the ratio every column whose channels will fire often enough, and a few probes the rest."""
    ratio = RatioJob(pilot.base, design_ratio(pilot, columns), columns)
    rare = firings_by_column(pilot)[columns] * least_samples(ratio.cost) < LEAST_FIRINGS

    def jobs(invalid: Collection[int]) -> list[Job]:
        probed = rare | np.isin(columns, list(invalid))
        if not probed.any():
            return [ratio]
        tuning = untried_probes(pilot, columns[probed])
        if probed.all():
            return [tuning.job_on(tuning.schedule, columns)]
        probes = replace(tuning, guide=ratio.design.guide).job_on(tuning.schedule, columns[probed])
        return [CombinedJob(ratio.design, probes, columns)]

    return Plan(jobs, pilot.findings(), hidden=hidden_from(pilot))
