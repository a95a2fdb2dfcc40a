"""Move what waits for its time between a queue as `events` keeps it, and the rows in which a kernel keeps it.

Those rows come last in a path's state, slot after slot, and each slot has a column for each field of each queue. A
queue's entries lie from the slot `first` on, and go on at slot 0 where the slots end. A queue that is sorted by
time suits both kinds that a kernel has.
"""

import numpy as np

from sbmlsens.engines.exact.events import DUE, EVENT, VALUES, empty_queue, lengthened
from sbmlsens.engines.exact.layout import QueueRows, StateLayout
from sbmlsens.errors import SbmlsensError
from sbmlsens.support import limits

FIRST_SLOTS = 16  # their number doubles whenever a path needs more


def read(layout: StateLayout, side: int, state: np.ndarray) -> np.ndarray:
    """Return the entries that one side of a `state` (row, path) holds, as a queue."""
    parts = [empty_queue(layout.process, state.shape[1])]
    for owner, queue in layout.queues[side].items():
        places = np.arange(state[queue.held].max(initial=0))[:, None]
        rows = _rows(layout, queue, (state[queue.first] + places) % state[layout.slots[0]])
        part = np.zeros((len(places), *parts[0].shape[1:]))
        part[:, EVENT] = owner
        for field, target in enumerate(_fields(queue)):
            part[:, target] = np.take_along_axis(state, rows + field, axis=0)
        part[:, DUE][places >= state[queue.held]] = np.inf
        parts.append(part)
    return np.concatenate(parts)


def most_held(layout: StateLayout, side: int, given: np.ndarray) -> int:
    """Return the most entries of a `given` queue that one of the kernel's would hold."""
    is_waiting = given[:, DUE] < np.inf
    counts = ((is_waiting & (given[:, EVENT] == owner)).sum(axis=0).max(initial=0) for owner in layout.queues[side])
    return int(max(counts, default=0))


def write(layout: StateLayout, side: int, state: np.ndarray, paths: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Make a `given` queue that of some `paths`, whose `state` has room for it. Return what is not the kernel's."""
    for owner, queue in layout.queues[side].items():
        times = np.where(given[:, EVENT] == owner, given[:, DUE], np.inf)
        count = (times < np.inf).sum(axis=0)
        order = np.argsort(times, axis=0, kind="stable")[: count.max(initial=0)]
        rows = _rows(layout, queue, np.arange(len(order))[:, None])
        for field, source in enumerate(_fields(queue)):
            state[rows + field, paths] = np.take_along_axis(given[:, source], order, axis=0)
        state[queue.first, paths], state[queue.held, paths] = 0, count
        state[queue.due, paths] = times.min(axis=0, initial=np.inf)
    return only(given, ~np.isin(given[:, EVENT], list(layout.queues[side])))


def only(queue: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Return a queue of the entries that a mask (slot, path) marks."""
    is_kept = is_kept & (queue[:, DUE] < np.inf)
    slots = is_kept.any(axis=1)
    kept = queue[slots]
    kept[:, DUE][~is_kept[slots]] = np.inf
    return kept


def unlike_until(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return, by path, a time after which two queues hold the same."""
    both = np.array([lengthened(first, len(second)), lengthened(second, len(first))])
    differs = (both[0] != both[1]).any(axis=1) & (both[:, :, DUE] < np.inf)
    return np.asarray(both[:, :, DUE].max(axis=(0, 1), initial=0.0, where=differs))


def doubled(layout: StateLayout, state: np.ndarray) -> np.ndarray:
    """Return the state with twice the slots. The new ones copy the old, so a queue that went on at slot 0 is whole."""
    if state[layout.slots[0], 0] >= limits.WAITING_PRODUCTS:
        held = {owner: state[queue.held].max() for queues in layout.queues for owner, queue in queues.items()}
        fullest = layout.process.owner_id(max(held, key=held.__getitem__))
        raise SbmlsensError(
            f"About {limits.WAITING_PRODUCTS:,} firings of '{fullest}' wait for their delay on one path, which is the "
            "limit. Use a smaller system size, or a shorter delay."
        )
    larger = np.concatenate([state, state[layout.rows :]])
    larger[layout.slots[0]] *= 2
    return larger


def _rows(layout: StateLayout, queue: QueueRows, slots: np.ndarray) -> np.ndarray:
    return (layout.rows + slots * layout.slot_rows + queue.column).astype(np.intp)


def _fields(queue: QueueRows) -> list[int]:
    return [DUE, *range(VALUES, VALUES + queue.fields - 1)]
