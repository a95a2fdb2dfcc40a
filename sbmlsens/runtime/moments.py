"""Running moments, so that memory does not grow with the samples.

Moments are an array whose first axis holds the mean, then the sums of the deviations' second, third
and fourth powers.
"""

import numpy as np

from sbmlsens.engines.codegen.jit import compiled


def moments_of(values: np.ndarray) -> np.ndarray:
    """Return the moments over the last axis."""
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    moments = np.empty((4, len(rows)))
    _moments(rows, moments)
    return moments.reshape(4, *values.shape[:-1])


def comoments_of(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the sums of products of deviations (group, member, member, column), within `groups` of rows."""
    deviations = values - values[..., :1]  # which leaves a row that never varies at exactly 0
    grouped = (deviations - deviations.mean(axis=-1, keepdims=True))[groups]
    return np.einsum("tacn,tbcn->tabc", grouped, grouped)


def merged_comoments(a: np.ndarray, count_a: np.ndarray, b: np.ndarray, count_b: int, gap: np.ndarray) -> np.ndarray:
    """Return the comoments of two sets of samples together, whose means are a `gap` (group, member, column) apart."""
    return a + b + gap[:, :, None] * gap[:, None] * (count_a * count_b / (count_a + count_b))


@compiled
def _moments(rows: np.ndarray, moments: np.ndarray) -> None:
    for r in range(len(rows)):
        row = rows[r]
        offset = 0.0
        for i in range(len(row)):
            offset += row[i] - row[0]
        mean = row[0] + offset / len(row)
        second = third = fourth = 0.0
        for i in range(len(row)):
            deviation = row[i] - mean
            square = deviation * deviation
            second += square
            third += square * deviation
            fourth += square * square
        moments[0, r], moments[1, r], moments[2, r], moments[3, r] = mean, second, third, fourth


def merged(a: np.ndarray, count_a: np.ndarray, b: np.ndarray, count_b: int) -> np.ndarray:
    """Return the moments of two sets of samples together (Pébay 2008)."""
    total = count_a + count_b
    p, q = count_a / total, count_b / total
    gap = b[0] - a[0]
    pairs = total * p * q
    with np.errstate(over="ignore", invalid="ignore"):
        second = a[1] + b[1] + gap**2 * pairs
        third = a[2] + b[2] + gap * (gap**2 * pairs * (p - q) + 3 * (p * b[1] - q * a[1]))
        crossed = gap * (gap**2 * pairs * (p * p - p * q + q * q) + 6 * (p * p * b[1] + q * q * a[1]))
        fourth = a[3] + b[3] + gap * (crossed + 4 * (p * b[2] - q * a[2]))
    return np.stack([a[0] + gap * q, second, third, fourth])
