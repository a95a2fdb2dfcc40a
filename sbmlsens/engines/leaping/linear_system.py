"""The linear system of a leap, factored and solved in the lanes of a kernel."""

from collections.abc import Iterable, Sequence

from sbmlsens.engines.codegen.elementary import fused
from sbmlsens.engines.codegen.lanes import Cell, Tracer
from sbmlsens.engines.leaping.elimination import Elimination, Entry, interleaved
from sbmlsens.engines.leaping.sides import Body, Side, for_sides


class LinearSystem:
    """Works on each side's `matrix` and `solution`, in their own place."""

    def __init__(self, tracer: Tracer, sides: Sequence[Side], elimination: Elimination) -> None:
        self._tracer, self._sides, self._elimination = tracer, sides, elimination

    def factor(self) -> None:
        """Turn the matrix into L and U, both with a diagonal of ones, and the inverses of the pivots."""
        elimination = self._elimination
        for pivots in elimination.rounds:
            self._on_matrix(_invert, [((i, i),) for i in pivots])
            self._on_matrix(_multiply, [((i, j), (j, j)) for i, j in elimination.lower(pivots)])
            self._on_matrix(_subtract_product, elimination.updates(pivots))
        self._on_matrix(_multiply, [((i, j), (i, i)) for i, j in elimination.upper(elimination.order)])

    def solve(self) -> None:
        """Multiply the solution by the inverse of the matrix, which has been factored."""
        order = self._elimination.order
        self._substitute(self._elimination.lower(order))
        for_sides(self._tracer, self._sides, _multiply, lambda s: [(s.solution[i], s.matrix[i, i]) for i in order])
        self._substitute(self._elimination.upper(order[::-1]))

    def _substitute(self, entries: Sequence[Entry]) -> None:
        ordered = interleaved(entries)

        def rows(side: Side) -> list[tuple[Cell, ...]]:
            return [(side.solution[i], side.matrix[i, j], side.solution[j]) for i, j in ordered]

        for_sides(self._tracer, self._sides, _subtract_product, rows)

    def _on_matrix(self, body: Body, rows: Sequence[Iterable[Entry]]) -> None:
        for_sides(self._tracer, self._sides, body, lambda side: [[side.matrix[at] for at in row] for row in rows])


def _invert(pivot: Cell) -> None:
    pivot.value = 1 / pivot.value


def _multiply(cell: Cell, factor: Cell) -> None:
    cell.value *= factor.value


def _subtract_product(total: Cell, first: Cell, second: Cell) -> None:
    total.value = fused(-first.value, second.value, total.value)
