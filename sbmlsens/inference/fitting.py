"""Fit in stages: approach the optimum with few samples, choose the criterion, and sample more the nearer it is."""

import contextlib
import math
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np

from sbmlsens.analysis.condition import Analysis, Interrupted
from sbmlsens.engines.codegen.jit import clock
from sbmlsens.errors import SbmlsensError, SbmlsensWarning, warn
from sbmlsens.inference.cells import simulated_cells
from sbmlsens.inference.criteria import Approach
from sbmlsens.inference.likelihood import NoLikelihoodError
from sbmlsens.inference.local import Effort, Local, Part
from sbmlsens.inference.problem import Problem
from sbmlsens.inference.report import Ending, compared_cells, compared_summaries, fit_result
from sbmlsens.inference.search import CLOSELY, ROUGHLY, Aim, Point, descend, refined
from sbmlsens.policy.registry import FSP
from sbmlsens.results import Fit
from sbmlsens.runtime.progress import Progress
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread
from sbmlsens.support.deadline import OutOfTimeError, seconds_left

_FIRST_PATHS, _FIRST_SAMPLES = 2048, 1024
# The master equation may take so much in one evaluation: on the way in, and then. Sampling costs about as much.
_SOLVING_TO_APPROACH, _SOLVING = 0.3 * SECOND, 3 * SECOND
_SOLVING_AT_WORST = 8  # times that, once the likelihood has been chosen
# Shares of the time limit: for solving, and for the paths or the slopes, in one evaluation.
_SHARE_FOR_SOLVING, _SHARE_FOR_SAMPLING = 1 / 40, 1 / 8
# For the slopes, at the end and before: no number of samples is enough where the data say nothing.
_MOST_FOR_SLOPES, _MOST_FOR_ROUGH_SLOPES = 8 * SECOND, 1 * SECOND
_STRAIGHT, _MOST_UNCHECKED, _MOST_REPEATS = 0.1, 0.5, 3  # lengths of a step that is taken on trust; and their number
# Simulated cells give the moments' covariance, and the model's histograms, which are drawn also once the time is up.
_CELLS, _WORK_FOR_WEIGHTS, _WORK_FOR_PLOT, _SECONDS_FOR_PLOT = 65_536, 1 * SECOND, 0.2 * SECOND, 2.0
# A trial point is given up, as one where the model explodes, after this factor on the slowest evaluation yet.
_SLOWER, _LEAST_PATIENCE = 30, 10.0
_STEPS_AHEAD = 5  # a guess, for the progress bar


def fit(problem: Problem) -> Fit:
    with Progress(problem.settings.progress) as progress, one_thread(), np.errstate(all="ignore"):
        search = _Search(problem, progress)
        try:
            search.run()
        except OutOfTimeError:
            search.stopped = "max_time"
        except KeyboardInterrupt:
            search.stopped = "interrupted"
        result = search.result()
    if search.stopped == "interrupted":
        raise Interrupted(result)
    return result


