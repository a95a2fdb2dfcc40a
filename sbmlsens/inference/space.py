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
_UNITS_IN_BOUNDS = 100  # for a parameter that starts at 0


@dataclass(frozen=True)
class Space:
    """The user called the parameters with these `ids` by these `names`.

    A search's coordinate is ln θ where θ must stay above 0. Elsewhere it is asinh(θ/unit), which passes through 0.
    """

    ids: tuple[str, ...]
    names: tuple[str, ...]
    start: np.ndarray
    ranges: tuple[Range, ...]

    @property
    def bounds(self) -> np.ndarray:
        """The array (lower or upper, parameter)."""
        return np.array([[own.lower for own in self.ranges], [own.upper for own in self.ranges]])

    @property
    def is_logarithmic(self) -> np.ndarray:
        return np.array([own.scale != "lin" or own.lower > 0 for own in self.ranges])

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
    found = []
    for id_, name, value in zip(ids, names, start.tolist(), strict=True):
        own = ranges.get(id_, Range("log", 0.0) if value > 0 else Range("lin", 0.0 if value == 0 else -math.inf))
        own = _bounded(name, own, bounds[id_]) if id_ in bounds else own
        if not own.lower < own.upper:
            raise SbmlsensError(f"The bounds of '{name}' are {own.lower:g} and {own.upper:g}. Give the lower first.")
        if not own.lower <= value <= own.upper or (own.scale != "lin" and value <= 0):
            raise SbmlsensError(
                f"'{name}' starts at {value:g}, outside its bounds of {own.lower:g} to {own.upper:g} on the "
                f"{own.scale} scale. Give another start with values= (--set)."
            )
        found.append(own)
    return Space(tuple(ids), tuple(names), start, tuple(found))


def _bounded(name: str, own: Range, given: Any) -> Range:
    """A bound of None stays as it was. One below 0 needs the linear scale."""
    try:
        lower, upper = (
            usual if bound is None else float(bound) for bound, usual in zip(given, (own.lower, own.upper), strict=True)
        )
    except (TypeError, ValueError):
        raise SbmlsensError(f"The bounds of '{name}' are {given!r}. Give two numbers, as in (0.1, 10).") from None
    return replace(own, scale="lin" if lower < 0 else own.scale, lower=lower, upper=upper)
