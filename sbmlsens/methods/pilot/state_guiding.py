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

_SHARE_OF_WORK = 1 / 4  # the fit takes at most this share of the run's predicted work
_SHARE_OF_BUDGET = 1 / 12  # and at most this share of the budget
_MOST_WORK = 4 * SECOND  # and no longer than a user cares to wait
_FEWEST_PATHS = 3 * BLOCK  # each path gives a nearly exact slope, so a few already help
_MOST_PATHS = 4096  # the noise of the fit then leaves under 1% of the variance
_FITTED_PER_FRESH = 4  # paths to fit the guide to, for each fresh path that checks it
_MUST_LEAVE = 0.8  # the guide must cut the work to this share, since a smaller gain may be the trial's chance


def with_state_guide(choice: Choice, pilot: Pilot) -> Choice:
    """Return the choice with such a guide in its likelihood ratio, or as it was."""
    question = pilot.question
    run_work = min(choice.work(), choice.ratio_work())
    allowed_work = min(_SHARE_OF_WORK * run_work, _SHARE_OF_BUDGET * pilot.budget.work, _MOST_WORK)
    edges = _fine_edges(pilot)
    paths = _affordable_paths(pilot, edges, allowed_work)
    if paths < _FEWEST_PATHS or not pilot.can_guide(edges, MOST_FEATURES):
        return choice
    fresh_paths = max(paths // _FITTED_PER_FRESH // BLOCK, 2) * BLOCK
    guided = pilot.with_state_guide(edges, paths, fresh_paths)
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
