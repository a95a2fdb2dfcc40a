"""Draw a channel's firings in a leap, for each side of a path from one uniform number.

A draw rises with its mean, so two sides whose means are close get firings that are close.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from sbmlsens.engines.codegen.elementary import fused, polynomial
from sbmlsens.engines.codegen.lanes import Cell, Lanes, Tracer
from sbmlsens.engines.codegen.loops import while_any

SMOOTH_FROM = 3.0  # a mean from which uniform noise of a Poisson's variance cannot make the firings negative
_LEAST_CHANCE = 1e-13  # of a number of firings, at which the search ends whatever rounding has done
_HALVINGS = 2  # of the exponent, after which _TERMS of its series give exp to 1e-9
_TERMS = 12


class Demand(NamedTuple):
    """One side's mean `firings` of a channel, the `scarcest` count that it changes, and two reactants' crumbs."""

    firings: Cell
    scarcest: Cell
    crumb: Cell
    other_crumb: Cell


def draw_firings(tracer: Tracer, uniform: Lanes, demands: Sequence[Demand], abundant: Lanes) -> None:
    """Replace each side's mean firings by a draw with that mean.

    Where the counts are `abundant` or the mean is large, only the variance matters, and the draw is smooth in the mean.
    Otherwise it is Poisson's. A crumb then fires as a whole, as often as a molecule would, so that it can die out.
    """
    where = tracer.where
    noise = standard_noise(uniform)
    means, sizes = [], []
    for demand in demands:
        mean = demand.firings.value
        is_smooth = (demand.scarcest.value >= abundant) | (mean >= SMOOTH_FROM)
        demand.firings.value = where(is_smooth, fused(tracer.intrinsic("sqrt", mean), noise, mean), 0.0)
        means.append(where(is_smooth, 0.0, mean))
        crumb = where(demand.crumb.value < demand.other_crumb.value, demand.crumb.value, demand.other_crumb.value)
        sizes.append(where((mean < crumb) & (crumb < 1), crumb, 1.0))

    # The chance of any firing is under their mean number, so the search is seldom needed.
    may_fire = [(1 - uniform) * size < mean for mean, size in zip(means, sizes, strict=True)]
    with tracer.if_any(reduce(or_, may_fire), apart=False):
        numbers = [mean / size for mean, size in zip(means, sizes, strict=True)]
        _add_by_inversion(tracer, uniform, [demand.firings for demand in demands], numbers, sizes)


def standard_noise(uniform: Lanes) -> Lanes:
    """Return a uniform number with the mean 0 and the variance 1."""
    return fused(uniform, math.sqrt(12), -math.sqrt(3))


def _add_by_inversion(
    tracer: Tracer, uniform: Lanes, totals: Sequence[Cell], means: Sequence[Lanes], sizes: Sequence[Lanes]
) -> None:
    """Add one firing at a time, until the Poisson distribution function passes the `uniform` number."""
    number = tracer.cell(0.0)
    chances = [tracer.cell(_exp_of_minus(mean)) for mean in means]
    remainders = [tracer.cell(uniform) for _ in means]

    def step() -> Lanes:
        number.value += 1
        inverse = 1 / number.value
        masks = []
        for total, mean, size, chance, remainder in zip(totals, means, sizes, chances, remainders, strict=True):
            remainder.value -= chance.value
            fires = (remainder.value > 0) & (chance.value > _LEAST_CHANCE)
            total.value = tracer.add_where(fires, total.value, size)
            chance.value *= mean * inverse
            masks.append(fires & (remainder.value > chance.value))
        return reduce(or_, masks)

    while_any(tracer, step)


def _exp_of_minus(mean: Lanes) -> Lanes:
    scale = -(0.5**_HALVINGS)
    value = polynomial(mean, [scale**n / math.factorial(n) for n in range(_TERMS)])
    for _ in range(_HALVINGS):
        value = value * value
    return value
