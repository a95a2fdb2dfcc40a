"""The vocabulary of symbolic expressions.

An expression is built from sympy's symbols, numbers, `+ - * /` and the constructors here, and
from nothing else. sympy's own Piecewise, Max and elementary functions are slow to build and
simplify over the complex numbers, whereas a model means IEEE arithmetic. Truth is a number:
conditions give 0 or 1, and anything but 0 counts as true.
"""

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import chain, filterfalse
from typing import Any

import numpy as np
import scipy  # which imports special on first use
import sympy
from sympy import Expr

from sbmlsens.model.network import distributions, quantiles

TIME = sympy.Symbol("time")
ZERO, ONE = sympy.S.Zero, sympy.S.One
_MOST_MULTIPLIED = 16  # a whole exponent up to this is a few products, which is quicker than exp and log


def _factorial(x: Any) -> Any:
    return scipy.special.gamma(x + 1.0)


def _log_base(base: Any, x: Any) -> Any:
    """Return the logarithm, exactly where x is a whole power of the base: that of 1000 is not just under 3."""
    quotient = np.log(x) / np.log(base)
    nearest = np.floor(quotient + 0.5)
    return np.where(np.power(base, nearest) == x, nearest, quotient)


def _interpolated(time: Any, *knots: Any) -> Any:
    """`knots` holds some rising times, and then a value for each."""
    return np.interp(time, knots[: len(knots) // 2], knots[len(knots) // 2 :])


def _marked(value: Any, *details: Any) -> Any:
    return value


# Markers, which only a statistic holds. Each wraps a formula, and says what is wanted of it. They count as steps, since
# all depend on where that formula passes some level. `problem.reduction` replaces them before any path is averaged.
OF_CYCLES = frozenset({"period", "amplitude"})  # with two more arguments if the user gives the levels
OF_LAGS = frozenset({"earlier", "later"})  # with the lag
EPISODES = OF_CYCLES | OF_LAGS
# A quantile's comes with its level. `within` stands for the covariance of two formulas over the cycles of one path.
MARKERS = EPISODES | {"quantile", "within"}

# Arithmetic by name, for a program's instructions and the rules of differentiation.
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
    "square": lambda a: a * a,
}
# Every function that an expression may hold, with its meaning on floats and arrays.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "log_base": _log_base,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "factorial": _factorial,
    "floor": np.floor,
    "trunc": np.trunc,
    "power": np.power,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "less_equal": lambda a, b: np.less_equal(a, b) * 1.0,
    "equal": lambda a, b: np.equal(a, b) * 1.0,
    "select": lambda condition, a, b: np.where(condition != 0, a, b),
    # A product in which 0 wins over infinity and NaN: it keeps derivatives finite at zero copies.
    "times": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "interpolated": _interpolated,  # only outputs hold it, so no kernel has it
    **distributions.FUNCTIONS,
    # Statistics over cells, which only outputs hold. These are their values where all cells are in one state.
    "mean": lambda a: a,
    "cov": lambda a, b: 0.0 * a * b,
    **dict.fromkeys(sorted(MARKERS), _marked),
    "from_chances": quantiles.from_chances,  # only the formula of a quantile holds it
}
STATISTICS = frozenset({"mean", "cov"})
# What an output may ask of a whole path. These have no value of their own: `functionals` makes variables of them.
FUNCTIONALS = frozenset({"integral", "average", "time_until", "peak", "time_of_peak", "ever", "firings"})
COMPARISONS = frozenset({"less", "less_equal", "equal"})
# The functions that jump as their arguments move.
STEPS = COMPARISONS | {"floor", "trunc", "factorial"} | MARKERS

_NODES = {name: sympy.Function(name) for name in (*FUNCTIONS, *FUNCTIONALS)}


@lru_cache(maxsize=1024)
def number(value: float) -> Expr:
    """Return the decimal that `value` prints as, exactly, so that `time / 0.1` has no rounding."""
    if math.isnan(value):
        return sympy.nan
    if math.isinf(value):
        return sympy.oo if value > 0 else -sympy.oo
    exact = Fraction(repr(float(value)))
    return sympy.Rational(exact.numerator, exact.denominator)


def is_number(expr: Expr) -> bool:
    """Whether `expr` is a literal, infinities and NaN included."""
    return bool(expr.is_Number) or expr is sympy.zoo


def to_float(expr: Expr) -> float:
    """Return a literal as a float. sympy's 1/0 is infinity."""
    return math.inf if expr is sympy.zoo else float(expr)


def is_monomial(expr: Expr) -> bool:
    """Whether `expr` only multiplies symbols and numbers, as most laws of a large network do."""
    return all(factor.is_Atom for factor in sympy.Mul.make_args(expr))


def is_negated(expr: Expr) -> bool:
    """Whether `expr` starts with a minus sign."""
    return bool(expr.as_coeff_Mul()[0].is_negative)


def name_of(expr: Expr) -> str:
    """Return the name of the function at the top of `expr`, or "" if there is none."""
    return str(expr.func.__name__) if expr.is_Function else ""


