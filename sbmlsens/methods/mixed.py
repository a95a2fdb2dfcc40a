"""The estimator behind `auto`: the likelihood ratio, probes or weighted paths, whichever suits each parameter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.methods.contract import Plan
from sbmlsens.methods.differences.delays import DifferencingDelays
from sbmlsens.methods.pilot.allowance import trials_work
from sbmlsens.methods.pilot.choice import first_choice
from sbmlsens.methods.pilot.path_work import path_work
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.rare_events import RareEvents, RarePlan
from sbmlsens.methods.pilot.state_guiding import with_state_guide
from sbmlsens.methods.pilot.without_trials import has_room_for_trials, plan_without_trials
from sbmlsens.problem.question import Question
from sbmlsens.runtime.precision import least_samples
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import SECOND

_USUAL_LONG_RUN = 2 * SECOND  # the work of settling, planning and sampling a steady state of a small model


@dataclass(frozen=True, kw_only=True)
class Mixed(DifferencingDelays):
    """`share` is its share of the error."""

    name = "auto"
    shows_pilot_estimates = True

    share: float = 1.0

    @property
    def label(self) -> str:
        """What no job samples is exact by any method, so this names the one that is always valid."""
        return "ipa"

    def least_work(self, question: Question, run: Runner) -> float:
        if question.is_long_run:
            return _USUAL_LONG_RUN * max(run.budget.effort, 1.0)  # paths must settle however loose the precision is
        cost = path_work(question, run)
        return trials_work(run.budget, cost) + least_samples(cost) * cost

    def own_stages(self, question: Question, columns: np.ndarray, run: Runner) -> Iterator[float | Plan]:
        pilot = Pilot(question, run, guided=True)
        if not has_room_for_trials(pilot):
            yield run.budget.work
            yield replace(plan_without_trials(pilot, columns), share_of_error=self.share)
            return

        choice = first_choice(pilot, columns)
        yield run.budget.effort * choice.work()

        rare = RarePlan()
        if run.budget.seeks_rare:
            rare_events = RareEvents(choice, pilot)
            yield run.budget.effort * max(choice.work(), rare_events.work)
            rare = rare_events.plan()

        if rare.job is None or len(rare.job.columns) < len(columns):
            choice = with_state_guide(choice, pilot)
            while choice.deserves_another_trial():
                choice = choice.with_another_trial()
        yield Plan(choice.jobs, choice.findings(), rare.hidden, rare.job, share_of_error=self.share)
