"""Keep a path's functionals up to date inside the kernel."""

from sbmlsens.engines.codegen.elementary import fused
from sbmlsens.engines.codegen.lanes import Cell, Lanes, Tracer
from sbmlsens.engines.exact import layout as rows
from sbmlsens.engines.exact.traced.layout import TracedLayout


def integrate(tracer: Tracer, layout: TracedLayout, elapsed: Cell, inside: Cell) -> None:
    """Add a holding time to each integral, before the jump that ends it. Integrands are read at the time `inside`."""
    for side, place in enumerate(layout.sides):
        read = layout.reader(tracer, side, inside)
        for integral in layout.process.integrals:
            total = tracer.row(place[integral.variable])
            grown = fused(read(integral.value), elapsed.value, total.value)
            total.value = tracer.where(elapsed.value > 0, grown, total.value)


def keep_records(tracer: Tracer, layout: TracedLayout, moved: Lanes) -> None:
    """Update the peaks and latches of the lanes that have `moved`."""
    for side, place in enumerate(layout.sides):
        read = layout.reader(tracer, side, tracer.row(rows.TIME))
        values = {place[record.variable]: read(record.value, precise=True) for record in layout.process.records}
        for row, value in values.items():
            tracer.row(row).value = tracer.where(moved, value, tracer.row(row).value)
    if len(layout.sides) == 2:
        _wait_for_the_other_side(tracer, layout)


def _wait_for_the_other_side(tracer: Tracer, layout: TracedLayout) -> None:
    """Make a side stand still while it has ended more cycles than the other."""
    for record in layout.process.records:
        if record.kind == "waiting":
            (cycles,) = layout.process.program.variables(record.argument)
            for place, other in (layout.sides, layout.sides[::-1]):
                is_ahead = tracer.row(place[cycles]).value > tracer.row(other[cycles]).value
                tracer.row(place[record.variable]).value = tracer.where(is_ahead, 1.0, 0.0)