class _Search:
    """`settled` is the last point that was near the optimum of the final criterion, and `best` the latest of all."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._progress, self._space = problem, progress, problem.space
        self._box, self._started = problem.space.box(), clock()
        self._deadline = self._started + problem.settings.seconds
        self._evaluations, self._slowest, self._warnings = 0, 0.0, list[str]()
        self.stopped, self._stage = "precision", ""
        of_cells = "likelihood" if isinstance(problem.planning.method, FSP) else "moments"
        self._criterion = of_cells if problem.data.cells else "summaries"
        self._best = self._space.coordinates(self._space.start)
        self._settled: Point | None = None
        self._latest: Local | None = None

    def run(self) -> None:
        problem, fixed = self._problem, self._problem.settings.samples
        solving = min(_SOLVING, _SHARE_FOR_SOLVING * problem.planning.budget)
        rough = Effort(fixed or _FIRST_PATHS, fixed or _FIRST_SAMPLES, False, min(_SOLVING_TO_APPROACH, solving))
        approaches = [own.approach() for own in problem.moments]
        approaches = approaches or [Approach(own.formulas, own.table) for own in problem.data.experiments]
        self._stage = "approaching"
        rough = self._settle(problem.by_means(approaches), rough, ROUGHLY)
        effort = rough._replace(halves=True, solving=solving)

        self._stage = "fitting"
        if not problem.data.cells:
            self._settle(problem.by_noise(), effort, CLOSELY)
        elif not self._settled_by_likelihood(effort):
            rough = self._settle(self._weighted_moments(), rough, ROUGHLY)
            self._settle(self._weighted_moments(), effort._replace(samples=rough.samples), CLOSELY)

    def _settled_by_likelihood(self, effort: Effort) -> bool:
        parts = self._problem.by_likelihood()
        try:
            first = self._evaluate(parts, effort, self._best)
        except NoLikelihoodError as error:
            self._problem.allow_moments(error)
            return False
        self._criterion = "likelihood"
        self._settle(parts, effort._replace(solving=_SOLVING_AT_WORST * effort.solving), CLOSELY, first)
        return True

    def _weighted_moments(self) -> Sequence[Part]:
        cells = self._simulated_cells(_WORK_FOR_WEIGHTS, self._deadline - clock())
        return self._problem.by_means(
            [own.weighted(found) for own, found in zip(self._problem.moments, cells, strict=True)]
        )

    def _simulated_cells(self, work: float, seconds: float) -> list[np.ndarray]:
        work = min(work, _SHARE_FOR_SOLVING * self._problem.planning.budget)
        analyses = self._analyses(self._problem.by_likelihood(), self._best, seconds)
        return [analysis.apply_plainly(partial(simulated_cells, _CELLS, work)) for analysis in analyses]

    def _settle(self, parts: Sequence[Part], effort: Effort, aim: Aim, point: Point | None = None) -> Effort:
        """Go to the optimum with ever more effort, and return the last.

        Near it a step is too small for a sampled value to confirm, so that is taken on trust.
        """
        point, repeats = point or self._evaluate(parts, effort, self._best), 0
        while True:
            point = self._descend(parts, effort, aim, point)
            step, is_sampled = point.step(self._box, _MOST_UNCHECKED), point.local.paths_work > 0
            is_near = point.is_near(self._box, max(aim.fall, len(step)))
            self._settled = point if is_near and aim is CLOSELY else None
            is_trusted = is_near if is_sampled else point.is_near(self._box, aim.fall)
            self._best = point.coordinates + step * is_trusted
            more = self._refined(effort, aim, point)
            repeats += more == effort
            is_there = is_near and (aim is ROUGHLY or np.linalg.norm(step) < _STRAIGHT)
            if more == effort and (is_there or repeats > _MOST_REPEATS or not is_sampled):
                return effort
            effort = more
            point = self._try(parts, effort, self._best) or self._evaluate(parts, effort, point.coordinates)

    def _descend(self, parts: Sequence[Part], effort: Effort, aim: Aim, point: Point) -> Point:
        lowest = point.value

        def trial(coordinates: np.ndarray) -> Point | None:
            nonlocal lowest
            found = self._try(parts, effort, coordinates)
            if found and found.value < lowest:
                lowest, self._best = found.value, coordinates
            return found

        return descend(point, trial, self._box, aim.fall, lambda own: self._refined(effort, aim, own) != effort)

    def _refined(self, effort: Effort, aim: Aim, point: Point) -> Effort:
        most = _SHARE_FOR_SAMPLING * self._problem.planning.budget
        for_slopes = min(most, _MOST_FOR_SLOPES if aim is CLOSELY else _MOST_FOR_ROUGH_SLOPES)
        return effort if self._problem.settings.samples else refined(effort, point, aim, most, for_slopes)

    def _try(self, parts: Sequence[Part], effort: Effort, coordinates: np.ndarray) -> Point | None:
        patience = max(_SLOWER * self._slowest, _LEAST_PATIENCE)
        try:
            return self._evaluate(parts, effort, coordinates, min(clock() + patience, self._deadline))
        except SbmlsensError:
            if self._problem.settings.executor is not None:
                self._evaluate(parts, effort, self._best)  # raises, if the fault is the executor's
        except OutOfTimeError:
            if clock() > self._deadline or seconds_left() < 0:
                raise
        return None

    def _evaluate(
        self, parts: Sequence[Part], effort: Effort, coordinates: np.ndarray, deadline: float | None = None
    ) -> Point:
        """Warnings are kept back, since only those at the optimum concern the user."""
        started, deadline, found = clock(), deadline or self._deadline, []
        if started >= deadline:
            raise OutOfTimeError
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SbmlsensWarning)
            for part, analysis in zip(parts, self._analyses(parts, coordinates, math.inf), strict=True):
                found.append(
                    part.local(analysis.with_settings(max_time=max(deadline - clock(), 0)), self._space.ids, effort)
                )
        local = Local.joined(found)
        if not (np.isfinite(local.value) and np.isfinite(local.jacobian).all()):
            raise SbmlsensError("An output has no finite slope at the start. Give other values, or leave it out.")
        self._latest, seconds = local, clock() - started
        self._warnings = [str(own.message) for own in caught if own.category is SbmlsensWarning]
        self._slowest = max(self._slowest, seconds)
        self._progress.status = f"{self._stage}: evaluation {self._evaluations}"
        self._progress.seconds_left = min(_STEPS_AHEAD * seconds, self._deadline - clock())
        self._progress.refresh()
        return Point(coordinates, local, self._space.stretch(coordinates))

    def _analyses(self, parts: Sequence[Part], coordinates: np.ndarray, seconds: float) -> list[Analysis]:
        self._evaluations += 1
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SbmlsensWarning)  # the problem gave them at the start
            return self._problem.analyses(parts, self._space.values(coordinates), self._evaluations, max(seconds, 0))

    def result(self) -> Fit:
        problem, point = self._problem, self._settled
        if point is not None and self.stopped != "precision":
            self._best = point.coordinates + point.step(self._box, _MOST_UNCHECKED)
        if problem.data.cells:
            cells = None
            with contextlib.suppress(OutOfTimeError, SbmlsensError):
                cells = self._simulated_cells(_WORK_FOR_PLOT, max(self._deadline - clock(), _SECONDS_FOR_PLOT))
            comparison = compared_cells(problem.data.experiments, cells)
        else:
            local = point.local if point else self._latest
            comparison = compared_summaries(problem.data.experiments, local.means if local else None)
        for message in dict.fromkeys(self._warnings):
            warn(message)
        stopped = "stalled" if point is None and self.stopped == "precision" else self.stopped
        ending = Ending(self._best, point, self._criterion, stopped, clock() - self._started, self._evaluations)
        return fit_result(problem, ending, comparison)
