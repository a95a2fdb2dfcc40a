"""Bound the states that a path can still reach, by interval arithmetic."""

import itertools

import numpy as np

from sbmlsens.engines.codegen.intervals import Interval
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.support import limits

_MOST_PASSES = 40  # each follows the network one step further, so a long chain would take too many


def reachable_box(process: Process, start: np.ndarray, window: Interval, settled: bool = False) -> list[Interval]:
    """Return for each variable a range that no path leaves, from each `start` (variable, case) over its `window`.

    If the starts are `settled`, nothing is due or waiting there. An event whose trigger stays true fires no more.
    """
    nodes, (mover, variable, change) = _movers(process)
    # Products come once a firing has had the time to make them. Past time 0, some may be waiting at the start.
    delayed = [k for k, channel in enumerate(process.channels) if channel.delay]
    can_have_come = np.array([window[1] > np.nextafter(process.least_delay(k), np.inf) for k in delayed], dtype=bool)
    may_be_waiting = (window[0] > 0) & (not settled)
    triggers = [event.trigger for event in process.events]
    lowest = np.where(process.whole, 0, -np.inf)
    highest = np.where(process.whole, limits.COUNT, np.inf)
    low, high = start.copy(), start.copy()
    seen = np.zeros((len(nodes), start.shape[1]), dtype=bool)
    for passes in itertools.count():
        if passes == _MOST_PASSES:  # give up, and let everything that can ever move do so
            low[variable], high[variable] = lowest[variable, None], highest[variable, None]
        box = list(zip(low, high, strict=True))
        fresh = process.evaluate.may_be_nonzero(nodes, box, window) & ~seen
        if delayed:
            late = slice(len(nodes) - len(delayed), None)
            fresh[late] = (fresh[late] & can_have_come | may_be_waiting) & ~seen[late]
        if settled:
            for k, (least, _) in enumerate(process.evaluate.bounds(triggers, box, window), len(process.channels)):
                fresh[k] &= ~np.bool_(least > 0)
        if not (_widen_records(process, low, high, window) or fresh.any()):
            break
        seen |= fresh
        move, case = np.nonzero(fresh[mover])
        i = variable[move]
        rises = change[move] > 0
        high[i[rises], case[rises]] = highest[i[rises]]
        low[i[~rises], case[~rises]] = lowest[i[~rises]]
    return box


def _movers(process: Process) -> tuple[list[Node], np.ndarray]:
    """Return a node for each channel, event, integral and delay, which is nonzero where that can change the state.

    Each column of the array is one move: the index of a node, a variable, and a change whose sign is the direction.
    """
    nodes = [channel.rate for channel in process.channels]
    moves = [channel.jump if channel.delay else channel.changes for channel in process.channels]
    nodes += [event.trigger for event in process.events]
    moves += [tuple((i, sign) for i in event.targets for sign in (-1, 1)) for event in process.events]
    nodes += [integral.value for integral in process.integrals]
    moves += [((integral.variable, -1), (integral.variable, 1)) for integral in process.integrals]
    nodes += [channel.rate for channel in process.delayed]
    moves += [channel.changes[len(channel.jump) :] for channel in process.delayed]
    entries = [(k, i, change) for k, jump in enumerate(moves) for i, change in jump]
    return nodes, np.array(entries, dtype=np.int64).reshape(-1, 3).T


def _widen_records(process: Process, low: np.ndarray, high: np.ndarray, window: Interval) -> bool:
    """Open the range of each record that can leave it, and return whether any did."""
    values = [record.value for record in process.records]
    bounds = process.evaluate.bounds(values, list(zip(low, high, strict=True)), window)
    widened = False
    for record, (least, most) in zip(process.records, bounds, strict=True):
        below, above = least < low[record.variable], most > high[record.variable]
        low[record.variable, below], high[record.variable, above] = -np.inf, np.inf
        widened |= bool(below.any() or above.any())
    return widened
