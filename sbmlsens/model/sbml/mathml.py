"""Translate libsbml's syntax trees into expressions. No model text reaches sympy's parser."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import libsbml
import sympy
from sympy import Expr

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.expressions import ONE, TIME, ZERO, call
from sbmlsens.support import limits

AVOGADRO = 6.02214179e23  # the value that SBML Level 3 fixes


class FormulaError(SbmlsensError):
    """A formula that has no meaning here. The message goes after the name of its element."""


class UnsupportedError(FormulaError):
    """Valid SBML that has no meaning here, and harms nothing unless an output depends on it."""


def _by_node_type(table: dict[str, Any]) -> dict[int, Any]:
    """Replace each key, such as PLUS, by libsbml's number for that type of node."""
    return {getattr(libsbml, f"AST_{name}"): value for name, value in table.items()}


_CONSTANTS = _by_node_type(
    {
        "CONSTANT_E": ex.number(math.e),
        "CONSTANT_PI": ex.number(math.pi),
        "CONSTANT_TRUE": ONE,
        "CONSTANT_FALSE": ZERO,
        "NAME_AVOGADRO": ex.number(AVOGADRO),
    }
)

_UNARY = _by_node_type(
    {
        "LOGICAL_NOT": ex.negation,
        "FUNCTION_ABS": ex.absolute,
        "FUNCTION_EXP": lambda x: call("exp", x),
        "FUNCTION_LN": lambda x: call("log", x),
        "FUNCTION_FLOOR": lambda x: call("floor", x),
        "FUNCTION_CEILING": lambda x: -call("floor", -x),
        "FUNCTION_FACTORIAL": lambda x: call("factorial", x),
        "FUNCTION_SIN": lambda x: call("sin", x),
        "FUNCTION_COS": lambda x: call("cos", x),
        "FUNCTION_TAN": lambda x: call("sin", x) / call("cos", x),
        "FUNCTION_SEC": lambda x: 1 / call("cos", x),
        "FUNCTION_CSC": lambda x: 1 / call("sin", x),
        "FUNCTION_COT": lambda x: call("cos", x) / call("sin", x),
        "FUNCTION_SINH": lambda x: call("sinh", x),
        "FUNCTION_COSH": lambda x: call("cosh", x),
        "FUNCTION_TANH": lambda x: call("tanh", x),
        "FUNCTION_SECH": lambda x: 1 / call("cosh", x),
        "FUNCTION_CSCH": lambda x: 1 / call("sinh", x),
        "FUNCTION_COTH": lambda x: 1 / call("tanh", x),
        "FUNCTION_ARCSIN": lambda x: call("asin", x),
        "FUNCTION_ARCCOS": lambda x: call("acos", x),
        "FUNCTION_ARCTAN": lambda x: call("atan", x),
        "FUNCTION_ARCSEC": lambda x: call("acos", 1 / x),
        "FUNCTION_ARCCSC": lambda x: call("asin", 1 / x),
        "FUNCTION_ARCCOT": lambda x: call("atan", 1 / x),
        "FUNCTION_ARCSINH": lambda x: call("asinh", x),
        "FUNCTION_ARCCOSH": lambda x: call("acosh", x),
        "FUNCTION_ARCTANH": lambda x: call("atanh", x),
        "FUNCTION_ARCSECH": lambda x: call("acosh", 1 / x),
        "FUNCTION_ARCCSCH": lambda x: call("asinh", 1 / x),
        "FUNCTION_ARCCOTH": lambda x: call("atanh", 1 / x),
    }
)


def _root(degree: Expr, x: Expr) -> Expr:
    if degree.is_Integer and degree % 2:  # an odd root of a negative number is real
        return ex.select(call("less", x, ZERO), -ex.power(-x, 1 / degree), ex.power(x, 1 / degree))
    return ex.power(x, 1 / degree)


