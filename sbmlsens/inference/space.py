"""The parameters of a fit: where each starts, its bounds, and the coordinates in which it is searched."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.data import Range

# With no bounds given, a search goes no further than this factor: beyond it, paths may take for ever.
_FARTHEST = 1e6
_UNITS_IN_BOUNDS = 100  # a parameter that starts at 0 has the distance between its bounds over this as its unit


@dataclass(frozen=True)
class Space:
    """The parameters, by their `ids` and by the `names` that the user gave.

    A search's coordinate is ln θ where θ must stay above 0. Elsewhere it is asinh(θ/unit), which passes through 0.
    """

    ids: tuple[str, ...]
    names: tuple[str, ...]
    start: np.ndarray
    ranges: tuple[Range, ...]

    @property
    def bounds(self) -> np.ndarray:
        """The array (lower or upper, parameter)."""
        return np.array([[range_.lower for range_ in self.ranges], [range_.upper for range_ in self.ranges]])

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


def space_of(
    ids: Sequence[str], names: Sequence[str], start: np.ndarray, ranges: Mapping[str, Range], bounds: Mapping[str, Any]
) -> Space:
    """`ranges` are a file's, and `bounds` the user's. Both are by id."""
    chosen = []
    for id_, name, value in zip(ids, names, start.tolist(), strict=True):
        range_ = ranges.get(id_, _usual_range(value))
        if id_ in bounds:
            range_ = _bounded(name, range_, bounds[id_])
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
    return Space(tuple(ids), tuple(names), start, tuple(chosen))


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
