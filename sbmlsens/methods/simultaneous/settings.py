"""What a trial is run with, and the changes that a search can make to that."""

import math
from dataclasses import dataclass, replace

import numpy as np

_FIRST_SIZE = 0.03
_FIRST_CLOSE_SHARE = 0.6  # of the size
_SIZE_FOR_CYCLES = 0.024  # a clock may stop at a tenth, and the wide twin moves three times as far
_SIZE_OVER_SPREAD = 0.4  # of a quantile's knots: at an elasticity of 1, the bias is then about 1%
_SMALLEST_SIZE = 1e-6  # under this, rounding swamps a difference
_BIAS_AIMED_AT = 0.6  # of what is allowed, in changing a size
_LEAST_SHRINKING = 1.15
_MOST_SHRINKING = 2.0  # since a large bias is no longer in proportion to the square of the size
_MOST_LEAPS = 1024


@dataclass(frozen=True)
class Settings:
    """The first five are those of a `Design`, with an `axis` over all parameters.

    A trial has at least so many moved `pairs`, and `close_pairs`. The rest say what a search may still change.
    """

    size: float
    close_size: float
    leaps: int
    close_leaps: int
    axis: np.ndarray | None = None
    pairs: int = 0
    close_pairs: int = 0
    may_grow: bool = True
    may_grow_close: bool = True
    may_shrink: bool = True
    may_refine: bool = True

    @staticmethod
    def first(size: float | None, leaps: int = 0, close_leaps: int = 0) -> "Settings":
        """Return the settings to start from. A `size` that is given stays. Exact paths take no leaps."""
        start = size or _FIRST_SIZE
        settings = Settings(start, _FIRST_CLOSE_SHARE * start, leaps, close_leaps, may_refine=leaps > 0)
        return replace(settings, may_grow=size is None, may_grow_close=size is None, may_shrink=size is None)

    def for_cycles(self) -> "Settings":
        """Over many cycles the two paths of a pair share little noise, so that small moves cost much.

        A period has no phase for large ones to wash out, so close pairs move as far as the others. The usual first
        leaps are too few for a clock. What a user has fixed stays.
        """
        finer = replace(self, leaps=2 * self.leaps, close_leaps=2 * self.close_leaps) if self.may_refine else self
        if not self.may_shrink:
            return finer
        return replace(finer, size=_SIZE_FOR_CYCLES, close_size=_SIZE_FOR_CYCLES, may_grow=False)

    def for_quantiles(self, spread: float) -> "Settings":
        """Moves must stay within the `spread` of the cells. Far beyond it, even the wide twin shows little bias."""
        size = max(_SIZE_OVER_SPREAD * spread, _SMALLEST_SIZE)
        if not self.may_shrink or size >= self.size:
            return self
        return replace(self, size=size, close_size=_FIRST_CLOSE_SHARE * size, may_grow=False, may_grow_close=False)

    def shrunk(self, excess: float = 0.0, close_excess: float = 0.0) -> "Settings | None":
        """Mend a bias of the moves, or of close pairs' moves, that is so many times what is allowed."""
        size, close_size = self.size / _shrinking(excess), self.close_size / _shrinking(close_excess)
        if not self.may_shrink or min(size, close_size) < _SMALLEST_SIZE:
            return None
        may_grow, may_grow_close = self.may_grow and not excess, self.may_grow_close and not close_excess
        return replace(
            self, size=size, close_size=min(close_size, size), may_grow=may_grow, may_grow_close=may_grow_close
        )

    def refined(self, moved_pairs_too: bool) -> "Settings | None":
        """Close pairs take from two to four times as many leaps as moved ones."""
        if not self.may_refine or self.close_leaps >= _MOST_LEAPS:
            return None
        if moved_pairs_too:
            return replace(self, leaps=2 * self.leaps, close_leaps=max(self.close_leaps, 4 * self.leaps))
        return replace(self, leaps=self.close_leaps // 2, close_leaps=2 * self.close_leaps)


def room_to_grow(excess: float) -> float:
    """Return the factor on a size at which its bias, now so many times what is allowed, would be as aimed at."""
    return math.sqrt(_BIAS_AIMED_AT / excess) if excess else math.inf


def _shrinking(excess: float) -> float:
    return float(np.clip(1 / max(room_to_grow(excess), 1 / _MOST_SHRINKING), _LEAST_SHRINKING, None)) if excess else 1.0
