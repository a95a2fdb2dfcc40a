"""Fit in stages: approach the optimum, choose the criterion, settle there, try other starts, and take profiles."""

import contextlib
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sbmlsens.analysis.condition import Interrupted
from sbmlsens.engines.codegen.jit import clock
from sbmlsens.errors import SbmlsensError, warn
from sbmlsens.inference.cells import simulated_cells
from sbmlsens.inference.descent import Descent
from sbmlsens.inference.evaluation import Evaluations
from sbmlsens.inference.likelihood.snapshots import BySnapshots
from sbmlsens.inference.likelihood.solver import NoLikelihoodError, Solver
from sbmlsens.inference.local import Effort, Part
from sbmlsens.inference.noise import measured
from sbmlsens.inference.problem import LIKELIHOOD, MOMENTS, SUMMARIES, Problem
from sbmlsens.inference.profiles import BetterPointError, profile_end
from sbmlsens.inference.report import Ending, compared_cells, compared_summaries, fit_result
from sbmlsens.inference.search import CLOSELY, ROUGHLY, Point
from sbmlsens.model.data import Experiment
from sbmlsens.policy.registry import FSP
from sbmlsens.results import Fit
from sbmlsens.runtime.precision import Z95
from sbmlsens.runtime.progress import Progress
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread
from sbmlsens.support.deadline import OutOfTimeError

_FIRST_PATHS = 2048  # for the predictions, until more are needed
_FIRST_SAMPLES = 1024  # for their slopes

# The work that the master equation may take in one evaluation. Sampling costs about as much.
_SOLVING = 3 * SECOND
_SOLVING_TO_APPROACH = 0.3 * SECOND  # far from the optimum
_SOLVING_AT_WORST = 8  # a factor on it, once the likelihood has been chosen and there is no going back
_SOLVING_IN_PROFILES = 2  # the same in a profile, which can end its interval at the bound instead
_SHARE_FOR_SOLVING = 1 / 40  # of the time limit, if that is less

# The grid of a covariate is fine enough once halving it changes no more than this.
_FALL_BY_FINER_GRID = 0.01  # which moves an estimate by a seventh of its standard error
_CHANGE_BY_FINER_GRID = 0.5  # in the value
_MOST_FINENESS = 3

# Simulated cells give the moments' covariance, and the model's histograms for the plot.
_CELLS = 65_536
_WORK_FOR_WEIGHTS = 1 * SECOND
_WORK_FOR_PLOT = 0.2 * SECOND
_SECONDS_FOR_PLOT = 2.0  # which it gets even after the time is up

_INTERVALS = ("normal", "profile")
_MOST_RESTARTS = 3  # from a better point that a profile has found


def fit(problem: Problem, starts: Any, intervals: Any) -> Fit:
    if isinstance(starts, bool) or not isinstance(starts, int | np.integer) or starts < 1:
        raise SbmlsensError(f"starts is {starts!r}. Give a whole number from 1.")
    if intervals not in _INTERVALS:
        raise SbmlsensError(f"intervals is {intervals!r}. Give {' or '.join(map(repr, _INTERVALS))}.")
    with Progress(problem.settings.progress) as progress, one_thread(), np.errstate(all="ignore"):
        search = _Search(problem, Evaluations(problem, progress))
        try:
            search.run()
            search.try_other_starts(int(starts) - 1)
            if intervals == "profile":
                search.profile()
        except OutOfTimeError:
            search.stopped = "max_time"
        except KeyboardInterrupt:
            search.stopped = "interrupted"
        result = search.result(int(starts), intervals)
    if search.stopped == "interrupted":
        raise Interrupted(result)
    return result


