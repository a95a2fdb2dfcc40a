"""Matrices that are dense where that is quicker, and sparse where it has to be.

Both kinds take `@`, `.T`, `abs`, `**` and a list of columns.
"""

from typing import Any

import numpy as np
from scipy import sparse

Matrix = Any
_MOST_DENSE = 50_000  # entries; under this, SciPy's overhead is more than the zeros cost


def matrix(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> Matrix:
    """Return the matrix with these entries. Those in one place add up."""
    if shape[0] * shape[1] > _MOST_DENSE:
        return sparse.csc_array((values, (rows, columns)), shape=shape)
    array = np.zeros(shape)
    np.add.at(array, (rows, columns), values)
    return array


def dense(given: Matrix) -> np.ndarray:
    return given.toarray() if sparse.issparse(given) else given


def entries(given: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows, columns and values of the entries that are not 0, column by column."""
    if not sparse.issparse(given):
        columns, rows = (np.ascontiguousarray(indices) for indices in np.nonzero(given.T))
        return rows, columns, given[rows, columns]
    listed = sparse.csc_array(given).sorted_indices().tocoo()
    kept = listed.data != 0
    return listed.row[kept].astype(np.intp), listed.col[kept].astype(np.intp), listed.data[kept]
