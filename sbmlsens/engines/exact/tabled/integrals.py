"""The integrals that tallies need: one for each factor, and one for each product of two.

They are lazy. That of hub x spoke grows by the spoke times the growth of the hub's own integral, so it needs attention
only when the spoke changes, however often the hub does.
"""

import numpy as np

from sbmlsens.engines.codegen.jit import subroutine
from sbmlsens.engines.exact.tabled.lists import record

# A factor on one side: its `value`, and its `area` up to the time `since`. The first side holds the `bound` for all.
# It lists the `products` whose spoke it is, and the `slots` that it weighs.
FACTOR = record("products products_end slots slots_end", "value bound area since")
# A product's `area` up to when its spoke last changed, and its hub's then.
PRODUCT = record("hub", "area hub_area")


@subroutine
def close_areas(factors: np.ndarray, products: np.ndarray, side: int, factor: int, now: float) -> None:
    """Bring the integrals of a factor, and of the products whose spoke it is, up to `now`."""
    spoke = factors[side, factor]
    if now > spoke.since:  # so that an infinite value which lasts no time adds nothing
        spoke.area += spoke.value * (now - spoke.since)
        spoke.since = now
        for p in range(spoke.products, spoke.products_end):
            product = products[side, p]
            hub = factors[side, product.hub]
            hub_area = hub.area + hub.value * (now - hub.since)
            product.area += spoke.value * (hub_area - product.hub_area)
            product.hub_area = hub_area
