"""Keep the factors of the running path up to date, and with them the integrals that its tallies need.

The integrals are lazy. That of hub x spoke grows by the spoke times the growth of the hub's own integral, so it needs
attention only when the spoke changes, however often the hub does.
"""

from typing import NamedTuple

import numpy as np

from sbmlsens.codegen.jit import subroutine
from sbmlsens.simulation.tabled.tables import Areas
from sbmlsens.simulation.tabled.tree import rounded_up

# A factor as it was last read, with its integral up to the time `since`.
_FACTOR = np.dtype([("value", float), ("area", float), ("since", float)])
# The integral of a product, up to when its spoke last changed; and its hub's own integral then.
_PRODUCT = np.dtype([("area", float), ("hub_area", float)])


class Values(NamedTuple):
    """The `factors` and the `products`, each by side."""

    factors: np.ndarray
    products: np.ndarray


def empty_values(sides: int, areas: Areas, one: int) -> Values:
    factors = np.zeros((sides, len(areas.starts) - 1), dtype=_FACTOR)
    factors["value"][:, one] = 1.0
    return Values(factors, np.zeros((sides, len(areas.hubs)), dtype=_PRODUCT))


@subroutine
def start_areas(values: Values, now: float) -> None:
    for side in range(len(values.factors)):
        for f in range(values.factors.shape[1]):
            values.factors[side, f].area, values.factors[side, f].since = 0.0, now
        for p in range(values.products.shape[1]):
            values.products[side, p].area, values.products[side, p].hub_area = 0.0, 0.0


@subroutine
def close_areas(areas: Areas, values: Values, side: int, factor: int, now: float) -> None:
    """Bring the integrals of a factor, and of the products whose spoke it is, up to `now`."""
    spoke = values.factors[side, factor]
    if now > spoke.since:  # so that an infinite value which lasts no time adds nothing
        spoke.area += spoke.value * (now - spoke.since)
        spoke.since = now
        for p in range(areas.starts[factor], areas.starts[factor + 1]):
            hub, product = values.factors[side, areas.hubs[p]], values.products[side, p]
            hub_area = hub.area + hub.value * (now - hub.since)
            product.area += spoke.value * (hub_area - product.hub_area)
            product.hub_area = hub_area


@subroutine
def area(values: Values, side: int, number: int) -> float:
    """Return an integral that has been closed."""
    factors = values.factors.shape[1]
    return values.factors[side, number].area if number < factors else values.products[side, number - factors].area


@subroutine
def bound_of(values: Values, factor: int) -> float:
    """Return a bound on the size of a factor, on any side."""
    first, last = values.factors[0, factor].value, values.factors[len(values.factors) - 1, factor].value
    return max(rounded_up(abs(first)), rounded_up(abs(last)))
