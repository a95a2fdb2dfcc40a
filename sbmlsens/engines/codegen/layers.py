"""Evaluate thousands of like formulas in a few array operations, where one for each would be mostly overhead."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbmlsens.engines.codegen.intervals import point
from sbmlsens.engines.codegen.program import Node, Operations, Program

_NOT_BY_ELEMENT = {"interpolated", "mean", "cov"}  # these cannot act on the rows of many nodes at once


class _Layer(NamedTuple):
    """Instructions with one operation, none of which reads another. Each argument is constant in all, or in none."""

    operation: str
    results: np.ndarray
    arguments: np.ndarray
    constant: tuple[bool, ...]


class Layers:
    """The instructions that some `roots` need. Every node has a row in a table of values."""

    def __init__(self, program: Program, roots: Sequence[Node]) -> None:
        plan = program.plan(roots)
        row = {node: place for place, node in enumerate(plan)}
        depth = dict.fromkeys(plan, 0)
        grouped = defaultdict(list)
        for node in filter(program.is_computed, plan):
            operation, *arguments = program.instructions[node]
            depth[node] = 1 + max(depth[argument] for argument in arguments)
            constant = tuple(map(program.is_constant, arguments))
            grouped[depth[node], operation, constant].append([row[node], *(row[a] for a in arguments)])
        tables = {key: np.transpose(grouped[key]) for key in sorted(grouped)}
        self._layers = [_Layer(name, rows[0], rows[1:], constant) for (_, name, constant), rows in tables.items()]
        self._plan = np.array(plan)
        self._roots = np.array([row[root] for root in roots], dtype=np.intp)
        self._varying = [(row[n], n) for n in plan if not (program.is_constant(n) or program.is_computed(n))]
        self.are_usable = _NOT_BY_ELEMENT.isdisjoint(layer.operation for layer in self._layers)

    def values(
        self, operations: Operations, constants: np.ndarray, leaf: Callable[[Node], Any], shape: tuple[int, ...]
    ) -> np.ndarray:
        """Return an array (root, ...) of this `shape`. `leaf` gives the variables and the time."""
        table = self._table(constants, leaf, shape)
        for layer in self._layers:
            table[layer.results] = operations[layer.operation](*table[layer.arguments])
        return table[self._roots]

    def bounds(
        self, operations: Operations, constants: np.ndarray, leaf: Callable[[Node], Any], shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper bounds as two such arrays. `leaf` gives intervals."""
        low = self._table(constants, lambda node: leaf(node)[0], shape)
        high = self._table(constants, lambda node: leaf(node)[1], shape)
        for layer in self._layers:
            kinds = zip(layer.arguments, layer.constant, strict=True)
            arguments = (point(low[rows]) if constant else (low[rows], high[rows]) for rows, constant in kinds)
            low[layer.results], high[layer.results] = operations[layer.operation](*arguments)
        return low[self._roots], high[self._roots]

    def _table(self, constants: np.ndarray, leaf: Callable[[Node], Any], shape: tuple[int, ...]) -> np.ndarray:
        table = np.empty((len(self._plan), *shape))
        table.T[...] = constants[self._plan]
        for row, node in self._varying:
            table[row] = leaf(node)
        return table
