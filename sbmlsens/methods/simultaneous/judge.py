"""Read a trial: how precise the answer must be, and how much work that would take."""

import math
from functools import cached_property

import numpy as np

from sbmlsens.methods.approximation import rows
from sbmlsens.methods.simultaneous.trial import Trial
from sbmlsens.problem.readout import Readout
from sbmlsens.runtime.budget import Budget
from sbmlsens.runtime.precision import UNSEEN, Z95, least_samples

_CLOSE_OVER_MOVED = 0.6  # the usual work for close pairs over that for moved ones, before any has run
_MOST_MOVED = 32  # pairs for each close one
_LEAST_SHARE_IN_STATISTICS = 0.2  # a statistic that nothing moves would otherwise allow no bias at all
_MOST_SLACK = 10  # wider intervals say nothing


class Judge:
    """Works in effects, as (target, parameter) for the parameters that move together.

    `zero` marks the entries of all parameters that need no estimate. `molecule` is what one molecule does to each
    target. If a figure is `hopeful`, it takes each effect to lie at the top of its interval.
    """

    def __init__(
        self, trial: Trial, zero: np.ndarray, molecule: np.ndarray, budget: Budget, readout: Readout | None
    ) -> None:
        self.trial, self._design, self._readout = trial, trial.design, readout
        self._precision = budget.bias_precision
        self.zero = zero[:, trial.design.moves.together]
        self.is_wanted = ~zero.all(axis=1)
        self.output_size = np.sqrt((trial.outputs**2).mean(axis=(0, 2)))
        # How far a pair could be from all those seen. A fast species' mean moves by less than a molecule.
        spread = np.ptp(trial.outputs, axis=(0, 2))
        self.unseen = np.where(spread > 0, np.minimum(molecule, spread), molecule)
        # A run that cannot reach the precision in time is planned for intervals that are so many times wider.
        self.slack = math.sqrt(np.clip(np.nan_to_num(self.rough_work(hopeful=True) / budget.work), 1, _MOST_SLACK**2))

    def excess(self, error: np.ndarray, hopeful: bool = False) -> float:
        """Return the factor by which an error exceeds the share that a bias may have."""
        allowed = self._allowed_in_statistics(hopeful)
        if not self.zero.size:  # every parameter moves alone, and the largest elasticity is taken to be 1
            allowed = np.where(self.is_wanted, self._precision.of_largest * self.output_size, np.inf)[:, None]
        return float(rows.share_of(error, rows.FOR_BIAS * self.slack * allowed).max())

    def _allowed(self, hopeful: bool) -> np.ndarray:
        """Return about the half-width that each effect may have in the end."""
        found, scale = self.trial.fit, self._design.scale
        effects = np.abs(found.effects) + Z95 * found.error if hopeful else found.shrunk()
        allowed = self._precision.allowed(effects / scale, np.zeros_like(effects), scale) * scale
        return np.where(self.zero, np.inf, allowed)

    def _allowed_in_statistics(self, hopeful: bool) -> np.ndarray:
        """Return that, or less where effects on several means partly cancel in a statistic, whereas biases may not."""
        allowed, readout, scale = self._allowed(hopeful), self._readout, self._design.scale
        if readout is None or not readout.is_statistic.any():
            return allowed
        slopes = readout.expand(self.trial.outputs.mean(axis=(0, 2))[:, None]).slopes
        effects = readout.weighted(slopes, self.trial.fit.effects)
        may_have = self._precision.allowed(effects / scale, np.zeros_like(effects), scale) * scale
        would_have = readout.weighted(np.abs(slopes), np.where(self.zero, 0.0, allowed))
        share = np.nan_to_num(may_have / would_have, nan=1.0).clip(_LEAST_SHARE_IN_STATISTICS, 1)
        by_member = np.ones_like(allowed)
        np.minimum.at(by_member, readout.members, share[:, None])
        return allowed * by_member

    @cached_property
    def _spread(self) -> np.ndarray:
        """By entry, the spread of one moved pair's sample, with an allowance for pairs not seen yet."""
        by_unseen = self.unseen / 2 * math.sqrt(UNSEEN / self.trial.count)
        return np.hypot(self.trial.fit.spread, by_unseen)[:, None] / self._design.sizes

    @property
    def noise(self) -> float:
        """The trial's largest standard error of an effect, over the half-width that it may have in the end."""
        return self._over_allowed(self._spread / math.sqrt(self.trial.count))

    @property
    def noise_in_largest(self) -> float:
        """The same over its target's largest effect."""
        spread = np.where(self.zero, 0.0, self._spread)
        return float(rows.share_of(spread, self.trial.largest[:, None]).max(initial=0.0)) / math.sqrt(self.trial.count)

    @property
    def close_noise(self) -> float:
        """The largest standard error that the gradient's length gives an effect, over its half-width in the end."""
        return self._over_allowed(self.trial.close_length.noise[:, None] * np.abs(self.trial.directions))

    def _over_allowed(self, error: np.ndarray) -> float:
        return float(rows.share_of(error, self.slack * self._allowed_in_statistics(hopeful=False)).max(initial=0.0))

    def _needed(self, spread: np.ndarray, hopeful: bool = False) -> np.ndarray:
        """Return by entry the samples that are needed if each has this `spread`."""
        return rows.share_of(Z95 * spread, rows.FOR_SAMPLING * self._allowed(hopeful)) ** 2

    def rough_work(self, hopeful: bool = False) -> float:
        """Return the work of sampling, from the moved pairs alone."""
        cost = self.trial.cost
        pairs = max(self._needed(self._spread, hopeful).max(initial=0.0), 2 * least_samples(cost))
        return float((1 + _CLOSE_OVER_MOVED) * pairs * cost)

    @cached_property
    def _work_by_moved_pairs(self) -> np.ndarray:
        """The work of sampling with 1, 2 and more moved pairs for each close one."""
        trial = self.trial
        by_moved = self._needed(self._spread * np.sqrt((1 - trial.directions**2).clip(min=0)))
        by_close = self._needed(trial.close_spread[:, None] * np.abs(trial.directions))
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
