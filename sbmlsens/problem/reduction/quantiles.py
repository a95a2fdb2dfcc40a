"""Choose the knots at which the chances of a quantile's output are measured, from a few paths, and check them later."""

from collections.abc import Iterator

import numpy as np
import scipy  # which imports special on first use

from sbmlsens.engines.codegen.statistics import Knots
from sbmlsens.model.network.quantiles import SMOOTH_KNOTS
from sbmlsens.problem.reduction.reduced import Remark

# How far the outer knots lie from the level, in log-odds. Wide ones have less noise, and close ones less bias.
FOR_SAMPLING = (0.9, 0.45, 0.22)  # the widest over which the law looks even is taken
FOR_SOLVING = (0.3,)

_FEWEST_AT_THE_MEDIAN = 256  # paths: they place the knots to about a fifth of the distance between two
_STRAIGHT_KNOTS = 6  # as many on each side of the quantile
_EVEN = 1.5  # the most by which the slope may differ between the knots' intervals, in choosing them
_UNEVEN = 2.0  # the same in a row that is trusted: a cubic is then good to about 1%
_ROUNDING = 1e-9  # of an output's size
_ATOM = 0.02  # the share of the paths from which one value interrupts a continuous law
_ATOM_OVER_USUAL = 10  # and how many times as likely as its neighbours it must be
_UNDER_AN_ATOM = 1e-6  # of the output's size


def paths_for(level: float) -> int:
    return int(_FEWEST_AT_THE_MEDIAN / (4 * level * (1 - level)))


def knots_for(values: np.ndarray, level: float, widths: tuple[float, ...]) -> Knots:
    """Return the knots for the quantile at a `level`, given the `values` of the output on some paths."""
    size = float(np.abs(values).max()) or 1.0
    values = np.sort(values)
    firsts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _ROUNDING * size)
    distinct, counts = values[firsts], np.diff(firsts, append=len(values))
    chances = np.cumsum(counts) / len(values)
    centre = int(np.searchsorted(chances, level))
    spacing = _spacing(distinct)
    is_atom = (counts > _ATOM * len(values)) & (counts > _ATOM_OVER_USUAL * np.median(counts)) & (spacing == 0)
    margin = _ROUNDING * size
    if is_atom[centre] or (len(distinct) == 1 and not spacing):
        return Knots((distinct[centre] - _UNDER_AN_ATOM * size, distinct[centre]), 0.0, False, margin)

    atoms = np.flatnonzero(is_atom)
    first = atoms[atoms < centre].max(initial=-1) + 1
    last = min(atoms[atoms > centre].min(initial=len(distinct)), len(distinct) - 1) - 1
    for width in widths:
        odds = scipy.special.logit(level) + np.array([-width, width])
        low, high = scipy.special.logit(np.clip(scipy.special.expit(odds), chances[first], chances[max(last, first)]))
        wanted = scipy.special.expit(np.linspace(low, high, SMOOTH_KNOTS))
        places = np.searchsorted(chances, wanted - _ROUNDING).clip(max=last)
        if np.diff(places).min() < 2:
            break
        if width == widths[-1] or _unevenness(distinct[places], chances[places]) <= _EVEN:
            return Knots(tuple(distinct[places].tolist()), spacing, True, margin)
    around = np.arange(_STRAIGHT_KNOTS) - _STRAIGHT_KNOTS // 2
    if spacing:
        return Knots(tuple((distinct[centre] + spacing * around).tolist()), spacing, False, margin)
    near = distinct[max(centre + around[0], 0) : centre + around[-1] + 1].tolist()
    lowest = [distinct[0] - _UNDER_AN_ATOM * size] if centre + around[0] < 0 else []
    return Knots((*lowest, *near), 0.0, False, margin)


def remarks(knots: Knots, level: float, chances: np.ndarray) -> Iterator[Remark]:
    """Check the knots against the `chances` that a run has found at them."""
    chances = chances[: len(knots.values)]
    if np.isnan(chances).any():
        return
    if not chances[0] < level <= chances[-1]:
        yield Remark("the quantile lies outside the values at which it was sought", is_sound=False)
    elif knots.is_smooth and not _unevenness(np.array(knots.values), chances) <= _UNEVEN:
        yield Remark("the distribution is too uneven near this quantile to give its slope", is_sound=False)


def _spacing(distinct: np.ndarray) -> float:
    """Return the step between the values that an output can take, or 0 if they are not evenly spaced."""
    if (distinct == np.round(distinct)).all() and np.abs(distinct).max() < 2**53:
        return float(np.gcd.reduce(np.diff(distinct).astype(np.int64))) if len(distinct) > 1 else 1.0
    if len(distinct) == 1:
        return 0.0
    steps = (distinct - distinct[0]) / np.diff(distinct).min()
    is_even = np.abs(steps - np.round(steps)).max() < _UNDER_AN_ATOM * max(steps[-1], 1.0) ** 0.5
    return float(np.ptp(distinct) / np.round(steps[-1])) if is_even else 0.0


def _unevenness(values: np.ndarray, chances: np.ndarray) -> float:
    slopes = np.diff(values) / np.diff(scipy.special.logit(chances))
    return float(np.maximum(slopes[1:] / slopes[:-1], slopes[:-1] / slopes[1:]).max())
