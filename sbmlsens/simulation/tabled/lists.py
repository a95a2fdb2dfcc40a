"""Lists of lists, as one array of entries and the place where each list starts."""

from collections.abc import Sequence

import numpy as np

INDEX = np.uint32  # unsigned, so that compiled code need not test for an index from the end


def starts_of(owners: np.ndarray, count: int) -> np.ndarray:
    """Return where each of `count` lists starts and the last ends, given the rising `owners` of the entries."""
    return np.searchsorted(owners, np.arange(count + 1)).astype(INDEX)


def flattened(lists: Sequence[Sequence[object]], kind: object) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and the entries, which are of this `kind`."""
    starts = np.cumsum([0, *map(len, lists)]).astype(INDEX)
    return starts, np.array([entry for own in lists for entry in own], dtype=kind)  # type: ignore[call-overload]
