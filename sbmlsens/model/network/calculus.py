"""Derivatives of expressions, finite wherever the law is.

The plain chain rule gives 0 x infinity at zero copies, as in the Hill exponent's x^n log x or in
1/(1 + (K/x)^n). `times` lets the 0 win there, which is the limit.
"""

import math
from collections.abc import Callable

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.distributions import DISCRETE
from sbmlsens.model.network.expressions import ONE, ZERO, call

_ROOT_OF_2_PI = ex.number(math.sqrt(2 * math.pi))
_OUTER: dict[str, Callable[[Expr], Expr]] = {
    "exp": lambda u: call("exp", u),
    "log": lambda u: 1 / u,
    "sqrt": lambda u: 1 / (2 * call("sqrt", u)),
    "sin": lambda u: call("cos", u),
    "cos": lambda u: -call("sin", u),
    "asin": lambda u: 1 / call("sqrt", 1 - u**2),
    "acos": lambda u: -1 / call("sqrt", 1 - u**2),
    "atan": lambda u: 1 / (1 + u**2),
    "sinh": lambda u: call("cosh", u),
    "cosh": lambda u: call("sinh", u),
    "tanh": lambda u: call("cosh", u) ** -2,
    "asinh": lambda u: 1 / call("sqrt", u**2 + 1),
    "acosh": lambda u: 1 / call("sqrt", u**2 - 1),
    "atanh": lambda u: 1 / (1 - u**2),
    "normal_quantile": lambda u: call("exp", call("normal_quantile", u) ** 2 / 2) * _ROOT_OF_2_PI,
}


class Differentiator:
    """Differentiates many expressions that share parts.

    Step functions and whole random draws count as flat: `dependence` knows what that leaves out. At a kink of
    max or min the result is the mean of the two one-sided derivatives, or the one from the right
    where the symbol is 0.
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
        if name == "select":
            return call("select", args[0], slopes[1], slopes[2])
        if name == "power":
            base, exponent = args
            lowered = call("select", call("equal", base, ZERO), ex.power(ZERO, exponent - 1), expr / base)
            by_base = call("times", slopes[0], call("times", exponent, lowered))
            return by_base + call("times", slopes[1], call("times", expr, call("log", base)))
        if name == "gamma_quantile":
            return call("times", call("gamma_slope", *args), slopes[1])
        if name == "cut_normal_quantile":
            chance, low, high = args
            by_low = call("times", (1 - chance) * call("exp", (expr**2 - low**2) / 2), slopes[1])
            return by_low + call("times", chance * call("exp", (expr**2 - high**2) / 2), slopes[2])
        if name == "log_base":
            return self(call("log", args[1]) / call("log", args[0]), symbol)
        if name in ("maximum", "minimum"):
            tie = call("select", call("equal", symbol, ZERO), call(name, *slopes), (slopes[0] + slopes[1]) / 2)
            if_less, if_greater = slopes if name == "minimum" else reversed(slopes)
            return call("select", call("less", *args), if_less, call("select", call("equal", *args), tie, if_greater))
        return call("times", _OUTER[name](args[0]), slopes[0])
