"""Read a trial: how wrong the answer of its design may be, and how much work that answer would take."""

import math
from functools import cached_property

import numpy as np

from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.check import CERTAIN, Comparison
from sbmlsens.methods.approximation.error_terms import ErrorTerm
from sbmlsens.methods.simultaneous.moves import WIDER
from sbmlsens.methods.simultaneous.regression import Gap, mean_of
from sbmlsens.methods.simultaneous.trial import Trial
from sbmlsens.runtime.precision import UNSEEN, Z95, Precision, least_samples

_WIDE_OVER_BIAS = WIDER**2 - 1  # the gap to the wide twin over the bias of the moves, which is of second order
_LEFT_BY_CLOSE_MOVES = 1 / 6  # of the moves' bias in the gradient's length
# A bias also turns the gradient. These are the errors of any effect, as shares of the largest, over the stretch.
# On ten published models that ratio lay between 0.15 and 1.
_LEAST_TURN_BY_MOVES = 0.15  # which holds where the wide twin's bias has stopped growing
_TURN_BY_LEAPS = 0.3
_TWIN_MUST_SEE = 0.1  # of the largest effect: a twin that could not show such a gap is not drawn
_CLOSE_OVER_MOVED = 0.8  # the usual work for close pairs over that for moved ones, before any has run
_LEAST_SHAPE = 0.4  # which is where the default precision puts the strongest parameter
_MOST_MOVED = 32  # pairs for each close one

MOVES = "the size of the moves"
LEAPS = "the length of the leaps"


