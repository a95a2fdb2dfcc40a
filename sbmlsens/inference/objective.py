"""The negative log-likelihood and its gradient, for another library's optimiser."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbmlsens.engines.codegen.jit import clock
from sbmlsens.errors import SbmlsensError, SbmlsensWarning, warn
from sbmlsens.inference.likelihood import NoLikelihoodError
from sbmlsens.inference.local import Effort, Part
from sbmlsens.inference.problem import Problem
from sbmlsens.model.formats.pypesto import as_problem
from sbmlsens.results.fit import Gradient
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread
from sbmlsens.support.deadline import OutOfTimeError

_SAMPLES = 20_000  # for the predictions, and as many for the gradient
# The most work for the master equation, whose cost does grow with times x parameters: for means, and for a likelihood.
_SOLVING_MEANS, _SOLVING_LAWS = 0.2 * SECOND, 3 * SECOND
_SLOWER, _LEAST_PATIENCE = 20, 3.0  # a point may take this factor on the time at the start, and so many seconds
_PYPESTO_FACTOR = 100.0  # either way from the start, where a parameter has no bound
_LOG_BASES = {"lin": 1.0, "log": 1.0, "log10": math.log(10)}


class Objective:
    """Call it with a vector `x` to get the value and its gradient. Get one from `sbmlsens.objective`.

    `x` holds the `parameters`, each on its one of the `scales`: lin, log or log10. `start` and `bounds` are on
    those scales too. `criterion` is likelihood, moments or summaries.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, space = problem, problem.space
        self.parameters, self.scales = list(space.names), [own.scale for own in space.ranges]
        self.seed, self.skipped = problem.seed, dict(problem.skipped)
        self._is_log = np.array(self.scales) != "lin"
        self._log_base = np.array([_LOG_BASES[scale] for scale in self.scales])
        self.start = self._scaled(space.start)
        self.bounds = [(low, high) for low, high in self._scaled(space.bounds).T.tolist()]

        samples = problem.settings.samples or _SAMPLES
        self._effort, self._has_warned = Effort(samples, samples, False, _SOLVING_MEANS), False
        self._parts: Sequence[Part]
        started = clock()
        self._at_start = self._choose_criterion()
        self._patience = max(_SLOWER * (clock() - started), _LEAST_PATIENCE)

    def __repr__(self) -> str:
        return f"<Objective by {self.criterion}: {len(self.parameters)} parameters>"

    def __call__(self, x: Sequence[float] | np.ndarray) -> tuple[float, np.ndarray]:
        """Return the negative log-likelihood and its gradient. Every call draws the same random numbers.

        Where the model cannot be run, it warns once, and gives a value above the start's that slopes back to there.
        """
        x = self._checked(x)
        if np.array_equal(x, self.start):
            return self._at_start[0], self._at_start[1].copy()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SbmlsensWarning)
                return self._evaluate(x, self._patience)
        except (SbmlsensError, OutOfTimeError) as error:
            if not self._has_warned:
                why = str(error) or "It takes far longer than at the start."
                warn(f"The objective cannot be evaluated at {self.values(x)}, and is given a high value there. {why}")
            self._has_warned = True
        height, distance = 1 + abs(self._at_start[0]), x - self.start
        return self._at_start[0] + height * float(1 + distance @ distance), 2 * height * distance

    def values(self, x: Sequence[float] | np.ndarray) -> dict[str, float]:
        """Return the parameters' own values at `x`, as the argument `values` of any function takes them."""
        return dict(zip(self.parameters, self._unscaled(self._checked(x)).tolist(), strict=True))

    def to_pypesto(self) -> Any:
        """Return a `pypesto.Problem` whose first guess is the start. It needs the extra sbmlsens[pypesto].

        pyPESTO wants finite bounds, so a missing one is put at a factor of 100 from the start.
        """
        by_factor = math.log(_PYPESTO_FACTOR) / self._log_base
        reach = np.where(self._is_log, by_factor, _PYPESTO_FACTOR * np.maximum(np.abs(self.start), 1.0))
        bounds = np.transpose(self.bounds)
        bounds = np.where(np.isfinite(bounds), bounds, self.start + np.sign(bounds) * reach)
        return as_problem(self, self.parameters, self.scales, self.start, bounds)

    def _table(self) -> Gradient:
        (value, gradient), problem = self._at_start, self._problem
        columns = {"parameter": self.parameters, "value": problem.space.start, "scale": self.scales}
        record = problem.record | {"criterion": self.criterion, "stopped": "samples"}
        return Gradient(pd.DataFrame(columns | {"objective": value, "gradient": gradient}), record, self.skipped)

    def _choose_criterion(self) -> tuple[float, np.ndarray]:
        problem = self._problem
        if not problem.data.cells:
            self.criterion, self._parts = "summaries", problem.by_noise()
            return self._evaluate(self.start, math.inf)
        try:
            self.criterion, self._parts = "likelihood", problem.by_likelihood()
            self._effort = self._effort._replace(solving=_SOLVING_LAWS)
            found = self._evaluate(self.start, math.inf)
            self._effort = self._effort._replace(solving=_SLOWER * _SOLVING_LAWS)
            return found
        except NoLikelihoodError as error:
            problem.allow_moments(error)
        self.criterion, self._parts = "moments", problem.by_means([own.weighted() for own in problem.moments])
        self._effort = self._effort._replace(solving=_SOLVING_MEANS)
        return self._evaluate(self.start, math.inf)

    @np.errstate(all="ignore")
    def _evaluate(self, x: np.ndarray, seconds: float) -> tuple[float, np.ndarray]:
        problem, values = self._problem, self._unscaled(x)
        asked = zip(self._parts, problem.analyses(self._parts, values, 0, seconds), strict=True)
        with one_thread():
            found = [part.gradient(analysis, problem.space.ids, self._effort) for part, analysis in asked]
        value, gradient = (np.sum(own, axis=0) for own in zip(*found, strict=True))
        if not np.isfinite([value, *gradient]).all():
            raise SbmlsensError("An output has no finite slope. Give other values, or leave it out.")
        return float(value), gradient * np.where(self._is_log, values * self._log_base, 1.0)

    def _checked(self, x: Any) -> np.ndarray:
        try:
            return np.array(x, dtype=float).reshape(len(self.parameters))
        except (TypeError, ValueError):
            raise SbmlsensError(
                f"x is {x!r}. Give {len(self.parameters)} numbers, like the objective's start."
            ) from None

    @np.errstate(all="ignore")
    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._is_log, np.log(values) / self._log_base, values)

    @np.errstate(all="ignore")
    def _unscaled(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._is_log, np.exp(x * self._log_base), x)
