"""Find the times at which conditions on time switch."""

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator, as_line
from sbmlsens.model.network.expressions import TIME, ZERO, call


def solve_for_time(expr: Expr, differentiate: Differentiator) -> tuple[Expr, list[Expr], bool]:
    """Rewrite each comparison that is linear in time as one of `time` with its switching time.

    Returns the new expression, those times, and whether time still enters in another way. A path
    that stops at a switching time then finds the comparison exactly on its edge.
    """
    if TIME not in differentiate.symbols(expr):
        return expr, [], False
    solved, times = {}, []
    for node in ex.nodes(expr):
        name = ex.name_of(node)
        if name not in ex.COMPARISONS or TIME not in differentiate.symbols(node):
            continue
        line = as_line(node.args[0] - node.args[1], TIME, differentiate)
        if line is None:
            continue
        slope, offset = line
        switch = -offset / slope
        times.append(switch)
        if_rising = call(name, TIME, switch)
        if_falling = call(name, switch, TIME)
        if_flat = call(name, offset, ZERO)
        otherwise = call("select", call("less", slope, ZERO), if_falling, if_flat)
        solved[node] = call("select", call("less", ZERO, slope), if_rising, otherwise)
    rest = ex.substitute(expr, {node: sympy.Symbol(f"solved{i}") for i, node in enumerate(solved)})
    return ex.substitute(expr, solved), times, TIME in differentiate.symbols(rest)


def changes_between_firings(formula: Expr) -> bool:
    """Whether a formula changes with the time other than at switches whose times are known beforehand."""
    return solve_for_time(formula, Differentiator())[2]
