"""The negative log-likelihood and its gradient, for another library's optimiser."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbmlsens.engines.codegen.jit import clock
from sbmlsens.errors import SbmlsensError, SbmlsensWarning, warn
from sbmlsens.inference.likelihood.solver import NoLikelihoodError
from sbmlsens.inference.local import Effort, Part
from sbmlsens.inference.priors import of_priors
from sbmlsens.inference.problem import MOMENTS, SUMMARIES, Problem
from sbmlsens.model.formats.pypesto import as_problem
from sbmlsens.results.fit import Gradient
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread
from sbmlsens.support.deadline import OutOfTimeError

_SAMPLES = 20_000  # for the predictions, and as many for the gradient
_SOLVING_MEANS = 0.2 * SECOND  # the most work for the master equation, whose cost grows with times x parameters
_SOLVING_LAWS = 3 * SECOND  # the same for a likelihood, which sampling cannot give
_FINENESS = 1  # of a covariate's grid: one step finer than a fit starts with, as nothing checks it here
_SLOWER = 20  # a point may take this factor on the time at the start
_LEAST_PATIENCE = 3.0  # and in any case so many seconds
_PYPESTO_FACTOR = 100.0  # either way from the start, where a parameter has no bound
_LOG_BASES = {"lin": 1.0, "log": 1.0, "log10": math.log(10)}


class Objective:
    """Call it with a vector `x` to get the value and its gradient. Get one from `sbmlsens.objective`.

    `x` holds the `parameters`, each on its one of the `scales`: lin, log or log10. `start` and `bounds` are on
    those scales too. `criterion` is as for a fit.
    """

    def __init__(self, problem: Problem) -> None:
        space = problem.space
        self._problem = problem
        self.parameters = list(space.names)
        self.scales = [range_.scale for range_ in space.ranges]
        self.seed = problem.seed
        self.skipped = dict(problem.skipped)
        self._is_log = np.array(self.scales) != "lin"
        self._log_base = np.array([_LOG_BASES[scale] for scale in self.scales])
        self.start = self._scaled(space.start)
        self.bounds = [(low, high) for low, high in self._scaled(space.bounds).T.tolist()]

        samples = problem.settings.samples or _SAMPLES
        self._effort = Effort(paths=samples, samples=samples, halves=False, solving=_SOLVING_MEANS)
        self._has_warned = False
        self._parts: Sequence[Part]
        started = clock()
        self._at_start = self._choose_criterion()
        self._patience = max(_SLOWER * (clock() - started), _LEAST_PATIENCE)

    def __repr__(self) -> str:
        how = ", approximate by leaping" if self._problem.planning.leaps else ""
        return f"<Objective by {self.criterion}{how}: {len(self.parameters)} parameters>"

    def __call__(self, x: Sequence[float] | np.ndarray) -> tuple[float, np.ndarray]:
        """Return the negative log-likelihood and its gradient. Every call draws the same random numbers.

        Where the model cannot be run, it warns once, and gives a value above the start's that slopes back to there.
        """
        x = self._checked(x)
        start_value, start_gradient = self._at_start
        if np.array_equal(x, self.start):
            return start_value, start_gradient.copy()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SbmlsensWarning)
                return self._evaluate(x, self._patience)
        except (SbmlsensError, OutOfTimeError) as error:
            if not self._has_warned:
                why = str(error) or "It takes far longer than at the start."
                warn(f"The objective cannot be evaluated at {self.values(x)}, and is given a high value there. {why}")
            self._has_warned = True
        height = 1 + abs(start_value)
        distance = x - self.start
        return start_value + height * float(1 + distance @ distance), 2 * height * distance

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
        problem = self._problem
        value, gradient = self._at_start
        columns = {"parameter": self.parameters, "value": problem.space.start, "scale": self.scales}
        record = problem.record | {"criterion": self.criterion, "stopped": "samples"}
        return Gradient(pd.DataFrame(columns | {"objective": value, "gradient": gradient}), record, self.skipped)

    def _choose_criterion(self) -> tuple[float, np.ndarray]:
        """Set `criterion` and its parts, and return the value and the gradient at the start."""
        problem = self._problem
        if not problem.data.cells:
            self.criterion = SUMMARIES
            self._parts = problem.by_noise()
            return self._evaluate(self.start, math.inf)
        self._effort = self._effort._replace(solving=_SOLVING_LAWS)
        for criterion in problem.likelihoods():
            self.criterion = criterion
            self._parts = parts = problem.by_likelihood(criterion, _FINENESS)
            try:
                at_start = self._evaluate(self.start, math.inf)
            except NoLikelihoodError as error:
                failure = error
                continue
            self._effort = self._effort._replace(solving=_SLOWER * _SOLVING_LAWS)
            for part in parts:
                part.solver.freeze()
            return at_start
        problem.allow_moments(failure)
        self.criterion = MOMENTS
        self._parts = problem.by_moments()
        self._effort = self._effort._replace(solving=_SOLVING_MEANS)
        return self._evaluate(self.start, math.inf)

    @np.errstate(all="ignore")
    def _evaluate(self, x: np.ndarray, seconds: float) -> tuple[float, np.ndarray]:
        problem = self._problem
        values = self._unscaled(x)
        asked = zip(self._parts, problem.analyses(self._parts, values, 0, seconds), strict=True)
        priors = of_priors(problem.space, values)
        value, gradient = priors.value, priors.gradient.copy()
        with one_thread():
            for part, analysis in asked:
                ids, places = problem.parameters_of(part.experiment)
                of_part = part.gradient(analysis, ids, self._effort)
                value += of_part[0]
                gradient[places] += of_part[1]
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
