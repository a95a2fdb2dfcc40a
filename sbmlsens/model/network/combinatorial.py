"""Read k A^2 as k A (A - 1): the number of ways in which two molecules can meet."""

from collections.abc import Callable, Mapping, Set

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex


def falling_factorials(
    law: Expr, orders: Mapping[Expr, int], fractional: Set[Expr], value_of: Callable[[Expr], float | None]
) -> Expr:
    """Replace each factor x^n of `law` by x(x - 1)...(x - n + 1), where `orders` says that n molecules meet.

    The counts in `fractional` need not be whole. `value_of` gives an exponent's value, if it is constant.
    """

    def visit(expr: Expr) -> Expr:
        if expr.is_Add or expr.is_Mul:
            return expr.func(*map(visit, expr.args))
        if not (expr.is_Pow or ex.name_of(expr) == "power"):
            return expr
        base, exponent = expr.args
        counts = [factor for factor in sympy.Mul.make_args(base) if orders.get(factor, 0) >= 2]
        if len(counts) != 1:
            return expr
        count = counts[0]
        order = value_of(exponent)
        if order is None or not order.is_integer() or not 2 <= order <= orders[count]:
            return expr
        fewer = [count - taken for taken in range(1, int(order))]
        if count in fractional:
            fewer = [ex.call("maximum", factor, ex.ZERO) for factor in fewer]
        return sympy.Mul((base / count) ** int(order), count, *fewer)

    return visit(law)