_BINARY = _by_node_type(
    {
        "MINUS": lambda a, b: a - b,
        "DIVIDE": lambda a, b: a / b,
        "POWER": ex.power,
        "FUNCTION_POWER": ex.power,
        "FUNCTION_ROOT": _root,
        "FUNCTION_LOG": lambda base, x: call("log_base", base, x),
        # MathML rounds the quotient toward zero, so the remainder has the dividend's sign.
        "FUNCTION_QUOTIENT": lambda a, b: call("trunc", a / b),
        "FUNCTION_REM": lambda a, b: a - b * call("trunc", a / b),
        "LOGICAL_IMPLIES": lambda a, b: ex.either(ex.negation(a), b),
        "RELATIONAL_NEQ": lambda a, b: ex.negation(call("equal", a, b)),
    }
)
_DEFAULT_FIRST_ARGUMENT = _by_node_type(
    {"FUNCTION_ROOT": sympy.Integer(2), "FUNCTION_LOG": sympy.Integer(10), "MINUS": ZERO}
)


def _pairwise_tree(join: Callable[[Expr, Expr], Expr], args: list[Expr]) -> Expr:
    """Join by halves, so that many operands make a shallow expression."""
    half = len(args) // 2
    return join(_pairwise_tree(join, args[:half]), _pairwise_tree(join, args[half:])) if half else args[0]


def _folded(join: Callable[[Expr, Expr], Expr], empty: Expr) -> Callable[[list[Expr]], Expr]:
    return lambda args: _pairwise_tree(join, [ex.truth(a) for a in args] or [empty])


def _chained(compare: Callable[[Expr, Expr], Expr]) -> Callable[[list[Expr]], Expr]:
    return lambda args: _folded(ex.both, ONE)([compare(a, b) for a, b in pairwise(args)])


def _piecewise(args: list[Expr]) -> Expr:
    """With no `otherwise` the value is undefined: NaN, which stops a run that gets there."""
    pieces = list(zip(args[0:-1:2], args[1::2], strict=True))
    expr = args[-1] if len(args) % 2 else sympy.nan
    for value, condition in reversed(pieces):
        expr = ex.select(condition, value, expr)
    return expr


_NARY = _by_node_type(
    {
        "PLUS": lambda args: sympy.Add(*args),
        "TIMES": lambda args: ex.product(*args),
        "LOGICAL_AND": _folded(ex.both, ONE),
        "LOGICAL_OR": _folded(ex.either, ZERO),
        "LOGICAL_XOR": _folded(lambda a, b: ex.negation(call("equal", a, b)), ZERO),
        "FUNCTION_MAX": lambda args: _pairwise_tree(lambda a, b: call("maximum", a, b), args or [sympy.nan]),
        "FUNCTION_MIN": lambda args: _pairwise_tree(lambda a, b: call("minimum", a, b), args or [sympy.nan]),
        "FUNCTION_PIECEWISE": _piecewise,
        "RELATIONAL_EQ": _chained(lambda a, b: call("equal", a, b)),
        "RELATIONAL_LT": _chained(lambda a, b: call("less", a, b)),
        "RELATIONAL_GT": _chained(lambda a, b: call("less", b, a)),
        "RELATIONAL_LEQ": _chained(lambda a, b: call("less_equal", a, b)),
        "RELATIONAL_GEQ": _chained(lambda a, b: call("less_equal", b, a)),
    }
)
_DRAW_PREFIX = "AST_DISTRIB_FUNCTION_"
# The distributions by node type, which follows a csymbol's URL. The csymbol's text may say anything.
DRAWS = {
    getattr(libsbml, name): name.removeprefix(_DRAW_PREFIX).lower()
    for name in dir(libsbml)
    if name.startswith(_DRAW_PREFIX)
}
_ASSOCIATIVE = {libsbml.AST_PLUS, libsbml.AST_TIMES, libsbml.AST_LOGICAL_AND, libsbml.AST_LOGICAL_OR}

Lookup = Callable[[str], Expr]
Apply = Callable[[str, Any, Lookup], Expr]


def subtrees(tree: Any) -> Iterator[Any]:
    """Yield every node of one of libsbml's trees."""
    stack = [tree]
    while stack:
        node = stack.pop()
        yield node
        stack += [node.getChild(i) for i in range(node.getNumChildren())]


