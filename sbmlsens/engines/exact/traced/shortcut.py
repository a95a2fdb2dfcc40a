"""Settle the common, simple case of an event inside the kernel.

That case is triggers that fall, triggers that rise and whose events then wait in a queue, and at most one event that
is executed and sets off no other. Any other lane is left untouched for `events.Instant`, which gives the same result.
"""

import math
from typing import NamedTuple

from sbmlsens.engines.codegen.lanes import Cell, Lanes, Tracer
from sbmlsens.engines.exact import layout as rows
from sbmlsens.engines.exact.traced.layout import TracedLayout
from sbmlsens.engines.exact.traced.queues import push_on_each_side, queue_of
from sbmlsens.model.network.starting import NOTABLE_ROUNDING
from sbmlsens.support import limits


class _Waiting(NamedTuple):
    """For an event with a queue: where an entry `is_due`, where its trigger `rises`, and the new `entry`."""

    is_due: Lanes
    rises: Lanes
    entry: list[Lanes]


def settle_simple_events(tracer: Tracer, layout: TracedLayout, switched: Lanes) -> Lanes:
    """Settle what can be among the lanes where a trigger has `switched`, and return the rest."""
    left = tracer.cell(tracer.where(switched, 1.0, 0.0))
    with tracer.if_any(switched):
        simple = left.value > 0
        changes: dict[int, Cell] = {}
        waiting: list[dict[int, _Waiting]] = [{} for _ in layout.sides]
        for side in range(len(layout.sides)):
            side_changes, is_simple = _try_side(tracer, layout, side, waiting[side])
            simple &= is_simple
            changes |= side_changes
        for row, value in changes.items():
            tracer.row(row).value = tracer.where(simple, value.value, tracer.row(row).value)
        for row in layout.window_end:  # an event may have changed a wave
            tracer.row(row).value = tracer.where(simple, 0.0, tracer.row(row).value)
        for e in waiting[0]:
            for side, of_side in enumerate(waiting):
                queue_of(tracer, layout, side, e).pop(simple & of_side[e].is_due)
            masks = [simple & of_side[e].rises for of_side in waiting]
            push_on_each_side(tracer, layout, e, masks, [of_side[e].entry for of_side in waiting])
        left.value = tracer.where(simple, 0.0, left.value)
    return left.value > 0


def _try_side(
    tracer: Tracer, layout: TracedLayout, side: int, waiting: dict[int, _Waiting]
) -> tuple[dict[int, Cell], Lanes]:
    """Return the new value of each row that may change, and where the case is simple. Fill in what is `waiting`."""
    process, place, where = layout.process, layout.sides[side], tracer.where
    now = tracer.row(rows.TIME)
    before = layout.reader(tracer, side, now)
    triggers = [before(event.trigger, precise=True) for event in process.events]
    executed = tracer.lanes(0.0)  # counts the events that are due, and is infinite if one needs Python
    assigned: dict[int, Cell] = {}
    for e, event in enumerate(process.events):
        is_due = rises = triggers[e] > tracer.row(place[len(process.variables) + e]).value
        if e not in layout.simple_events:
            executed += where(rises, math.inf, 0.0)
            continue
        values = [before(node, precise=True) for node in event.values]
        if event.delay is not None:
            queue = queue_of(tracer, layout, side, e)
            is_due = queue.due.value <= now.value
            entry = [now.value + before(event.delay, precise=True)]
            executed += where(rises & ~((entry[0] > now.value) & (entry[0] < math.inf)), math.inf, 0.0)
            if event.values_from_trigger_time:
                entry += [before(node, precise=True) for node in event.stored]
                sizes = (before(node, precise=True) for node in event.sizes)
                values = [stored * size for stored, size in zip(queue.next_values(), sizes, strict=True)]
            waiting[e] = _Waiting(is_due, rises, entry)
        executed += where(is_due, 1.0, 0.0)
        for target, exact in zip(event.targets, values, strict=True):
            value = exact
            usable = abs(value) < math.inf
            if process.whole[target]:
                value = tracer.intrinsic("floor", exact + 0.5)
                usable = (value >= 0) & (value < limits.COUNT) & (abs(value - exact) <= NOTABLE_ROUNDING * exact)
            executed += where(is_due & ~usable, math.inf, 0.0)
            if target not in assigned:
                assigned[target] = tracer.cell(tracer.row(place[target]).value)
            assigned[target].value = where(is_due, value, assigned[target].value)

    after = layout.reader(tracer, side, now, assigned=assigned)
    changes = {place[target]: cell for target, cell in assigned.items()}
    simple = executed <= 1
    for e, event in enumerate(process.events):
        settled = changes[place[len(process.variables) + e]] = tracer.cell(after(event.trigger, precise=True))
        simple &= settled.value <= triggers[e]
    return changes, simple
