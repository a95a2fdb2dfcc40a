"""Where the moments lie in the one vector that the equations move."""

from functools import cached_property

import numpy as np


class MomentLayout:
    """The slices of that vector, in their order.

    `means` is the mean field φ of so many `variables`. `covariances` is their Σ, packed with one entry for each of the
    `pairs`, and `shifts` is the next order m of their means. Both are empty unless the layout is `noisy`. Last come
    the `parameters`, which stay as they are.
    """

    def __init__(self, variables: int, parameters: int, noisy: bool) -> None:
        self.variables = variables
        self.noisy = noisy
        noisy_variables = variables if noisy else 0
        self.pairs = np.triu_indices(noisy_variables)
        ends = np.cumsum([variables, len(self.pairs[0]), noisy_variables, parameters]).tolist()
        self.means, self.covariances, self.shifts, self.parameters = map(slice, [0, *ends], ends)
        self.size = ends[-1]

    @cached_property
    def packed(self) -> np.ndarray:
        """The place among the covariances of each pair of variables."""
        places = np.empty((self.variables, self.variables), dtype=np.intp)
        places[self.pairs] = places.T[self.pairs] = np.arange(len(self.pairs[0]))
        return places

    def covariance(self, vector: np.ndarray) -> np.ndarray:
        return vector[self.covariances][self.packed]

    def variances(self, vector: np.ndarray) -> np.ndarray:
        return np.abs(vector[self.covariances][self.packed.diagonal()]) if self.noisy else np.zeros(self.variables)

    def sizes(self, vector: np.ndarray, least: float, parameters: np.ndarray) -> np.ndarray:
        """Return the size against which to judge each entry's error. No mean or variance counts as under `least`."""
        means = np.abs(vector[self.means]) + least
        if not self.noisy:
            return np.concatenate([means, parameters])
        spread = np.sqrt(self.variances(vector) + least)
        return np.concatenate([means, spread[self.pairs[0]] * spread[self.pairs[1]], means + spread, parameters])