def call(name: str, *args: Expr) -> Expr:
    """Apply one of FUNCTIONS or FUNCTIONALS, folding what is known already."""
    if name in FUNCTIONS and all(is_number(a) for a in args):
        with np.errstate(all="ignore"):
            return number(float(FUNCTIONS[name](*(np.float64(to_float(a)) for a in args))))
    if name == "select":
        if is_number(args[0]):
            return args[2] if args[0] == 0 else args[1]
        if args[1] == args[2]:
            return args[1]
    if name == "times" and any(a.is_Rational for a in args):
        return ZERO if ZERO in args else args[0] * args[1]
    if name == "power" and args[1].is_Integer and abs(args[1]) <= _MOST_MULTIPLIED:
        return args[0] ** args[1]
    if name == "power" and args[1] == sympy.S.Half:
        return call("sqrt", args[0])
    return _NODES[name](*args)


def product(*factors: Expr) -> Expr:
    """Return what `sympy.Mul` does. Mass action needs none of its search for simplifications, which is slow."""
    kept = [factor for factor in factors if factor is not ONE]
    if len(kept) == 1:
        return kept[0]
    parts = [part for factor in kept for part in sympy.Mul.make_args(factor)]
    symbols = {part.name: part for part in parts if type(part) is sympy.Symbol}
    numbers = [part for part in parts if part.is_Rational and part is not ZERO] if len(symbols) < len(parts) else []
    if len(numbers) > 1 or len(numbers) + len(symbols) < len(parts):
        return sympy.Mul(*kept)
    # A private constructor, ten times as quick as any other; tests/model/network/test_calculus.py guards it.
    return sympy.Mul._from_args([*numbers, *(symbols[name] for name in sorted(symbols))], True)


def power(base: Expr, exponent: Expr) -> Expr:
    return call("power", base, exponent)


def select(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    return call("select", truth(condition), then, otherwise)


def absolute(x: Expr) -> Expr:
    return call("maximum", x, -x)


def is_truth(expr: Expr) -> bool:
    """Whether `expr` is 0 or 1 by construction."""
    if name_of(expr) == "select":
        return is_truth(expr.args[1]) and is_truth(expr.args[2])
    return name_of(expr) in (*COMPARISONS, "ever") or expr in (ZERO, ONE)


def truth(x: Expr) -> Expr:
    """Return 1 where `x` is not 0, and 0 elsewhere."""
    return x if is_truth(x) else call("select", call("equal", x, ZERO), ZERO, ONE)


def negation(x: Expr) -> Expr:
    return select(x, ZERO, ONE)


def both(a: Expr, b: Expr) -> Expr:
    return select(a, truth(b), ZERO)


def either(a: Expr, b: Expr) -> Expr:
    return select(a, ONE, truth(b))


def rebuild(expr: Expr, args: list[Expr]) -> Expr:
    """Return `expr` with other arguments."""
    return call(name_of(expr), *args) if expr.is_Function else expr.func(*args)


def substitute(expr: Expr, replacements: dict[Expr, Expr]) -> Expr:
    """Replace subexpressions, visiting each shared one once."""
    if not replacements:
        return expr
    done = dict(replacements)

    def visit(node: Expr) -> Expr:
        if node not in done:
            args = [visit(a) for a in node.args]
            same = all(new is old for new, old in zip(args, node.args, strict=True))
            done[node] = node if same else rebuild(node, args)
        return done[node]

    return visit(expr)


def nodes(*exprs: Expr) -> Iterator[Expr]:
    """Yield each distinct subexpression once, in an order that does not depend on hashing."""
    seen: set[Expr] = set()
    stack = list(reversed(exprs))
    while stack:
        node = stack.pop()
        before = len(seen)
        seen.add(node)  # once, as sympy's hashes are slow
        if len(seen) > before:
            stack += node.args[::-1]
            yield node


def symbols_in(*exprs: Expr) -> set[Expr]:
    """Return the symbols that occur in any of `exprs`."""
    factors = [factor for expr in exprs for factor in sympy.Mul.make_args(expr)]
    inner = nodes(*(factor for factor in factors if not factor.is_Atom))
    return {node for node in chain(factors, inner) if node.is_Symbol}


def steps_in(*exprs: Expr) -> list[Expr]:
    """Return the conditions and other step functions that `exprs` hold."""
    return [node for node in nodes(*filterfalse(is_monomial, exprs)) if node.is_Function and name_of(node) in STEPS]


def masked(expr: Expr, hidden: Iterable[Expr]) -> Expr:
    """Return `expr` with a nameless symbol for each of its `hidden` parts."""
    return substitute(expr, {node: sympy.Dummy() for node in hidden})


def has_statistic(expr: Expr) -> bool:
    return any(name_of(node) in STATISTICS for node in nodes(expr))


def joins_means(expr: Expr) -> bool:
    """Whether a statistic is more than the mean of one formula."""
    return has_statistic(expr) and (name_of(expr) != "mean" or name_of(expr.args[0]) == "quantile")


def functionals_in(*exprs: Expr) -> list[Expr]:
    return [node for node in nodes(*exprs) if name_of(node) in FUNCTIONALS]


def evaluate(expr: Expr, values: dict[Expr, float]) -> float:
    """Return the value of `expr` in floats. `values` holds the symbols', and gains the parts'."""
    if expr not in values:
        args = [np.float64(evaluate(a, values)) for a in expr.args]
        with np.errstate(all="ignore"):
            if is_number(expr):
                values[expr] = to_float(expr)
            elif expr.is_Function:
                values[expr] = float(FUNCTIONS[name_of(expr)](*args))
            elif expr.is_Pow:
                values[expr] = float(args[0] ** args[1])
            else:
                values[expr] = float(sum(args) if expr.is_Add else math.prod(args))
    return values[expr]
