"""A measured difference, and how much of it chance cannot explain."""

import math
from typing import NamedTuple

import numpy as np

SIGNIFICANT = 2.0  # standard errors: a rough figure under this is taken for 0


class Gap(NamedTuple):
    """The `size` of a measured figure, and its standard error, which is `noise`."""

    size: np.ndarray
    noise: np.ndarray

    def less(self, other: "Gap") -> "Gap":
        return Gap(self.size - other.size, np.hypot(self.noise, other.noise))

    def scaled(self, factor: float) -> "Gap":
        return Gap(factor * self.size, factor * self.noise)

    def beyond(self, errors: float) -> np.ndarray:
        """Return the part that so many standard errors do not explain."""
        return np.fmax(np.abs(self.size) - errors * self.noise, 0.0)

    def beyond_chance(self) -> np.ndarray:
        """Return the part that exceeds what the largest of so many gaps seldom reaches by chance."""
        return self.beyond(math.sqrt(SIGNIFICANT**2 + 2 * math.log(max(self.size.size, 1))))


def mean_of(samples: np.ndarray, least_noise: np.ndarray | float = 0.0) -> Gap:
    """Return the mean over the last axis."""
    noise = samples.std(axis=-1, ddof=1) / math.sqrt(samples.shape[-1])
    return Gap(samples.mean(axis=-1), np.hypot(noise, least_noise))
