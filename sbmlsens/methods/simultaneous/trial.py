"""One trial of a design: rough effects, their noise, and the evidence of their bias."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sbmlsens.engines.streams import sample_streams
from sbmlsens.methods.approximation.check import CERTAIN
from sbmlsens.methods.approximation.gap import SIGNIFICANT, Gap, mean_of
from sbmlsens.methods.approximation.rows import share_of
from sbmlsens.methods.simultaneous.design import Design, Moved
from sbmlsens.methods.simultaneous.drawing import Drawer, Drawn
from sbmlsens.methods.simultaneous.job import Guess
from sbmlsens.methods.simultaneous.moves import WIDER
from sbmlsens.methods.simultaneous.pairs import Ends
from sbmlsens.methods.simultaneous.regression import fit, unit_rows
from sbmlsens.runtime.stages import CLOSE_PAIRS, MOVED_PAIRS, TWIN_PAIRS
from sbmlsens.runtime.work import BLOCK
from sbmlsens.support.blas import one_thread
from sbmlsens.support.floats import TINY

SPARE_PAIRS = 2 * BLOCK  # beyond the parameters, that any regression has
_BLENDS = 1024  # of close pairs' moves, over which a mean is taken
_ONE_GRADIENT = 0.9  # the share of all targets' directions that one axis must explain


class Trial:
    """So many moved pairs of a `design`, and so many close ones. Only the moved ones are drawn before they are needed.

    Only the `wanted` targets count. A gradient's length is that of its part along the target's direction.
    """

    def __init__(self, design: Design, count: int, close_count: int, wanted: np.ndarray, draw: Drawer) -> None:
        self.design, self.count, self.close_count = design, count, close_count
        self._wanted, self._draw = wanted, draw
        self._moved, self.cost = draw(design.moved, MOVED_PAIRS, count)
        self.fit = self._moved_fit = fit(self._moved.shares, self._moved.ends.difference)
        if design.axis is not None:  # moved pairs then say little of the length
            effects = self.fit.effects + self.directions * self.close_length.less(self.moved_length).size[:, None]
            error = np.hypot(self.fit.error_across(design.sizes), self.directions * self.close_length.noise[:, None])
            self.fit = self.fit._replace(effects=effects, error=error)

    @property
    def largest(self) -> np.ndarray:
        """By target, the largest effect."""
        return np.abs(self.fit.effects).max(axis=1, initial=0.0)

    @property
    def outputs(self) -> np.ndarray:
        return self._moved.ends.outputs

    @property
    def largest_surprise(self) -> np.ndarray:
        """By target, the most that a pair's difference was off the regression."""
        predicted = np.einsum("tp,ps->ts", self._moved_fit.effects, self._moved.shares)
        return np.abs(self._moved.ends.difference - predicted).max(axis=1)

    @cached_property
    def directions(self) -> np.ndarray:
        """By target, the unit vector along which close pairs measure."""
        if self.design.axis is not None:
            return np.outer(self._wanted, self.design.axis)
        return unit_rows(self.fit.shrunk() * self._wanted[:, None])

    def common_axis(self) -> np.ndarray | None:
        """Return the direction of all targets' gradients, if they have one. It moves no whole molecules."""
        directions = unit_rows(self.fit.shrunk()[self._wanted] * (self.design.moves.grain == 0))
        if not directions.any():
            return None
        with one_thread():
            _, sizes, axes = np.linalg.svd(directions, full_matrices=False)
        return axes[0] if sizes[0] ** 2 >= _ONE_GRADIENT * len(directions) else None

    @cached_property
    def bend(self) -> float:
        """How far the moves shift the counts' means, over how far they move the counts to first order.

        That is large once the moves wash an oscillation out, whatever the phase of the outputs.
        """
        counts, unmoved = self._moved.ends.counts, self._plain_for_moved.counts[0]
        shift = mean_of(counts.mean(axis=0)[:, : unmoved.shape[1]] - unmoved)
        linear = fit(self._moved.shares, (counts[1] - counts[0]) / 2)
        first_order = (np.einsum("ip,ps->is", linear.effects, self._moved.shares) ** 2).mean(axis=1)
        weights = 1 / (counts.var(axis=(0, 2)) + 1)
        return math.sqrt((weights * shift.beyond(CERTAIN) ** 2).sum() / max((weights * first_order).sum(), TINY))

    @cached_property
    def _plain_for_moved(self) -> Ends:
        """Pairs that move nothing, with the leaps and the random numbers of the first moved ones."""
        count = min(max(self.count // 4, SPARE_PAIRS), self.count)
        return self._draw(partial(self.design.plain, self.design.leaps), MOVED_PAIRS, count).pairs

    @cached_property
    def plain_outputs(self) -> np.ndarray:
        """The outputs (target, path) of paths that move nothing, with the leaps and random numbers of close pairs."""
        count = max(self.close_count // 2, SPARE_PAIRS)
        return self._draw(partial(self.design.plain, self.design.close_leaps), CLOSE_PAIRS, count).pairs.outputs[0]

    @property
    def firings(self) -> float:
        """About those of an exact path."""
        return float(self._plain_for_moved.firings.mean())

    @cached_property
    def gap_in_means(self) -> Gap:
        """By target, how far the means with the finer leaps are from those with the coarser."""
        fine, coarse = mean_of(self.plain_outputs), mean_of(self._plain_for_moved.outputs[0])
        return fine.less(coarse)

    @cached_property
    def close(self) -> Drawn[Moved]:
        return self._close(self.design, self.design.close_leaps, self.close_count)

    def _close(self, design: Design, leaps: int, count: int) -> Drawn[Moved]:
        return self._draw(partial(design.close, self.directions, leaps), CLOSE_PAIRS, max(count, SPARE_PAIRS))

    def _lengths(self, close: Moved) -> np.ndarray:
        """Return each close pair's sample of the gradients' lengths, as (target, pair)."""
        along = np.einsum("tp,ps->ts", self.directions, close.shares)
        surprise = close.ends.difference - np.einsum("tp,ps->ts", self._moved_fit.effects, close.shares)
        return self.moved_length.size[:, None] + share_of(surprise * along, (along**2).mean(axis=1, keepdims=True))

    @cached_property
    def moved_length(self) -> Gap:
        """By target, the gradient's length as moved pairs find it."""
        return self._moved_fit.along(self.directions)

    @cached_property
    def close_length(self) -> Gap:
        return mean_of(self._lengths(self.close.pairs))

    @cached_property
    def coarse_close_length(self) -> Gap:
        """As close pairs find it with the leaps of moved ones."""
        if not self.design.leaps:
            return self.close_length
        return mean_of(self._lengths(self._close(self.design, self.design.leaps, self.close_count).pairs))

    @cached_property
    def wide_close_length(self) -> Gap:
        """The same with wider moves."""
        wide = replace(self.design, close_size=WIDER * self.design.close_size)
        return mean_of(self._lengths(self._close(wide, wide.leaps, self.close_count // 2).pairs))

    @property
    def close_spread(self) -> np.ndarray:
        """By target, the spread of one close pair's sample of the length."""
        return np.asarray(self._lengths(self.close.pairs).std(axis=1))

    @cached_property
    def gap_to_wide_twin(self) -> Gap:
        """The twin has wider moves, whose bias is far larger and so easy to see."""
        return self._gap_to(replace(self.design, moves=self.design.moves.widened()))

    @cached_property
    def gap_to_fine_twin(self) -> Gap:
        """The twin has the leaps of the close pairs."""
        return self._gap_to(replace(self.design, leaps=self.design.close_leaps))

    def _gap_to(self, twin: Design) -> Gap:
        """Return by entry how far another design's effects are from ours, apart from the gradient's length."""
        moved = self._draw(twin.moved, TWIN_PAIRS, max(self.count // 2, len(twin.sizes) + SPARE_PAIRS)).pairs
        theirs = fit(moved.shares, moved.ends.difference)
        gap = theirs.effects - self.fit.effects
        across = gap - self.directions * (gap * self.directions).sum(axis=1, keepdims=True)
        return Gap(across, np.hypot(theirs.error_across(twin.sizes), self.fit.error_across(self.design.sizes)))

    def guess(self) -> Guess:
        shares = self.design.close_shares(self.directions, sample_streams(0, (), 0, _BLENDS))
        reach = (np.einsum("tp,ps->ts", self.directions, shares) ** 2).mean(axis=1)
        plain = self.plain_outputs
        shift = mean_of(self.close.pairs.ends.outputs.mean(axis=0)[:, : plain.shape[1]] - plain)
        return Guess(
            self.fit.shrunk(), self.directions, reach, np.where(shift.beyond(SIGNIFICANT) > 0, shift.size, 0.0)
        )
