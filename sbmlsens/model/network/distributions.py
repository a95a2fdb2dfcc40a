"""Random draws, each written as a function of one uniform number. Two paths that share that number are coupled."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # which imports special on first use

_SHAPE_STEP = 1e-5  # relative, of a central difference: its error is then about 1e-10


def _gamma_slope(chance: Any, shape: Any) -> Any:
    """Return the quantile's derivative by the shape, as a central difference: it has no closed form."""
    low, high = (scipy.special.gammaincinv(shape * (1 + sign * _SHAPE_STEP), chance) for sign in (-1, 1))
    return (high - low) / (2 * _SHAPE_STEP * shape)


def _cut_normal(chance: Any, low: Any, high: Any) -> Any:
    from scipy.stats import truncnorm  # slow to import

    return truncnorm.ppf(chance, low, high)


def _poisson(chance: Any, mean: Any) -> Any:
    from scipy.stats import poisson

    return poisson.ppf(chance, mean)


def _geometric(chance: Any, mean: Any) -> Any:
    return np.floor(np.log(1 - chance) / np.log(mean / (1 + mean)))


def _binomial(chance: Any, trials: Any, success: Any) -> Any:
    from scipy.stats import binom

    return binom.ppf(chance, np.floor(trials + 0.5), success)


# Only events, bursts and delays hold these. A kernel has its own, in `engines.draws`.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "normal_quantile": lambda chance: scipy.special.ndtri(chance),
    "cut_normal_quantile": _cut_normal,
    "gamma_quantile": lambda chance, shape: scipy.special.gammaincinv(shape, chance),
    "gamma_slope": _gamma_slope,
    "digamma": lambda shape: scipy.special.digamma(shape),
    "poisson": _poisson,
    "geometric": _geometric,
    "binomial": _binomial,
}
DISCRETE = frozenset({"poisson", "geometric", "binomial"})
