"""The statistics of a trial: a regression of differences on the moves, and gaps with their noise."""

import math
from typing import NamedTuple

import numpy as np

from sbmlsens.methods.approximation.rows import share_of
from sbmlsens.support.blas import one_thread

SIGNIFICANT = 2.0  # standard errors: a rough figure under this is taken for 0


class Fit(NamedTuple):
    """A regression on the moves: its `effects` and their `error` (row, parameter), and by row a pair's `spread`."""

    effects: np.ndarray
    error: np.ndarray
    spread: np.ndarray

    def shrunk(self) -> np.ndarray:
        """Return the effects with those that may be noise set to 0. Each row keeps its largest."""
        kept = (1 - share_of(SIGNIFICANT * self.error, self.effects) ** 2).clip(min=0)
        is_largest = np.abs(self.effects) == np.abs(self.effects).max(axis=1, keepdims=True, initial=0.0)
        return self.effects * np.where(is_largest, 1.0, kept)


def fit(shares: np.ndarray, difference: np.ndarray) -> Fit:
    parameters, pairs = shares.shape
    with one_thread():
        inverse = np.linalg.pinv(shares @ shares.T, hermitian=True)
        effects = difference @ shares.T @ inverse
        spread = np.sqrt(((difference - effects @ shares) ** 2).sum(axis=1) / (pairs - parameters))
    return Fit(effects, spread[:, None] * np.sqrt(np.diag(inverse)), spread)


class Gap(NamedTuple):
    """A measured difference, and its standard error."""

    size: np.ndarray
    noise: np.ndarray

    def beyond(self, errors: float) -> np.ndarray:
        """Return the part that so many standard errors do not explain."""
        return np.nan_to_num(np.abs(self.size) - errors * self.noise).clip(min=0)


def mean_of(samples: np.ndarray) -> Gap:
    return Gap(samples.mean(axis=-1), samples.std(axis=-1, ddof=1) / math.sqrt(samples.shape[-1]))
