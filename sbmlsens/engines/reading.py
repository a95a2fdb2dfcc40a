"""Evaluate a model's program inside a traced kernel."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from sbmlsens.engines.codegen.elementary import lane_operations
from sbmlsens.engines.codegen.intervals import Interval, interval_operations, point
from sbmlsens.engines.codegen.lanes import Cell, Tracer
from sbmlsens.engines.codegen.program import Node, Program
from sbmlsens.engines.draws import DRAW_OPERATIONS


class Reader:
    """Gives the values of nodes at one time, or their bounds over a window between two `times`.

    `state` holds the variables, and `slots` gives each constant's place in the kernel's table. A reader remembers
    what it has computed, so it serves a single section, and the state must not change while it is in use. The nodes
    that are `delicate` are always precise.
    """

    def __init__(
        self,
        tracer: Tracer,
        program: Program,
        state: Sequence[Cell],
        slots: Mapping[Node, int],
        *times: Cell,
        delicate: Collection[Node] = (),
    ) -> None:
        self._tracer, self._program = tracer, program
        self._state, self._slots, self._times = state, slots, times
        self.delicate = delicate
        self._is_window = len(times) == 2
        self._values: dict[bool, dict[Node, Any]] = {False: {}, True: {}}
        self._operations = {precise: lane_operations(tracer, precise) for precise in self._values}
        if self._is_window:
            self._operations = {precise: interval_operations(ops) for precise, ops in self._operations.items()}
        else:
            self._operations = {precise: {**ops, **DRAW_OPERATIONS} for precise, ops in self._operations.items()}

    def __call__(self, node: Node, precise: bool = False) -> Any:
        """If `precise`, functions come from the C library and not from the fast polynomials."""
        if self.delicate and not precise:
            known = self._values[False]
            for part in self._program.schedule([node], lambda n: n in known or n in self.delicate):
                if part in self.delicate and part not in known:
                    known[part] = self(part, precise=True)
        return self._program.run([node], self._operations[precise], self._leaf, self._values[precise])[0]

    def cell_of(self, node: Node) -> Cell | None:
        """Return where a variable or a constant lies. The numbers 0 and 1 lie nowhere."""
        operation, *arguments = self._program.instructions[node]
        if operation == "variable":
            return self._state[arguments[0]]
        return self._tracer.constant(self._slots[node]) if node in self._slots else None

    def assume(self, given: Mapping[Node, Any]) -> None:
        """Take the values of some nodes as `given`, or over a window their bounds."""
        for precise, values in self._values.items():
            values.update(given)
            if not self._is_window:
                continue
            general = self._operations[precise]["multiply"]
            self._operations[precise] = {**self._operations[precise], "multiply": partial(self._multiply, general)}

    def _multiply(self, general: Callable[..., Interval], first: Interval, second: Interval) -> Interval:
        """Most products are of a range and a count, and take far fewer operations than the `general` rule."""
        (factor, same), (low, high) = (first, second) if first[0] is first[1] else (second, first)
        if factor is not same or low is high:
            return general(first, second)
        one, other = low * factor, high * factor
        where = self._tracer.where
        return where(one < other, one, other), where((one > other) | (one != one), one, other)  # which keeps a NaN

    def _leaf(self, node: Node) -> Any:
        operation, *arguments = self._program.instructions[node]
        if operation == "time":
            return tuple(time.value for time in self._times) if self._is_window else self._times[0].value
        if operation == "variable":
            value = self._state[arguments[0]].value
        elif node in (self._program.zero, self._program.one):
            value = self._tracer.lanes(arguments[0])
        else:
            value = self._tracer.table(self._slots[node])
        return point(value) if self._is_window else value
