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
_CLOSE_SHARE = 0.5**0.5  # of the size, by which close pairs move: their bias is then a sixth of the others'


class Moved(NamedTuple):
    """The `ends` of pairs whose parameters moved by these `shares` (parameter, pair) of their values."""

    shares: np.ndarray
    ends: Ends


@dataclass(frozen=True)
class Design:
    """How `pairs` are drawn: with these `moves`, and so many `leaps` in a span, or `close_leaps` for close pairs.

    Both numbers are 0 for exact paths.
    """

    pairs: Pairs
    moves: Moves
    leaps: int
    close_leaps: int

    @property
    def scale(self) -> np.ndarray:
        """|θ| of the parameters that move together."""
        return np.abs(self.pairs.values[self.moves.together])

    @property
    def sizes(self) -> np.ndarray:
        return self.moves.steps / self.scale

    def moved(self, stream: np.ndarray, watch: Watch) -> Moved:
        """Run pairs that move every parameter, each with a random sign."""
        shares = self.sizes[:, None] * random_signs(stream, len(self.sizes))
        return Moved(shares, self.run(shares, self.leaps, stream, watch))

    def close(self, directions: np.ndarray, leaps: int, stream: np.ndarray, watch: Watch) -> Moved:
        """Run pairs that move along a random blend of some `directions` (target, parameter)."""
        shares = self.close_shares(directions, stream)
        return Moved(shares, self.run(shares, leaps, stream, watch))

    def close_shares(self, directions: np.ndarray, stream: np.ndarray) -> np.ndarray:
        blend = np.einsum("tp,ts->ps", directions, random_signs(stream, len(directions)))
        squares = (blend**2).sum(axis=0)
        unit = blend / np.sqrt(np.where(squares > 0, squares, 1.0))
        shares = _CLOSE_SHARE * unit * np.sqrt(((self.sizes[:, None] * unit) ** 2).sum(axis=0))
        grain = (self.moves.grain / self.scale)[:, None]
        return np.where(grain > 0, grain * np.round(shares / grain), shares)

    def plain(self, leaps: int, stream: np.ndarray, watch: Watch) -> Ends:
        """Run pairs that move nothing."""
        return self.run(np.zeros((len(self.sizes), len(stream))), leaps, stream, watch)

    def run(self, shares: np.ndarray, leaps: int, stream: np.ndarray, watch: Watch) -> Ends:
        offsets = np.zeros((len(self.pairs.values), len(stream)))
        offsets[self.moves.together] = shares * self.scale[:, None]
        return self.pairs.run(leaps, -offsets, offsets, stream, watch)


def random_signs(stream: np.ndarray, count: int) -> np.ndarray:
    """Return so many signs for each stream, as (sign, stream)."""
    words = streams.branch(stream, _SIGNS + np.arange(count // _WORD + 1)[:, None])
    numbers = np.arange(count)
    bits = words[numbers // _WORD] >> (numbers % _WORD).astype(np.uint64)[:, None] & np.uint64(1)
    return 2.0 * bits - 1
