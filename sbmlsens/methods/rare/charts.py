"""Charts: for one output, what a path in each cell of a few coordinates is worth, stop by stop.

They are fitted backwards to the moves that a search saw between cells. A cell's `forecast` is the mean of
the output from there. Its `importance` is the inverse of the weight that paths there should have: by
Neyman's rule, the noise that they are about to add, over the root of their cost. Any chart is unbiased.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # which imports ndimage on first use

from sbmlsens.methods.rare.exploration import Stop
from sbmlsens.methods.rare.levels import add_levels, thresholds
from sbmlsens.support.floats import TINY

_COARSER = 3  # the levels of a second coordinate that make one of a chart's
_MOST_FIRINGS_TOLD = 3  # of forced channels; any more share a cell
_FAR = 100  # in levels: how unlike two cells are if they differ in those firings
_SMOOTHING = 0.8  # the share of a cell's noise that it takes from the next stop's, which evens out chance
# A forecast may be off by this share of its distance from the mean, which is noise if such a path is dropped.
_FORECAST_ERROR = 0.1
_STEEPEST = 5.0  # the most that importance falls from one level to the next: a search may have missed a way up
_SCALES, _NEARLY_LEAST = 2.0 ** np.arange(-4, 12), 1.15  # the factors tried on importance, and which one will do


@dataclass(frozen=True)
class Grid:
    """The cells at one stop: `cuts` on each axis, and for every cell the `row` of the nearest that was seen."""

    cuts: tuple[np.ndarray, ...]
    row: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(own) + 1 for own in self.cuts)


def locate(cuts: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> np.ndarray:
    """Return each path's cell, given its values on each axis."""
    cell, stride = np.zeros(len(values[0]), dtype=np.int32), 1
    for own, along in zip(cuts[::-1], values[::-1], strict=True):
        add_levels(along, own, stride, cell)
        stride *= len(own) + 1
    return cell


@dataclass(frozen=True)
class Chart:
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


def fit_chart(moves: Moves, output: int, axes: tuple[int, ...]) -> Chart:
    """Return the chart on one or two coordinates, of which the first is cut finely, and the forced firings."""
    axes, stops = (*axes, len(moves.stops[0].watched) - 1), moves.stops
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
    for own in cells:
        noise[len(noise) - len(own.noise) :] += own.noise @ own.mass
    grids, forecasts = tuple(own.grid for own in cells), tuple(own.forecast for own in cells)
    noise_by_time = np.concatenate([np.zeros(len(moves.values) - len(noise)), noise])  # none at time 0
    return Chart(output, axes, grids, forecasts, _importance(cells, noise), noise_by_time)


def _grid(stop: Stop, axes: tuple[int, ...], parents: np.ndarray) -> tuple[Grid, np.ndarray]:
    """Return the grid, and the row of each path. A cell counts as seen if one of the `parents` is in it."""
    *coordinates, firings = (stop.watched[axis] for axis in axes)
    cuts = [thresholds(values, stop.weight) for values in coordinates]
    cuts[1:] = [_coarsened(own) for own in cuts[1:]]
    cuts.append(np.arange(min(firings.max(), _MOST_FIRINGS_TOLD)) + 0.5)
    grid, cell = Grid(tuple(cuts), np.zeros(0)), locate(cuts, [*coordinates, firings])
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
        return np.array([np.bincount(row, share * own) for own in values])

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
    for own in cells:
        sizes = sample_size[len(sample_size) - len(own.noise) :, None] + TINY
        doubt = _FORECAST_ERROR * np.abs(own.forecast - (own.forecast @ own.mass)[:, None])
        noises.append(np.linalg.norm(own.noise / sizes, axis=0))
        wanted.append(np.linalg.norm((own.smoothed + doubt) / sizes, axis=0) / np.sqrt(own.cost))
    noise, rule = np.concatenate(noises), np.concatenate(wanted)
    mass, cost = np.concatenate([own.mass for own in cells]), np.concatenate([own.cost for own in cells])
    scales = _SCALES * (mass @ cost) / (mass @ (cost * rule) + TINY)
    paths = np.maximum(scales[:, None] * rule, 1.0)
    loss = (paths @ (mass * cost)) * ((1 / paths) @ (mass * noise**2))
    scale = scales[np.argmax(loss <= _NEARLY_LEAST * loss.min())]
    return tuple(
        _not_too_steep((scale * rule)[own.grid.row], own.grid) for rule, own in zip(wanted, cells, strict=True)
    )


def _not_too_steep(importance: np.ndarray, grid: Grid) -> np.ndarray:
    table = np.log(np.maximum(importance, 1.0)).reshape(grid.shape[0], -1)
    slope = np.log(_STEEPEST) * np.arange(len(table))[:, None]
    from_below = np.maximum.accumulate(table + slope) - slope
    from_above = np.maximum.accumulate((table - slope)[::-1])[::-1] + slope
    return np.exp(np.maximum(from_below, from_above)).ravel()