class Translator:
    """Walks syntax trees. `apply(name, node, lookup)` gives the value of a call to a named function.

    A run's TIME starts at 0, when the model's own time is `origin`.
    """

    def __init__(self, apply: Apply, origin: float) -> None:
        self._apply = apply
        self._time = TIME + ex.number(origin)
        self._depth = 0
        self._measures: dict[Expr, tuple[int, int]] = {}

    def translate(self, node: Any, lookup: Lookup) -> Expr:
        """Return the expression of `node`, where `lookup` gives the value of an id."""
        if node is None:
            raise FormulaError("has no formula. Give it one")
        self._depth += 1
        try:
            if self._depth > limits.FORMULA_DEPTH:
                raise FormulaError(f"is nested over {limits.FORMULA_DEPTH} deep, the limit. Flatten it")
            expr = self._visit(node, lookup)
        finally:
            self._depth -= 1
        self._measure(expr)
        return expr

    def arguments(self, node: Any, lookup: Lookup) -> list[Expr]:
        """Translate the operands of `node`, with runs of one associative operator flattened."""
        kind = node.getType()
        stack = [node]
        operands = []
        while stack:
            top = stack.pop()
            if top is node or (kind in _ASSOCIATIVE and top.getType() == kind):
                stack += [top.getChild(i) for i in reversed(range(top.getNumChildren()))]
            else:
                operands.append(self.translate(top, lookup))
        return operands

    def _visit(self, node: Any, lookup: Lookup) -> Expr:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return lookup(node.getName())
        if kind == libsbml.AST_RATIONAL:
            return sympy.Integer(node.getNumerator()) / sympy.Integer(node.getDenominator())
        if kind == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
            digits, _, exponent = repr(node.getMantissa()).partition("e")
            return ex.number(float(f"{digits}e{node.getExponent() + int(exponent or 0)}"))
        if node.isNumber():
            return ex.number(node.getValue())
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            return self._apply("rateOf", node, lookup)
        if kind == libsbml.AST_NAME_TIME:
            return self._time
        if kind == libsbml.AST_FUNCTION or kind in DRAWS:
            return self._apply(DRAWS.get(kind, node.getName()), node, lookup)
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise UnsupportedError("uses the delay symbol, which a jump process lacks. Model the delay as reactions")
        args = self.arguments(node, lookup)
        if kind in _NARY:
            return _NARY[kind](args)
        if len(args) == 1 and kind in _DEFAULT_FIRST_ARGUMENT:
            args.insert(0, _DEFAULT_FIRST_ARGUMENT[kind])
        if kind in _UNARY and len(args) == 1:
            return _UNARY[kind](*args)
        if kind in _BINARY and len(args) == 2:
            return _BINARY[kind](*args)
        name = node.getName() or node.getOperatorName() or "an unknown element"
        if kind in _UNARY or kind in _BINARY:
            raise FormulaError(f"gives {name} {len(args)} arguments. Mend the formula")
        raise FormulaError(f"uses {name}, which is not supported. Rewrite it without")

    def _measure(self, expr: Expr) -> tuple[int, int]:
        """Return the size and depth of `expr` written out, and refuse one that has grown too much."""
        if expr not in self._measures:
            parts = [self._measure(a) for a in expr.args]
            size = 1 + sum(part_size for part_size, _ in parts)
            depth = 1 + max((part_depth for _, part_depth in parts), default=0)
            bits = max(abs(expr.p), expr.q).bit_length() if expr.is_Rational else 0
            if size > limits.EXPRESSION_NODES or depth > limits.FORMULA_DEPTH or bits > limits.NUMBER_BITS:
                raise FormulaError(
                    f"grows past the limit ({limits.EXPRESSION_NODES:,} terms, {limits.FORMULA_DEPTH} levels) "
                    "once functions and rules are written out. Simplify it"
                )
            self._measures[expr] = (size, depth)
        return self._measures[expr]
