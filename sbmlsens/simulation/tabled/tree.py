"""A tree of sums over bounds on the rates, which picks a candidate channel in a few steps.

A leaf is a pair of factors, and stands for all the channels that are multiples of their product. The leaves of a much
shared hub form a branch whose sum the hub multiplies. A bound is a factor rounded up to a few bits, so a large count
seldom changes the tree; a candidate is accepted by the true rate, as in the rejection method of Thanh, Priami and
Zunino (2014). Sums are made afresh from their terms, so no rounding error builds up and the tree has no memory.
"""

import math
from typing import NamedTuple

import numpy as np

from sbmlsens.codegen.jit import subroutine
from sbmlsens.simulation.tabled.lists import INDEX, starts_of

FAN = 8  # slots in a node: their running sums fill one cache line
# A bound keeps so many bits after the first. With four, counts up to 32 are exact and 1 candidate in 20 is rejected.
_BOUND_BITS = 4
_DROPPED = np.uint64(2 ** (52 - _BOUND_BITS) - 1)

# A slot's weight is its base times the bounds of two factors. `below` is a node, or else -1 - a leaf.
SLOT = np.dtype([("first", INDEX), ("second", INDEX), ("below", np.int32)])


class Tree(NamedTuple):
    """Node n has the slots from n x FAN, and hangs from the slot `parents[n]`. The last slot holds the root.

    `readers` lists the slots of each factor, from its entry in `starts`. An empty slot holds one leaf past the last.
    """

    slots: np.ndarray
    parents: np.ndarray
    starts: np.ndarray
    readers: np.ndarray


class Sums(NamedTuple):
    """A tree's numbers: by factor the `bounds`, and by slot the `bases`, `weights` and the sums `before` it in its node.

    The nodes that are `stale` wait in `queue`.
    """

    bounds: np.ndarray
    bases: np.ndarray
    weights: np.ndarray
    before: np.ndarray
    stale: np.ndarray
    queue: np.ndarray


def build_tree(hubs: np.ndarray, spokes: np.ndarray, one: int, factors: int) -> Tree:
    """Return the tree over leaves with these factors, which are sorted by hub. `one` is the factor 1."""
    slots: list[tuple[int, int, int]] = []
    empty = (one, one, -1 - len(hubs))

    def joined(entries: list[tuple[int, int, int]]) -> int:
        """Add the nodes that hold `entries`, and return the topmost."""
        while True:
            first = len(slots) // FAN
            slots.extend(entries + [empty] * (-len(entries) % FAN if entries else FAN))
            entries = [(one, one, node) for node in range(first, len(slots) // FAN)]
            if len(entries) == 1:
                return first

    top = []
    for hub, start, count in np.transpose(np.unique(hubs, return_index=True, return_counts=True)).tolist():
        leaves = enumerate(spokes[start : start + count].tolist(), start)
        if count < FAN or hub == one:
            top += [(hub, spoke, -1 - leaf) for leaf, spoke in leaves]
        else:
            top.append((hub, one, joined([(one, spoke, -1 - leaf) for leaf, spoke in leaves])))
    slots.append((one, one, joined(top)))

    table = np.array(slots, dtype=SLOT)
    inner = np.flatnonzero(table["below"] >= 0)
    parents = inner[np.argsort(table["below"][inner])].astype(INDEX)
    factor, slot = np.concatenate([table["first"], table["second"]]), np.tile(np.arange(len(table)), 2)
    varying = np.flatnonzero(factor != one)
    order = varying[np.argsort(factor[varying], kind="stable")]
    return Tree(table, parents, starts_of(factor[order], factors), slot[order].astype(INDEX))


def empty_sums(tree: Tree, leaf_bases: np.ndarray, one: int) -> Sums:
    """Return sums that are all stale, for factors that are 0. `leaf_bases` has an entry for the empty leaf too."""
    below, nodes = tree.slots["below"], len(tree.parents)
    bounds = np.zeros(len(tree.starts) - 1)
    bounds[one] = 1.0
    bases = np.where(below < 0, leaf_bases[(-1 - below).clip(min=0)], 0.0)
    weights = bases * bounds[tree.slots["first"]] * bounds[tree.slots["second"]]
    queue = np.arange(2 ** nodes.bit_length(), dtype=INDEX)
    # The slot of the root is in no node. It counts as stale for good, so that it never joins the queue.
    return Sums(bounds, bases, weights, np.zeros(nodes * FAN), np.ones(nodes + 1, dtype=np.bool_), queue)


@subroutine
def rounded_up(size: float) -> float:
    if not size < math.inf:
        return math.inf
    return np.uint64((np.float64(size).view(np.uint64) + _DROPPED) & ~_DROPPED).view(np.float64)


@subroutine
def _reweigh(tree: Tree, sums: Sums, slot: int, end: int) -> int:
    """Renew a slot's weight, and queue its node. Return the new `end` of the queue."""
    own, node = tree.slots[slot], slot // FAN
    sums.weights[slot] = sums.bases[slot] * sums.bounds[own.first] * sums.bounds[own.second]
    sums.queue[np.uint64(end & (len(sums.queue) - 1))] = node
    end += not sums.stale[node]
    sums.stale[node] = True
    return end


@subroutine
def set_bound(tree: Tree, sums: Sums, factor: int, bound: float, queued: int) -> int:
    """Return how many nodes are in the queue after the change."""
    sums.bounds[factor] = bound
    for entry in range(tree.starts[factor], tree.starts[factor + 1]):
        queued = _reweigh(tree, sums, tree.readers[entry], queued)
    return queued


@subroutine
def refresh(tree: Tree, sums: Sums, queued: int) -> None:
    """Add up the nodes in the queue, which is a ring, and then those above them."""
    done = 0
    while done < queued:
        node, total = sums.queue[np.uint64(done & (len(sums.queue) - 1))], 0.0
        for offset in range(FAN):
            sums.before[node * FAN + offset] = total
            total += sums.weights[node * FAN + offset]
        sums.stale[node] = False
        sums.bases[tree.parents[node]] = total
        queued = _reweigh(tree, sums, tree.parents[node], queued)
        done += 1


@subroutine
def descend(tree: Tree, sums: Sums, target: float) -> tuple[int, float]:
    """Return the leaf whose share of the total holds `target`, and how far into that share it lies."""
    below, scale = tree.slots[-1].below, 1.0
    while below >= 0:
        first, passed = np.uint32(below) * FAN, 0
        for offset in range(1, FAN):
            passed += scale * sums.before[first + offset] <= target
        target -= scale * sums.before[first + passed]
        slot = tree.slots[first + passed]
        below, scale = slot.below, scale * sums.bounds[slot.first]
    return -1 - below, target
