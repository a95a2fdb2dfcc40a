"""Go down one criterion from one start, with more samples the nearer the optimum is."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sbmlsens.inference.evaluation import Evaluations
from sbmlsens.inference.likelihood.solver import NoLikelihoodError
from sbmlsens.inference.local import Effort, Part
from sbmlsens.inference.problem import Problem
from sbmlsens.inference.profiles import off_the_plateau
from sbmlsens.inference.search import CLOSELY, ROUGHLY, Aim, Point, descend, refined
from sbmlsens.runtime.work import SECOND

# The work that sampling may take in one evaluation.
_SHARE_FOR_SAMPLING = 1 / 8  # of the time limit, for the paths and again for the slopes
_MOST_FOR_SLOPES = 8 * SECOND  # no number of samples is enough where the data say nothing
_MOST_FOR_ROUGH_SLOPES = 1 * SECOND  # before the last stage

# Near the optimum, a step is taken without an evaluation to confirm it.
_LONGEST_UNCHECKED_STEP = 0.5
_LONGEST_LAST_STEP = 0.1  # after a longer one, the point is evaluated again
_MOST_REPEATS = 3  # of such evaluations that bring no more samples

_MOST_LEAPS = 6  # along a plateau


class Descent:
    """One way down a criterion. `best` is the best guess so far, and `settled` the last point near the optimum."""

    def __init__(self, problem: Problem, evaluations: Evaluations, start: np.ndarray) -> None:
        self._problem, self._evaluations = problem, evaluations
        self._box = problem.space.box()
        self.best = start
        self.settled: Point | None = None

    @property
    def optimum(self) -> float | None:
        return float(self.settled.value) if self.settled else None

    def settle(self, parts: Sequence[Part], effort: Effort, aim: Aim, point: Point | None = None) -> Effort:
        """Go to the optimum with ever more effort, and return the last.

        Near it a step is too small for a sampled value to confirm, so that is taken on trust.
        """
        evaluations = self._evaluations
        point = point or evaluations.at(parts, effort, self.best)
        repeats = 0
        while True:
            point = self._descend(parts, effort, aim, point)
            is_sampled = point.local.paths_work > 0
            if aim is CLOSELY and not is_sampled:
                point = self._past_any_plateau(parts, effort, point)
            step = point.step(self._box, _LONGEST_UNCHECKED_STEP)
            is_near = point.is_near(self._box, max(aim.fall, len(step)))
            self.settled = point if is_near and aim is CLOSELY else None
            is_trusted = is_near if is_sampled else point.is_near(self._box, aim.fall)
            self.best = point.coordinates + step if is_trusted else point.coordinates
            more = self._refined(effort, aim, point)
            if more == effort:
                repeats += 1
                is_there = is_near and (aim is ROUGHLY or np.linalg.norm(step) < _LONGEST_LAST_STEP)
                if is_there or repeats > _MOST_REPEATS or not is_sampled:
                    return effort
            effort = more
            point = evaluations.tried(parts, effort, self.best) or evaluations.at(parts, effort, point.coordinates)

    def take_last_step(self, point: Point) -> None:
        """Make the best of a point near the optimum, when there is no time to go on."""
        self.best = point.coordinates + point.step(self._box, _LONGEST_UNCHECKED_STEP)

    def _past_any_plateau(self, parts: Sequence[Part], effort: Effort, point: Point) -> Point:
        for _ in range(_MOST_LEAPS):
            further = off_the_plateau(point, self._box, partial(self._evaluations.tried, parts, effort))
            if further is None:
                break
            point = self._descend(parts, effort, CLOSELY, further)
        return point

    def descend_while_possible(self, parts: Sequence[Part], effort: Effort) -> None:
        """Go roughly to the optimum of a likelihood. Raise at the first point where there is none."""
        first = self._evaluations.at(parts, effort, self.best)
        self._descend(parts, effort, ROUGHLY, first, unless=NoLikelihoodError)

    def _descend(
        self, parts: Sequence[Part], effort: Effort, aim: Aim, point: Point, unless: type[Exception] | tuple[()] = ()
    ) -> Point:
        lowest = point.value

        def trial(coordinates: np.ndarray) -> Point | None:
            nonlocal lowest
            tried = self._evaluations.tried(parts, effort, coordinates, unless)
            if tried and tried.value < lowest:
                lowest = tried.value
                self.best = coordinates
            return tried

        return descend(point, trial, self._box, aim.fall, lambda reached: self._refined(effort, aim, reached) != effort)

    def _refined(self, effort: Effort, aim: Aim, point: Point) -> Effort:
        most = _SHARE_FOR_SAMPLING * self._problem.planning.budget
        for_slopes = min(most, _MOST_FOR_SLOPES if aim is CLOSELY else _MOST_FOR_ROUGH_SLOPES)
        return effort if self._problem.settings.samples else refined(effort, point, aim, most, for_slopes)