class _Search:
    """The state of one fit. `result` can be called however its stages have ended."""

    def __init__(self, problem: Problem, evaluations: Evaluations) -> None:
        self._problem, self._evaluations = problem, evaluations
        self._box = problem.space.box()
        self.stopped = "precision"
        self._criterion = SUMMARIES
        if problem.data.cells:
            self._criterion = LIKELIHOOD if isinstance(problem.planning.method, FSP) else MOMENTS
        self._no_likelihood = ""
        self._descent = Descent(problem, evaluations, problem.space.coordinates(problem.space.start))
        fixed = problem.settings.samples
        self._solving = min(_SOLVING, _SHARE_FOR_SOLVING * problem.planning.budget)
        solving = min(_SOLVING_TO_APPROACH, self._solving)
        self._rough = Effort(fixed or _FIRST_PATHS, fixed or _FIRST_SAMPLES, halves=False, solving=solving)
        self._parts: Sequence[Part] = ()  # of the last criterion
        self._effort = self._rough  # with which that starts
        self._optima: list[float | None] = []  # the value that each start reached
        self._ends: np.ndarray | None = None  # of the profile intervals, as (low or high, parameter)

    def run(self) -> None:
        problem, descent = self._problem, self._descent
        self._evaluations.stage = "approaching"
        rough = self._approach(descent)
        self._effort = rough._replace(halves=True, solving=self._solving)
        self._evaluations.stage = "fitting"
        if not problem.data.cells:
            self._parts = problem.by_noise()
            descent.settle(self._parts, self._effort, CLOSELY)
        elif not self._settled_by_likelihood():
            rough = descent.settle(self._weighted_moments(), rough, ROUGHLY)
            self._parts, self._effort = self._weighted_moments(), self._effort._replace(samples=rough.samples)
            descent.settle(self._parts, self._effort, CLOSELY)
        self._optima.append(descent.optimum)

    def _approach(self, descent: Descent) -> Effort:
        """Come near the optimum: by a rough likelihood while that is cheap, and else by means and variances."""
        problem = self._problem
        if problem.data.cells:
            with contextlib.suppress(NoLikelihoodError):
                effort = self._rough._replace(solving=self._solving, is_rough=True)
                descent.descend_while_possible(problem.by_rough_likelihood(), effort)
                return self._rough
        return descent.settle(problem.by_approach(), self._rough, ROUGHLY)

    def _settled_by_likelihood(self) -> bool:
        for criterion in self._problem.likelihoods():
            parts = self._problem.by_likelihood(criterion)
            try:
                first = self._evaluations.at(parts, self._effort, self._descent.best)
            except NoLikelihoodError as error:
                failure = error
                self._no_likelihood = str(error) if self._problem.may_solve else ""
                continue
            self._criterion, self._parts = criterion, parts
            self._effort = self._effort._replace(solving=_SOLVING_AT_WORST * self._solving)
            self._descent.settle(parts, self._effort, CLOSELY, first)
            if self._problem.has_covariates:
                self._refine_the_grid()
            return True
        self._problem.allow_moments(failure)
        return False

    def _refine_the_grid(self) -> None:
        """Run the model at ever more values of the covariates, until that leaves the optimum where it is."""
        descent = self._descent
        for fineness in range(1, _MOST_FINENESS + 1):
            coarse, descent.settled = descent.settled, None
            if coarse is None:
                return
            parts = self._problem.by_likelihood(self._criterion, fineness)
            fine = self._evaluations.at(parts, self._effort, coarse.coordinates)
            if fine.is_near(self._box, _FALL_BY_FINER_GRID) and abs(fine.value - coarse.value) < _CHANGE_BY_FINER_GRID:
                descent.settled = coarse
                return
            self._parts = parts
            descent.settle(parts, self._effort, CLOSELY, fine)
        raise SbmlsensError(
            "The likelihood jumps with a parameter that differs from cell to cell, so it cannot be interpolated. "
            "Round that column to a few dozen values."
        )

    def _weighted_moments(self) -> Sequence[Part]:
        seconds = self._evaluations.deadline - clock()
        return self._problem.by_moments(self._simulated(self._problem.for_moments(), _WORK_FOR_WEIGHTS, seconds))

    def _simulated(self, experiments: Sequence[Experiment], work: float, seconds: float) -> list[np.ndarray]:
        """Return the measurements (time, label, cell) of simulated cells, for each experiment."""
        planning = self._problem.planning
        work = min(work, _SHARE_FOR_SOLVING * planning.budget)
        parts = [BySnapshots(experiment, Solver(experiment.observations, planning), 0) for experiment in experiments]
        draw = partial(simulated_cells, _CELLS, work, leaps=planning.leaps)
        random = np.random.default_rng(self._problem.seed)
        found = []
        for part, analysis in zip(parts, self._evaluations.analyses(parts, self._descent.best, seconds), strict=True):
            outputs = analysis.apply_plainly(draw).swapaxes(0, 1)
            for detector in part.solver.detectors:
                detector.check(outputs.reshape(len(outputs), -1))
            found.append(measured(part.solver.detectors, outputs, random).swapaxes(0, 1))
        return found

    def try_other_starts(self, count: int) -> None:
        """Search from so many more points, and keep the best optimum."""
        problem = self._problem
        for number, start in enumerate(problem.space.spread(count, problem.seed) if count else (), 2):
            self._evaluations.stage = f"start {number} of {count + 1}"
            descent = Descent(problem, self._evaluations, start)
            with contextlib.suppress(SbmlsensError):  # the model may not run there
                self._approach(descent)
                descent.settle(self._parts, self._effort, CLOSELY)
            self._optima.append(descent.optimum)
            if descent.settled and (self._descent.settled is None or descent.settled.is_below(self._descent.settled)):
                self._descent = descent

    def profile(self) -> None:
        """Find the profile intervals. A sampled value is too rough for that."""
        for _ in range(_MOST_RESTARTS):
            optimum = self._descent.settled
            if optimum is None or optimum.local.paths_work:
                return
            try:
                self._profile_from(optimum)
                return
            except BetterPointError as found:
                self._ends = None
                self._descent = Descent(self._problem, self._evaluations, found.point.coordinates)
                self._descent.settle(self._parts, self._effort, CLOSELY, found.point)

    def _profile_from(self, optimum: Point) -> None:
        self._ends = np.full(self._box.shape, np.nan)
        evaluate = partial(
            self._evaluations.tried, self._parts, self._effort._replace(solving=_SOLVING_IN_PROFILES * self._solving)
        )
        # Where measurements go together, the value rises faster than the evidence does.
        roots = Z95 * np.sqrt(np.diag(optimum.covariance()[0]) / np.diag(optimum.plain_covariance()))
        for j, name in enumerate(self._problem.space.names):
            self._evaluations.stage = f"profile of {name}"
            self._ends[:, j] = [profile_end(optimum, j, side, roots[j], self._box, evaluate) for side in (-1, 1)]

    def result(self, starts: int, intervals: str) -> Fit:
        problem, descent, evaluations = self._problem, self._descent, self._evaluations
        point = descent.settled
        is_unfinished = not self._optima  # the first search was cut short
        if point is not None and is_unfinished:
            descent.take_last_step(point)
        local = point.local if point else evaluations.latest
        if problem.data.cells:
            cells = None
            with contextlib.suppress(OutOfTimeError, SbmlsensError):
                seconds = max(evaluations.deadline - clock(), _SECONDS_FOR_PLOT)
                cells = self._simulated(problem.rough, _WORK_FOR_PLOT, seconds)
            comparison = compared_cells(problem.rough, cells)
        else:
            comparison = compared_summaries(problem.rough, local.means if local else None)
        for message in dict.fromkeys(local.warnings if local else ()):
            warn(message)
        ending = Ending(
            coordinates=descent.best,
            point=point,
            criterion=self._criterion,
            no_likelihood=self._no_likelihood,
            stopped="stalled" if point is None and self.stopped == "precision" else self.stopped,
            seconds=clock() - evaluations.started,
            evaluations=evaluations.count,
            starts=starts,
            optima=self._optima,
            intervals=intervals,
            ends=np.full(self._box.shape, math.nan) if self._ends is None else self._ends,
        )
        return fit_result(problem, ending, comparison)
