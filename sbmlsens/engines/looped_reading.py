"""Evaluate thousands of formulas in a traced kernel, by loops over those that have the same form.

Written out, they would take minutes to compile. A network's slopes have far fewer forms than instructions, so here a
form is traced once, and its loop finds each formula's arguments in a table.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from sbmlsens.engines.codegen.intervals import point
from sbmlsens.engines.codegen.lanes import Cell, Tracer
from sbmlsens.engines.codegen.loops import for_each
from sbmlsens.engines.codegen.program import Node, Program
from sbmlsens.engines.reading import Reader

Times = tuple[Cell, ...]  # one time, or the two ends of a window

_LARGEST_FORM = 6  # instructions: larger forms store fewer values on the way, but there are more of them to compile


class Use(NamedTuple):
    """A call `action(value, *cells)` with the value of a `node` at some `times`, or over a window its bounds."""

    action: Callable[..., None]
    node: Node
    times: Times
    cells: tuple[Cell, ...]


class _Formula(NamedTuple):
    """A node that does not read the time has no `times`, so that all times share it."""

    node: Node
    times: Times


class _Tree(NamedTuple):
    """How a formula is made from `leaves` that lie in cells. Those are ready after the loops of some `depth`."""

    form: Hashable
    leaves: tuple[_Formula, ...]
    size: int
    depth: int


class _Member(NamedTuple):
    """One turn of a loop."""

    formula: _Formula
    leaves: tuple[_Formula, ...]
    cells: tuple[Cell, ...]


def use_in_loops(tracer: Tracer, program: Program, uses: Sequence[Use], reader: Callable[[Times], Reader]) -> None:
    """Make all the calls in `uses`, in no particular order. No action may change what a formula reads."""
    with tracer.writing_tables():
        _Loops(tracer, program, reader).trace(uses)


class _Loops:
    def __init__(self, tracer: Tracer, program: Program, reader: Callable[[Times], Reader]) -> None:
        self._tracer, self._program, self._reader = tracer, program, reader
        self._timeless = reader(())
        self._trees: dict[_Formula, _Tree] = {}
        self._cells: dict[_Formula, tuple[Cell, ...]] = {}  # two for the bounds over a window, and otherwise one
        self._loops: dict[tuple[float, Callable[..., None], Hashable], list[_Member]] = defaultdict(list)

    def trace(self, uses: Sequence[Use]) -> None:
        roots = [self._formula(use.node, use.times) for use in uses]
        readers = self._count_readers(roots)
        formulas = sorted(readers, key=lambda formula: formula.node)
        self._write_out([formula for formula in formulas if not self._is_looped(formula)])
        for formula in filter(self._is_looped, formulas):
            self._trees[formula] = self._tree(formula)
            if readers[formula] > 1 or self._trees[formula].size >= _LARGEST_FORM:
                self._store(formula)
        for use, root in zip(uses, roots, strict=True):
            self._join_a_loop(math.inf, use.action, root, use.cells)
        for part in self._tracer.sections(sorted(self._loops.items(), key=lambda loop: loop[0][0])):
            for (_, action, _), members in part:
                self._trace_loop(action, members)

    def _formula(self, node: Node, times: Times) -> _Formula:
        return _Formula(node, times if self._program.reads_time(node) else ())

    def _arguments(self, formula: _Formula) -> list[_Formula]:
        return [self._formula(node, formula.times) for node in self._program.arguments(formula.node)]

    def _is_looped(self, formula: _Formula) -> bool:
        """A reader may know more than the instructions say, both of what reads no variable and of what is delicate."""
        node, program = formula.node, self._program
        return program.is_computed(node) and bool(program.variables(node)) and node not in self._timeless.delicate

    def _count_readers(self, roots: Iterable[_Formula]) -> Counter[_Formula]:
        readers: Counter[_Formula] = Counter()
        waiting = list(roots)
        while waiting:
            formula = waiting.pop()
            readers[formula] += 1
            if readers[formula] == 1 and self._is_looped(formula):
                waiting += self._arguments(formula)
        return readers

    def _write_out(self, formulas: Sequence[_Formula]) -> None:
        """Find or fill the cells of the formulas from which the loops start."""
        unplaced = []
        for formula in formulas:
            if cell := self._timeless.cell_of(formula.node):
                self._cells[formula] = (cell,)
            else:
                unplaced.append(formula)
            self._trees[formula] = _Tree(None, (formula,), 0, 0)
        for part in self._tracer.sections(unplaced):
            readers = {times: self._reader(times) for times in dict.fromkeys(formula.times for formula in part)}
            for formula in part:
                _put(readers[formula.times](formula.node), *self._new_cells(formula))

    def _tree(self, formula: _Formula) -> _Tree:
        parts = [self._trees[argument] for argument in self._arguments(formula)]
        form = (self._program.instructions[formula.node][0], *(part.form for part in parts))
        leaves = tuple(leaf for part in parts for leaf in part.leaves)
        return _Tree(form, leaves, 1 + sum(part.size for part in parts), max(part.depth for part in parts))

    def _new_cells(self, formula: _Formula) -> tuple[Cell, ...]:
        self._cells[formula] = tuple(self._tracer.cell() for _ in range(max(len(formula.times), 1)))
        return self._cells[formula]

    def _store(self, formula: _Formula) -> None:
        """Have a loop put the formula in a cell, which makes it a leaf to all that read it."""
        depth = self._trees[formula].depth + 1
        self._join_a_loop(depth, _put, formula, self._new_cells(formula))
        self._trees[formula] = _Tree(None, (formula,), 0, depth)

    def _join_a_loop(
        self, depth: float, action: Callable[..., None], formula: _Formula, cells: tuple[Cell, ...]
    ) -> None:
        tree = self._trees[formula]
        distinct = tuple(dict.fromkeys(tree.leaves))
        repeats = tuple(map(distinct.index, tree.leaves))
        areas = tuple(tuple(cell.area for cell in self._cells[leaf]) for leaf in distinct)
        kind = (tree.form, repeats, areas, len(formula.times) == 2)
        self._loops[depth, action, kind].append(_Member(formula, distinct, cells))

    def _trace_loop(self, action: Callable[..., None], members: Sequence[_Member]) -> None:
        """The first member's formula stands for all, with the values of each turn in the place of its leaves."""
        first = members[0]
        is_window = len(first.formula.times) == 2

        def turn(*cells: Cell) -> None:
            remaining = list(cells)
            given = {}
            for leaf in first.leaves:
                values = [remaining.pop(0).value for _ in self._cells[leaf]]
                given[leaf.node] = tuple(values) if len(values) == 2 else point(values[0]) if is_window else values[0]
            read = self._reader(first.formula.times)
            read.assume(given)
            action(read(first.formula.node), *remaining)

        rows = [(*(cell for leaf in member.leaves for cell in self._cells[leaf]), *member.cells) for member in members]
        for_each(self._tracer, rows, turn)


def _put(value: Any, *cells: Cell) -> None:
    """Store a value in one cell, or its bounds in two."""
    for cell, part in zip(cells, value if len(cells) == 2 else [value], strict=True):
        cell.value = part
