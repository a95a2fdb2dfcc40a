"""What a criterion looks like about one point, and what is asked of anything that can say so."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sbmlsens.analysis.condition import Analysis
from sbmlsens.inference.criteria import Misfit
from sbmlsens.runtime.work import GROUPS


class Effort(NamedTuple):
    """The `paths` for the predictions, and the `samples` for their derivatives, where those are not solved for.

    With `halves`, the derivatives are drawn in two, and the difference shows their noise better. `solving` is the most
    work that the master equation may take.
    """

    paths: int
    samples: int
    halves: bool
    solving: float


class Local(NamedTuple):
    """A criterion's `value`, `residuals` and `jacobian` (residual, parameter).

    `residual_noise` (residual, group) and `jacobian_noise` are draws of sampling error: the product of the first
    with its transpose estimates the residuals' covariance. The work is that of all paths and of all samples.
    `means` has the predictions of each experiment, and `outliers` counts cells that the model all but rules out.
    """

    value: float
    residuals: np.ndarray
    jacobian: np.ndarray
    residual_noise: np.ndarray
    jacobian_noise: np.ndarray
    misfit: Misfit
    paths_work: float = 0.0
    samples_work: float = 0.0
    means: tuple[np.ndarray, ...] = ()
    outliers: int = 0

    @staticmethod
    def exact(value: float, residuals: np.ndarray, jacobian: np.ndarray, misfit: Misfit) -> "Local":
        return Local(value, residuals, jacobian, np.zeros((len(residuals), GROUPS)), np.zeros_like(jacobian), misfit)

    @staticmethod
    def joined(parts: Sequence["Local"]) -> "Local":
        """Return the sum of independent criteria."""
        value, *arrays, misfit, paths_work, samples_work, means, outliers = zip(*parts, strict=True)
        residuals, jacobian, residual_noise, jacobian_noise = map(np.concatenate, arrays)
        total = Misfit(*np.sum(misfit, axis=0).tolist())
        rest = sum(paths_work), sum(samples_work), sum(means, ()), sum(outliers)
        return Local(sum(value), residuals, jacobian, residual_noise, jacobian_noise, total, *rest)


class Part(Protocol):
    """One experiment's part of a criterion. It reads the outputs with these `formulas`, by label, at these `times`."""

    formulas: Mapping[str, str]
    times: np.ndarray

    def local(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> Local: ...

    def gradient(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> tuple[float, np.ndarray]:
        """Return the value and its gradient alone."""
