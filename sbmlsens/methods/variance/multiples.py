"""Take a multiple of the guide's martingale off each sample.

A path whose output is high tends to be more sensitive too, and M, which has mean 0, says how high.
"""

from typing import NamedTuple

import numpy as np

_LEAST_EXPLAINED = 0.1  # of the variance; a multiple that explains less may be chance


class Multiples(NamedTuple):
    """By entry: the best `multiple` of M, and the samples' mean and variance once it is taken off."""

    multiple: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def product_sums(values: np.ndarray, martingale: np.ndarray) -> np.ndarray:
    """Return the sums over samples that `fit_multiples` needs. `values` is (..., target, column, sample)."""
    m = martingale[:, None]
    sums = [product.sum(axis=-1) for product in (values, values**2, values * m, m, m**2)]
    return np.stack(np.broadcast_arrays(*sums))


def fit_multiples(means: np.ndarray) -> Multiples:
    """Regress the samples on M, given `product_sums` over their number."""
    mean, square, product, m, m_square = means
    variance = (square - mean**2).clip(min=0)
    covariance = product - mean * m
    multiple = covariance / np.where(m_square > 0, m_square, np.inf)
    multiple = np.where(multiple * covariance > _LEAST_EXPLAINED * variance, multiple, 0.0)
    return Multiples(multiple, mean - multiple * m, (variance - multiple * covariance).clip(min=0))
