"""Keep steep saturating laws finite.

R^n/(K^n + R^n) is between 0 and 1, but its parts overflow, and its derivative's parts do so sooner.
Dividing every base by the largest changes no value. Likewise exp(a)/(1 + exp(a)).
"""

import math
from collections.abc import Sequence
from functools import reduce

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex

# A derivative squares the divisor, and constants multiply that, so a part must stay well within 1e±154.
_LARGEST_LOG = 100 * math.log(10)


def without_overflow(expr: Expr, extremes: Sequence[dict[Expr, float]]) -> Expr:
    """Rescale each quotient of powers that would be out of range at any of the symbols' values in `extremes`."""
    if ex.is_monomial(expr):
        return expr
    for node in ex.nodes(expr):
        if node.is_Mul and (rescaled := _rescaled(node, extremes)) is not None:
            return without_overflow(ex.substitute(expr, {node: rescaled}), extremes)
    return expr


def _rescaled(product: Expr, extremes: Sequence[dict[Expr, float]]) -> Expr | None:
    """Return a quotient with both sides divided by the divisor's largest part, or None if there is no need."""
    for reciprocal in (f for f in product.args if f.is_Pow and f.exp == -1 and f.base.is_Add):
        below = reciprocal.base
        steep = next((part for part in _steep_parts(below) if _is_out_of_range(part, extremes)), None)
        if steep is None:
            continue
        above = next((f for f in product.args if any(_are_alike(part, steep) for part in _steep_parts(f))), None)
        if above is not None:
            rest = (f for f in product.args if f is not above and f is not reciprocal)
            largest = _largest(below, steep)
            return sympy.Mul(*rest, _over(above, largest, steep), 1 / _over(below, largest, steep))
    return None


def _steep_parts(expr: Expr) -> list[Expr]:
    """Return the powers and exponentials that are factors of the terms of `expr`."""
    factors = (factor for term in sympy.Add.make_args(expr) for factor in sympy.Mul.make_args(term))
    return [factor for factor in factors if ex.name_of(factor) in ("power", "exp")]


def _are_alike(part: Expr, other: Expr) -> bool:
    """Whether both are exponentials, or powers with one exponent."""
    return part.func == other.func and part.args[1:] == other.args[1:]


def _is_out_of_range(part: Expr, extremes: Sequence[dict[Expr, float]]) -> bool:
    if any(ex.name_of(node) == "maximum" for node in ex.nodes(part.args[0])):  # it has been rescaled
        return False
    for values in extremes:
        base, *exponent = (ex.evaluate(argument, values) for argument in part.args)
        if not exponent and base > _LARGEST_LOG:
            return True
        if exponent and base > 0 and exponent[0] * abs(math.log(base)) > _LARGEST_LOG:
            return True
    return False


def _part_like(term: Expr, like: Expr) -> Expr | None:
    """Return the factor of a term that is of the same kind as `like`, if it has one."""
    return next((part for part in _steep_parts(term) if _are_alike(part, like)), None)


def _neutral(like: Expr) -> Expr:
    """Return the first argument that makes a part such as `like` equal to 1."""
    return ex.ZERO if ex.name_of(like) == "exp" else ex.ONE


def _largest(divisor: Expr, like: Expr) -> Expr:
    """Return the largest first argument of the divisor's parts such as `like`."""
    parts = (_part_like(term, like) for term in divisor.args)
    arguments = dict.fromkeys(_neutral(like) if part is None else part.args[0] for part in parts)
    return reduce(lambda a, b: ex.call("maximum", a, b), arguments)


def _over(expr: Expr, largest: Expr, like: Expr) -> Expr:
    """Return `expr` divided, term by term, by the part such as `like` whose first argument is `largest`."""
    terms = []
    for term in sympy.Add.make_args(expr):
        part = _part_like(term, like)
        argument = _neutral(like) if part is None else part.args[0]
        rest = term if part is None else term / part
        reduced = argument - largest if ex.name_of(like) == "exp" else argument / largest
        terms.append(rest * ex.call(ex.name_of(like), reduced, *like.args[1:]))
    return sympy.Add(*terms)
