"""Add a step to the tallies of a path: to one integral, or to all of them in a kernel that has loops for that."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from sbmlsens.engines.codegen.elementary import fused
from sbmlsens.engines.codegen.lanes import Cell, Lanes, Tracer
from sbmlsens.engines.exact.layout import Tally
from sbmlsens.engines.looped_reading import Use


def integrate(elapsed: Lanes, is_compensated: bool, integrand: Lanes, total: Cell) -> None:
    """Add a holding time's share of an integral to a tally. An integrand that is not finite needs time to count."""
    step = -elapsed if is_compensated else elapsed
    total.value = elapsed.tracer.where(elapsed > 0, fused(integrand, step, total.value), total.value)


def tally_uses(
    tracer: Tracer,
    tallies: Sequence[tuple[int, Tally]],
    time: Cell,
    points: Sequence[Cell],
    running_sums: Sequence[Cell],
    target: Cell,
    elapsed: Cell,
) -> list[Use]:
    """Return what updates each row's tally. Marks are read at `time`, and integrands at the `points` of their draw."""

    def add_integral(is_compensated: bool, integrand: Lanes, total: Cell) -> None:
        integrate(elapsed.value, is_compensated, integrand, total)

    def add_mark(mark: Lanes, total: Cell, before: Cell, running_sum: Cell) -> None:
        fires = ~(target.value < before.value) & (target.value < running_sum.value)
        total.value = tracer.add_where(fires, total.value, mark)

    integrators: dict[bool, Callable[..., None]] = {sign: partial(add_integral, sign) for sign in (False, True)}
    sums = [tracer.cell(-math.inf), *running_sums]
    uses = []
    for row, tally in tallies:
        total = tracer.row(row)
        if tally.integrand is not None:
            when = points[tally.draw] if tally.draw < len(points) else time
            uses.append(Use(integrators[tally.compensated], tally.integrand, (when,), (total,)))
        if tally.mark is not None:
            uses.append(Use(add_mark, tally.mark, (time,), (total, *sums[tally.channel : tally.channel + 2])))
    return uses
