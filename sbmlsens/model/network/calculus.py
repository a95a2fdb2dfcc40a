"""Derivatives of expressions, finite wherever the law is.

The plain chain rule gives 0 x infinity at zero copies, as in the Hill exponent's x^n log x or in
1/(1 + (K/x)^n). `times` lets the 0 win there, which is the limit.
"""

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.derivative_rules import CHOICES, PARTIALS, build, slope_of_choice
from sbmlsens.model.network.distributions import DISCRETE
from sbmlsens.model.network.expressions import ONE, ZERO, call


class _ExpressionAlgebra:
    """Builds the formulas of `derivative_rules` as expressions."""

    def number(self, value: float) -> Expr:
        return ex.number(value)

    def apply(self, operation: str, *arguments: Expr) -> Expr:
        if operation in ex.ARITHMETIC:
            return ex.ARITHMETIC[operation](*arguments)
        if operation == "power" and arguments[1] == -sympy.S.Half:  # a root is quicker than a general power
            return 1 / call("sqrt", arguments[0])
        return call(operation, *arguments)


_ALGEBRA = _ExpressionAlgebra()
_BEFORE_THE_KNOTS = 5  # the arguments of `from_chances`


class Differentiator:
    """Differentiates many expressions that share parts.

    Step functions and whole random draws count as flat: `dependence` knows what that leaves out.
    """

    def __init__(self) -> None:
        self._symbols: dict[Expr, frozenset[Expr]] = {}
        self._derivatives: dict[tuple[Expr, Expr], Expr] = {}

    def symbols(self, expr: Expr) -> frozenset[Expr]:
        if expr not in self._symbols:
            inner = frozenset().union(*map(self.symbols, expr.args))
            self._symbols[expr] = frozenset([expr]) if expr.is_Symbol else inner
        return self._symbols[expr]

    def __call__(self, expr: Expr, symbol: Expr) -> Expr:
        if symbol not in self.symbols(expr):
            return ZERO
        if (expr, symbol) not in self._derivatives:
            self._derivatives[expr, symbol] = ONE if expr.is_Symbol else self._rule(expr, symbol)
        return self._derivatives[expr, symbol]

    def _rule(self, expr: Expr, symbol: Expr) -> Expr:
        name, args = ex.name_of(expr), expr.args
        if name in ex.STEPS or name in DISCRETE:
            return ZERO
        slopes = [self(a, symbol) for a in args]
        if expr.is_Add:
            return sympy.Add(*slopes)
        if expr.is_Mul:
            return sympy.Add(*(sympy.Mul(*args[:i], d, *args[i + 1 :]) for i, d in enumerate(slopes) if d != 0))
        if expr.is_Pow:
            outer = args[1] * args[0] ** (args[1] - 1)
            return outer * slopes[0] if args[1] > 0 else call("times", outer, slopes[0])
        if name == "mean":
            return call("mean", slopes[0])
        if name in ("times", "cov"):
            return call(name, slopes[0], args[1]) + call(name, args[0], slopes[1])
        if name in CHOICES:
            return slope_of_choice(_ALGEBRA, name, args, slopes[-2:], symbol)
        if name == "power":
            # We write u^(v - 1) as u^v / u, so that a kernel computes one power for a law and its slopes.
            base, exponent = args
            lowered = call("select", call("equal", base, ZERO), ex.power(ZERO, exponent - 1), expr / base)
            by_base = call("times", exponent, lowered)
            by_exponent = build(_ALGEBRA, PARTIALS[name][1], args, expr)
            return call("times", slopes[0], by_base) + call("times", slopes[1], by_exponent)
        if name == "from_chances":
            chances = slopes[-((len(args) - _BEFORE_THE_KNOTS) // 2) :]
            by_each = (call(name, ex.number(number), args[0], *args[2:]) * d for number, d in enumerate(chances, 1))
            return sympy.Add(*by_each)
        if name == "gamma_quantile":
            return call("times", call("gamma_slope", *args), slopes[1])
        if name == "cut_normal_quantile":
            chance, low, high = args
            by_low = call("times", (1 - chance) * call("exp", (expr**2 - low**2) / 2), slopes[1])
            return by_low + call("times", chance * call("exp", (expr**2 - high**2) / 2), slopes[2])
        if name == "log_base":
            return self(call("log", args[1]) / call("log", args[0]), symbol)
        return call("times", build(_ALGEBRA, PARTIALS[name][0], args, expr), slopes[0])


def as_line(expr: Expr, symbol: Expr, differentiate: Differentiator) -> tuple[Expr, Expr] | None:
    """Return the slope and the offset of `expr`, if it is a straight line in `symbol` that is not flat."""
    if any(node.is_Function and symbol in differentiate.symbols(node) for node in ex.nodes(expr)):
        return None
    slope = differentiate(expr, symbol)
    if slope == 0 or symbol in differentiate.symbols(slope):
        return None
    return slope, ex.substitute(expr, {symbol: ZERO})
