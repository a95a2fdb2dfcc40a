"""The scratch space of a leap, and loops that work on both sides of a pair at once."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from sbmlsens.engines.codegen.lanes import Cell, Tracer
from sbmlsens.engines.codegen.loops import for_each
from sbmlsens.engines.leaping.layout import LeapLayout

Body = Callable[..., None]
Rows = Callable[["Side"], Iterable[Sequence[Cell | float]]]


class Side:
    """The cells of one side, in dictionaries by count and in lists by channel. `scheme` explains the symbols."""

    def __init__(self, tracer: Tracer, layout: LeapLayout, number: int) -> None:
        def by_count() -> dict[int, Cell]:
            return {i: tracer.cell() for i in layout.counts}

        def by_channel() -> list[Cell]:
            return [tracer.cell() for _ in layout.process.channels]

        self.number = number
        self.state = {i: tracer.row(layout.sides[number][i]) for i in layout.counts}
        self.readable = by_count()  # x and then m, without their debts: what the laws read
        self.half = by_count()  # the debt that goes through the linear system, and then m - x
        self.change = by_count()  # q, and later Σ ζ Y
        self.solution = by_count()  # where the linear system is solved
        self.crumb = by_count()  # the count if that is a crumb, and otherwise 1 or more
        self.firings = by_channel()  # their mean, and later Y
        self.scarcest = by_channel()  # the least count that a channel changes, over that change
        self.slopes = [{i: tracer.cell() for i in slopes} for slopes in layout.slopes]  # times h/2
        self.matrix = {entry: tracer.cell() for entry in sorted(layout.elimination.entries)}
        self.one = tracer.cell(1.0)

    def diagonal(self, count: int) -> Cell:
        return self.matrix.get((count, count), self.one)


def for_sides(tracer: Tracer, sides: Sequence[Side], body: Body, rows: Rows) -> None:
    """Run `body` on each side's `rows`. The sides take turns, so that one can work while the other waits."""
    joined = [[item for row in of_sides for item in row] for of_sides in zip(*map(rows, sides), strict=True)]

    def on_each_side(*items: Any) -> None:
        width = len(items) // len(sides)
        for first in range(0, len(items), width):
            body(*items[first : first + width])

    for_each(tracer, joined, on_each_side)
