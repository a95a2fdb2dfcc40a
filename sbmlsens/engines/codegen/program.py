"""A model's arithmetic as a flat list of instructions that name everything by index.

One program serves every use: it runs on NumPy arrays, on intervals, and on the lanes of a kernel.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sbmlsens.model.network.expressions import ARITHMETIC, FUNCTIONS

Node = int
Operations = Mapping[str, Callable[..., Any]]

LEAVES = ("number", "input", "variable", "time")
ARRAY_OPERATIONS: Operations = {**ARITHMETIC, **FUNCTIONS, "where": np.where, "abs": np.abs}
_TIME = -1  # stands for the time among the variables that a node reads
_INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}


class Program:
    """Instructions `(operation, *arguments)`, each made once. A node is an instruction's index."""

    def __init__(self) -> None:
        self.instructions: list[tuple[Any, ...]] = []
        self._plans: dict[tuple[Node, ...], list[Node]] = {}
        self._reads: list[tuple[int, ...]] = []  # by node: the variables, and _TIME, in rising order
        self._known: dict[tuple[Any, ...], Node] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def copy(self) -> "Program":
        twin = Program()
        twin.instructions, twin._reads, twin._known = self.instructions.copy(), self._reads.copy(), self._known.copy()
        return twin

    def number(self, value: float) -> Node:
        return self.add("number", float(value))

    def add(self, operation: str, *args: Any) -> Node:
        """Return the node of an instruction, which is added if it is new."""
        if operation == "multiply" and self.one in args:
            return int(args[1] if args[0] == self.one else args[0])
        instruction = (operation, *args)
        if instruction not in self._known:
            reads: tuple[int, ...] = ()
            if operation not in LEAVES:
                for argument in args:
                    if more := self._reads[argument]:
                        reads = tuple(sorted({*reads, *more})) if reads else more
            elif operation == "variable":
                reads = args
            elif operation == "time":
                reads = (_TIME,)
            self._known[instruction] = len(self.instructions)
            self.instructions.append(instruction)
            self._reads.append(reads)
        return self._known[instruction]

    def is_constant(self, node: Node) -> bool:
        return not self._reads[node]

    def reads_time(self, node: Node) -> bool:
        return self._reads[node][:1] == (_TIME,)

    def is_computed(self, node: Node) -> bool:
        """Whether a run has to work the node out: it is neither a constant nor a leaf."""
        return bool(self._reads[node]) and self.instructions[node][0] not in LEAVES

    def variables(self, *nodes: Node) -> list[int]:
        """Return the variables that any of `nodes` reads."""
        return sorted({i for node in nodes for i in self._reads[node]} - {_TIME})

    def arguments(self, node: Node) -> tuple[Node, ...]:
        operation, *args = self.instructions[node]
        return () if operation in LEAVES else tuple(args)

    def schedule(self, roots: Iterable[Node], given: Callable[[Node], bool]) -> list[Node]:
        """Return the nodes that `roots` need, arguments first, without looking behind `given` ones."""
        needed = set()
        stack = list(roots)
        while stack:
            node = stack.pop()
            if node not in needed:
                needed.add(node)
                if not given(node):
                    stack += self.arguments(node)
        return sorted(needed)

    def plan(self, roots: Sequence[Node]) -> list[Node]:
        """Return the schedule that evaluates `roots` from the constants. Events ask for the same ones often."""
        if (key := tuple(roots)) not in self._plans:
            self._plans[key] = self.schedule(key, self.is_constant)
        return self._plans[key]

    def rewritten(self, root: Node, rule: Callable[[Node], Node | None]) -> Node:
        """Return `root` with each node for which the `rule` gives another replaced by that."""
        new: dict[Node, Node] = {}
        for node in self.schedule([root], self.is_constant):
            arguments = self.arguments(node)
            if (given := rule(node)) is not None:
                new[node] = given
            elif not new.keys().isdisjoint(arguments):
                new[node] = self.add(self.instructions[node][0], *(new.get(a, a) for a in arguments))
        return new.get(root, root)

    def run(
        self, roots: Sequence[Node], operations: Operations, leaf: Callable[[Node], Any], values: dict[Node, Any]
    ) -> list[Any]:
        """Evaluate `roots`. `leaf` gives constants, variables and time; `values` keeps what is known."""
        needed = self.schedule(roots, lambda n: n in values or not self._reads[n]) if values else self.plan(roots)
        for node in needed:
            if node not in values:
                operation, *args = self.instructions[node]
                is_leaf = operation in LEAVES or not self._reads[node]
                values[node] = leaf(node) if is_leaf else operations[operation](*(values[a] for a in args))
        return [values[root] for root in roots]

    def constants(self, inputs: np.ndarray) -> np.ndarray:
        """Return the value of every constant node, and NaN for the others."""
        values = np.full(len(self.instructions), np.nan)
        with np.errstate(all="ignore"):
            for node, (operation, *args) in enumerate(self.instructions):
                if operation in ("number", "input"):
                    values[node] = args[0] if operation == "number" else inputs[args[0]]
                elif not self._reads[node]:
                    values[node] = ARRAY_OPERATIONS[operation](*(values[a] for a in args))
        return values

    def listing(self, roots: Iterable[Node]) -> tuple[list[str], dict[Node, str], list[Node]]:
        """Write out what `roots` compute in a run: the lines, each node's name, and the table `c`.

        Constants are entries of that table, so the text depends on no value and no id.
        """
        lines: list[str] = []
        table: list[Node] = []
        names = {self.zero: "0", self.one: "1"}
        for root in roots:
            for node in self.schedule([root], lambda n: n in names or not self._reads[n]):
                operation, *args = self.instructions[node]
                if node in names:
                    continue
                if not self._reads[node]:
                    names[node] = f"c[{len(table)}]"
                    table.append(node)
                elif operation in LEAVES:
                    names[node] = f"x[{args[0]}]" if args else "t"
                else:
                    names[node] = f"v{len(lines)}"
                    given = [names[a] for a in args]
                    infix = _INFIX.get(operation)
                    text = f" {infix} ".join(given) if infix else f"{operation}({', '.join(given)})"
                    lines.append(f"{names[node]} = {text}")
        return lines, names, table
