"""Queues inside the kernel, of products and events that wait for their time. `exact.pending` describes their rows.

Every lane of a block goes through each operation. One that has no part in it rewrites a free slot, so one stays free.
"""

import math
from collections.abc import Sequence

from sbmlsens.engines.codegen.lanes import Lanes, Tracer
from sbmlsens.engines.codegen.loops import while_any
from sbmlsens.engines.exact.layout import QueueRows, StateLayout


class Queue:
    """An entry is the time at which it is due, and then its values."""

    def __init__(self, tracer: Tracer, layout: StateLayout, rows: QueueRows) -> None:
        self._tracer, self._layout, self._rows = tracer, layout, rows
        self.due, self._count, self._first = tracer.row(rows.due), tracer.row(rows.held), tracer.row(rows.first)

    def next_values(self) -> list[Lanes]:
        """Return the values of the entry that is due first."""
        return [self._read(self._first.value, field) for field in range(1, self._rows.fields)]

    def push(self, mask: Lanes, entry: Sequence[Lanes]) -> None:
        self._insert(mask, entry)
        self._count.value = self._tracer.add_where(mask, self._count.value, 1.0)
        self.due.value = self._tracer.where(mask & (entry[0] < self.due.value), entry[0], self.due.value)

    def pop(self, mask: Lanes) -> None:
        self._count.value = self._tracer.add_where(mask, self._count.value, -1.0)
        self._remove(mask)
        self.due.value = self._tracer.where(self._count.value > 0, self._read(self._first.value, 0), math.inf)

    def _insert(self, mask: Lanes, entry: Sequence[Lanes]) -> None:
        raise NotImplementedError

    def _remove(self, mask: Lanes) -> None:
        raise NotImplementedError

    def _row(self, slot: Lanes, field: int) -> Lanes:
        return slot * self._layout.slot_rows + (self._layout.rows + self._rows.column + field)

    def _read(self, slot: Lanes, field: int) -> Lanes:
        return self._tracer.gather(self._row(slot, field))

    def _entry(self, slot: Lanes) -> list[Lanes]:
        return [self._read(slot, field) for field in range(self._rows.fields)]

    def _write(self, slot: Lanes, entry: Sequence[Lanes]) -> None:
        for field, value in enumerate(entry):
            self._tracer.scatter(self._row(slot, field), value)


class Ring(Queue):
    """For a delay that never changes, so that entries leave in the order in which they came."""

    def _insert(self, mask: Lanes, entry: Sequence[Lanes]) -> None:
        self._write(self._wrapped(self._first.value + self._count.value), entry)

    def _remove(self, mask: Lanes) -> None:
        self._first.value = self._wrapped(self._tracer.add_where(mask, self._first.value, 1.0))

    def _wrapped(self, slot: Lanes) -> Lanes:
        slots = self._tracer.row(self._layout.slots[0]).value
        return self._tracer.where(slot < slots, slot, slot - slots)


class Heap(Queue):
    """A binary heap, for any other delay. The entry in slot n is due no later than those in 2n + 1 and 2n + 2."""

    def _insert(self, mask: Lanes, entry: Sequence[Lanes]) -> None:
        tracer, where = self._tracer, self._tracer.where
        slot = tracer.cell(self._count.value)

        def rise() -> Lanes:
            parent = tracer.intrinsic("trunc", 0.5 * (slot.value - 1))
            above = self._entry(parent)
            rises = mask & (slot.value > 0) & (entry[0] < above[0])
            self._write(slot.value, [where(rises, old, new) for old, new in zip(above, entry, strict=True)])
            slot.value = where(rises, parent, slot.value)
            return rises

        while_any(tracer, rise)

    def _remove(self, mask: Lanes) -> None:
        tracer, where, count = self._tracer, self._tracer.where, self._count.value
        last = self._entry(count)
        slot = tracer.cell(where(mask, 0.0, count))

        def sink() -> Lanes:
            # A child past the end is read as the last entry itself, which never comes sooner.
            left, right = (where(child < count, child, count) for child in (2 * slot.value + 1, 2 * slot.value + 2))
            left_due, right_due = self._read(left, 0), self._read(right, 0)
            child = where(right_due < left_due, right, left)
            below = [where(right_due < left_due, right_due, left_due)]
            below += [self._read(child, field) for field in range(1, self._rows.fields)]
            sinks = below[0] < last[0]
            self._write(slot.value, [where(sinks, old, new) for old, new in zip(below, last, strict=True)])
            slot.value = where(sinks, child, slot.value)
            return sinks

        while_any(tracer, sink)


def queue_of(tracer: Tracer, layout: StateLayout, side: int, owner: int) -> Queue:
    rows = layout.queues[side][owner]
    return (Ring if rows.is_in_order else Heap)(tracer, layout, rows)


def push_on_each_side(
    tracer: Tracer, layout: StateLayout, owner: int, masks: Sequence[Lanes], entries: Sequence[Sequence[Lanes]]
) -> None:
    """Push each side's entry where its mask holds. A pair cannot meet while its queues differ."""
    for side, (mask, entry) in enumerate(zip(masks, entries, strict=True)):
        queue_of(tracer, layout, side, owner).push(mask, entry)
    if not layout.unlike_until:
        return
    differs = masks[0] ^ masks[1]
    for first, second in zip(*entries, strict=True):
        differs |= first != second
    until = tracer.row(layout.unlike_until[0])
    for mask, (due, *_) in zip(masks, entries, strict=True):
        until.value = tracer.where(mask & differs & (due > until.value), due, until.value)