class Judge:
    """Errors are effects, as (target, parameter) for the parameters that move together. `zero` ones have none.

    `molecule` is what one molecule does to each target.
    """

    def __init__(self, trial: Trial, zero: np.ndarray, molecule: np.ndarray, precision: Precision) -> None:
        spread = np.ptp(trial.outputs, axis=(0, 2))
        # How far a pair's difference could be from all those seen. A fast species' mean moves by less than a molecule.
        self.unseen = np.where(spread > 0, np.minimum(molecule, spread), molecule)
        self.trial, self._design = trial, trial.design
        self._zero = zero[:, trial.design.moves.together]
        self._is_wanted = ~zero.all(axis=1)
        self._precision = precision

    def excess(self, error: np.ndarray, hopeful: bool = False) -> float:
        """Return the factor by which an error exceeds the share that a bias may have."""
        return float(self.excess_by_target(error, hopeful).max())

    def excess_by_target(self, error: np.ndarray, hopeful: bool = False) -> np.ndarray:
        allowed = self._allowed(hopeful) if self._zero.size else self._allowed_without_effects()
        return rows.share_of(error, rows.FOR_BIAS * allowed).max(axis=1)

    def _allowed(self, hopeful: bool) -> np.ndarray:
        """Return about the half-width that each effect may have in the end. If `hopeful`, the effects may be larger."""
        found, scale = self.trial.fit, self._design.scale
        effects = np.abs(found.effects) + Z95 * found.error if hopeful else found.shrunk()
        allowed = self._precision.allowed(effects / scale, np.zeros_like(effects), scale) * scale
        return np.where(self._zero, np.inf, allowed)

    def _allowed_without_effects(self) -> np.ndarray:
        """Where every parameter moves alone, the largest elasticity is taken to be 1."""
        return np.where(self._is_wanted, self._precision.of_largest * self._size, np.inf)[:, None]

    def _pairs_needed(self, hopeful: bool) -> np.ndarray:
        by_unseen = self.unseen / 2 * math.sqrt(UNSEEN / self.trial.count)
        spread = np.hypot(self.trial.fit.spread, by_unseen)[:, None] / self._design.sizes
        return rows.share_of(Z95 * spread, rows.FOR_SAMPLING * self._allowed(hopeful)) ** 2

    def rough_work(self, hopeful: bool = False) -> float:
        """Return the work of sampling, from the moved pairs alone."""
        cost = self.trial.cost
        pairs = max(self._pairs_needed(hopeful).max(initial=0.0), 2 * least_samples(cost))
        return float((1 + _CLOSE_OVER_MOVED) * pairs * cost)

    @cached_property
    def _work_by_moved_pairs(self) -> np.ndarray:
        """The work of sampling with 1, 2 and more moved pairs for each close one."""
        trial = self.trial
        across = 1 - trial.directions(trial.fit) ** 2  # close pairs replace the rest of the moved pairs' noise
        by_moved = self._pairs_needed(hopeful=False) * across
        spread = trial.close_spread[:, None] * np.abs(trial.fit.shrunk())
        by_close = rows.share_of(Z95 * spread, rows.FOR_SAMPLING * self._allowed(hopeful=False)) ** 2
        choices = np.arange(1, _MOST_MOVED + 1)
        samples = np.array([(by_moved / moved + by_close).max(initial=0.0) for moved in choices])
        costs = choices * trial.cost + trial.close.cost
        return np.nan_to_num(np.maximum(samples, least_samples(trial.cost)) * costs, nan=np.inf, posinf=np.inf)

    @property
    def moved_pairs(self) -> int:
        """The best number of moved pairs for each close one."""
        return 1 + int(self._work_by_moved_pairs.argmin())

    @property
    def work(self) -> float:
        return float(self._work_by_moved_pairs.min())

    @cached_property
    def _stretches(self) -> tuple[np.ndarray, np.ndarray]:
        """By target, the likely sizes of the stretch that the moves cause, and of that which the leaps cause."""
        whole = self.trial.stretch
        is_real = whole.beyond(self.errors_for(len(whole.size))) > 0
        if not is_real.any():
            return np.zeros(len(is_real)), np.zeros(len(is_real))
        by_moves = self.trial.stretch_by_moves
        by_leaps = Gap(whole.size - by_moves.size, np.hypot(whole.noise, by_moves.noise))
        return is_real * by_moves.beyond(1), is_real * by_leaps.beyond(1)

    @cached_property
    def of_moves(self) -> ErrorTerm:
        """Scale the gap to the wide twin down. Its noise counts too, but not its largest chance deviations."""
        if not self._zero.size:
            return ErrorTerm(self._for_all(np.zeros(len(self._zero))), MOVES)
        gap, stretch = self.trial.gap_to_wide_twin, self._stretches[0]
        by_twin = np.hypot(gap.beyond(self.errors_for(gap.size.size) - 1), gap.noise) / _WIDE_OVER_BIAS
        across = np.maximum(by_twin, self._for_all(_LEAST_TURN_BY_MOVES * stretch * self.trial.largest))
        return self._left_in_effects(_LEFT_BY_CLOSE_MOVES * stretch, across, MOVES)

    @cached_property
    def of_leaps(self) -> ErrorTerm:
        """Take each effect's gap to the fine twin where that can show, and otherwise go by the stretch."""
        trial = self.trial
        if not (self._design.leaps and self._zero.size):
            return ErrorTerm(self._for_all(np.zeros(len(self._zero))), LEAPS)
        stretch = self._stretches[1]
        across = self._for_all(_TURN_BY_LEAPS * stretch * trial.largest)
        can_see = CERTAIN * trial.fit.error.max(axis=1) < _TWIN_MUST_SEE * trial.largest
        if can_see.any():
            gap = trial.gap_to_fine_twin
            by_twin = (1 + self._left_by_close_leaps) * gap.beyond(self.errors_for(gap.size.size))
            across = np.maximum(by_twin, np.where(can_see[:, None], 0.0, across))
        return self._left_in_effects(self._left_by_close_leaps * stretch, across, LEAPS)

    def _left_in_effects(self, along: np.ndarray, across: np.ndarray, cause: str) -> ErrorTerm:
        """Join an error `along` the gradient, which is a share of each effect, with one `across` it."""
        error = np.hypot(along[:, None] * self.trial.fit.shrunk(), across)
        return ErrorTerm(np.where(self._zero, 0.0, np.nan_to_num(error, nan=np.inf)), cause)

    @property
    def _left_by_close_leaps(self) -> float:
        """The bias of close pairs over their gap to moved ones, if it is of first order in the leaps."""
        return self._design.leaps / (self._design.close_leaps - self._design.leaps)

    @property
    def noise(self) -> float:
        """The largest standard error of an effect, over the half-width that it may have in the end."""
        return float(rows.share_of(self.trial.fit.error, self._allowed(hopeful=False)).max(initial=0.0))

    def shape(self) -> np.ndarray:
        """Return a factor on each parameter's move. A strong one may be less precise, and causes most of the bias."""
        allowed = self._allowed(hopeful=False)
        tightest = allowed.min(axis=1, keepdims=True, initial=np.inf)
        shape = np.ones(len(self._design.pairs.values))
        of_targets = np.where((allowed > 0) & (allowed < np.inf), tightest / allowed, 0.0).max(axis=0)
        shape[self._design.moves.together] = np.where(of_targets > 0, of_targets.clip(min=_LEAST_SHAPE), 1.0)
        return shape

    @staticmethod
    def errors_for(tests: int) -> float:
        """Return the standard errors that the largest of so many gaps seldom exceeds by chance."""
        return math.sqrt(2 + 2 * math.log(max(tests, 1)))

    @property
    def of_means(self) -> ErrorTerm:
        """Compare the means of the two lengths of leaps."""
        trial = self.trial
        gap = mean_of(trial.plain.outputs[0] - trial.coarse_plain.outputs[0]).beyond(CERTAIN)
        return self._of_gap_in_mean(gap * self._left_by_close_leaps, LEAPS)

    def of_exact_paths(self, comparison: Comparison) -> list[ErrorTerm]:
        """Compare the outputs' means and variances with those of exact paths."""
        outputs = self.trial.plain.outputs[0]
        by_time = outputs.reshape(len(self._design.pairs.times), -1, outputs.shape[1])
        mean_gap, variance_share = comparison.gaps(by_time.mean(axis=2), by_time.var(axis=2), outputs.shape[1])
        # A variance counts by what it does to the root mean square, which is little where the noise is slight.
        variance_gap = rows.share_of(outputs.var(axis=1), 1 - variance_share.ravel()) * variance_share.ravel()
        return [
            self._of_gap_in_mean(mean_gap.ravel(), "exact paths, which have another mean"),
            self._of_gap_in_mean(
                rows.share_of(variance_gap, 2 * self._size), "exact paths, which have another variance"
            ),
        ]

    def of_fast_noise(self, by_moments: np.ndarray | None) -> ErrorTerm:
        """Compare the outputs' means with those of the moment equations. Without those, anything may be wrong."""
        cause = "the noise of scarce counts that are faster than the leaps"
        if by_moments is None:
            return self._of_gap_in_mean(self._size, cause)
        gap = mean_of(self.trial.plain.outputs[0] - by_moments[:, None])
        return self._of_gap_in_mean(gap.beyond(CERTAIN), cause)

    @cached_property
    def _size(self) -> np.ndarray:
        """By target, the root mean square of the output."""
        return np.sqrt((self.trial.outputs**2).mean(axis=(0, 2)))

    def _of_gap_in_mean(self, gap: np.ndarray, cause: str) -> ErrorTerm:
        elasticity = np.fmax(rows.share_of(self.trial.largest, self._size), 1.0)
        return ErrorTerm(self._for_all(np.where(self._is_wanted, elasticity * gap, 0.0)), cause)

    def _for_all(self, by_target: np.ndarray) -> np.ndarray:
        return np.repeat(by_target[:, None], max(self._zero.shape[1], 1), axis=1)
