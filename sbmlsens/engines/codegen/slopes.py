"""Differentiate a program's instructions, to any order, where sympy would be too slow."""

from collections.abc import Collection

from sbmlsens.engines.codegen.program import Node, Program
from sbmlsens.model.network.derivative_rules import CHOICES, PARTIALS, VALUE, Formula, U, V, build, slope_of_choice
from sbmlsens.model.network.expressions import STEPS

# A program's arithmetic is made of instructions like any other, so it needs rules too.
_PARTIALS: dict[str, list[Formula]] = {
    **PARTIALS,
    "add": [1, 1],
    "subtract": [1, -1],
    "negate": [-1],
    "multiply": [V, U],
    "times": [V, U],
    "divide": [("divide", 1, V), ("negate", ("times", VALUE, ("divide", 1, V)))],
    "square": [("times", 2, U)],
    "tanh": [("subtract", 1, ("square", VALUE))],  # in this form, slopes of every order need no other function
}


class Slopes:
    """Gives a node's slope by each of the `leaves` that it reads, as new nodes of the program.

    It is the `Algebra` in which the rules of differentiation build those nodes.
    """

    def __init__(self, program: Program, leaves: Collection[Node]) -> None:
        self.program = program
        self._known: dict[Node, dict[Node, Node]] = {leaf: {leaf: program.one} for leaf in leaves}

    def __call__(self, root: Node) -> dict[Node, Node]:
        if root not in self._known:
            for node in self.program.schedule([root], self._known.__contains__):
                if node not in self._known:
                    self._known[node] = self._chain_rule(node)
        return self._known[root]

    def number(self, value: float) -> Node:
        return self.program.one if value == 1 else self.program.number(value)

    def apply(self, operation: str, *arguments: Node) -> Node:
        return self.times(*arguments) if operation == "times" else self.program.add(operation, *arguments)

    def times(self, a: Node, b: Node) -> Node:
        """Return a product in which 0 wins over infinity. Factors of 0 and 1 add no instruction."""
        program = self.program
        if program.zero in (a, b):
            return program.zero
        if a == program.one:
            return b
        if b == program.one:
            return a
        return program.add("times", min(a, b), max(a, b))

    def total(self, terms: Collection[Node]) -> Node:
        """Return a sum, added in pairs so that its slopes take little work."""
        program = self.program
        left = [term for term in terms if term != program.zero]
        while len(left) > 1:
            unpaired = left[len(left) // 2 * 2 :]
            left = [program.add("add", a, b) for a, b in zip(left[::2], left[1::2], strict=False)] + unpaired
        return left[0] if left else program.zero

    def _chain_rule(self, node: Node) -> dict[Node, Node]:
        program = self.program
        operation = program.instructions[node][0]
        arguments = program.arguments(node)
        inner = [self._known[argument] for argument in arguments]
        by_leaf: dict[Node, Node] = {}
        if operation in STEPS or not any(inner):
            return by_leaf
        if operation in CHOICES:
            first, second = inner[-2:]
            for leaf in first | second:
                pair = first.get(leaf, program.zero), second.get(leaf, program.zero)
                parameter = leaf if program.is_constant(leaf) else None
                by_leaf[leaf] = slope_of_choice(self, operation, arguments, pair, parameter)
            return by_leaf
        for place, slopes in enumerate(inner):
            if not slopes:
                continue
            outer = build(self, _PARTIALS[operation][place], arguments, node)
            for leaf, slope in slopes.items():
                term = self.times(outer, slope)
                by_leaf[leaf] = program.add("add", by_leaf[leaf], term) if leaf in by_leaf else term
        return by_leaf
