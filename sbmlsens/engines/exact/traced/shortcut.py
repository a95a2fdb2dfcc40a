"""Settle the common, simple case of an event inside the kernel.

That case is triggers that fall, and at most one that rises, whose event has no delay and sets off no
other. Any other lane is left untouched for `events.Instant`, which gives the same result.
"""

import math

from sbmlsens.engines.codegen.lanes import Cell, Lanes, Tracer
from sbmlsens.engines.exact import layout as rows
from sbmlsens.engines.exact.traced.layout import TracedLayout
from sbmlsens.model.network.starting import NOTABLE_ROUNDING
from sbmlsens.support import limits


def settle_simple_events(tracer: Tracer, layout: TracedLayout, switched: Lanes) -> Lanes:
    """Settle what can be among the lanes where a trigger has `switched`, and return the rest."""
    left = tracer.cell(tracer.where(switched, 1.0, 0.0))
    with tracer.if_any(switched):
        simple = left.value > 0
        changes: dict[int, Cell] = {}
        for side in range(len(layout.sides)):
            side_changes, is_simple = _try_side(tracer, layout, side)
            simple &= is_simple
            changes |= side_changes
        for row, value in changes.items():
            tracer.row(row).value = tracer.where(simple, value.value, tracer.row(row).value)
        left.value = tracer.where(simple, 0.0, left.value)
    return left.value > 0


def _try_side(tracer: Tracer, layout: TracedLayout, side: int) -> tuple[dict[int, Cell], Lanes]:
    """Return the new value of each row that may change, and where the case is simple."""
    process, place, where = layout.process, layout.sides[side], tracer.where
    before = layout.reader(tracer, side, tracer.row(rows.TIME))
    triggers = [before(event.trigger, precise=True) for event in process.events]
    risen = tracer.lanes(0.0)  # counts the triggers that rise, and is infinite if an event needs Python
    assigned: dict[int, Cell] = {}
    for e, event in enumerate(process.events):
        rises = triggers[e] > tracer.row(place[len(process.variables) + e]).value
        risen += where(rises, 1.0 if e in layout.simple_events else math.inf, 0.0)
        if e not in layout.simple_events:
            continue
        for target, node in zip(event.targets, event.values, strict=True):
            exact = value = before(node, precise=True)
            usable = abs(value) < math.inf
            if process.whole[target]:
                value = tracer.intrinsic("floor", exact + 0.5)
                usable = (value >= 0) & (value < limits.COUNT) & (abs(value - exact) <= NOTABLE_ROUNDING * exact)
            risen += where(rises & ~usable, math.inf, 0.0)
            if target not in assigned:
                assigned[target] = tracer.cell(tracer.row(place[target]).value)
            assigned[target].value = where(rises, value, assigned[target].value)

    after = layout.reader(tracer, side, tracer.row(rows.TIME), assigned=assigned)
    changes = {place[target]: cell for target, cell in assigned.items()}
    simple = risen <= 1
    for e, event in enumerate(process.events):
        settled = changes[place[len(process.variables) + e]] = tracer.cell(after(event.trigger, precise=True))
        simple &= settled.value <= triggers[e]
    return changes, simple
