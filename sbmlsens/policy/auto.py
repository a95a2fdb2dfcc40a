"""Answer in the cheapest unbiased way: by solving equations, or by the best estimator for each parameter."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sbmlsens.methods.closed_moments import by_closed_moments
from sbmlsens.methods.contract import Driver, Estimator
from sbmlsens.methods.fsp.shortcut import Shortcut
from sbmlsens.methods.pilot.allowance import trials_work
from sbmlsens.methods.pilot.choice import first_choice
from sbmlsens.methods.pilot.haste import hasty_plan, is_hasty
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.rare_events import RareEvents, RarePlan
from sbmlsens.methods.pilot.state_guiding import with_state_guide
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.reduce import for_solving
from sbmlsens.problem.reduction.timing import timing_parameters
from sbmlsens.problem.settling.search import UnsettledError
from sbmlsens.runtime.jobs import Findings, Plan, Runner
from sbmlsens.runtime.work import SECOND

_USUAL_LONG_RUN = 2 * SECOND  # the work of settling, planning and sampling a steady state of a small model


@dataclass(frozen=True, kw_only=True)
class Auto(Estimator):
    """The default. A pilot tries `girsanov` and `ipa`, each with the guide, and picks by parameter.

    With `fsp`, it solves the master equation or exact moment equations instead where that is cheaper, unless
    `samples` is given.
    """

    name = "auto"
    shows_glimpses = True

    fsp: bool = True

    def __post_init__(self) -> None:
        self._require("fsp", bool)

    @property
    def label(self) -> str:
        """What no job samples is exact by any method, so this names the one that is always valid."""
        return "ipa"

    def never_solving(self) -> Self:
        return replace(self, fsp=False)

    def answer(self, question: Question, driver: Driver) -> Estimates:
        awaits_its_times = (question.is_endless or question.needs_equilibration) and timing_parameters(question)
        if not (self.fsp and question.effort) or awaits_its_times:
            return driver.sample(question, self)
        if not question.is_endless:
            return by_closed_moments(question, driver) or driver.sample(question, self)
        # The long run costs a solver no more than a short one, so it is tried before any paths have settled.
        reduced = for_solving(question, driver.runner())
        shortcut = Shortcut.of_own_paths(reduced.question, driver.runner())
        if solution := shortcut.attempt(_USUAL_LONG_RUN * reduced.question.effort):
            return driver.solved(question, reduced.solution(solution))
        if solution := by_closed_moments(question, driver):
            return solution
        try:
            return driver.sample(question, self)
        except UnsettledError as error:
            if error.certain or (solution := shortcut.attempt(question.patience)) is None:
                raise
            return driver.solved(question, reduced.solution(solution))

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        pilot = Pilot(question, run, guided=True)
        shortcut = Shortcut.of_pilot(pilot) if self.fsp and question.effort else None

        def solved(sampling_work: float) -> Plan | None:
            solution = shortcut.attempt(sampling_work) if shortcut else None
            return Plan(lambda _: [], Findings(pilot.survey.paths, pilot.survey.steps), solution) if solution else None

        if plan := solved(trials_work(question, pilot.survey.work)):
            return plan
        if is_hasty(pilot):
            return solved(question.budget) or hasty_plan(pilot, columns)
        choice = first_choice(pilot, columns)
        if plan := solved(question.effort * choice.work()):
            return plan
        events = RareEvents(choice, pilot) if question.seeks_rare else None
        if events and events.work > choice.work() and (plan := solved(question.effort * events.work)):
            return plan
        rare = events.plan() if events else RarePlan()
        if rare.job is None or len(rare.job.columns) < len(columns):
            choice = with_state_guide(choice, pilot)
            while (probed := choice.split().probed).size and choice.probes.deserves_another_trial(probed):
                choice = choice.with_another_trial()
        return Plan(partial(rare.jobs, choice.jobs), choice.findings(), hidden=rare.hidden)
