"""The parts of the bias that a trial shows, each with its cause. All are effects, by entry."""

from functools import cached_property

import numpy as np

from sbmlsens.methods.approximation.check import CERTAIN, Comparison
from sbmlsens.methods.approximation.error_terms import ErrorTerm
from sbmlsens.methods.approximation.gap import Gap, mean_of
from sbmlsens.methods.approximation.rows import share_of
from sbmlsens.methods.simultaneous.judge import Judge
from sbmlsens.methods.simultaneous.moves import WIDER

_WIDE_OVER_BIAS = WIDER**2 - 1  # the gap to wider moves over the bias of the usual ones, which is of second order
# What changes the gradient's length also turns it. These are errors of any effect, as shares of the largest, over the
# share by which the length changes. On ten published models that ratio lay between 0.15 and 1.
_LEAST_TURN_BY_MOVES = 0.15  # it matters where the wide twin's bias has stopped growing
_TURN_BY_LEAPS = 0.3
_TWIN_MUST_SEE = 0.3  # of the largest effect: a fine twin that could not show such a gap is not drawn

_MOVES = "the size of the moves"
_LEAPS = "the length of the leaps"


class Bias:
    def __init__(self, judge: Judge) -> None:
        self._judge, self._trial, self._design = judge, judge.trial, judge.trial.design

    def of_moves(self, with_noise: bool = True) -> ErrorTerm:
        """Return the error in the gradient's direction. Without the noise of its measurement, only the certain part."""
        trial = self._trial
        if not self._judge.zero.size:
            return self._none(_MOVES)
        gap = trial.gap_to_wide_twin
        by_twin = np.hypot(gap.beyond_chance(), gap.noise if with_noise else 0.0) / _WIDE_OVER_BIAS
        stretch = self._share_of_length(trial.coarse_close_length.less(trial.moved_length).beyond_chance())
        return self._term(np.maximum(by_twin, self._of_largest(_LEAST_TURN_BY_MOVES * stretch)), _MOVES)

    @property
    def _gap_to_wide_close(self) -> Gap:
        return self._trial.wide_close_length.less(self._trial.coarse_close_length)

    def of_close_moves(self, with_noise: bool = True) -> ErrorTerm:
        """Return the error in the gradient's length."""
        if not self._judge.zero.size:
            return self._none(_MOVES)
        gap = self._gap_to_wide_close
        error = np.hypot(*gap) if with_noise else gap.beyond_chance()
        return self._term(self._along(error / _WIDE_OVER_BIAS), _MOVES)

    @cached_property
    def of_leaps(self) -> ErrorTerm:
        """Compare the two lengths of leaps: by the length, and effect by effect where that can show."""
        trial = self._trial
        if not (self._design.leaps and self._judge.zero.size):
            return self._none(_LEAPS)
        gap = trial.close_length.less(trial.coarse_close_length).beyond_chance()
        across = self._of_largest(_TURN_BY_LEAPS * self._share_of_length(gap))
        can_see = CERTAIN * trial.fit.error_across(self._design.sizes).max(axis=1) < _TWIN_MUST_SEE * trial.largest
        if can_see.any():
            across = np.maximum(across, (1 + self._left_by_close_leaps) * trial.gap_to_fine_twin.beyond_chance())
        return self._term(np.hypot(self._along(self._left_by_close_leaps * gap), across), _LEAPS)

    @property
    def _left_by_close_leaps(self) -> float:
        """The bias of close pairs over their gap to moved ones, if it is of first order in the leaps."""
        return self._design.leaps / (self._design.close_leaps - self._design.leaps)

    @property
    def of_means(self) -> ErrorTerm:
        """Compare the means of the two lengths of leaps, which need far fewer paths than the effects do."""
        return self._of_gap_in_mean(self._left_by_close_leaps * self._trial.gap_in_means.beyond(CERTAIN), _LEAPS)

    def of_exact_paths(self, comparison: Comparison) -> list[ErrorTerm]:
        """Compare the outputs' means and variances with those of exact paths."""
        outputs = self._trial.plain_outputs
        by_time = outputs.reshape(len(self._design.pairs.times), -1, outputs.shape[1])
        mean_gap, share = comparison.gaps(by_time.mean(axis=2), by_time.var(axis=2), outputs.shape[1])
        # A variance counts by what it does to the root mean square, which is little where the noise is slight.
        variance_gap = share.ravel() * np.maximum(by_time.var(axis=2), comparison.variance).ravel()
        gap_in_size = share_of(variance_gap, 2 * self._judge.output_size)
        return [
            self._of_gap_in_mean(mean_gap.ravel(), "exact paths, which have another mean"),
            self._of_gap_in_mean(gap_in_size, "exact paths, which have another variance"),
        ]

    def of_fast_noise(self, by_moments: np.ndarray | None) -> ErrorTerm:
        """Compare the outputs' means with those of the moment equations. Without those, anything may be wrong."""
        cause = "the noise of scarce counts that are faster than the leaps"
        if by_moments is None:
            return self._of_gap_in_mean(self._judge.output_size, cause)
        return self._of_gap_in_mean(mean_of(self._trial.plain_outputs - by_moments[:, None]).beyond(CERTAIN), cause)

    def _of_gap_in_mean(self, gap: np.ndarray, cause: str) -> ErrorTerm:
        """The largest effect is taken to be wrong by the same share as the mean, or at least by as much."""
        elasticity = np.fmax(share_of(self._trial.largest, self._judge.output_size), 1.0)
        return ErrorTerm(self._for_all(np.where(self._judge.is_wanted, elasticity * gap, 0.0)), cause)

    def _share_of_length(self, gap: np.ndarray) -> np.ndarray:
        trial = self._trial
        return share_of(gap, np.maximum(np.abs(trial.moved_length.size), np.abs(trial.coarse_close_length.size)))

    def _along(self, error_in_length: np.ndarray) -> np.ndarray:
        return error_in_length[:, None] * np.abs(self._trial.directions)

    def _of_largest(self, share: np.ndarray) -> np.ndarray:
        return self._for_all(share * self._trial.largest)

    def _for_all(self, by_target: np.ndarray) -> np.ndarray:
        """Where every parameter moves alone, an error has one column all the same."""
        return np.repeat(by_target[:, None], max(self._judge.zero.shape[1], 1), axis=1)

    def _term(self, error: np.ndarray, cause: str) -> ErrorTerm:
        return ErrorTerm(np.where(self._judge.zero, 0.0, np.nan_to_num(error, nan=np.inf)), cause)

    def _none(self, cause: str) -> ErrorTerm:
        return ErrorTerm(self._for_all(np.zeros(len(self._judge.zero))), cause)
