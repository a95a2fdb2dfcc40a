"""What the priors of a fit's parameters add to its criterion."""

import math

import numpy as np
from scipy import special

from sbmlsens.inference.criteria import NO_TEST
from sbmlsens.inference.local import Local
from sbmlsens.inference.space import Space
from sbmlsens.model.data import Prior

_QUARTILES_APART = 2 * special.ndtri(0.75)  # in a normal law, in standard deviations
_STEP = 0.003  # of a prior's width, for its slope. It rounds off the corner of Laplace's, so a search can end there.


def of_priors(space: Space, values: np.ndarray) -> Local:
    """Return the negative log of the priors' density.

    Each has the information of a normal law that is as wide, or less in a tail that pulls less than that law's.
    """
    terms = np.zeros((3, len(values)))
    for j, (range_, value) in enumerate(zip(space.ranges, values.tolist(), strict=True)):
        if range_.prior:
            terms[:, j] = _terms(range_.prior, value)
    local = Local.of_likelihood(float(terms[0].sum()), terms[1], np.diag(terms[2]), NO_TEST)
    return local._replace(value_error=_STEP * np.count_nonzero(terms[2]), of_priors=local.value)


def _terms(prior: Prior, value: float) -> tuple[float, float, float]:
    """Return the negative log density, its derivative, and the information."""
    base = math.log(10) if prior.scale == "log10" else 1.0
    scaled, stretch = (value, 1.0) if prior.scale == "lin" else (np.log(value) / base, 1 / (value * base))
    width = np.ptp(prior.law.ppf([0.25, 0.75])) / _QUARTILES_APART
    lowest, highest = prior.law.support()
    step = _STEP * min(width, scaled - lowest)
    points = np.clip([scaled - step, scaled, scaled + step], lowest, highest)
    costs = -prior.law.logpdf(points)
    cost, slope = costs[1], np.nan_to_num((costs[2] - costs[0]) / (points[2] - points[0]))
    distance = abs(scaled - prior.law.median())
    information = 1 / width**2 if distance < width else min(1 / width**2, abs(slope) / distance)
    slope *= stretch
    if prior.has_jacobian and prior.scale != "lin":
        cost, slope = cost - np.log(stretch), slope + 1 / value
    is_flat = highest < math.inf  # in the logarithm, between its bounds
    return float(cost), float(slope), 0.0 if is_flat else float(information * stretch**2)
