"""The kinds of pair that a run draws: moved, close and plain."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.simultaneous.moves import Moves
from sbmlsens.methods.simultaneous.pairs import Ends, Pairs

_SIGNS = 1 << 33  # the first branch of a stream that gives signs
_WORD = 64  # bits
_LARGEST_SHARE = 0.9  # of its value, by which a parameter moves even in the widest pair


class Moved(NamedTuple):
    """The `ends` of pairs whose parameters moved by these `shares` (parameter, pair) of their values."""

    shares: np.ndarray
    ends: Ends


@dataclass(frozen=True)
class Design:
    """How `pairs` are drawn. Arrays cover the parameters that move together.

    Moved pairs make these `moves`, with so many `leaps` in a span. Close pairs move by `close_size`, with
    `close_leaps`. Exact paths have 0 for both numbers of leaps.

    Where all targets have one gradient, its unit vector may be given as the `axis`. Moved pairs then go only half as
    far along that as close ones do. An oscillator's phase, or a switch's threshold, bends far sooner than all else.
    """

    pairs: Pairs
    moves: Moves
    close_size: float
    leaps: int
    close_leaps: int
    axis: np.ndarray | None = None

    @property
    def scale(self) -> np.ndarray:
        """|θ|, which turns a derivative into an effect."""
        return np.abs(self.pairs.values[self.moves.together])

    @property
    def sizes(self) -> np.ndarray:
        return self.moves.steps / self.scale

    def moved(self, stream: np.ndarray, watch: Watch) -> Moved:
        """Run pairs that move every parameter, each with a random sign."""
        shares = self._squeezed(self.sizes[:, None] * _random_signs(stream, len(self.sizes)), power=1)
        return Moved(shares, self._run(shares, self.leaps, stream, watch))

    def weights(self, shares: np.ndarray) -> np.ndarray:
        """Return what turns the differences of moved pairs into samples of the effects: the inverse of their moves."""
        return self._squeezed(self._squeezed(shares, power=-1) / self.sizes[:, None] ** 2, power=-1)

    def _squeezed(self, shares: np.ndarray, power: int) -> np.ndarray:
        if self.axis is None:
            return shares
        factor = min(self.close_size / 2 / self.moves.size, 1.0) ** power
        return shares + (factor - 1) * np.outer(self.axis, np.einsum("p,ps->s", self.axis, shares))

    def close(self, directions: np.ndarray, leaps: int, stream: np.ndarray, watch: Watch) -> Moved:
        """Run pairs that move along a random blend of some unit `directions` (target, parameter)."""
        shares = self.close_shares(directions, stream)
        return Moved(shares, self._run(shares, leaps, stream, watch))

    def close_shares(self, directions: np.ndarray, stream: np.ndarray) -> np.ndarray:
        if self.axis is not None:
            directions = self.axis[None]
        blend = np.einsum("tp,ts->ps", directions, _random_signs(stream, len(directions)))
        length = np.sqrt((blend**2).sum(axis=0))
        shares = self.close_size * blend / np.where(length > 0, length, 1.0)
        grain = (self.moves.grain / self.scale)[:, None]
        return np.where(grain > 0, grain * np.round(shares / grain), shares)

    def plain(self, leaps: int, stream: np.ndarray, watch: Watch) -> Ends:
        """Run pairs that move nothing."""
        return self._run(np.zeros((len(self.sizes), len(stream))), leaps, stream, watch)

    def _run(self, shares: np.ndarray, leaps: int, stream: np.ndarray, watch: Watch) -> Ends:
        offsets = np.zeros((len(self.pairs.values), len(stream)))
        offsets[self.moves.together] = shares.clip(-_LARGEST_SHARE, _LARGEST_SHARE) * self.scale[:, None]
        return self.pairs.run(leaps, -offsets, offsets, stream, watch)


def _random_signs(stream: np.ndarray, count: int) -> np.ndarray:
    """Return so many signs for each stream, as (sign, stream)."""
    words = streams.branch(stream, _SIGNS + np.arange(count // _WORD + 1)[:, None])
    numbers = np.arange(count)
    bits = (words[numbers // _WORD] >> (numbers % _WORD).astype(np.uint64)[:, None]) & np.uint64(1)
    return 2.0 * bits - 1
