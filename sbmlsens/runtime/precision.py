"""How precise each entry has to be."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.runtime.work import SECOND

Z95 = 1.959963984540054  # the half-width of a 95% interval, in standard errors
DEFAULT_RTOL = 0.05
# The variance allows for this many samples of a kind not seen yet, as an interval for a proportion does.
UNSEEN = 2.0

_FEWEST_SAMPLES = 128  # a normal interval needs about so many
_FEWEST_CHEAP_SAMPLES = 512  # a run draws up to so many if their work is negligible
_NEGLIGIBLE_WORK = 0.002 * SECOND
# By default, an effect is also known well enough to within this share of the largest.
_SHARE_OF_LARGEST = 0.02
_NO_EFFECT = 3.0  # an estimate within so many standard errors of 0 shows no effect
_RTOL_LIKE_ATOL = 0.01  # a guess at how tight an atol is, where it stands alone
SOLVER_ERROR = 1e-7  # relative to the largest effect: an allowance for the mass that the master equation loses
# The work spent on a parameter at 0. It is enough for 5% in a small model, and no burden to a large one.
WORK_AT_ZERO = 1 * SECOND
_NEGLIGIBLE_SHARE = 0.01  # with an rtol, an effect under this share of the largest is negligible
_RTOL_OVER_SHARE = 5  # that share is at most rtol over this, so that a tight rtol tightens the slight effects too


def least_samples(cost: float) -> int:
    """Return the fewest samples that a run may stop at."""
    return int(np.clip(_NEGLIGIBLE_WORK / cost, _FEWEST_SAMPLES, _FEWEST_CHEAP_SAMPLES))


@dataclass(frozen=True)
class Precision:
    """The 95% half-width that is asked for: relative, or absolute. With no `rtol` it is the default.

    Where there is a second kind of error, such as a bias, each is allowed a `share` of that. With `pools`, the targets
    fall into so many consecutive blocks that each share one largest effect, as the levels of a histogram do.
    """

    rtol: float | None = None
    atol: float | None = None
    share: float = 1.0
    pools: int | None = None

    @property
    def relative(self) -> float:
        return DEFAULT_RTOL if self.rtol is None else self.rtol

    @property
    def of_largest(self) -> float:
        """About the error that every entry may have, as a share of the largest effect."""
        if self.rtol is None:
            return _SHARE_OF_LARGEST
        return min(_NEGLIGIBLE_SHARE, (self.rtol or _RTOL_LIKE_ATOL) / _RTOL_OVER_SHARE)

    def standard(self) -> "Precision":
        """Return the precision of the same kind that a pilot plans for, so that a run can resume to a tighter one."""
        return Precision(None if self.rtol is None else DEFAULT_RTOL, pools=self.pools)

    def effort(self) -> float:
        """Return about the factor on the work from the standard precision to this one.

        It is 0 for an rtol that is beyond a solver too.
        """
        if 0 < self.relative < 2 * Z95 * SOLVER_ERROR:
            return 0.0
        return (DEFAULT_RTOL / (self.relative or _RTOL_LIKE_ATOL)) ** 2

    def asked(self, estimate: np.ndarray) -> np.ndarray:
        """Return the half-width that `rtol` and `atol` give each entry, with no regard to the other entries."""
        return self.share * np.maximum(self.relative * np.abs(estimate), self.atol or 0.0)

    def largest_effect(self, estimate: np.ndarray, error: np.ndarray, scale: np.ndarray) -> np.ndarray:
        largest = largest_effect(estimate, error, scale)
        if self.pools is None:
            return largest
        by_pool = largest.reshape(self.pools, -1, largest.shape[1])
        return by_pool.max(axis=1).repeat(by_pool.shape[1], axis=0)

    def allowed(self, estimate: np.ndarray, error: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the widest half-width at which each entry (target, column) is done. `scale` is |θ| by column."""
        if self.rtol == 0:
            return self.asked(estimate)
        slight = self.share * self.of_largest * self.largest_effect(estimate, error, scale)
        if self.rtol is not None:  # the whole interval must then be slight, and not just its width
            slight = slight - np.abs(estimate)
        return np.maximum(self.asked(estimate), slight)

    def is_met(self, estimate: np.ndarray, error: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return which entries of a finished answer, with this standard `error`, are precise enough."""
        return (Z95 * error <= self.allowed(estimate, error, scale)) | self.unscaled(estimate, error, scale)

    def allowed_if_unmoved(
        self, estimate: np.ndarray, error: np.ndarray, scale: np.ndarray, mean: np.ndarray
    ) -> np.ndarray:
        """Return the half-width that shows an entry to be slight beside its `mean`, where a target shows no effect.

        A Poisson count's Fano factor is such a target. The default precision could never be met there.
        """
        is_unmoved = (np.abs(estimate) <= _NO_EFFECT * error).all(axis=1, keepdims=True) & (self.rtol is None)
        slight = _SHARE_OF_LARGEST * np.nan_to_num(np.abs(mean)) / np.where(scale > 0, scale, np.inf)
        return np.where(is_unmoved, (slight - np.abs(estimate)).clip(min=0), 0.0)

    def unscaled(self, estimate: np.ndarray, error: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the entries of a parameter at 0 that stand beside an effect with a scale.

        Any half-width times 0 meets the default. They are narrowed all the same, but for WORK_AT_ZERO only.
        """
        beside_an_effect = (self.largest_effect(estimate, error, scale) > 0).any(axis=1, keepdims=True)
        return (scale == 0) & beside_an_effect & (self.rtol is None)


def largest_effect(estimate: np.ndarray, error: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the largest |θ S| for each entry's target, in that entry's own units.

    It counts only as far as it is certain. A parameter at 0 has no scale, so nothing is large beside it.
    """
    certain = np.nan_to_num(np.abs(estimate) - Z95 * error, nan=0.0).clip(min=0)
    largest = (certain * scale).max(axis=1, keepdims=True, initial=0.0)
    return largest / np.where(scale > 0, scale, np.inf)
