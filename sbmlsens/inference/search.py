"""Gauss-Newton steps in a trust region, on a criterion whose value and slopes may be sampled.

SciPy solves each step. Its optimisers do not serve for the whole: they take noise for a failed step, and cannot ask
for more samples.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sbmlsens.inference.local import Effort, Local
from sbmlsens.runtime.precision import Z95

# Steps take each coordinate as known to about 3 anyway, so that they stay short where the data say nothing.
_RIDGE = 0.1
_FIRM_RIDGE = 30.0  # takes each as known to a fifth, and so leaves out the directions that are not
_SLIGHT_FALL = 0.02  # no interval would show it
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
_SAME_VALUE = 0.01  # two searches end so near each other at one optimum
_LEAST_CURVATURE = 0.05  # of the information, in any direction
_ROUNDING = 1e-14  # of the whole information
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
        self.gradient = local.gradient * stretch
        self.information = jacobian.T @ jacobian
        self.correction = np.zeros_like(self.information)  # what earlier steps have shown the curvature to have besides
        # The covariances of the gradient's sampling errors. The slopes' part grows with the residuals.
        self._by_paths = (jacobian.T @ noise) @ (noise.T @ jacobian)
        self._by_slopes = jacobian_noise.T @ jacobian_noise
        self._residuals_square = max(np.square(local.residuals).mean(), 1.0) if len(jacobian) else 1.0

    def _inverse(self, ridge: float) -> np.ndarray:
        return linalg.pinvh(self.information + ridge * np.eye(len(self.gradient)))

    @property
    def curvature(self) -> np.ndarray:
        """The information is the curvature only where the model is right. The correction leaves some of it."""
        if not self.correction.any():
            return self.information
        sizes, axes = linalg.eigh(self.information + self.correction, self._damped_information)
        back = np.linalg.inv(axes)
        return np.asarray((back.T * np.maximum(sizes, _LEAST_CURVATURE)) @ back)

    @property
    def _damped_information(self) -> np.ndarray:
        return self.information + (_RIDGE + _ROUNDING * np.trace(self.information)) * np.eye(len(self.gradient))

    def learn_from(self, other: "Point") -> None:
        """Correct the curvature by how the gradient differs at an`other` point (Dennis, Gay and Welsch 1981)."""
        step, change = other.coordinates - self.coordinates, other.gradient - self.gradient
        bend = step @ change
        if self.local.paths_work or other.local.paths_work or not bend > 0:
            return
        unexplained = change - (self.information + other.information) @ step / 2
        correction = other.correction
        if earlier := abs(step @ correction @ step):
            correction = correction * min(abs(step @ unexplained) / earlier, 1.0)
        rest = unexplained - correction @ step
        both_ways = np.outer(rest, change) + np.outer(change, rest)
        self.correction = correction + both_ways / bend - (rest @ step) * np.outer(change, change) / bend**2

    def predicted_fall(self, step: np.ndarray) -> float:
        """Return the fall in the value that a step should bring."""
        return float(-self.gradient @ step - step @ self.curvature @ step / 2)

    @property
    def _fall_from_noise(self) -> float:
        return float(np.sum(self._inverse(_RIDGE) * (self._by_paths + self._residuals_square * self._by_slopes)) / 2)

    def step(self, box: np.ndarray, radius: float = np.inf, damping: float = _RIDGE) -> np.ndarray:
        """Return the best step inside a `box`, damped until it is no longer than `radius`."""
        from scipy.optimize import lsq_linear  # slow to import

        step = np.zeros(len(self.gradient))
        free = np.flatnonzero(box[0] < box[1])
        sizes, axes = np.linalg.eigh(self.curvature[np.ix_(free, free)])
        room = (box - self.coordinates)[:, free]
        while free.size:
            roots = np.sqrt(sizes.clip(min=0) + damping)
            step[free] = lsq_linear(
                roots[:, None] * axes.T, -(self.gradient[free] @ axes) / roots, tuple(room), "bvls"
            ).x
            if (length := np.linalg.norm(step)) <= radius:
                break
            damping *= max(_MORE_DAMPING, length / radius)
        return step

    def valley(self, j: int) -> np.ndarray:
        """Return how the best values of all coordinates move with the one numbered `j`."""
        along = np.linalg.solve(self._damped_information, np.eye(len(self.gradient))[j])
        return np.asarray(along / along[j])

    def profile_slope(self, j: int, box: np.ndarray) -> float:
        """Return the value's derivative by the coordinate `j`, once the others have taken their last step."""
        pinned = box.copy()
        pinned[:, j] = self.coordinates[j]
        return float(self.gradient[j] + self.curvature[j] @ self.step(pinned))

    def shares(self, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        """Return, by coordinate, the sampling variance through the paths and the slopes, over that from the data."""
        inverse = self._inverse(ridge)
        by_paths, by_slopes = (np.diag(inverse @ noise @ inverse) for noise in (self._by_paths, self._by_slopes))
        return by_paths / np.diag(inverse), by_slopes / np.diag(inverse)

    def plain_covariance(self) -> np.ndarray:
        """Return the estimate's covariance if all measurements are independent, and nothing was sampled."""
        return self._inverse(_NO_INFORMATION)

    def _of_the_data(self, inverse: np.ndarray) -> np.ndarray:
        """Return the covariance from the data's noise. For tracks it is a sandwich, widened where they are few."""
        if self.local.by_track is None:
            return inverse
        by_track = self.local.by_track * self._stretch
        freedom = len(by_track) - len(inverse)
        if freedom < 1:
            return np.eye(len(inverse)) / _NO_INFORMATION
        by_track = by_track - by_track.mean(axis=0)
        widening = len(by_track) / freedom * (special.stdtrit(freedom, special.ndtr(Z95)) / Z95) ** 2
        spread = widening * by_track.T @ by_track + _NO_INFORMATION * np.eye(len(inverse))
        return np.asarray(inverse @ spread @ inverse)

    def covariance(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate's covariance, and by coordinate the share of the variance that sampling gives.

        Noise in the slopes passes for information, so the variance is raised by what is left without it.
        """
        inverse = self._inverse(_NO_INFORMATION)
        _, false_share = self.shares(_NO_INFORMATION)
        true_share = 1 - false_share.clip(max=_UNRESOLVED)
        sampling = self._by_paths + (self._residuals_square - 1) * self._by_slopes
        of_the_data = self._of_the_data(inverse)
        covariance = of_the_data + inverse @ sampling @ inverse
        widening = np.where(false_share < _UNRESOLVED, 1 / true_share, 1 / _NO_INFORMATION)
        covariance = covariance * np.outer(widening, widening)
        return covariance, 1 - np.diag(of_the_data) / true_share / np.diag(covariance)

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

    def is_below(self, other: "Point") -> bool:
        """Whether this value is the lower, beyond doubt."""
        doubt = _NOISE_IN_ERRORS * np.hypot(self.value_noise, other.value_noise) + _SAME_VALUE
        return bool(self.value < other.value - doubt)

    def is_near(self, box: np.ndarray, tolerance: float) -> bool:
        """Whether the best step would lower the value by no more than the `tolerance`, or than noise may."""
        least = max(tolerance, _OVER_NOISE * self._fall_from_noise, _NOISE_IN_ERRORS * self.value_noise)
        fall = self.predicted_fall(self.step(box))
        if least < fall < _SLIGHT_FALL:  # it may be all along a valley that the data hardly close
            fall = self.predicted_fall(self.step(box, damping=_FIRM_RIDGE))
        return fall <= least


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
            noise = _NOISE_IN_ERRORS * np.hypot(point.value_noise, trial.value_noise) + point.local.value_error
            ratio = (point.value - trial.value + noise) / predicted_fall
            if ratio > 0:
                trial.learn_from(point)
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
