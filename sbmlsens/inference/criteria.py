"""How well predictions fit the data.

Every criterion gives residuals r with a Jacobian J, such that the gradient of its negative log-likelihood is Jᵀr and
the information is JᵀJ.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sbmlsens.errors import SbmlsensError

_LEAST_SCALE = 0.02  # of an output's largest value: on the way to the optimum, smaller differences are not weighed more


class Misfit(NamedTuple):
    """A statistic that has the chi-square law with so many degrees of `freedom`, if the model is right."""

    chi_square: float
    freedom: float


NO_TEST = Misfit(0.0, 0.0)


class Terms(NamedTuple):
    """The negative log-likelihood `value`, the `residuals`, and their `slopes` (residual, target) by the means.

    Where cells were followed in time, `by_track` (track, residual) has each one's part in the residuals.
    """

    value: float
    residuals: np.ndarray
    slopes: sparse.csr_array
    misfit: Misfit
    by_track: sparse.csr_array | None = None


class Criterion:
    """Compares a `table` of summaries with the means of some `formulas`, by label, at the table's times."""

    def __init__(self, formulas: Mapping[str, str], table: pd.DataFrame) -> None:
        self.formulas = formulas
        self.table = table
        self.times = np.unique(table["time"])
        self.targets = self._targets("output")
        self.observed = table["value"].to_numpy()

    def _targets(self, column: str) -> np.ndarray:
        outputs = pd.Index(list(self.formulas)).get_indexer(self.table[column]).clip(min=0)
        return np.searchsorted(self.times, self.table["time"]) * len(self.formulas) + outputs

    def terms(self, means: np.ndarray) -> Terms:
        raise NotImplementedError

    def _picking(self, targets: np.ndarray, factors: np.ndarray) -> sparse.csr_array:
        """Return the matrix whose every row takes one target, times its factor."""
        shape = (len(targets), len(self.times) * len(self.formulas))
        return sparse.csr_array((factors, (np.arange(len(targets)), targets)), shape=shape)

    def _check(self, holds: np.ndarray, numbers: np.ndarray, problem: str) -> None:
        if not holds.all():
            row = holds.argmin()
            where = f"'{self.table['output'].iloc[row]}' at time {self.table['time'].iloc[row]:g}"
            raise SbmlsensError(problem.format(where, numbers[row]))

    def _predicted(self, means: np.ndarray) -> np.ndarray:
        predicted = means[self.targets]
        self._check(np.isfinite(predicted), predicted, "The model gives {} as {:g}. Start from other values.")
        return predicted


class Approach(Criterion):
    """The criterion for the first steps from a poor start.

    It compares on a scale like the logarithm. There the outputs are nearly linear in the parameters' logarithms, and
    a prediction that is 100 times too large cannot dominate.
    """

    def terms(self, means: np.ndarray) -> Terms:
        table = self.table
        predicted = self._predicted(means)
        largest = table["value"].abs().groupby(table["output"]).transform("max").replace(0, 1).to_numpy()
        scale = np.fmax(table["stderr"].where(table["transformation"] == "lin").to_numpy(), _LEAST_SCALE * largest)
        weight = np.hypot(1, self.observed / scale)
        residuals = weight * (np.arcsinh(predicted / scale) - np.arcsinh(self.observed / scale))
        return _squares(residuals, self._picking(self.targets, weight / np.hypot(scale, predicted)))


class Tracked(NamedTuple):
    """Each track's part (track, row) in the observed moments: its `sums`, and its `shares` of the cells."""

    sums: sparse.csr_array
    shares: sparse.csr_array


class Correlated(Criterion):
    """For moments of the same cells. `whitening` (residual, row) makes their errors independent, and of size 1."""

    def __init__(
        self, formulas: Mapping[str, str], table: pd.DataFrame, whitening: sparse.csr_array, tracked: Tracked | None
    ) -> None:
        super().__init__(formulas, table)
        self._tracked = tracked
        self._whitening = whitening
        self._slopes = whitening @ self._picking(self.targets, np.ones(len(table)))

    def terms(self, means: np.ndarray) -> Terms:
        predicted = self._predicted(means)
        terms = _squares(self._whitening @ (predicted - self.observed), self._slopes)
        if self._tracked is None:
            return terms
        gaps = self._tracked.shares @ sparse.diags_array(predicted) - self._tracked.sums
        return terms._replace(by_track=gaps @ self._whitening.T)


class Independent(Criterion):
    """For summaries, each with normal or Laplace noise on its own scale. The noise's size may be a prediction."""

    def __init__(self, formulas: Mapping[str, str], table: pd.DataFrame) -> None:
        super().__init__(formulas, table)
        self._noise_targets = self._targets("noise")
        self._is_predicted = table["noise"].to_numpy() != ""
        self._is_laplace = table["laplace"].to_numpy()
        self._is_log = table["transformation"].to_numpy() != "lin"
        self._log_base = np.where(table["transformation"] == "log10", math.log(10), 1.0)

    def noise(self, means: np.ndarray) -> np.ndarray:
        """Return each measurement's noise, in its own units."""
        return self._sizes(means) / self._transformed(self.observed)[1]

    def _sizes(self, means: np.ndarray) -> np.ndarray:
        return np.where(self._is_predicted, means[self._noise_targets], self.table["stderr"])

    @np.errstate(all="ignore")
    def _transformed(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return values on the scale of their noise, and the slope of that."""
        logs = np.log(values) / self._log_base
        slopes = 1 / (values * self._log_base)
        return np.where(self._is_log, logs, values), np.where(self._is_log, slopes, 1.0)

    def terms(self, means: np.ndarray) -> Terms:
        predicted = self._predicted(means)
        sizes = self._sizes(means)
        laplace, is_predicted = self._is_laplace, self._is_predicted
        self._check(~self._is_log | (predicted > 0), predicted, "The model gives {} as {:g}, which has no logarithm.")
        self._check(sizes > 0, sizes, "The noise of {} is {:g}. Give it a formula and bounds that keep it above 0.")
        model, slope = self._transformed(predicted)
        data, density = self._transformed(self.observed)
        errors = (model - data) / sizes
        loss = np.where(laplace, np.abs(errors) + math.log(2), (errors**2 + math.log(2 * math.pi)) / 2)
        value = (loss + np.log(sizes / density)).sum()

        # One residual scores the prediction, and one the noise's size, whose information is 2, or 1 for Laplace's.
        by_mean = np.where(laplace, np.sign(errors), errors)
        root = np.where(laplace, 1.0, math.sqrt(2))
        by_size = (1 - by_mean * errors) / root
        slopes = [
            self._picking(self.targets, slope / sizes),
            self._picking(self._noise_targets[is_predicted], (root / sizes)[is_predicted]),
        ]
        misfit = Misfit(np.where(laplace, 2 * np.abs(errors), errors**2).sum(), (1 + laplace).sum())
        return Terms(value, np.append(by_mean, by_size[is_predicted]), sparse.vstack(slopes, format="csr"), misfit)


def _squares(residuals: np.ndarray, slopes: sparse.csr_array) -> Terms:
    total = float(np.square(residuals).sum())
    return Terms(total / 2, residuals, slopes, Misfit(total, len(residuals)))
