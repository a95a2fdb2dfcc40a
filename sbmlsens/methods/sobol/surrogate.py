"""A rough formula for a prediction: a constant, plus a product of one factor for each parameter.

Mass action makes many predictions nearly such a product. Its variance splits into Sobol's parts in closed form.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

_DEGREE = 3  # of the polynomial that is the logarithm of a factor: it lets a factor saturate
_POINTS_A_COEFFICIENT = 16  # in a fit, which then adds about a sixteenth to what is left unexplained
_MOST_FACTORS = 24  # the strongest parameters get one, which bounds the work of a fit
_NODES = 48  # of the quadrature that gives a factor's mean and variance, to rounding
_NEWTON_STEPS = 8  # the fit need not be exact
_LONGEST_STEP = 1.0  # in any coefficient
_RIDGE = 1.0  # pulls the coefficients toward 0, as much as one point would
_MOST_VARIANCE = 2  # times that of the values: a fit with more has run away where there are no points


def points_to_fit(parameters: int) -> int:
    return _POINTS_A_COEFFICIENT * (1 + _DEGREE * min(parameters, _MOST_FACTORS))


def features(points: np.ndarray) -> np.ndarray:
    """Return (coordinate, degree, point) Legendre's polynomials, which have mean 0 and variance 1 over the points."""
    x = 2 * points - 1
    square = x * x
    return np.stack([3**0.5 * x, 5**0.5 * (1.5 * square - 0.5), 7**0.5 * (2.5 * square - 1.5) * x], axis=1)


@dataclass(frozen=True)
class Surrogate:
    """floor + scale x the product of the factors, each of which has the mean 1.

    The logarithm of a factor is a sum of `features`, with the `coefficients` (parameter, degree), less a constant.
    """

    floor: float
    scale: float
    coefficients: np.ndarray

    @staticmethod
    def fitted(basis: np.ndarray, values: np.ndarray) -> "Surrogate":
        """Fit noisy `values`, which may be NaN, at points that have the features `basis`."""
        is_defined = ~np.isnan(values)
        basis, values = basis[:, :, is_defined], values[is_defined]
        constant = Surrogate(float(values.mean()) if values.size else 0.0, 0.0, np.zeros(basis.shape[:2]))
        factors = min(len(values) // (_POINTS_A_COEFFICIENT * _DEGREE), _MOST_FACTORS)
        if not factors or not np.ptp(values):
            return constant
        strength = np.square(basis @ (values - values.mean())).sum(axis=1)
        chosen = np.argsort(-strength)[:factors]
        floor = min(values.min() - values.std(), 0.0) if values.min() < 0 else 0.0
        size = values.mean() - floor
        intercept, *slopes = _log_linear_fit(basis[chosen].reshape(-1, len(values)), (values - floor) / size)
        coefficients = np.zeros(basis.shape[:2])
        coefficients[chosen] = np.reshape(slopes, (-1, _DEGREE))
        fit = Surrogate(floor, size * np.exp(intercept + _log_means(coefficients).sum()), coefficients)
        # Chance alone explains one share of the variance for each coefficient.
        helps = np.var(values - fit(basis)) < values.var() * (1 - 2 * len(slopes) / len(values))
        return fit if helps and fit.parts[0] <= _MOST_VARIANCE * values.var() else constant

    @property
    def mean(self) -> float:
        return self.floor + self.scale

    @cached_property
    def parts(self) -> np.ndarray:
        """The parts of its variance."""
        variances = np.expm1(_log_means(2 * self.coefficients) - 2 * self._log_means)
        squares = np.prod(1 + variances)
        return self.scale**2 * np.concatenate([[squares - 1], variances, squares * variances / (1 + variances)])

    @cached_property
    def _log_means(self) -> np.ndarray:
        return _log_means(self.coefficients)

    def __call__(self, basis: np.ndarray) -> np.ndarray:
        """Return its value at points that have the features `basis`."""
        logarithm = self.coefficients.ravel() @ basis.reshape(self.coefficients.size, -1) - self._log_means.sum()
        return np.asarray(self.floor + self.scale * np.exp(logarithm))

    def components(self, basis: np.ndarray) -> np.ndarray:
        """Return (part, point) the function whose variance each part is. All have the mean 0.

        A parameter's first-order one is the mean over all the others, and its total one what its own mean takes away.
        """
        factors = np.exp(np.einsum("id,idn->in", self.coefficients, basis) - self._log_means[:, None])
        product = factors.prod(axis=0)
        return self.scale * np.vstack([product - 1, factors - 1, product - product / factors])


def _log_means(coefficients: np.ndarray) -> np.ndarray:
    """Return for each parameter the logarithm of the mean of exp(its polynomial)."""
    return np.asarray(np.log(np.exp(coefficients @ _NODE_FEATURES) @ _WEIGHTS))


def _log_linear_fit(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the intercept and slopes of a Poisson regression, which takes zeros. The `values` have the mean 1."""
    design = np.vstack([np.ones(len(values)), basis])
    coefficients = np.zeros(len(design))
    for _ in range(_NEWTON_STEPS):
        fitted = np.exp(coefficients @ design)
        curvature = (design * fitted) @ design.T + _RIDGE * np.eye(len(design))
        step = np.linalg.solve(curvature, design @ (values - fitted) - _RIDGE * coefficients)
        coefficients += step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)
    return coefficients


def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = legendre.leggauss(_NODES)
    return features((nodes[None] + 1) / 2)[0], weights / 2


_NODE_FEATURES, _WEIGHTS = _quadrature()
