"""Random numbers that depend only on the seed and on which sample asks (SplitMix64).

A stream is a 64-bit counter. Its next number is `mix` of the counter, once GOLDEN is added to it.
"""

from typing import Any

import numpy as np

from sbmlsens.engines.codegen.lanes import FLOAT, Lanes

GOLDEN = 0x9E3779B97F4A7C15
_INVERSE_OF_GOLDEN = pow(GOLDEN, -1, 2**64)
# The top 52 bits under the exponent of 1.0 give a float in [1, 2); less this, it is in (0, 1).
ONE_BITS = 0x3FF0000000000000
ALMOST_ONE = 1 - 2.0**-53


def mix(z: Any) -> Any:
    """Scramble 64-bit words, in an array or in lanes."""
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def swapped(word: Any) -> Any:
    """Swap the halves of words. As uniform numbers, a word and its swap are independent down to 2^-32."""
    return (word << 32) | (word >> 32)


def sample_streams(seed: int, purpose: tuple[int, ...], start: int, count: int) -> np.ndarray:
    """Return the streams of `count` samples from number `start`. Each `purpose` has its own."""
    root = np.random.SeedSequence(seed, spawn_key=purpose).generate_state(1, np.uint64)
    return branch(root, np.arange(start, start + count, dtype=np.uint64))


def branch(streams: np.ndarray, index: int | np.ndarray) -> np.ndarray:
    """Return streams that are independent of `streams`, and of those for another `index`."""
    offset = (np.atleast_1d(index).astype(np.uint64) + 1) * GOLDEN
    return mix(mix(~streams) + offset)


def uniform(streams: np.ndarray) -> np.ndarray:
    """Return one number in (0, 1) for each stream. Use a `branch`, to leave a path's own numbers alone."""
    return ((mix(streams) >> 12) | ONE_BITS).view(np.float64) - ALMOST_ONE


def to_uniform(word: Lanes) -> Lanes:
    """Return a number in (0, 1) for each of a kernel's words, which have been through `mix`."""
    return ((word >> 12) | ONE_BITS).view(FLOAT) - ALMOST_ONE


def aside(streams: np.ndarray) -> np.ndarray:
    """Return a uniform number for each stream that is none of its own, more cheaply than by a `branch`."""
    return uniform(~streams)


def draws_between(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return how many numbers were drawn from streams that moved from `before` to `after`."""
    return (after - before) * _INVERSE_OF_GOLDEN
