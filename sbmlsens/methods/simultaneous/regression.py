"""Regress the differences of pairs on their moves."""

import math
from typing import NamedTuple

import numpy as np

from sbmlsens.methods.approximation.gap import SIGNIFICANT, Gap
from sbmlsens.methods.approximation.rows import share_of
from sbmlsens.support.blas import one_thread


class Fit(NamedTuple):
    """A regression's `effects` (row, parameter) with their standard `error`, and by row a pair's `spread` about it.

    `covariance` is that of a row's effects, for a spread of 1. The spread has so many degrees of `freedom`.
    """

    effects: np.ndarray
    error: np.ndarray
    spread: np.ndarray
    covariance: np.ndarray
    freedom: int

    def along(self, directions: np.ndarray) -> Gap:
        """Return each row's effect along its own direction."""
        variance = (np.einsum("tp,pq->tq", directions, self.covariance) * directions).sum(axis=1)
        return Gap((self.effects * directions).sum(axis=1), self.spread * np.sqrt(variance))

    def error_across(self, sizes: np.ndarray) -> np.ndarray:
        """Return the standard errors apart from any squeeze along an axis, for moves of these `sizes`."""
        return self.spread[:, None] / sizes / math.sqrt(self.freedom)

    def shrunk(self) -> np.ndarray:
        """Return the effects with those that may be noise set to 0. Each row keeps its largest."""
        kept = (1 - share_of(SIGNIFICANT * self.error, self.effects) ** 2).clip(min=0)
        is_largest = np.abs(self.effects) == np.abs(self.effects).max(axis=1, keepdims=True, initial=0.0)
        return self.effects * np.where(is_largest, 1.0, kept)


def fit(shares: np.ndarray, difference: np.ndarray) -> Fit:
    """Regress the `difference` (row, pair) on the `shares` (parameter, pair) by which the parameters moved."""
    freedom = shares.shape[1] - len(shares)
    with one_thread():
        covariance = np.linalg.pinv(shares @ shares.T, hermitian=True)
        effects = difference @ shares.T @ covariance
        spread = np.sqrt(((difference - effects @ shares) ** 2).sum(axis=1) / freedom)
    return Fit(effects, np.outer(spread, np.sqrt(np.diag(covariance))), spread, covariance, freedom)


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Scale each row to length 1, unless it is 0."""
    return share_of(rows, np.sqrt((rows**2).sum(axis=1, keepdims=True)))
