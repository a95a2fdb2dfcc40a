"""Bound the states that a path can still reach, by interval arithmetic."""

import numpy as np

from sbmlsens import limits
from sbmlsens.codegen.intervals import Interval
from sbmlsens.codegen.process import Process


def reachable_box(process: Process, start: np.ndarray, window: Interval) -> list[Interval]:
    """Return for each variable a range that no path leaves, from each `start` (variable, case) over its `window`."""
    low, high = start.copy(), start.copy()
    nodes = [channel.rate for channel in process.channels] + [event.trigger for event in process.events]
    moves = [channel.jump for channel in process.channels]
    moves += [tuple((i, sign) for i in event.targets for sign in (-1, 1)) for event in process.events]
    nodes += [integral.value for integral in process.integrals]
    moves += [((integral.variable, -1), (integral.variable, 1)) for integral in process.integrals]
    seen = np.zeros((len(nodes), start.shape[1]), dtype=bool)
    while True:
        box = list(zip(low, high, strict=True))
        fresh = may_be_nonzero(process, nodes, box, window) & ~seen
        if not (_widen_records(process, low, high, window) or fresh.any()):
            return box
        seen |= fresh
        for k in np.flatnonzero(fresh.any(axis=1)):
            for i, change in moves[k]:
                largest = limits.COUNT if process.whole[i] else np.inf
                if change > 0:
                    high[i, fresh[k]] = largest
                else:
                    low[i, fresh[k]] = 0 if process.whole[i] else -largest


def _widen_records(process: Process, low: np.ndarray, high: np.ndarray, window: Interval) -> bool:
    """Open the range of each record that can leave it, and return whether any did."""
    values = [record.value for record in process.records]
    bounds, widened = process.evaluate.bounds(values, list(zip(low, high, strict=True)), window), False
    for record, (least, most) in zip(process.records, bounds, strict=True):
        below, above = least < low[record.variable], most > high[record.variable]
        low[record.variable, below], high[record.variable, above] = -np.inf, np.inf
        widened |= bool(below.any() or above.any())
    return widened


def may_be_nonzero(process: Process, nodes: list[int], box: list[Interval], window: Interval) -> np.ndarray:
    """Return an array (node, case) that says where a node may be other than 0."""
    found = np.empty((len(nodes), len(window[0])), dtype=bool)
    for row, (low, high) in enumerate(process.evaluate.bounds(nodes, box, window)):
        found[row] = (low != 0) | (high != 0)
    return found
