"""Gaussian elimination for a sparse matrix whose pattern is known beforehand.

Its pivots are the diagonal's, in an order that keeps the fill small. Every lane then does the same operations, which
are listed here once. That is stable for the matrices of a leap, which are close to being diagonally dominant.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

Entry = tuple[int, int]  # a row and a column


class Elimination:
    """The steps that factor a matrix as L D U in its own place, and that solve with the factors.

    `entries` holds the pattern with its fill. `rounds` are groups of pivots that do not affect each other. Each pivot's
    `columns` and `rows` are the later ones in its row and in its column.
    """

    def __init__(self, pattern: Collection[Entry]) -> None:
        self.pivots = sorted({index for entry in pattern for index in entry})
        self.columns: dict[int, set[int]] = {pivot: set() for pivot in self.pivots}
        self.rows: dict[int, set[int]] = {pivot: set() for pivot in self.pivots}
        self.entries = {(pivot, pivot) for pivot in self.pivots}
        for row, column in pattern:
            self._add(row, column)
        self.rounds: list[list[int]] = []
        earliest_round: dict[int, int] = defaultdict(int)
        left = set(self.pivots)
        while left:
            pivot = min(left, key=lambda i: (len(self.rows[i]) * len(self.columns[i]), earliest_round[i], i))
            left.remove(pivot)
            if earliest_round[pivot] == len(self.rounds):
                self.rounds.append([])
            self.rounds[earliest_round[pivot]].append(pivot)
            for later in self.rows[pivot] | self.columns[pivot]:
                earliest_round[later] = max(earliest_round[later], earliest_round[pivot] + 1)
            self._eliminate(pivot)

    def _add(self, row: int, column: int) -> None:
        self.entries.add((row, column))
        if row != column:
            self.columns[row].add(column)
            self.rows[column].add(row)

    def _eliminate(self, pivot: int) -> None:
        for row in self.rows[pivot]:
            self.columns[row].remove(pivot)
            for column in self.columns[pivot]:
                self._add(row, column)
        for column in self.columns[pivot]:
            self.rows[column].remove(pivot)

    def lower(self, pivots: Sequence[int]) -> list[Entry]:
        return [(row, pivot) for pivot in pivots for row in sorted(self.rows[pivot])]

    def upper(self, pivots: Sequence[int]) -> list[Entry]:
        return [(pivot, column) for pivot in pivots for column in sorted(self.columns[pivot])]

    def updates(self, pivots: Sequence[int]) -> list[tuple[Entry, Entry, Entry]]:
        """Return the entries from which a round takes a product, each with the two factors."""
        lower = self.lower(pivots)
        return [((row, j), (row, pivot), (pivot, j)) for row, pivot in lower for j in sorted(self.columns[pivot])]

    @property
    def order(self) -> list[int]:
        return [pivot for pivots in self.rounds for pivot in pivots]


def interleaved(entries: Sequence[Entry]) -> list[Entry]:
    """Reorder the steps of a substitution so that neighbours seldom wait for each other.

    Each entry changes its row's unknown by its column's, which has had all its own changes by then.
    """
    ready: dict[int, int] = defaultdict(int)  # the first turn in which each unknown can be used
    turns = {}
    for row, column in entries:
        turns[row, column] = max(ready[row], ready[column])
        ready[row] = turns[row, column] + 1
    return sorted(entries, key=turns.__getitem__)
