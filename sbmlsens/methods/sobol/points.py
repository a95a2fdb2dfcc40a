"""Quasi-random points, in groups that are independent of each other."""

import copy

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.runtime.work import GROUPS

_BITS = 30  # of each coordinate
_FIRST_BRANCH = 1 << 40  # of a stream, for the coordinates of a plain random point; paths take the lower ones


class Points:
    """Sobol's sequence in so many `dimensions`. It pickles.

    Each group flips its own random choice of the coordinates' bits. That keeps the points evenly spread and makes each
    one uniform, so the groups' means are independent and unbiased, and their spread gives a standard error.
    """

    def __init__(self, dimensions: int, seed: np.random.SeedSequence) -> None:
        from scipy.stats import qmc  # slow to import

        generator = np.random.default_rng(seed)
        self._sequence = qmc.Sobol(dimensions, bits=_BITS, seed=generator)
        self._flips = generator.integers(2**_BITS, size=(dimensions, 1, GROUPS))

    def take(self, first: int, count: int) -> np.ndarray:
        """Return `count` points of each group, from number `first` on, as (coordinate, point, group)."""
        sequence = copy.deepcopy(self._sequence)
        if first:
            points = sequence.fast_forward(first).random(count)
        else:  # SciPy warns unless a sequence starts with a power of two
            points = sequence.random_base2((count - 1).bit_length())[:count]
        bits = (points.T * 2**_BITS).astype(np.int64)
        return np.asarray(((bits[:, :, None] ^ self._flips) + 0.5) / 2**_BITS)


def random_points(dimensions: int, stream: np.ndarray) -> np.ndarray:
    """Return an independent point (coordinate, point) for each stream."""
    return streams.uniform(streams.branch(stream, _FIRST_BRANCH + np.arange(dimensions)[:, None]))
