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

_FIRST_PATHS = 2048  # for the predictions, until more are needed
_FIRST_SAMPLES = 1024  # for their slopes

# The work that the master equation may take in one evaluation. Sampling costs about as much.
_SOLVING = 3 * SECOND
_SOLVING_TO_APPROACH = 0.3 * SECOND  # far from the optimum
_SOLVING_AT_WORST = 8  # a factor on it, once the likelihood has been chosen and there is no going back
_SHARE_FOR_SOLVING = 1 / 40  # of the time limit, if that is less

# The work that sampling may take in one evaluation.
_SHARE_FOR_SAMPLING = 1 / 8  # of the time limit, for the paths and again for the slopes
_MOST_FOR_SLOPES = 8 * SECOND  # no number of samples is enough where the data say nothing
_MOST_FOR_ROUGH_SLOPES = 1 * SECOND  # before the last stage

# Near the optimum, a step is taken without an evaluation to confirm it.
_LONGEST_UNCHECKED_STEP = 0.5
_LONGEST_LAST_STEP = 0.1  # after a longer one, the point is evaluated again
_MOST_REPEATS = 3  # of such evaluations that bring no more samples

# Simulated cells give the moments' covariance, and the model's histograms for the plot.
_CELLS = 65_536
_WORK_FOR_WEIGHTS = 1 * SECOND
_WORK_FOR_PLOT = 0.2 * SECOND
_SECONDS_FOR_PLOT = 2.0  # which it gets even after the time is up

_SLOWER = 30  # a trial point is given up, as one where the model explodes, at this factor on the slowest evaluation yet
_LEAST_PATIENCE = 10.0  # but never before so many seconds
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
    """The state of one fit. `result` can be called however `run` has ended."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem = problem
        self._progress = progress
        self._space = problem.space
        self._box = problem.space.box()
        self._started = clock()
        self._deadline = self._started + problem.settings.seconds
        self.stopped = "precision"
        self._stage = ""
        self._evaluations = 0
        self._slowest = 0.0  # the seconds of the slowest evaluation
        if not problem.data.cells:
            self._criterion = "summaries"
        else:
            self._criterion = "likelihood" if isinstance(problem.planning.method, FSP) else "moments"
        self._best = self._space.coordinates(self._space.start)
        self._settled: Point | None = None  # the last point, if it is near the optimum of the final criterion
        self._latest: Local | None = None  # the last evaluation
        self._warnings: list[str] = []  # from that evaluation

    def run(self) -> None:
        problem = self._problem
        fixed = problem.settings.samples
        solving = min(_SOLVING, _SHARE_FOR_SOLVING * problem.planning.budget)
        rough = Effort(
            paths=fixed or _FIRST_PATHS,
            samples=fixed or _FIRST_SAMPLES,
            halves=False,
            solving=min(_SOLVING_TO_APPROACH, solving),
        )
        if problem.data.cells:
            approaches = [moments.approach() for moments in problem.moments]
        else:
            approaches = [Approach(experiment.formulas, experiment.table) for experiment in problem.data.experiments]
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
        by_experiment = zip(self._problem.moments, cells, strict=True)
        return self._problem.by_means([moments.weighted(simulated) for moments, simulated in by_experiment])

    def _simulated_cells(self, work: float, seconds: float) -> list[np.ndarray]:
        work = min(work, _SHARE_FOR_SOLVING * self._problem.planning.budget)
        analyses = self._analyses(self._problem.by_likelihood(), self._best, seconds)
        draw = partial(simulated_cells, _CELLS, work, leaps=self._problem.planning.leaps)
        return [analysis.apply_plainly(draw) for analysis in analyses]

    def _settle(self, parts: Sequence[Part], effort: Effort, aim: Aim, point: Point | None = None) -> Effort:
        """Go to the optimum with ever more effort, and return the last.

        Near it a step is too small for a sampled value to confirm, so that is taken on trust.
        """
        point = point or self._evaluate(parts, effort, self._best)
        repeats = 0
        while True:
            point = self._descend(parts, effort, aim, point)
            step = point.step(self._box, _LONGEST_UNCHECKED_STEP)
            is_sampled = point.local.paths_work > 0
            is_near = point.is_near(self._box, max(aim.fall, len(step)))
            self._settled = point if is_near and aim is CLOSELY else None
            is_trusted = is_near if is_sampled else point.is_near(self._box, aim.fall)
            self._best = point.coordinates + step if is_trusted else point.coordinates
            more = self._refined(effort, aim, point)
            if more == effort:
                repeats += 1
                is_there = is_near and (aim is ROUGHLY or np.linalg.norm(step) < _LONGEST_LAST_STEP)
                if is_there or repeats > _MOST_REPEATS or not is_sampled:
                    return effort
            effort = more
            point = self._try(parts, effort, self._best) or self._evaluate(parts, effort, point.coordinates)

    def _descend(self, parts: Sequence[Part], effort: Effort, aim: Aim, point: Point) -> Point:
        lowest = point.value

        def trial(coordinates: np.ndarray) -> Point | None:
            nonlocal lowest
            tried = self._try(parts, effort, coordinates)
            if tried and tried.value < lowest:
                lowest = tried.value
                self._best = coordinates
            return tried

        return descend(point, trial, self._box, aim.fall, lambda reached: self._refined(effort, aim, reached) != effort)

    def _refined(self, effort: Effort, aim: Aim, point: Point) -> Effort:
        most = _SHARE_FOR_SAMPLING * self._problem.planning.budget
        for_slopes = min(most, _MOST_FOR_SLOPES if aim is CLOSELY else _MOST_FOR_ROUGH_SLOPES)
        return effort if self._problem.settings.samples else refined(effort, point, aim, most, for_slopes)

    def _try(self, parts: Sequence[Part], effort: Effort, coordinates: np.ndarray) -> Point | None:
        """Evaluate a point, or return None if the model fails there or takes far longer than elsewhere."""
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
        """Return the criterion at a point. Warnings are kept back, since only those at the optimum concern the user."""
        started = clock()
        deadline = deadline or self._deadline
        if started >= deadline:
            raise OutOfTimeError
        by_part = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SbmlsensWarning)
            for part, analysis in zip(parts, self._analyses(parts, coordinates, math.inf), strict=True):
                limited = analysis.with_settings(max_time=max(deadline - clock(), 0))
                by_part.append(part.local(limited, self._space.ids, effort))
        local = Local.joined(by_part)
        if not (np.isfinite(local.value) and np.isfinite(local.jacobian).all()):
            raise SbmlsensError("An output has no finite slope at the start. Give other values, or leave it out.")
        seconds = clock() - started
        self._latest = local
        self._warnings = [str(warning.message) for warning in caught if warning.category is SbmlsensWarning]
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
            self._best = point.coordinates + point.step(self._box, _LONGEST_UNCHECKED_STEP)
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
