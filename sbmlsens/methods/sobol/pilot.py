"""Choose how many paths make a replicate, how long they take to settle, and how finely they leap."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.leaping.layout import LeapLayout
from sbmlsens.engines.watch import TooDearError
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.approximation.check import exact_path_work
from sbmlsens.methods.approximation.error_terms import checked_against
from sbmlsens.methods.approximation.looks import averages_scarce_counts, look_at
from sbmlsens.methods.simulation.leaping import FINER, LEFT_BY_FINER, MOST_LEAPS
from sbmlsens.methods.sobol.gap import Shift
from sbmlsens.methods.sobol.plan import SobolPlan, allowed_bias
from sbmlsens.methods.sobol.solvers import ByMomentEquations
from sbmlsens.methods.sobol.sources import ByPaths, PathsOverRanges
from sbmlsens.methods.sobol.surrogate import points_to_fit
from sbmlsens.methods.sobol.trial import Trial
from sbmlsens.problem.ranges import GlobalQuestion
from sbmlsens.problem.reduction.reduce import for_sampling
from sbmlsens.problem.reduction.reduced import Reduced
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import GROUPS, SECOND, in_groups

_FEWEST_POINTS = 512  # in a trial, if it can afford them
_FEWEST_FOR_STATISTICS = 16  # paths in a replicate: a ratio of the means of fewer has heavy tails
_MOST_PATHS = 4096
_MOST_GROWTH = 16  # of that number, from one trial to the next
_LEAST_GROWTH = 2  # a smaller change is not worth another trial
# The variance of a replicate, as a share of the prediction's. The least work is at about twice the share that the
# surrogate leaves unexplained, within these bounds.
_LEAST_NOISE = 0.1
_MOST_NOISE = 0.5
_SHARE_OF_BUDGET = 1 / 8  # for one trial
_MOST_FOR_TRIAL = 20 * SECOND
_MOST_FOR_NO_SIGN = 1 * SECOND  # of a trial that only looks for a first path that differs from the rest
_SAMPLES_TO_AFFORD = 4 * GROUPS  # a replicate has so few paths that the budget pays for this many samples
_AIMED_AT = 0.5  # of the bias that a row may have: a setting is refined while more than this is certain
_LONGEST = 256  # times the time to settle in the middle of the ranges
_LEFT_BY_LONGER = 0.25  # of the gap from half that time: the start is forgotten exponentially
_LEFT_BY_CORRECTION = 0.25  # of the correction to a statistic: the next order is smaller, wherever that one is small
_MOST_FOR_CHECK = 2 * SECOND  # of exact paths, or of the moment equations, that check the leaps
_OVERRUN = 3  # a check is dropped once it takes so many times what was expected

_UNSETTLED = "paths that have not settled in some of the ranges"


class _Setting(NamedTuple):
    paths: int  # in a replicate
    longer: float  # the factor on the time to settle
    leaps: int  # in a span, or 0 for exact paths


class PathPilot:
    """Call `path_work`, follow the `forecasts`, and then get the `plan`. With no `leaps` the paths are exact.

    Unless it `may_refine` the leaps, it only measures their bias.
    """

    def __init__(self, asked: GlobalQuestion, run: Runner, leaps: int = 0, may_refine: bool = True) -> None:
        self._asked = asked
        self._run = run
        self._may_refine = may_refine
        self._fewest_paths = _FEWEST_FOR_STATISTICS if asked.question.statistics else 1
        self._setting = _Setting(self._fewest_paths, 1, leaps)
        self._reduced: dict[float, Reduced] = {}
        self._runners: dict[tuple[float, int], PathsOverRanges] = {}
        self._trials: dict[_Setting, Trial] = {}
        self._most_for_trial = min(_SHARE_OF_BUDGET * run.budget.work, _MOST_FOR_TRIAL)
        self._path_work = 0.0

    def path_work(self, most_work: float = math.inf) -> float:
        """Return the work of a path, on average over the ranges. Past `most_work`, raise a `TooDearError`."""
        if not self._path_work:
            paths = min(self._fewest_paths, 2)
            source = self._source(self._setting._replace(paths=paths))
            self._first = Trial.drawn(source, self._asked.ranges, GROUPS, self._run, 2 * paths * most_work)
            self._path_work = self._first.work / (2 * paths)
        return self._path_work

    @property
    def exact_path_work(self) -> float:
        """What an exact path would take, to judge by the leaping ones."""
        self.path_work()
        question = self._reduction(1).question
        return exact_path_work(question.translation.process(), question.times, self._first.readings.firings.mean())

    def forecasts(self) -> Iterator[float]:
        """Raise the number of paths until their noise is small. Before each trial, yield the work of a point."""
        wanted = float(self._setting.paths)
        while True:
            yield 2 * wanted * self.path_work()
            paths = 2 * int(min(wanted, _MOST_GROWTH * self._setting.paths, self._most_paths) / 2)
            if self._trials and paths < _LEAST_GROWTH * self._setting.paths:
                return
            self._setting = self._setting._replace(paths=max(paths, self._fewest_paths))
            trial = self._trial()
            self._path_work = trial.work / (2 * self._setting.paths)  # the first few paths bore Python's work alone
            wanted = self._paths_wanted(trial)

    def plan(self) -> SobolPlan:
        for _ in self.forecasts():
            pass
        checks = [self._settling()] if self._asked.question.is_long_run else []
        if self._setting.leaps:
            return self._leaping_plan(checks)
        return self._plan_with(checks)

    def finer(self) -> bool:
        """Double the leaps for the next plan. Return whether that is allowed and affordable."""
        if not (self._may_refine and 0 < self._setting.leaps < MOST_LEAPS and self._can_double()):
            return False
        self._setting = self._setting._replace(leaps=2 * self._setting.leaps)
        return True

    def _plan_with(self, checks: list[tuple[Shift, str]]) -> SobolPlan:
        trial = self._trial()
        plan = replace(SobolPlan.unbiased(trial), record={"paths": 2 * self._setting.paths})
        for shift, cause in [*checks, (self._correction(trial), "too few paths at each point for this statistic")]:
            plan = plan.with_shift(shift, cause, self._run.budget)
        return plan

    def _paths_wanted(self, trial: Trial) -> float:
        paths = self._setting.paths
        if not (trial.noise.any() or trial.variance.size.any()):  # perhaps the outputs are rare events
            is_cheap = _MOST_GROWTH * trial.work * trial.count <= _MOST_FOR_NO_SIGN
            return _MOST_GROWTH * paths if is_cheap else paths
        variance = np.fmax(trial.variance.size, trial.variance.noise)
        allowed = np.clip(2 * trial.unexplained, _LEAST_NOISE * variance, _MOST_NOISE * variance)
        wanted = np.where(trial.is_unmoved | (trial.noise == 0), 0.0, paths * trial.noise / allowed)
        is_partly_undefined = (trial.undefined > 0) & (trial.undefined < 1)
        has_too_few = is_partly_undefined | self._is_too_large(self._correction(trial))
        return float(max(wanted.max(), _LEAST_GROWTH**2 * paths if has_too_few.any() else paths))

    @property
    def _most_paths(self) -> float:
        points_a_sample = 2 * len(self._asked.ranges) + 2
        for_samples = self._run.budget.work / (_SAMPLES_TO_AFFORD * points_a_sample)
        point_work = min(for_samples, self._most_for_trial / self._points)
        return min(point_work / (2 * self.path_work()), _MOST_PATHS)

    @cached_property
    def _points(self) -> int:
        """The number in each trial."""
        affordable = self._most_for_trial / (2 * self._fewest_paths * self.path_work())
        return in_groups(min(max(points_to_fit(len(self._asked.ranges)), _FEWEST_POINTS), affordable))

    def _correction(self, trial: Trial) -> Shift:
        return trial.shift_from(trial.readings.uncorrected).scaled(_LEFT_BY_CORRECTION)

    def _is_too_large(self, shift: Shift) -> np.ndarray:
        return shift.excess(allowed_bias(self._run.budget)) > _AIMED_AT

    def _can_double(self) -> bool:
        return 2 * self._trial().work * self._points <= self._most_for_trial

    def _settling(self) -> tuple[Shift, str]:
        """The time to settle was found in the middle of the ranges. Double it until half of it is enough for all."""
        while True:
            trial = self._trial()
            shorter = self._trial(self._setting._replace(longer=self._setting.longer / 2))
            shift = trial.shift_from(shorter.readings.replicates)
            is_sound = all(sound for *_, sound in trial.source.remarks(trial.readings.inner.mean(axis=1)))
            if is_sound and not self._is_too_large(shift).any():
                return shift.scaled(_LEFT_BY_LONGER), _UNSETTLED
            if self._setting.longer >= _LONGEST or not self._can_double():
                return shift, _UNSETTLED
            self._setting = self._setting._replace(longer=2 * self._setting.longer)

    def _leaping_plan(self, checks: list[tuple[Shift, str]]) -> SobolPlan:
        while True:
            trial, leaps = self._trial(), self._setting.leaps
            # Coarser leaps are wrong by the whole gap as well.
            other_leaps, left = (
                (leaps // FINER, LEFT_BY_FINER) if leaps >= FINER else (leaps * FINER, 1 + LEFT_BY_FINER)
            )
            other = self._trial(self._setting._replace(leaps=other_leaps))
            shifts = [trial.shift_from(other.readings.replicates).scaled(left)]
            if self._exact:
                shifts.append(trial.shift_from(self._exact.readings.replicates))
            if not (any(self._is_too_large(shift).any() for shift in shifts) and self.finer()):
                break
        plan = self._plan_with([*checks, *((shift, "exact paths, which differ") for shift in shifts[1:])])
        if not self._exact and self._averages_scarce_counts():
            plan = self._with_fast_noise(plan)
        exact_paths = 2 * self._exact.source.paths * self._exact.count if self._exact else 0
        record = plan.record | {"leaps": leaps, "exact_paths": exact_paths}
        checked = checked_against(exact_paths)
        return replace(plan, other=other.source, left=left, approximation="leaping", checked=checked, record=record)

    @cached_property
    def _exact(self) -> Trial | None:
        """Exact paths at as many of the trials' points as are affordable, if that is enough."""
        paths = self._setting.paths if self._asked.question.statistics else 1
        point_work = 2 * paths * self._setting.longer * self.exact_path_work
        points = min(int(self._most_for_check / point_work) // GROUPS * GROUPS, self._points)
        if not points:
            return None
        source = self._source(self._setting._replace(paths=paths, leaps=0))
        try:
            return Trial.drawn(source, self._asked.ranges, points, self._run, _OVERRUN * self._most_for_check / points)
        except TooDearError:
            return None

    @property
    def _most_for_check(self) -> float:
        return min(_MOST_FOR_CHECK, self._most_for_trial)

    def _averages_scarce_counts(self) -> bool:
        simulator = self._runner(self._setting).simulator
        assert isinstance(simulator.layout, LeapLayout)
        question = self._reduction(self._setting.longer).question
        return averages_scarce_counts(simulator.layout, look_at(question, simulator, self._run))

    def _with_fast_noise(self, plan: SobolPlan) -> SobolPlan:
        """Only the moment equations show what that noise does. Without them, anything may be wrong."""
        cause = "the noise of scarce counts that are faster than the leaps"
        try:
            most_work = _OVERRUN * self._most_for_check / GROUPS
            moments = Trial.drawn(ByMomentEquations(self._asked), self._asked.ranges, GROUPS, self._run, most_work)
        except (SbmlsensError, TooDearError):
            return plan.with_bias(np.ones_like(plan.bias), np.ones(len(plan.bias), dtype=bool), cause)
        return plan.with_shift(plan.trial.shift_from(moments.readings.replicates), cause, self._run.budget)

    def _trial(self, setting: _Setting | None = None) -> Trial:
        setting = setting or self._setting
        if setting not in self._trials:
            self._trials[setting] = Trial.drawn(self._source(setting), self._asked.ranges, self._points, self._run)
        return self._trials[setting]

    def _source(self, setting: _Setting) -> ByPaths:
        return ByPaths(self._asked, self._reduction(setting.longer), self._runner(setting), setting.paths)

    def _runner(self, setting: _Setting) -> PathsOverRanges:
        key = setting.longer, setting.leaps
        if key not in self._runners:
            self._runners[key] = PathsOverRanges(self._asked, self._reduction(setting.longer), setting.leaps)
        return self._runners[key]

    def _reduction(self, longer: float) -> Reduced:
        if longer not in self._reduced:
            may_leap = bool(self._setting.leaps)
            question = self._asked.question
            averaging = bool(question.statistics)  # which are so noisy that it pays to run on after the burn-in
            self._reduced[longer] = for_sampling(question, self._run, averaging, may_leap=may_leap, longer=longer)
        return self._reduced[longer]
