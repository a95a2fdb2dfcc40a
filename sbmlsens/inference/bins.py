"""The levels of a histogram: the values of a lattice where they are few enough, and else bins."""

import math
from typing import NamedTuple

import numpy as np
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.support.text import significant

_MARGIN = 0.25  # of the range seen, on each side
_MOST_LEVELS = 256  # that are sampled one by one
_BINS = 64  # about how many take the place of more levels than that
_ON_LATTICE = 1e-6  # of a step: a value that is so near a point of the lattice is on it
_DIGITS = 12  # in which two values of an output must agree to be one level


class Bins(NamedTuple):
    """Bins that start at the `levels` and are `width` wide. `step` is the lattice's, or 0 if the values are on none."""

    levels: np.ndarray
    width: float
    step: float

    @property
    def edges(self) -> np.ndarray:
        return np.append(self.levels, self.levels[-1] + self.width) - self.step / 2

    def indicators(self, output: Expr) -> list[Expr]:
        edges = self.edges
        above = [ex.call("less_equal", ex.number(edge), output) for edge in edges[:-1].tolist()]
        below = [ex.call("less", output, ex.number(edge)) for edge in edges[1:].tolist()]
        return [ex.both(*pair) for pair in zip(above, below, strict=True)]


def bins_for(values: np.ndarray, most: int = _MOST_LEVELS, margin: float = _MARGIN) -> Bins:
    """Return bins that hold the `values` and a `margin`: one for each value of a lattice, if that is at `most` many."""
    distinct = np.unique(tidy(values))
    step = _lattice_step(distinct)
    span = distinct[-1] - distinct[0]
    width = step
    if not step or span * (1 + 2 * margin) / step > most:
        unit = step or 1.0
        width = unit * _round_number(span / min(_BINS, most) / unit)
    # Bins start at multiples of their width, or as near to that as the lattice comes.
    offset = distinct[0] - step * round(distinct[0] / step) if step else 0.0
    first, last = np.floor((distinct[[0, -1]] - offset + step / 2) / width)
    spare = math.ceil(margin * (last - first + 1))
    first = max(first - spare, 0) if first >= 0 else first - spare
    if abs(offset) <= _ON_LATTICE * step:
        offset = 0.0
    return Bins(tidy(offset + width * np.arange(first, last + spare + 1)), width, step)


def is_on_a_lattice(values: np.ndarray) -> bool:
    return bool(_lattice_step(np.unique(tidy(values))))


def _lattice_step(distinct: np.ndarray) -> float:
    """Return the step of a lattice that holds some rising values, or 0 if there is none."""
    gaps = np.diff(distinct)
    if len(gaps) == 0 or (distinct == np.round(distinct)).all():
        return 1.0
    steps = (distinct - distinct[0]) / gaps.min()
    if np.abs(steps - np.round(steps)).max() > _ON_LATTICE:
        return 0.0
    return float(tidy(np.array((distinct[-1] - distinct[0]) / np.round(steps[-1]))))


def _round_number(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def distinct_columns(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct columns in rising order, and each column's place among them. NumPy's way is far slower."""
    order = np.lexsort(values[::-1])
    ordered = values[:, order]
    is_first = np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))
    places = np.empty(len(order), dtype=np.intp)
    places[order] = np.cumsum(is_first) - 1
    return ordered[:, is_first], places


def tidy(values: np.ndarray) -> np.ndarray:
    """Round off what arithmetic leaves in the last digits, so that 3 x 0.1 is 0.3."""
    if (values % 1 == 0).all():
        return values + 0.0
    distinct, place = np.unique(values, return_inverse=True)
    rounded = [value if value.is_integer() else significant(value, _DIGITS) for value in distinct.tolist()]
    return np.array(rounded)[place].reshape(values.shape) + 0.0  # which turns -0.0 into 0.0
