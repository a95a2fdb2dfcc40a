"""Cut a coordinate into levels, and give every level of a weighted population the same number of paths.

This is the weighted ensemble of Huber and Kim (1996), with levels that follow the population.
"""

import numpy as np

from sbmlsens.engines.codegen.jit import compiled

_RARER = 2.5  # going out from the median, a level ends where the chance of being further out has fallen so much
_FURTHER = 1.4  # that chance is flat between two stable states, so it also ends where the distance has grown so much
_MOST_A_SIDE = 63  # levels on each side of the median
_LEVELS = 2 * _MOST_A_SIDE + 1


def thresholds(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the values at which the levels meet."""
    order = np.argsort(values)
    level = np.empty(len(values), dtype=np.intp)
    _label(values, weights, order, 0.0, np.empty(len(values)), level)
    last = np.flatnonzero(np.diff(level[order]))
    return (values[order[last]] + values[order[last + 1]]) / 2


def resample(
    values: np.ndarray, weights: np.ndarray, paths: int, rarest: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each path's copies, for about so many `paths` in all; the chance of its level; and a copy's weight.

    `values` is (coordinate, path). A path counts toward the coordinate on which its level is rarest, and
    levels that are rarer than `rarest` are not told apart. Each level keeps its total weight.
    """
    cells = len(values) * _LEVELS
    cell = np.empty(len(weights), dtype=np.intp)
    copies, level = np.empty((2, len(weights)), dtype=np.intp)
    scratch = np.empty((2, len(weights)))
    _rarest_levels(values, weights, np.argsort(values, axis=1), rarest, scratch, level, np.empty(_LEVELS), cell)
    mass = np.bincount(cell, weights, cells)
    paths_a_level = max(round(paths / np.count_nonzero(mass)), 1)
    _systematic(cell, weights * paths_a_level / mass[cell], random.random(cells), copies)
    return copies, mass[cell], mass[cell] / paths_a_level


@compiled
def add_levels(values: np.ndarray, cuts: np.ndarray, stride: int, cell: np.ndarray) -> None:
    """Add each path's level, times `stride`, to its `cell`."""
    for cut in cuts:
        for path in range(len(values)):
            cell[path] += stride if values[path] > cut else 0


@compiled
def _label(
    values: np.ndarray, weights: np.ndarray, order: np.ndarray, rarest: float, beyond: np.ndarray, level: np.ndarray
) -> None:
    """Fill in each path's `level`, given the `order` of the values. `beyond` is scratch space."""
    paths, total = len(order), 0.0
    for path in range(paths):
        total += weights[path]
    middle, below = 0, weights[order[0]]
    while below < total / 2 and middle < paths - 1:
        middle += 1
        below += weights[order[middle]]
    median = values[order[middle]]
    for side in (-1, 1):
        end, outside = (paths - 1 if side > 0 else 0), 0.0
        for place in range(end, middle - side, -side):  # from the outside in, so that small weights are not lost
            outside += weights[order[place]]
            beyond[place] = outside
        rank, chance, distance = 0, total / 2, np.inf
        level[order[middle]] = _MOST_A_SIDE
        for place in range(middle + side, end + side, side):
            value = values[order[place]]
            far = abs(value - median)
            may_end = value != values[order[place - side]] and rank < _MOST_A_SIDE and beyond[place] >= rarest
            if may_end and (beyond[place] * _RARER <= chance or far >= _FURTHER * distance):
                rank, chance, distance = rank + 1, beyond[place], far
            level[order[place]] = _MOST_A_SIDE + side * rank


@compiled
def _rarest_levels(
    values: np.ndarray,
    weights: np.ndarray,
    orders: np.ndarray,
    rarest: float,
    scratch: np.ndarray,
    level: np.ndarray,
    mass: np.ndarray,
    cell: np.ndarray,
) -> None:
    least = scratch[1]
    least[:] = np.inf
    for coordinate in range(len(values)):
        _label(values[coordinate], weights, orders[coordinate], rarest, scratch[0], level)
        mass[:] = 0.0
        for path in range(len(weights)):
            mass[level[path]] += weights[path]
        for path in range(len(weights)):
            if mass[level[path]] < least[path]:
                least[path], cell[path] = mass[level[path]], coordinate * _LEVELS + level[path]


@compiled
def _systematic(cell: np.ndarray, expected: np.ndarray, running: np.ndarray, copies: np.ndarray) -> None:
    """Round the `expected` copies at random, keeping each cell's sum. `running` starts as a uniform number a cell."""
    for path in range(len(cell)):
        reached = running[cell[path]] + expected[path]
        copies[path] = int(reached)
        running[cell[path]] = reached - copies[path]
