"""Gauss-Newton steps in a trust region, on a criterion whose value and slopes may be sampled.

SciPy solves each step. Its optimisers do not serve for the whole: they take noise for a failed step, and cannot ask
for more samples.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sbmlsens.inference.local import Effort, Local

# Steps take each coordinate as known to about 3 anyway, so that they stay short where the data say nothing.
_RIDGE = 0.1
_FIRST_RADIUS, _MOST_RADIUS, _LEAST_RADIUS = 1.0, 2.0, 1e-7
_POOR, _GOOD, _SHRINK, _GROW = 0.25, 0.7, 3.0, 2.0  # ratios of the fall to the promise, and what they do to the radius
_MORE_DAMPING = 1.5
_MOST_STEPS = 100
_DOUBT = 2.0  # standard errors of a fall
_OVER_NOISE = 4.0  # a step must promise so many times what noise in the gradient does
_MARGIN, _MOST_GROWTH = 1.5, 8.0
_UNRESOLVED = 0.5  # the share of a parameter's information that is noise in the slopes, beyond which it has none
_LIKE_A_PRIOR = 1.0  # a ridge that keeps what the data hardly fix from asking for ever more samples
_NO_INFORMATION = 1e-6  # gives a coordinate that nothing reads an error of 1,000


class Aim(NamedTuple):
    """The `fall` in the value for which a step is not worth taking, and the shares that sampling may add to a
    variance, through the predictions' `paths` and through their `slopes`.
    """

    fall: float
    paths: float
    slopes: float


ROUGHLY, CLOSELY = Aim(1.0, np.inf, 1 / 4), Aim(1e-4, 1 / 16, 1 / 16)  # the latter adds 7% to an error at most


class Point:
    """A `local` view at some `coordinates`, by which θ changes at the rate `stretch`."""

    def __init__(self, coordinates: np.ndarray, local: Local, stretch: np.ndarray) -> None:
        self.coordinates, self.local = coordinates, local
        jacobian, wobble, noise = local.jacobian * stretch, local.jacobian_noise * stretch, local.residual_noise
        # Noise in the residuals adds its variance to their squares.
        self.value = local.value - np.square(noise).sum() / 2
        self.value_noise = np.hypot(np.linalg.norm(local.residuals @ noise), np.linalg.norm(noise.T @ noise) / 2**0.5)
        self.gradient, self.information = local.residuals @ jacobian, jacobian.T @ jacobian
        # The covariances of the gradient's sampling errors. The slopes' part grows with the residuals.
        self._by_paths, self._by_slopes = (jacobian.T @ noise) @ (noise.T @ jacobian), wobble.T @ wobble
        self._residuals_square = max(np.square(local.residuals).mean(), 1.0) if len(jacobian) else 1.0

    def _inverse(self, ridge: float) -> np.ndarray:
        return linalg.pinvh(self.information + ridge * np.eye(len(self.gradient)))

    def promise(self, step: np.ndarray) -> float:
        """Return the fall in the value that a step should bring."""
        return float(-self.gradient @ step - step @ self.information @ step / 2)

    @property
    def promise_of_noise(self) -> float:
        return float(np.sum(self._inverse(_RIDGE) * (self._by_paths + self._residuals_square * self._by_slopes)) / 2)

    def step(self, box: np.ndarray, radius: float = np.inf) -> np.ndarray:
        """Return the best step inside a `box`, damped until it is no longer than `radius`."""
        from scipy.optimize import lsq_linear  # slow to import

        sizes, axes = np.linalg.eigh(self.information)
        damping, room = _RIDGE, box - self.coordinates
        while True:
            roots = np.sqrt(sizes.clip(min=0) + damping)
            step = lsq_linear(roots[:, None] * axes.T, -(self.gradient @ axes) / roots, tuple(room), "bvls").x
            if (length := np.linalg.norm(step)) <= radius:
                return step
            damping *= max(_MORE_DAMPING, length / radius)

    def shares(self, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        """Return, by coordinate, the sampling variance through the paths and the slopes, over that from the data."""
        inverse = self._inverse(ridge)
        by_paths, by_slopes = (np.diag(inverse @ own @ inverse) for own in (self._by_paths, self._by_slopes))
        return by_paths / np.diag(inverse), by_slopes / np.diag(inverse)

    def covariance(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate's covariance, and by coordinate the share of the variance that sampling gives.

        Noise in the slopes passes for information, so the variance is raised by what is left without it.
        """
        inverse, false_share = self._inverse(_NO_INFORMATION), self.shares(_NO_INFORMATION)[1]
        sampling = self._by_paths + (self._residuals_square - 1) * self._by_slopes
        covariance = inverse + inverse @ sampling @ inverse
        widening = np.where(false_share < _UNRESOLVED, 1 / (1 - false_share.clip(max=_UNRESOLVED)), 1 / _NO_INFORMATION)
        covariance = covariance * np.outer(widening, widening)
        return covariance, 1 - np.diag(inverse) / (1 - false_share.clip(max=_UNRESOLVED)) / np.diag(covariance)

    def is_near(self, box: np.ndarray, tolerance: float) -> bool:
        """Whether the best step promises no more than the `tolerance`, or than these samples can tell."""
        least = max(tolerance, _OVER_NOISE * self.promise_of_noise, _DOUBT * self.value_noise)
        return self.promise(self.step(box)) <= least


def descend(
    point: Point,
    evaluate: Callable[[np.ndarray], Point | None],
    box: np.ndarray,
    tolerance: float,
    can_refine: Callable[[Point], bool],
) -> Point:
    """Step until the optimum is near, or no step helps. `evaluate` gives None where the model cannot be run.

    Noisy slopes pass for curvature and make the steps short, so it also ends where more samples would serve better.
    """
    radius = _FIRST_RADIUS
    for _ in range(_MOST_STEPS):
        if point.is_near(box, tolerance) or radius < _LEAST_RADIUS:
            break
        step = point.step(box, radius)
        promise, ratio = point.promise(step), 0.0
        if promise <= max(point.value_noise, tolerance * _POOR) and radius < _FIRST_RADIUS:
            break
        if trial := evaluate(point.coordinates + step):
            ratio = (point.value - trial.value + _DOUBT * np.hypot(point.value_noise, trial.value_noise)) / promise
            point = trial if ratio > 0 else point
        if point.shares(_LIKE_A_PRIOR)[1].max() > _UNRESOLVED and can_refine(point):
            break
        if ratio < _POOR:
            radius = float(np.linalg.norm(step)) / _SHRINK
        elif ratio > _GOOD:
            radius = min(_GROW * radius, _MOST_RADIUS)
    return point


def refined(effort: Effort, point: Point, aim: Aim, most_work: float, most_for_slopes: float) -> Effort:
    """Return the effort that brings sampling error nearer to its share, within the work for one evaluation."""

    def grown(count: int, excess: float, work: float, most: float) -> int:
        growth = min(_MARGIN * excess, _MOST_GROWTH, most / max(work, 1.0))
        return int(count * growth) if growth > _MARGIN else count

    by_paths, by_slopes = (float(share.max()) for share in point.shares(_LIKE_A_PRIOR))
    paths = grown(effort.paths, by_paths / aim.paths, point.local.paths_work, most_work)
    samples = grown(effort.samples, by_slopes / aim.slopes, point.local.samples_work, most_for_slopes)
    return effort._replace(paths=paths, samples=samples)
