"""A criterion's value and slopes at one point, and the interface of the parts that give them."""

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


class Bias(NamedTuple):
    """What leaping may do to a criterion's gradient: the sum of some `terms` (parameter, term), with any signs.

    So many `exact_paths` checked the leaps, which `passed` if no check failed.
    """

    terms: np.ndarray
    exact_paths: int
    passed: bool

    @staticmethod
    def joined(parts: Sequence["Bias"]) -> "Bias | None":
        if not parts:
            return None
        terms = np.hstack([part.terms for part in parts])
        return Bias(terms, min(part.exact_paths for part in parts), all(part.passed for part in parts))


class Local(NamedTuple):
    """A criterion's `value`, `residuals` and `jacobian` (residual, parameter).

    `residual_noise` (residual, group) and `jacobian_noise` are draws of sampling error: the product of the first
    with its transpose estimates the residuals' covariance. The work is that of all paths and of all samples.
    `means` has the predictions of each experiment, and `outliers` counts cells that the model all but rules out.
    It has a `bias` if its paths leapt.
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
    bias: Bias | None = None

    @staticmethod
    def exact(value: float, residuals: np.ndarray, jacobian: np.ndarray, misfit: Misfit) -> "Local":
        return Local(value, residuals, jacobian, np.zeros((len(residuals), GROUPS)), np.zeros_like(jacobian), misfit)

    @staticmethod
    def joined(parts: Sequence["Local"]) -> "Local":
        """Return the sum of independent criteria."""
        return Local(
            value=sum(part.value for part in parts),
            residuals=np.concatenate([part.residuals for part in parts]),
            jacobian=np.concatenate([part.jacobian for part in parts]),
            residual_noise=np.concatenate([part.residual_noise for part in parts]),
            jacobian_noise=np.concatenate([part.jacobian_noise for part in parts]),
            misfit=Misfit(*np.sum([part.misfit for part in parts], axis=0).tolist()),
            paths_work=sum(part.paths_work for part in parts),
            samples_work=sum(part.samples_work for part in parts),
            means=tuple(means for part in parts for means in part.means),
            outliers=sum(part.outliers for part in parts),
            bias=Bias.joined([part.bias for part in parts if part.bias]),
        )


class Part(Protocol):
    """One experiment's part of a criterion. It reads the outputs with these `formulas`, by label, at these `times`."""

    formulas: Mapping[str, str]
    times: np.ndarray

    def local(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> Local: ...

    def gradient(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> tuple[float, np.ndarray]:
        """Return the value and its gradient alone."""
