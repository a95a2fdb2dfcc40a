"""The importance function for splitting: for one output, what a path is worth at each stop, by cell of a grid.

It is fitted backwards to the moves that a search saw between cells. A cell's `forecast` is the mean of
the output from there. Its `importance` is the inverse of the weight that paths there should have: by
Neyman's rule, the noise that they are about to add, over the root of their cost. No map adds bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # which imports ndimage on first use

from sbmlsens.methods.rare.exploration import Stop
from sbmlsens.methods.rare.levels import add_levels, thresholds
from sbmlsens.support.floats import TINY

_COARSER = 3  # so many levels of a second coordinate are merged into one
_MOST_FIRINGS_TOLD = 3  # paths with more firings of forced channels than this share a cell
_FAR = 100  # two cells that differ in those firings count as so many levels apart
_SMOOTHING = 0.8  # the share of a cell's noise that it takes from the next stop's, which evens out chance
# A forecast may be off by this share of its distance from the mean, which is noise if such a path is dropped.
_FORECAST_ERROR = 0.1
_STEEPEST = 5.0  # the most that importance falls from one level to the next: a search may have missed a way up
_SCALES = 2.0 ** np.arange(-4, 12)  # the factors that are tried on the importance
_NEARLY_LEAST = 1.15  # the smallest is taken whose work x variance is within this factor of the least


@dataclass(frozen=True)
class Grid:
    """The cells at one stop: `cuts` on each axis, and for every cell the `row` of the nearest that was seen."""

    cuts: tuple[np.ndarray, ...]
    row: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(on_axis) + 1 for on_axis in self.cuts)


def locate(cuts: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> np.ndarray:
    """Return each path's cell, given its values on each axis."""
    cell, stride = np.zeros(len(values[0]), dtype=np.int32), 1
    for on_axis, along in zip(cuts[::-1], values[::-1], strict=True):
        add_levels(along, on_axis, stride, cell)
        stride *= len(on_axis) + 1
    return cell


@dataclass(frozen=True)
class ImportanceMap:
    """By stop: a grid over the watched rows `axes`, `forecasts` (time ahead, row) and `importance` by cell.

    `noise` is, by output time, the sum over stops of the mean noise: the size of a well-split sample.
    """

    output: int
    axes: tuple[int, ...]
    grids: tuple[Grid, ...]
    forecasts: tuple[np.ndarray, ...]
    importance: tuple[np.ndarray, ...]
    noise: np.ndarray

    @property
    def reaches(self) -> np.ndarray:
        """By output time, whether the search saw the output vary. Where it did not, trees do no better than paths."""
        return self.noise > 0


@dataclass(frozen=True)
class Moves:
    """A search's `stops`, and the output's `values` at those that are output times.

    The last watched row counts forced firings, and each forced channel fires `forced_share` times a path.
    A path costs `step_work` a step, and `stop_work` a stop.
    """

    stops: Sequence[Stop]
    values: dict[int, np.ndarray]
    forced_share: float
    step_work: float
    stop_work: float


@dataclass(frozen=True)
class _Cells:
    """The cells that were seen at one stop. The last three arrays are (time ahead, cell)."""

    grid: Grid
    mass: np.ndarray
    cost: np.ndarray
    forecast: np.ndarray
    noise: np.ndarray
    smoothed: np.ndarray


def fit_importance(moves: Moves, output: int, axes: tuple[int, ...]) -> ImportanceMap:
    """Return the map on one or two coordinates, of which the first is cut finely, and the forced firings."""
    stops = moves.stops
    axes = (*axes, len(stops[0].watched) - 1)
    worth = smoothed = np.zeros((0, len(stops[-1].weight)))  # (time ahead, path) at the later stop
    cells: list[_Cells] = []
    for e in reversed(range(len(stops) - 1)):
        if e + 1 in moves.values:
            worth = np.vstack([moves.values[e + 1], worth])
            smoothed = np.vstack([np.zeros(len(worth[0])), smoothed])
        grid, row = _grid(stops[e], axes, stops[e + 1].parent)
        cells.insert(0, _cells(moves, stops[e + 1], grid, row[stops[e + 1].parent], worth, smoothed))
        worth, smoothed = cells[0].forecast[:, row], cells[0].smoothed[:, row]

    noise = np.zeros(len(worth))
    for at_stop in cells:
        noise[len(noise) - len(at_stop.noise) :] += at_stop.noise @ at_stop.mass
    grids = tuple(at_stop.grid for at_stop in cells)
    forecasts = tuple(at_stop.forecast for at_stop in cells)
    noise_by_time = np.concatenate([np.zeros(len(moves.values) - len(noise)), noise])  # none at time 0
    return ImportanceMap(output, axes, grids, forecasts, _importance(cells, noise), noise_by_time)


