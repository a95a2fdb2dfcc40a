"""One trial of a design: rough effects, their noise, and the evidence of their bias."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Meter, Watch
from sbmlsens.methods.approximation.check import CERTAIN
from sbmlsens.methods.approximation.rows import share_of
from sbmlsens.methods.simultaneous.design import Design, Moved
from sbmlsens.methods.simultaneous.job import Guess
from sbmlsens.methods.simultaneous.pairs import Ends
from sbmlsens.methods.simultaneous.regression import SIGNIFICANT, Fit, Gap, fit, mean_of
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import CLOSE_PAIRS, MOVED_PAIRS, TWIN_PAIRS
from sbmlsens.runtime.work import BLOCK, batch_size
from sbmlsens.support.floats import TINY

_BLENDS = 1024  # of close pairs' moves, over which a mean is taken


class Drawn(NamedTuple):
    """Some pairs, and the `cost` of one."""

    pairs: Any
    cost: float


@dataclass
class Drawer:
    """Draws a trial's pairs. No batch may take more than `most_work`."""

    run: Runner
    most_work: float
    work: float = 0.0

    def __call__(self, draw: Callable[[np.ndarray, Watch], Any], stage: int, count: int, cost: float) -> Drawn:
        def metered(stream: np.ndarray, watch: Watch) -> Any:
            meter = Meter.under(watch, self.most_work)
            part = draw(stream, meter)
            watch.work += meter.work
            watch.incidents |= meter.incidents
            return part

        parts, watch = self.run(metered, stage, count, batch_size(cost, footprint=BLOCK))
        self.work += watch.work
        return Drawn(_joined(parts), watch.work / count)


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts, axis=-1)
    return type(parts[0])(*(_joined(list(fields)) for fields in zip(*parts, strict=True)))


class Trial:
    """So many moved pairs of a `design`, and what else a search asks for. Nothing is drawn before it is needed.

    Only the `wanted` targets count. `cost` is a guess at the work of a moved pair.
    """

    def __init__(self, design: Design, count: int, wanted: np.ndarray, draw: Drawer, cost: float) -> None:
        self.design, self.count, self._wanted, self._draw = design, count, wanted, draw
        self._fewer = max(count // 4, 2 * BLOCK)
        self._moved: Moved
        self._moved, self.cost = draw(design.moved, MOVED_PAIRS, count, cost)
        self.fit = fit(self._moved.shares, self._moved.ends.difference)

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
        predicted = np.einsum("tp,ps->ts", self.fit.effects, self._moved.shares)
        return np.abs(self._moved.ends.difference - predicted).max(axis=1)

    @cached_property
    def plain(self) -> Ends:
        """Pairs that move nothing, with the leaps and the random numbers of the close ones."""
        return self._draw(
            partial(self.design.plain, self.design.close_leaps), CLOSE_PAIRS, self._fewer, self.cost
        ).pairs

    @cached_property
    def coarse_plain(self) -> Ends:
        """Pairs that move nothing, with the leaps and the random numbers of the first moved ones."""
        return self._draw(partial(self.design.plain, self.design.leaps), MOVED_PAIRS, self._fewer, self.cost).pairs

    @cached_property
    def bend(self) -> float:
        """Return how far the moves shift the counts' means, over how far they move the counts to first order.

        That is large once the moves wash an oscillation out, whatever the phase of the outputs.
        """
        counts, unmoved = self._moved.ends.counts, self.coarse_plain.counts[0]
        shift = mean_of(counts.mean(axis=0)[:, : self._fewer] - unmoved)
        linear = fit(self._moved.shares, (counts[1] - counts[0]) / 2)
        first_order = (linear.effects**2 * self.design.sizes**2).sum(axis=1)
        weights = 1 / (counts.var(axis=(0, 2)) + 1)
        shifted = weights @ shift.beyond(CERTAIN) ** 2
        return math.sqrt(shifted / max(weights @ first_order, TINY))

    @cached_property
    def _halves(self) -> tuple[Fit, Fit]:
        """The first gives the directions of the close pairs, and the second what those pairs should find."""
        shares, difference = (np.array_split(a, 2, axis=1) for a in (self._moved.shares, self._moved.ends.difference))
        return fit(shares[0], difference[0]), fit(shares[1], difference[1])

    def directions(self, found: Fit) -> np.ndarray:
        effects = found.shrunk() * self._wanted[:, None]
        return share_of(effects, np.sqrt((effects**2).sum(axis=1, keepdims=True)))

    @cached_property
    def close(self) -> Drawn:
        return self._close(self.design.close_leaps)

    def _close(self, leaps: int) -> Drawn:
        draw = partial(self.design.close, self.directions(self._halves[0]), leaps)
        return self._draw(draw, CLOSE_PAIRS, self._fewer, self.cost)

    @cached_property
    def stretch(self) -> Gap:
        """By target, the share by which close pairs find a longer gradient than moved ones do."""
        return self._stretch(self.close.pairs)

    @cached_property
    def stretch_by_moves(self) -> Gap:
        """The part of that which is not due to their finer leaps."""
        return self._stretch(self._close(self.design.leaps).pairs) if self.design.leaps else self.stretch

    def _stretch(self, close: Moved) -> Gap:
        first, second = self._halves
        along = np.einsum("tp,ps->ts", self.directions(first), close.shares)
        predicted = np.einsum("tp,ps->ts", second.effects, close.shares)
        gap = mean_of((close.ends.difference - predicted) * along)
        weights = np.einsum("ts,ps->tp", along, close.shares) / along.shape[1]
        noise = np.hypot(gap.noise, np.sqrt(((weights * second.error) ** 2).sum(axis=1)))
        expected = (predicted * along).mean(axis=1)
        return Gap(share_of(gap.size, expected), share_of(noise, np.abs(expected)))

    @cached_property
    def close_spread(self) -> np.ndarray:
        """By target, the spread of one close pair's estimate of the gradient's length, as a share of that length."""
        close = self.close.pairs
        along = np.einsum("tp,ps->ts", self.directions(self._halves[0]), close.shares)
        predicted = np.einsum("tp,ps->ts", self.fit.effects, close.shares)
        spread = ((close.ends.difference - predicted) * along).std(axis=1)
        return share_of(spread, np.abs((predicted * along).mean(axis=1)))

    @cached_property
    def shift(self) -> Gap:
        """By target, how far the moves of close pairs take the mean."""
        return mean_of(self.close.pairs.ends.outputs.mean(axis=0) - self.plain.outputs[0])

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
        moved = self._draw(twin.moved, TWIN_PAIRS, self.count // 2, self.cost).pairs
        ours, theirs = self.fit, fit(moved.shares, moved.ends.difference)
        weights = ours.shrunk() * self.design.sizes**2
        factor = share_of((weights * theirs.effects).sum(axis=1), (weights * ours.effects).sum(axis=1))
        return Gap(theirs.effects - factor[:, None] * ours.effects, np.hypot(theirs.error, ours.error))

    def guess(self) -> Guess:
        effects, directions = self.fit.shrunk(), self.directions(self.fit)
        shares = self.design.close_shares(directions, sample_streams(0, (), 0, _BLENDS))
        by_effects, along = (np.einsum("tp,ps->ts", array, shares) for array in (effects, directions))
        response = (by_effects * along).mean(axis=1)
        shift = np.where(self.shift.beyond(SIGNIFICANT) > 0, self.shift.size, 0.0)
        return Guess(effects, directions, np.where(response > 0, response, np.inf), shift)
