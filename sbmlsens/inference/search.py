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
_FIRST_RADIUS = 1.0  # of the trust region, in coordinates: on the log scale it is a factor of e
_MOST_RADIUS = 2.0
_LEAST_RADIUS = 1e-7  # at which the search gives up
_POOR = 0.25  # a step that gives a smaller share of its predicted fall shrinks the region
_GOOD = 0.7  # a step that gives a larger share grows it
_SHRINK = 3.0  # the region is then the step's length over this
_GROW = 2.0
_MORE_DAMPING = 1.5  # the least factor on the damping, while a step is too long
_MOST_STEPS = 100  # in one descent
_NOISE_IN_ERRORS = 2.0  # a change in the value within so many standard errors may be noise
_OVER_NOISE = 4.0  # a step's predicted fall must be so many times what noise in the gradient would predict
_MARGIN = 1.5  # on the samples that seem needed; it is also the least growth that is worth a new evaluation
_MOST_GROWTH = 8.0  # of the samples, from one evaluation to the next
_UNRESOLVED = 0.5  # the share of a parameter's information that is noise in the slopes, beyond which it has none
_LIKE_A_PRIOR = 1.0  # a ridge that keeps what the data hardly fix from asking for ever more samples
_NO_INFORMATION = 1e-6  # gives a coordinate that nothing reads an error of 1,000


class Aim(NamedTuple):
    """How near to the optimum a stage has to come."""

    fall: float  # a step that lowers the value by less is not worth taking
    paths: float  # the share that sampling the predictions may add to a variance
    slopes: float  # the same for sampling their slopes


ROUGHLY = Aim(fall=1.0, paths=np.inf, slopes=1 / 4)
CLOSELY = Aim(fall=1e-4, paths=1 / 16, slopes=1 / 16)  # sampling adds 7% to an error at most


class Point:
    """A `local` view at some `coordinates`, by which θ changes at the rate `stretch`."""

    def __init__(self, coordinates: np.ndarray, local: Local, stretch: np.ndarray) -> None:
        self.coordinates = coordinates
        self.local = local
        self._stretch = stretch
        jacobian = local.jacobian * stretch
        jacobian_noise = local.jacobian_noise * stretch
        noise = local.residual_noise
        # Noise in the residuals adds its variance to their squares.
        self.value = local.value - np.square(noise).sum() / 2
        self.value_noise = np.hypot(np.linalg.norm(local.residuals @ noise), np.linalg.norm(noise.T @ noise) / 2**0.5)
        self.gradient = local.residuals @ jacobian
        self.information = jacobian.T @ jacobian
        # The covariances of the gradient's sampling errors. The slopes' part grows with the residuals.
        self._by_paths = (jacobian.T @ noise) @ (noise.T @ jacobian)
        self._by_slopes = jacobian_noise.T @ jacobian_noise
        self._residuals_square = max(np.square(local.residuals).mean(), 1.0) if len(jacobian) else 1.0

    def _inverse(self, ridge: float) -> np.ndarray:
        return linalg.pinvh(self.information + ridge * np.eye(len(self.gradient)))

    def predicted_fall(self, step: np.ndarray) -> float:
        """Return the fall in the value that a step should bring."""
        return float(-self.gradient @ step - step @ self.information @ step / 2)

    @property
    def _fall_from_noise(self) -> float:
        return float(np.sum(self._inverse(_RIDGE) * (self._by_paths + self._residuals_square * self._by_slopes)) / 2)

    def step(self, box: np.ndarray, radius: float = np.inf) -> np.ndarray:
        """Return the best step inside a `box`, damped until it is no longer than `radius`."""
        from scipy.optimize import lsq_linear  # slow to import

        sizes, axes = np.linalg.eigh(self.information)
        room = box - self.coordinates
        damping = _RIDGE
        while True:
            roots = np.sqrt(sizes.clip(min=0) + damping)
            step = lsq_linear(roots[:, None] * axes.T, -(self.gradient @ axes) / roots, tuple(room), "bvls").x
            if (length := np.linalg.norm(step)) <= radius:
                return step
            damping *= max(_MORE_DAMPING, length / radius)

    def shares(self, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        """Return, by coordinate, the sampling variance through the paths and the slopes, over that from the data."""
        inverse = self._inverse(ridge)
        by_paths, by_slopes = (np.diag(inverse @ noise @ inverse) for noise in (self._by_paths, self._by_slopes))
        return by_paths / np.diag(inverse), by_slopes / np.diag(inverse)

    def covariance(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate's covariance, and by coordinate the share of the variance that sampling gives.

        Noise in the slopes passes for information, so the variance is raised by what is left without it.
        """
        inverse = self._inverse(_NO_INFORMATION)
        _, false_share = self.shares(_NO_INFORMATION)
        true_share = 1 - false_share.clip(max=_UNRESOLVED)
        sampling = self._by_paths + (self._residuals_square - 1) * self._by_slopes
        covariance = inverse + inverse @ sampling @ inverse
        widening = np.where(false_share < _UNRESOLVED, 1 / true_share, 1 / _NO_INFORMATION)
        covariance = covariance * np.outer(widening, widening)
        return covariance, 1 - np.diag(inverse) / true_share / np.diag(covariance)

    def bias(self) -> np.ndarray:
        """Return, by coordinate, how far the bias of leaping may have moved the optimum.

        It was measured with as many paths as the predictions were, so it is known no better than their noise.
        """
        if self.local.bias is None:
            return np.zeros(len(self.coordinates))
        inverse = self._inverse(_NO_INFORMATION)
        shifts = inverse @ (self._stretch[:, None] * self.local.bias.terms)
        noise = np.sqrt(np.diag(inverse @ self._by_paths @ inverse).clip(min=0))
        return np.hypot(np.abs(shifts).sum(axis=1), noise)

    def is_near(self, box: np.ndarray, tolerance: float) -> bool:
        """Whether the best step would lower the value by no more than the `tolerance`, or than noise may."""
        least = max(tolerance, _OVER_NOISE * self._fall_from_noise, _NOISE_IN_ERRORS * self.value_noise)
        return self.predicted_fall(self.step(box)) <= least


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
        predicted_fall = point.predicted_fall(step)
        if predicted_fall <= max(point.value_noise, tolerance * _POOR) and radius < _FIRST_RADIUS:
            break
        ratio = 0.0  # of the fall to the predicted one
        if trial := evaluate(point.coordinates + step):
            noise = _NOISE_IN_ERRORS * np.hypot(point.value_noise, trial.value_noise)
            ratio = (point.value - trial.value + noise) / predicted_fall
            if ratio > 0:
                point = trial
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
