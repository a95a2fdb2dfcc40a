"""From the means of quantities, and their derivatives, to the outputs that are functions of them.

A statistic g(m) has the derivative Σ g_i S_i, where S_i is the derivative of the mean m_i.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbmlsens.codegen.statistics import Formulas


class Expansion(NamedTuple):
    """Outputs about some means: `value` is (target, column), and each derivative has one more axis of members."""

    value: np.ndarray
    slopes: np.ndarray
    curvature: np.ndarray


@dataclass(frozen=True)
class Readout:
    """Reads the targets that were asked for from the inner ones, which are so many `quantities` at `times`."""

    formulas: Formulas
    quantities: int
    times: np.ndarray

    @cached_property
    def members(self) -> np.ndarray:
        """The inner targets that each target reads, as (target, member)."""
        firsts = self.quantities * np.arange(len(self.times))
        return np.concatenate(firsts[:, None, None] + self.formulas.members)

    @cached_property
    def rows(self) -> np.ndarray:
        """The same among rows that hold every inner target's derivative, and then its mean."""
        return np.hstack([self.members, self.members + self.quantities * len(self.times)])

    @property
    def is_statistic(self) -> np.ndarray:
        """Which targets read several means."""
        return np.ptp(self.members, axis=1) > 0

    def expand(self, means: np.ndarray) -> Expansion:
        """`means` is (inner target, column)."""
        (outputs, width), columns = self.formulas.members.shape, means.shape[1]
        state = np.hstack(np.split(means, len(self.times)))
        found = self.formulas.evaluate(self.formulas.nodes.ravel().tolist(), state, self.times.repeat(columns))
        by_target = np.concatenate(np.moveaxis(found.reshape(outputs, -1, len(self.times), columns), 2, 0))
        value, slopes, curvature = np.split(by_target, [1, 1 + width], axis=1)
        return Expansion(value[:, 0], slopes, curvature.reshape(-1, width, width, columns))

    def value(self, means: np.ndarray) -> np.ndarray:
        """Return the outputs, given one mean for each inner target."""
        return self.expand(means[:, None]).value[:, 0]

    def weighted(self, weights: np.ndarray, inner: np.ndarray) -> np.ndarray:
        """Sum an array (..., inner target, column) over each target's members, with `weights` (target, member, column).

        A term of 0 stays 0, as an exact zero does beside a slope that is undefined.
        """
        terms = inner[..., self.members, :]
        return np.where(terms != 0, weights * terms, 0.0).sum(axis=-2)
