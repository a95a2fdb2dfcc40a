"""How far the indices and the prediction move from one source to another, measured at the same points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.gap import Gap, mean_of
from sbmlsens.methods.simulation.notes import MOST_IN_MEAN, MOST_IN_VARIANCE
from sbmlsens.methods.sobol.surrogate import Surrogate
from sbmlsens.runtime.work import GROUPS


def by_group(values: np.ndarray) -> np.ndarray:
    """Return the means over the points of each group. Points are dealt to the groups in turn."""
    return np.asarray(values.reshape(*values.shape[:-1], -1, GROUPS).mean(axis=-2))


def gap_terms(surrogates: Sequence[Surrogate], basis: np.ndarray, difference: np.ndarray) -> np.ndarray:
    """Return (target, term, group) what a `difference` (replicate, target, point) between two sources does.

    The terms are its mean, its variance without the noise, and to first order the change in each part of the variance.
    """
    difference = np.where(np.isfinite(difference), difference, 0.0)
    terms = []
    for surrogate, replicates in zip(surrogates, difference.swapaxes(0, 1), strict=True):
        first, second = replicates - replicates.mean()
        changes = (first + second) * surrogate.components(basis)
        terms.append(by_group(np.vstack([replicates.mean(axis=0), first * second, changes])))
    return np.array(terms)


class Shift(NamedTuple):
    """Changes in the `indices` (target, part less the whole), and by target in the rest.

    `mean` is a share of the prediction's root mean square. `variance` is a share of its variance, and so is `square`,
    the variance of the difference itself, which moves an index in a way that the surrogate cannot foresee.
    """

    indices: Gap
    square: Gap
    mean: Gap
    variance: Gap

    @staticmethod
    def of(terms: np.ndarray, surrogates: Sequence[Surrogate], mean: np.ndarray, variance: np.ndarray) -> "Shift":
        """Read the `gap_terms`. A target whose `variance` is NaN has no indices, and so no change in them."""
        parts = np.array([surrogate.parts for surrogate in surrogates])
        shares = rows.share_of(parts[:, 1:], parts[:, :1])
        relative = np.nan_to_num(terms / variance[:, None, None])
        of_index = relative[:, 3:] - shares[:, :, None] * relative[:, 2:3]
        of_mean = np.nan_to_num(terms[:, 0] / np.sqrt(mean**2 + np.nan_to_num(variance))[:, None])
        return Shift(*map(mean_of, (of_index, relative[:, 1], of_mean, relative[:, 2])))

    def scaled(self, factor: float) -> "Shift":
        indices, square, mean, variance = self
        return Shift(indices.scaled(factor), square.scaled(factor**2), mean.scaled(factor), variance.scaled(factor))

    def certain_bias(self) -> np.ndarray:
        """Return by target the largest change in any index that chance does not explain."""
        return np.asarray(self.indices.beyond_chance().max(axis=1) + self.square.beyond_chance())

    def excess(self, allowed: float) -> np.ndarray:
        """Return by target the factor by which it is certain to be too large, if an index is `allowed` so much."""
        of_mean = self.mean.beyond_chance() / MOST_IN_MEAN
        of_variance = self.variance.beyond_chance() / MOST_IN_VARIANCE
        return np.asarray(np.max([self.certain_bias() / allowed, of_mean, of_variance], axis=0))
