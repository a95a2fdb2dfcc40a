"""Spend part of a long run on a guide that reads the state, and keep it only if a fresh trial shows a gain."""

from dataclasses import replace

import numpy as np

from sbmlsens.methods.pilot.choice import Choice
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.ratio_tuning import tune_ratio
from sbmlsens.methods.variance.bins import bin_edges, split_busy
from sbmlsens.methods.variance.features import MOST_FEATURES
from sbmlsens.methods.variance.state_fit import fit_work
from sbmlsens.runtime.stages import STATE_TRIAL
from sbmlsens.runtime.work import BLOCK, SECOND

# The fit takes at most these shares of the predicted work and of the budget, and no longer than a user cares to wait.
_SHARE_OF_WORK, _SHARE_OF_BUDGET, _MOST_WORK = 1 / 4, 1 / 12, 4 * SECOND
# Each path gives a nearly exact slope, so a few already help. More than the most add little to so few features.
_FEWEST_PATHS, _MOST_PATHS = 3 * BLOCK, 1024
_FITTED_PER_FRESH = 4
_MUST_LEAVE = 0.8  # of the work: a smaller gain may be the trial's chance


def with_state_guide(choice: Choice, pilot: Pilot) -> Choice:
    """Return the choice with such a guide in its likelihood ratio, or as it was."""
    question, work = pilot.question, min(choice.work(), choice.ratio_work())
    edges = _fine_edges(pilot)
    paths = _affordable_paths(
        pilot, edges, min(_SHARE_OF_WORK * work, _SHARE_OF_BUDGET * pilot.budget.work, _MOST_WORK)
    )
    if paths < _FEWEST_PATHS or not pilot.can_guide(edges, MOST_FEATURES):
        return choice
    guided = pilot.with_state_guide(edges, paths, max(paths // _FITTED_PER_FRESH // BLOCK, 2) * BLOCK)
    if guided.fit is None or not guided.fit.helped.any():
        return choice
    ratio = tune_ratio(guided, STATE_TRIAL)
    sizes = choice.sizes.with_trial(ratio.trial, np.arange(len(question.parameters)))
    before = replace(choice, sizes=sizes)
    after = replace(before, ratio=ratio)
    return after if after.ratio_work() < _MUST_LEAVE * before.ratio_work() else before


def _fine_edges(pilot: Pilot) -> np.ndarray:
    survey = pilot.survey
    edges = bin_edges(pilot.times, survey.steps, pilot.question.targets, fine=True)
    noise = pilot.fit.guide.noise_shares(survey) if pilot.fit else np.zeros(len(survey.firings))
    return split_busy(edges, survey.edges, survey.firings.sum(axis=1), noise)


def _affordable_paths(pilot: Pilot, edges: np.ndarray, work: float) -> int:
    process, targets = pilot.question.process, pilot.question.targets
    fixed = fit_work(process, len(edges), 0, targets)
    per_path = fit_work(process, len(edges), 1, targets) - fixed + pilot.survey.work * (1 + 1 / _FITTED_PER_FRESH)
    paths = int(min((work - fixed) / per_path, _MOST_PATHS, pilot.most_paths(edges, by_bin=2 * targets)))
    return paths - paths % BLOCK
