"""Rewritings of a kinetic law that keep, or knowingly change, its drift."""

import sympy
from sympy import Expr

from sbmlsens.network.expressions import ONE, ZERO, symbols_in


def split_reversible(law: Expr, state: set[Expr], changed: set[Expr]) -> tuple[Expr, Expr] | None:
    """Return the forward and backward terms of `law`, if it is their difference.

    `state` holds the symbols that vary in a run, and `changed` the counts that the reaction changes.
    """
    forward, backward = _signed_parts(law, state, changed)
    return None if ZERO in (forward, backward) else (forward, backward)


def _signed_parts(expr: Expr, state: set[Expr], changed: set[Expr]) -> tuple[Expr, Expr]:
    """Return a and b such that expr = a - b."""
    if expr.is_Add:
        parts = [_signed_parts(term, state, changed) for term in expr.args]
        return sympy.Add(*(a for a, _ in parts)), sympy.Add(*(b for _, b in parts))
    coefficient, rest = expr.as_coeff_Mul()
    if coefficient.is_negative:
        backward, forward = _signed_parts(-coefficient * rest, state, changed)
        return forward, backward
    factors = sympy.Mul.make_args(expr)
    sums = {f: _signed_parts(f, state, changed) for f in factors if f.is_Add and symbols_in(f) & state}
    differences = [f for f, (_, backward) in sums.items() if backward != 0]
    if len(differences) != 1:
        return expr, ZERO
    common = sympy.Mul(*(f for f in factors if f is not differences[0]))
    forward, backward = (common * part for part in sums[differences[0]])
    # In n(n - 1) and X(1 - X/K) the difference only scales a rate that goes with a changed count.
    scales = any(not symbols_in(term) & state for term in differences[0].args)
    shared = any(_exponent(forward, x) > 0 and _exponent(backward, x) > 0 for x in changed)
    return (expr, ZERO) if scales and shared else (forward, backward)


def _exponent(expr: Expr, x: Expr) -> int:
    """Return the power of `x` among the factors of `expr`."""
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(expr))
    return sum(int(exponent) for base, exponent in powers if base == x)


def make_combinatorial(law: Expr, orders: dict[Expr, int]) -> Expr:
    """Replace each factor x^n of `law` by x(x-1)...(x-n+1), where `orders` says that n molecules meet."""
    if law.is_Add or law.is_Mul:
        return law.func(*(make_combinatorial(part, orders) for part in law.args))
    if law.is_Pow and 2 <= law.exp <= orders.get(law.base, 0):
        return sympy.Mul(*(law.base - ONE * taken for taken in range(int(law.exp))))
    return law