def _grid(stop: Stop, axes: tuple[int, ...], parents: np.ndarray) -> tuple[Grid, np.ndarray]:
    """Return the grid, and the row of each path. A cell counts as seen if one of the `parents` is in it."""
    *coordinates, firings = (stop.watched[axis] for axis in axes)
    cuts = [thresholds(values, stop.weight) for values in coordinates]
    cuts[1:] = [_coarsened(on_axis) for on_axis in cuts[1:]]
    cuts.append(np.arange(min(firings.max(), _MOST_FIRINGS_TOLD)) + 0.5)
    grid = Grid(tuple(cuts), np.zeros(0))
    cell = locate(cuts, [*coordinates, firings])
    seen = np.bincount(cell[parents], minlength=np.prod(grid.shape)) > 0
    lengths = [1, *[_COARSER] * (len(coordinates) - 1), _FAR]
    nearest = scipy.ndimage.distance_transform_edt(
        ~seen.reshape(grid.shape), lengths, return_distances=False, return_indices=True
    )
    row = (np.cumsum(seen) - 1)[np.ravel_multi_index(nearest, grid.shape).ravel()].astype(np.int32)
    return replace(grid, row=row), row[cell]


def _coarsened(cuts: np.ndarray) -> np.ndarray:
    return cuts if len(cuts) <= 2 * _COARSER else cuts[_COARSER // 2 :: _COARSER].copy()


def _cells(moves: Moves, later: Stop, grid: Grid, row: np.ndarray, worth: np.ndarray, smoothed: np.ndarray) -> _Cells:
    """Average over the paths at the `later` stop, by the `row` that each came from."""
    mass = np.bincount(row, later.weight)
    share = later.weight / mass[row]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(row, share * at_time) for at_time in values])

    forecast = mean(worth)
    # Forcing makes an extra firing that much more frequent, and so that much less noisy.
    forced = np.where(later.extra_chance > 0, np.minimum(later.extra_chance / moves.forced_share, 1.0), 1.0)
    noise = np.sqrt(mean(forced * (worth - forecast[:, row]) ** 2))
    ahead = np.maximum(noise, _SMOOTHING * mean(smoothed) + (1 - _SMOOTHING) * noise)
    cost = moves.stop_work + moves.step_work * np.bincount(row, share * later.steps)
    return _Cells(grid, mass / mass.sum(), cost, forecast, noise, ahead)


def _importance(cells: Sequence[_Cells], sample_size: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give each output time the same share of the work, and scale the whole for the least work x variance."""
    noises, wanted = [], []
    for at_stop in cells:
        sizes = sample_size[len(sample_size) - len(at_stop.noise) :, None] + TINY
        forecast_error = _FORECAST_ERROR * np.abs(at_stop.forecast - (at_stop.forecast @ at_stop.mass)[:, None])
        noises.append(np.linalg.norm(at_stop.noise / sizes, axis=0))
        wanted.append(np.linalg.norm((at_stop.smoothed + forecast_error) / sizes, axis=0) / np.sqrt(at_stop.cost))
    noise = np.concatenate(noises)
    rule = np.concatenate(wanted)
    mass = np.concatenate([at_stop.mass for at_stop in cells])
    cost = np.concatenate([at_stop.cost for at_stop in cells])
    scales = _SCALES * (mass @ cost) / (mass @ (cost * rule) + TINY)
    paths = np.maximum(scales[:, None] * rule, 1.0)
    loss = (paths @ (mass * cost)) * ((1 / paths) @ (mass * noise**2))
    scale = scales[np.argmax(loss <= _NEARLY_LEAST * loss.min())]
    return tuple(
        _not_too_steep((scale * rule)[at_stop.grid.row], at_stop.grid)
        for rule, at_stop in zip(wanted, cells, strict=True)
    )


def _not_too_steep(importance: np.ndarray, grid: Grid) -> np.ndarray:
    table = np.log(np.maximum(importance, 1.0)).reshape(grid.shape[0], -1)
    slope = np.log(_STEEPEST) * np.arange(len(table))[:, None]
    from_below = np.maximum.accumulate(table + slope) - slope
    from_above = np.maximum.accumulate((table - slope)[::-1])[::-1] + slope
    return np.exp(np.maximum(from_below, from_above)).ravel()
