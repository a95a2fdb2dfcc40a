"""Trees of sums over bounds on the rates, which pick a candidate channel in logarithmic time.

A leaf is a pair of factors, and stands for all the channels that are multiples of their product. The leaves of a much
shared hub form a tree of their own, whose sum the hub multiplies in the top tree. A bound is a factor rounded up to a
few bits, so a large count seldom changes a tree; a candidate is accepted by the true rate, as in the rejection method
of Thanh, Priami and Zunino (2014). A sum is made afresh from its two terms, so no rounding error builds up.
"""

import math
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.codegen.jit import subroutine
from sbmlsens.engines.exact.tabled.lists import INDEX, record, spans_of

_LEAVES_FOR_A_TREE = 4  # with fewer, renewing each costs less than the longer way down
# A bound keeps so many bits after the first. With two, counts up to 8 are exact and 1 candidate in 6 is rejected.
_BOUND_BITS = 2
_DROPPED = np.uint64(2 ** (52 - _BOUND_BITS) - 1)  # the other bits of a float's fraction
_KEPT = ~_DROPPED
_ONE = np.uint64(1)  # a plain 1 would make numba's arithmetic signed

# A tree of n slots is a heap in the sums from its `offset`: the root at 1, and the slots at the `places` from n.
# A slot's weight is the bounds of two factors times the sum at `base`, which is a leaf's constant or another tree's
# root. `above` is the slot that holds its own tree. That other tree has `size` slots from `below`; a leaf has none.
_SLOT = record("offset place base first second above below size")
TOP = 0  # the slot that holds the top tree


class Forest(NamedTuple):
    """The `slots`, and the list of those that each factor weighs. The sums start with the leaves' constants."""

    slots: np.ndarray
    weighed: np.ndarray


def build_forest(hubs: np.ndarray, spokes: np.ndarray, labels: np.ndarray, one: int, factors: np.ndarray) -> Forest:
    """Return the trees over leaves with these factors, which are sorted by hub, and give the `factors` their lists.

    `one` is the factor 1, and `labels` are what `descend` gives for each leaf.
    """
    shared, sizes = np.unique(hubs, return_counts=True)
    shared, sizes = shared[sizes >= _LEAVES_FOR_A_TREE], sizes[sizes >= _LEAVES_FOR_A_TREE]
    in_own_tree = np.isin(hubs, shared)
    leaves = np.argsort(in_own_tree, kind="stable")
    holders = 1 + len(shared)  # the slots that hold trees come first, and then the top tree's leaves
    sizes = np.append(len(shared) + (~in_own_tree).sum(), sizes)
    before = np.cumsum(sizes) - sizes
    offsets, firsts = len(hubs) + 2 * before, 1 + before

    slots = np.zeros(holders + len(hubs), dtype=_SLOT)
    slots["base"], slots["below"] = np.append(offsets + 1, leaves), np.append(firsts, labels[leaves])
    slots["first"] = np.concatenate([[one], shared, np.where(in_own_tree, one, hubs)[leaves]])
    slots["second"] = np.append(np.full(holders, one), spokes[leaves])
    slots["size"][:holders] = sizes
    tree = np.repeat(np.arange(holders), sizes)
    slots["above"][1:], slots["offset"][1:] = tree, offsets[tree]
    slots["place"][1:] = (sizes - firsts)[tree] + np.arange(1, len(slots))

    factor, slot = np.append(slots["first"][1:], slots["second"][1:]), np.tile(np.arange(1, len(slots)), 2)
    # The factor 1 is set first and never changes, so it lists only the slots that have no other.
    listed = np.flatnonzero((factor != one) | np.tile((slots["first"] == slots["second"])[1:], 2))
    order = listed[np.argsort(factor[listed], kind="stable")]
    factors["slots"], factors["slots_end"] = spans_of(factor[order], len(factors))
    return Forest(slots, slot[order].astype(INDEX))


def empty_sums(forest: Forest, constants: np.ndarray) -> np.ndarray:
    """Return the sums for bounds that are all 0, given each leaf's constant."""
    return np.append(constants, np.zeros(2 * len(forest.slots)))


@subroutine
def renew_bound(forest: Forest, sums: np.ndarray, factors: np.ndarray, factor: int) -> None:
    """Bound a factor on all sides, and if the bound has changed, renew the sums that hold it."""
    first = factors[0, factor]
    other = abs(factors[len(factors) - 1, factor].value)
    size = np.float64(other if other > abs(first.value) else abs(first.value))
    rounded_up = np.uint64((size.view(np.uint64) + _DROPPED) & _KEPT).view(np.float64)
    bound = rounded_up if size + other < math.inf else math.inf
    if bound == first.bound:
        return
    first.bound = bound
    for entry in range(first.slots, first.slots_end):
        number = forest.weighed[entry]
        while number != TOP:
            slot = forest.slots[number]
            offset, place, number = np.uint64(slot.offset), np.uint64(slot.place), slot.above
            total = sums[slot.base] * factors[0, slot.first].bound * factors[0, slot.second].bound
            sums[offset + place] = total
            while place > _ONE:
                total += sums[offset + (place ^ _ONE)]
                place >>= _ONE
                sums[offset + place] = total


@subroutine
def descend(slots: np.ndarray, sums: np.ndarray, factors: np.ndarray, chance: float) -> tuple[int, float]:
    """Return the label of the leaf that holds this share of the total, and how far into its weight that lies."""
    slot, scale = slots[TOP], 1.0
    target = chance * sums[slot.base]
    while slot.size:
        scale *= factors[0, slot.first].bound
        offset, place, size = slot.base - _ONE, _ONE, np.uint64(slot.size)
        while place < size:
            place += place
            left = scale * sums[offset + place]
            if target >= left:
                target -= left
                place += _ONE
        slot = slots[slot.below + place - size]
    return slot.below, target
