"""The parameters of a fit: where each starts, its bounds, and the coordinates in which it is searched."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.data import Range

# With no bounds given, a search goes no further than this factor: beyond it, paths may take for ever.
_FARTHEST = 1e6
_SPREAD = 30  # with no bounds given, further starts lie within this factor of the first
_UNITS_IN_BOUNDS = 100  # a parameter that starts at 0 has the distance between its bounds over this as its unit


@dataclass(frozen=True)
class Space:
    """The parameters, by their `ids` and by the `names` that the user gave.

    One that varies between groups of cells has an entry for each, with that group's label in `groups`.

    A search's coordinate is ln θ where θ must stay above 0. Elsewhere it is asinh(θ/unit), which passes through 0.
    """

    ids: tuple[str, ...]
    groups: tuple[str | None, ...]
    names: tuple[str, ...]
    start: np.ndarray
    ranges: tuple[Range, ...]

    @property
    def bounds(self) -> np.ndarray:
        """The array (lower or upper, parameter)."""
        return np.array([[range_.lower for range_ in self.ranges], [range_.upper for range_ in self.ranges]])

    @property
    def has_priors(self) -> bool:
        return any(range_.prior for range_ in self.ranges)

    def spread(self, count: int, seed: int) -> np.ndarray:
        """Return the coordinates (point, parameter) of so many points that lie all over the bounds."""
        from scipy.stats import qmc  # slow to import

        given, start = self.coordinates(self.bounds), self.coordinates(self.start)
        ends = np.where(np.isfinite(given), given, start + np.sign(given) * math.log(_SPREAD))
        return np.asarray(ends[0] + np.diff(ends, axis=0) * qmc.LatinHypercube(len(start), seed=seed).random(count))

    @property
    def is_logarithmic(self) -> np.ndarray:
        return np.array([range_.scale != "lin" or range_.lower > 0 for range_ in self.ranges])

    @property
    def _units(self) -> np.ndarray:
        width = np.diff(self.bounds, axis=0)[0]
        return np.where(self.start != 0, np.abs(self.start), np.where(width < np.inf, width / _UNITS_IN_BOUNDS, 1.0))

    @np.errstate(all="ignore")
    def coordinates(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.is_logarithmic, np.log(values / self._units), np.arcsinh(values / self._units))

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        in_units = np.where(self.is_logarithmic, np.exp(coordinates), np.sinh(coordinates))
        return np.clip(self._units * in_units, *self.bounds)

    def stretch(self, coordinates: np.ndarray) -> np.ndarray:
        """Return dθ by each coordinate."""
        return self._units * np.where(self.is_logarithmic, np.exp(coordinates), np.cosh(coordinates))

    def box(self) -> np.ndarray:
        """Return the bounds on the coordinates."""
        given = self.coordinates(self.bounds)
        return np.where(np.isfinite(given), given, np.sign(given) * math.log(_FARTHEST))


class Entry(NamedTuple):
    """One parameter of a `Space`. Its `range` is a file's, and its `bounds` the user's, if there are any."""

    id: str
    group: str | None
    name: str
    start: float
    range: Range | None
    bounds: Any
    is_a_chance: bool


def space_of(entries: Sequence[Entry]) -> Space:
    chosen = []
    for entry in entries:
        name, value = entry.name, entry.start
        range_ = entry.range or _usual_range(value)
        if entry.is_a_chance:
            range_ = replace(range_, upper=min(range_.upper, 1.0))
        if entry.bounds is not None:
            range_ = _bounded(name, range_, entry.bounds)
        if not range_.lower < range_.upper:
            raise SbmlsensError(
                f"The bounds of '{name}' are {range_.lower:g} and {range_.upper:g}. Give the lower first."
            )
        if not range_.lower <= value <= range_.upper or (range_.scale != "lin" and value <= 0):
            raise SbmlsensError(
                f"'{name}' starts at {value:g}, outside its bounds of {range_.lower:g} to {range_.upper:g} on the "
                f"{range_.scale} scale. Give another start with values= (--set)."
            )
        chosen.append(range_)
    ids, groups, names, start, *_ = zip(*entries, strict=True)
    return Space(ids, groups, names, np.array(start), tuple(chosen))


def _usual_range(start: float) -> Range:
    """A parameter that does not start below 0 is kept from going there."""
    if start > 0:
        return Range("log", 0.0)
    return Range("lin", 0.0 if start == 0 else -math.inf)


def _bounded(name: str, range_: Range, given: Any) -> Range:
    """Return the range with the user's bounds. One of None stays as it was, and one below 0 needs the linear scale."""
    try:
        pairs = zip(given, (range_.lower, range_.upper), strict=True)
        lower, upper = (usual if bound is None else float(bound) for bound, usual in pairs)
    except (TypeError, ValueError):
        raise SbmlsensError(f"The bounds of '{name}' are {given!r}. Give two numbers, as in (0.1, 10).") from None
    return replace(range_, scale="lin" if lower < 0 else range_.scale, lower=lower, upper=upper)
