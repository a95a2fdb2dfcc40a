"""Evaluate a model's program inside a kernel."""

from collections.abc import Mapping
from typing import Any

from sbmlsens.engines.codegen.elementary import lane_operations
from sbmlsens.engines.codegen.intervals import interval_operations, point
from sbmlsens.engines.codegen.lanes import Cell, Tracer
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.exact.traced.layout import LAUNCH_WEIGHTS, TracedLayout


class Reader:
    """Gives the values of nodes on one side of the block, at a time or over a window of two times.

    It remembers what it has computed, so one serves a single section, and no jump may come between.
    `variables` stand in for some of the side's own.
    """

    def __init__(
        self, tracer: Tracer, layout: TracedLayout, side: int, *times: Cell, variables: Mapping[int, Cell] | None = None
    ) -> None:
        self._variables = variables or {}
        self._tracer, self._layout, self._side, self._times = tracer, layout, side, times
        self._values: dict[bool, dict[Node, Any]] = {False: {}, True: {}}
        self._operations = {precise: lane_operations(tracer, precise) for precise in self._values}
        if len(times) == 2:
            self._operations = {precise: interval_operations(ops) for precise, ops in self._operations.items()}

    def __call__(self, node: Node, precise: bool = False) -> Any:
        program = self._layout.process.program
        return program.run([node], self._operations[precise], self._leaf, self._values[precise])[0]

    def _leaf(self, node: Node) -> Any:
        tracer, layout, program = self._tracer, self._layout, self._layout.process.program
        operation, *args = program.instructions[node]
        if operation == "time":
            return self._times[0].value if len(self._times) == 1 else tuple(t.value for t in self._times)
        if operation == "variable":
            value = self._variables.get(args[0], tracer.row(layout.sides[self._side][args[0]])).value
        elif node in (program.zero, program.one):
            value = tracer.lanes(args[0])
        else:
            first = LAUNCH_WEIGHTS + len(layout.recipe.launch) + self._side * len(layout.constants)
            value = tracer.table(first + layout.slots[node])
        return value if len(self._times) == 1 else point(value)
