"""Evaluate a fit's criterion at the points that a search asks for, within the time limit."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from sbmlsens.analysis.condition import Analysis
from sbmlsens.engines.codegen.jit import clock
from sbmlsens.errors import SbmlsensError, SbmlsensWarning
from sbmlsens.inference.local import Effort, Local, Part
from sbmlsens.inference.priors import of_priors
from sbmlsens.inference.problem import Problem
from sbmlsens.inference.search import Point
from sbmlsens.runtime.progress import Progress
from sbmlsens.support.deadline import OutOfTimeError, seconds_left

_SLOWER = 30  # a trial point is given up, as one where the model explodes, at this factor on the slowest evaluation yet
_LEAST_PATIENCE = 10.0  # but never before so many seconds
_STEPS_AHEAD = 5  # a guess, for the progress bar


class Evaluations:
    """Counts them, shows their `stage` on the progress bar, and keeps the `latest` one."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._progress = problem, progress
        self.started = clock()
        self.deadline = self.started + problem.settings.seconds
        self.stage = ""
        self.count = 0
        self.latest: Local | None = None
        self._slowest = 0.0  # the seconds of the slowest one
        self._last_good: np.ndarray | None = None

    def tried(
        self, parts: Sequence[Part], effort: Effort, coordinates: np.ndarray, unless: type[Exception] | tuple[()] = ()
    ) -> Point | None:
        """Evaluate a point, or return None if the model fails there or takes far longer than elsewhere.

        An error of the type `unless` is raised instead.
        """
        patience = max(_SLOWER * self._slowest, _LEAST_PATIENCE)
        try:
            return self.at(parts, effort, coordinates, min(clock() + patience, self.deadline))
        except unless:
            raise
        except SbmlsensError:
            if self._problem.settings.executor is not None and self._last_good is not None:
                self.at(parts, effort, self._last_good)  # raises, if the fault is the executor's
        except OutOfTimeError:
            if clock() > self.deadline or seconds_left() < 0:
                raise
        return None

    def at(
        self, parts: Sequence[Part], effort: Effort, coordinates: np.ndarray, deadline: float | None = None
    ) -> Point:
        """Return the criterion at a point. Warnings are kept back, since only those at the optimum concern the user."""
        problem, space = self._problem, self._problem.space
        started = clock()
        deadline = deadline or self.deadline
        if started >= deadline:
            raise OutOfTimeError
        by_part = [of_priors(space, space.values(coordinates))] if space.has_priors else []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SbmlsensWarning)
            for part, analysis in zip(parts, self.analyses(parts, coordinates, math.inf), strict=True):
                limited = analysis.with_settings(max_time=max(deadline - clock(), 0))
                ids, places = problem.parameters_of(part.experiment)
                by_part.append(part.local(limited, ids, effort).placed(places, len(coordinates)))
        local = Local.joined(by_part)
        if not np.isfinite([local.value, local.gradient.sum(), local.jacobian.sum()]).all():
            raise SbmlsensError("An output has no finite slope at the start. Give other values, or leave it out.")
        messages = tuple(str(warning.message) for warning in caught if warning.category is SbmlsensWarning)
        self.latest = local._replace(warnings=messages)
        self._last_good = coordinates
        self._show(clock() - started)
        return Point(coordinates, self.latest, space.stretch(coordinates))

    def analyses(self, parts: Sequence[Part], coordinates: np.ndarray, seconds: float) -> list[Analysis]:
        self.count += 1
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SbmlsensWarning)  # the problem gave them at the start
            return self._problem.analyses(parts, self._problem.space.values(coordinates), self.count, max(seconds, 0))

    def _show(self, seconds: float) -> None:
        self._slowest = max(self._slowest, seconds)
        self._progress.status = f"{self.stage}: evaluation {self.count}"
        self._progress.seconds_left = min(_STEPS_AHEAD * seconds, self.deadline - clock())
        self._progress.refresh()
