"""Blocks, on which traced kernels work. A block is an array (row, lane), with one path in each lane."""

import numpy as np

from sbmlsens.engines.codegen.jit import has_avx512

_CACHE_LINE = 8  # floats


class RowLayout:
    """Hands out the rows of a path. `rows` is their number so far."""

    rows: int

    def reserve(self, number: int) -> range:
        self.rows += number
        return range(self.rows - number, self.rows)


def lanes_in(vectors: int) -> int:
    """Return the lanes of a block that is so many of this CPU's vectors wide."""
    return vectors * (8 if has_avx512() else 4)


def empty_block(rows: int, width: int) -> np.ndarray:
    """Return an array (row, lane) of zeros that is aligned to a cache line."""
    memory = np.zeros(rows * width + _CACHE_LINE)
    start = -(memory.ctypes.data // memory.itemsize) % _CACHE_LINE
    return memory[start : start + rows * width].reshape(rows, width)
