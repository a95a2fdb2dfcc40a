"""The rules of differentiation, for sympy's expressions (`calculus`) and a program's nodes (`codegen.slopes`) alike.

Step functions count as flat. The chain rule multiplies with `times`, in which 0 wins over infinity.
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

_Term = TypeVar("_Term")

# A formula is a number, one of the three names below, or a tuple (operation, *formulas).
Formula = float | str | tuple[Any, ...]
U = "u"  # the function's first argument
V = "v"  # its second
VALUE = "value"  # its own value

# The partial derivatives of each smooth function, one for each argument.
PARTIALS: dict[str, list[Formula]] = {
    "exp": [VALUE],
    "log": [("divide", 1, U)],
    "sqrt": [("divide", 1, ("times", 2, VALUE))],
    "power": [("times", V, ("power", U, ("subtract", V, 1))), ("times", VALUE, ("log", U))],
    "sin": [("cos", U)],
    "cos": [("negate", ("sin", U))],
    "asin": [("power", ("subtract", 1, ("square", U)), -0.5)],
    "acos": [("times", -1, ("power", ("subtract", 1, ("square", U)), -0.5))],
    "atan": [("power", ("add", 1, ("square", U)), -1)],
    "sinh": [("cosh", U)],
    "cosh": [("sinh", U)],
    "tanh": [("power", ("cosh", U), -2)],
    "asinh": [("power", ("add", 1, ("square", U)), -0.5)],
    "acosh": [("power", ("subtract", ("square", U), 1), -0.5)],
    "atanh": [("power", ("subtract", 1, ("square", U)), -1)],
    "normal_quantile": [("multiply", ("exp", ("divide", ("square", VALUE), 2)), math.sqrt(2 * math.pi))],
}
# The functions whose value is that of one of their last two arguments.
CHOICES = frozenset({"select", "maximum", "minimum"})


class Algebra(Protocol[_Term]):
    """Builds terms of one kind: expressions, or nodes."""

    def number(self, value: float) -> _Term: ...

    def apply(self, operation: str, *arguments: _Term) -> _Term: ...


def build(algebra: Algebra[_Term], formula: Formula, arguments: Sequence[_Term], value: _Term) -> _Term:
    """Return a formula as a term, for a function that has these `arguments` and this `value`."""
    if isinstance(formula, str):
        return value if formula == VALUE else arguments[0 if formula == U else 1]
    if isinstance(formula, tuple):
        operation, *parts = formula
        return algebra.apply(operation, *[build(algebra, part, arguments, value) for part in parts])
    return algebra.number(formula)


def slope_of_choice(
    algebra: Algebra[_Term], name: str, arguments: Sequence[_Term], slopes: Sequence[_Term], by: _Term | None
) -> _Term:
    """Return the slope of one of CHOICES, given the `slopes` of its last two arguments.

    At a kink of max or min it is the mean of the two one-sided slopes. If `by`, the quantity that we differentiate by,
    is given and is 0, it is the slope from the right.
    """
    apply = algebra.apply
    if name == "select":
        return apply("select", arguments[0], *slopes)
    at_kink = apply("multiply", algebra.number(0.5), apply("add", *slopes))
    if by is not None:
        at_kink = apply("select", apply("equal", by, algebra.number(0)), apply(name, *slopes), at_kink)
    if_less, if_greater = slopes if name == "minimum" else reversed(slopes)
    otherwise = apply("select", apply("equal", *arguments), at_kink, if_greater)
    return apply("select", apply("less", *arguments), if_less, otherwise)
