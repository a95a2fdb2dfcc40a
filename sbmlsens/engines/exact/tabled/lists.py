"""Lists of lists, as one array of entries and the place where each list starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

INDEX = np.uint32  # unsigned, so that compiled code need not test for an index from the end


def record(indices: str, numbers: str = "") -> np.dtype:
    """Return the type of an entry with fields of these names. What a firing reads together shares a cache line."""
    fields = [(name, np.float64) for name in numbers.split()] + [(name, INDEX) for name in indices.split()]
    return np.dtype(fields, align=True)


def spans_of(owners: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where each of `count` lists starts and ends, given the rising `owners` of the entries."""
    starts = np.searchsorted(owners, np.arange(count + 1))
    return starts[:-1], starts[1:]


def flattened(lists: Sequence[Sequence[Any]], kind: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the starts, the ends and the entries, which are of this `kind`."""
    starts = np.cumsum([0, *map(len, lists)])
    return starts[:-1], starts[1:], np.array([entry for entries in lists for entry in entries], dtype=kind)
