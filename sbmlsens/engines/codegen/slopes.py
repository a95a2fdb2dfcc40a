"""Differentiate a program's instructions, to any order, where sympy would be too slow.

The conventions are those of `network.calculus`: steps are flat, and in a product 0 wins over infinity.
"""

from collections.abc import Collection
from functools import reduce

from sbmlsens.engines.codegen.program import Node, Program
from sbmlsens.model.network.expressions import STEPS


class Slopes:
    """Gives a node's slope by each of the `leaves` that it reads, as new nodes of the program."""

    def __init__(self, program: Program, leaves: Collection[Node]) -> None:
        self.program = program
        self._known: dict[Node, dict[Node, Node]] = {leaf: {leaf: program.one} for leaf in leaves}

    def __call__(self, root: Node) -> dict[Node, Node]:
        if root not in self._known:
            for node in self.program.schedule([root], self._known.__contains__):
                if node not in self._known:
                    self._known[node] = self._chain_rule(node)
        return self._known[root]

    def times(self, a: Node, b: Node) -> Node:
        program = self.program
        if program.zero in (a, b):
            return program.zero
        return b if a == program.one else a if b == program.one else program.add("times", min(a, b), max(a, b))

    def total(self, terms: Collection[Node]) -> Node:
        """Return a sum, added by halves so that its slopes take little work."""
        program, left = self.program, [term for term in terms if term != self.program.zero]
        while len(left) > 1:
            odd_one = left[len(left) // 2 * 2 :]
            left = [program.add("add", a, b) for a, b in zip(left[::2], left[1::2], strict=False)] + odd_one
        return left[0] if left else program.zero

    def _chain_rule(self, node: Node) -> dict[Node, Node]:
        operation, arguments = self.program.instructions[node][0], self.program.arguments(node)
        inner = [self._known[argument] for argument in arguments]
        if operation in STEPS or not any(inner):
            return {}
        if operation in ("select", "maximum", "minimum"):
            zero, (first, second) = self.program.zero, inner[-2:]
            pairs = {leaf: (first.get(leaf, zero), second.get(leaf, zero)) for leaf in first | second}
            return {leaf: self._chosen(operation, arguments, leaf, *pair) for leaf, pair in pairs.items()}
        found: dict[Node, Node] = {}
        for place, slopes in enumerate(inner):
            outer = self._outer(operation, node, arguments, place) if slopes else self.program.zero
            for leaf, slope in slopes.items():
                term = self.times(outer, slope)
                found[leaf] = self.program.add("add", found[leaf], term) if leaf in found else term
        return found

    def _chosen(self, operation: str, arguments: tuple[Node, ...], leaf: Node, first: Node, second: Node) -> Node:
        """At a kink the slope is the mean of both sides', or for a parameter at 0 the one to its right."""
        add, program = self.program.add, self.program
        if operation == "select":
            return add("select", arguments[0], first, second)
        tie = add("multiply", program.number(0.5), add("add", first, second))
        if program.is_constant(leaf):
            tie = add("select", leaf, tie, add(operation, first, second))
        if_less, if_greater = (first, second) if operation == "minimum" else (second, first)
        otherwise = add("select", add("equal", *arguments), tie, if_greater)
        return add("select", add("less", *arguments), if_less, otherwise)

    def _outer(self, operation: str, node: Node, arguments: tuple[Node, ...], place: int) -> Node:
        """Return the slope of `node` by its argument at this `place`."""
        add, number, one = self.program.add, self.program.number, self.program.one
        first, last = arguments[0], arguments[-1]

        def inverse(*factors: Node) -> Node:
            return add("divide", one, reduce(self.times, factors))

        match operation, place:
            case ("add", _) | ("subtract", 0):
                return one
            case ("subtract" | "negate", _):
                return number(-1)
            case ("multiply" | "times", _):
                return arguments[1 - place]
            case ("divide", 0):
                return inverse(last)
            case ("divide", 1):
                return add("negate", self.times(node, inverse(last)))
            case ("power", 0):
                return self.times(last, add("power", first, add("subtract", last, one)))
            case ("power", 1):
                return self.times(node, add("log", first))
            case ("square", _):
                return self.times(number(2), first)
            case ("sqrt", _):
                return inverse(number(2), node)
            case ("exp", _):
                return node
            case ("log", _):
                return inverse(first)
            case ("cos", _):
                return add("negate", add("sin", first))
            case ("sin" | "sinh" | "cosh", _):
                return add({"sin": "cos", "sinh": "cosh", "cosh": "sinh"}[operation], first)
            case ("tanh", _):
                return add("subtract", one, add("square", node))
        # The inverse functions' slopes are all of the form sign x (constant + factor x u²)^exponent.
        sign, constant, factor, exponent = map(number, _INVERSE_FUNCTIONS[operation])
        base = add("add", constant, self.times(factor, add("square", first)))
        return self.times(sign, add("power", base, exponent))


_INVERSE_FUNCTIONS = {
    "asin": (1, 1, -1, -0.5),
    "acos": (-1, 1, -1, -0.5),
    "atan": (1, 1, 1, -1),
    "asinh": (1, 1, 1, -0.5),
    "acosh": (1, -1, 1, -0.5),
    "atanh": (1, 1, -1, -1),
}
