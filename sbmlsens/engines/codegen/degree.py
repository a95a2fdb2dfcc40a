"""The degree of a node as a polynomial in some of the variables."""

import math
from collections.abc import Container

from sbmlsens.engines.codegen.program import Node, Program
from sbmlsens.model.network.expressions import ARITHMETIC


def degree(program: Program, root: Node, variables: Container[int], *, arithmetic_only: bool = False) -> float:
    """Return the degree of `root` in the `variables`, or infinity if it is not a polynomial in them.

    The coefficients may be any function of the time and of the other variables, and a condition on those may choose
    between polynomials. With `arithmetic_only`, nothing but + - x / may act on the `variables`.
    Terms that cancel still count.
    """
    degrees: dict[Node, float] = {}
    for node in program.schedule([root], program.is_constant):
        operation, *operands = program.instructions[node]
        inner = [degrees.get(argument, 0.0) for argument in program.arguments(node)]
        if operation == "variable":
            degrees[node] = float(operands[0] in variables)
        elif not any(inner):
            degrees[node] = 0.0
        elif arithmetic_only and operation not in ARITHMETIC:
            degrees[node] = math.inf
        else:
            degrees[node] = _combined(operation, inner)
    return degrees[root]


def _combined(operation: str, inner: list[float]) -> float:
    """Return the degree of an operation's result, given those of its arguments, which are not all 0."""
    if operation in ("add", "subtract", "negate"):
        return max(inner)
    if operation in ("multiply", "times", "square"):
        return inner[0] + inner[-1]
    if operation == "divide" and inner[1] == 0:
        return inner[0]
    if operation == "select" and inner[0] == 0:
        return max(inner)
    return math.inf
