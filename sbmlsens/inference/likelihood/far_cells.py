"""Cells that lie beyond what the solver has resolved. Each is looked at along the line to it from the other cells."""

import math

import numpy as np
from scipy import special

from sbmlsens.inference.bins import distinct_columns
from sbmlsens.inference.likelihood.chances import Chances, MeasuredLaw
from sbmlsens.inference.likelihood.solver import NoLikelihoodError
from sbmlsens.inference.likelihood.typical import drawn

_CELLS_FOR_THE_BULK = 256
_BULK = (0.25, 0.75)  # quantiles: a line starts from the nearest point between them
_POINTS = np.union1d(np.linspace(0, 1, 65), np.geomspace(1e-6, 1, 128))  # on a line, as shares of its length
_ANCHORS = np.array([0.6, 0.8, 1.0])  # the points that a tail is continued from, as shares of its resolved length
_MOST_CELLS = 2000  # distinct ones, at one time: with more, the parameters are far from any optimum


class FarCells:
    """Some `values` (detector, cell) whose chances are under what is `resolved`."""

    def __init__(self, law: MeasuredLaw, values: np.ndarray, resolved: float) -> None:
        if values.shape[1] > _MOST_CELLS:
            raise NoLikelihoodError("The model all but rules out most of the cells.")
        self._values, self._resolved = values, resolved
        lowest, highest = np.quantile(drawn(law, _CELLS_FOR_THE_BULK), _BULK, axis=1, method="nearest")[..., None]
        self._starts = values.clip(lowest, highest)
        is_inside = (self._starts == values).all(axis=0)  # it is unlikely only in how its values go together
        self._starts = np.where(is_inside, (lowest + highest) / 2, self._starts)
        lines = self._starts[..., None] + (values - self._starts)[..., None] * _POINTS
        self._points, places = distinct_columns(law.nearest(lines.reshape(len(values), -1)))
        self._places = places.reshape(-1, len(_POINTS))
        self._chances = law.chances(self._points)

    def are_ruled_out(self) -> np.ndarray:
        """Return for each cell whether its line ends at a cliff, rather than in a tail that falls out of sight."""
        depths = self._chances.depths[self._places]
        last = len(_POINTS) - 1 - np.argmax(np.isfinite(depths[:, ::-1]), axis=1)
        edge = depths[np.arange(len(depths)), last]
        return np.asarray((edge > math.log(self._resolved) / 2) | np.isinf(edge))

    def continued(self, cell: int) -> Chances:
        """Return a cell's chance, with the log of the tail continued as a + b n + c ln(n!).

        That is exact for a Poisson tail and for a geometric one, and most tails of counts lie between those.
        """
        places = np.unique(self._places[cell])
        places = places[self._chances.depths[places] >= math.log(self._resolved)]
        start, value = self._starts[:, cell], self._values[:, cell]
        direction = (value - start) / np.square(value - start).sum()
        shares = direction @ (self._points[:, places] - start[:, None])
        picks = np.abs(shares - shares.max(initial=0.0) * _ANCHORS[:, None]).argmin(axis=1) if places.size else places
        if len(set(shares[picks])) < len(_ANCHORS):
            raise NoLikelihoodError(f"The model all but rules out a cell with {', '.join(f'{v:g}' for v in value)}.")
        anchors = places[picks]
        points = np.column_stack([self._points[:, anchors], value])
        basis = np.array([np.ones(4), [*shares[picks], 1.0], special.gammaln(np.abs(points) + 1).sum(axis=0)])
        bent = np.linalg.lstsq(basis[:, :3], basis[:, 3], rcond=None)[0]
        straight = np.append(0.0, np.linalg.solve(basis[:2, 1:3], basis[:2, 3]))
        weights = min(bent, straight, key=lambda weights: weights @ self._chances.logs[anchors])
        return Chances(*(weights @ part[anchors] for part in self._chances))
