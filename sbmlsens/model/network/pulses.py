"""How far a solver may step through a formula that reads the time, without passing over a pulse.

No derivative of a formula tells of a narrow pulse that is still far off, but its parts do. In exp(-((t - 9)/0.002)²)
the exponent is a plain parabola. Steps that change each such inner part by a modest share close in on the pulse.
"""

from collections.abc import Callable, Iterable, Iterator

from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.expressions import ONE, call

_SHARE_OF_SIZE = ex.number(0.4)  # of an inner part's size, by which one step may change it
_SHARE_OF_DISTANCE = ex.number(0.9)  # to a switch, that one step may cover
_TINY = ex.number(1e-300)  # keeps a part that stands still from giving 0/0
_MILD_EXPONENT = 4  # a power up to this makes no pulse out of a part that has none
_WAVES = frozenset({"sin", "cos"})
_SATURATING = frozenset({"exp", "tanh", "cosh", "sinh", "atan"})


def safe_steps(formulas: Iterable[Expr], slope: Callable[[Expr], Expr]) -> list[Expr]:
    """Return upper bounds on a step. `slope` gives the rate at which an expression changes with the time."""
    bounds = []
    for node in ex.nodes(*formulas):
        for part, size in _inner_parts(node):
            speed = slope(part)
            if speed != 0:
                bounds.append(_SHARE_OF_SIZE * (size + _TINY) / (ex.absolute(speed) + _TINY))
    return list(dict.fromkeys(bounds))


def steps_near_switches(formulas: Iterable[Expr], slope: Callable[[Expr], Expr]) -> list[Expr]:
    """Return more bounds, for a solver that is not stopped where a formula jumps or has a kink.

    Its steps shrink toward each such place and grow again after it, so it cannot miss a brief stretch between two.
    """
    bounds = []
    for node in ex.nodes(*formulas):
        name = ex.name_of(node)
        if name in ("less", "less_equal", "maximum", "minimum"):
            gap = node.args[0] - node.args[1]
            distance = ex.absolute(gap)
            speed = slope(gap)
        elif name in ("floor", "trunc"):
            argument = node.args[0]
            distance = ex.absolute(argument - call("floor", argument + ONE / 2))
            speed = slope(argument)
        else:
            continue
        if speed != 0:
            bounds.append(_SHARE_OF_DISTANCE * (distance + _TINY) / (ex.absolute(speed) + _TINY))
    return list(dict.fromkeys(bounds))


def _inner_parts(node: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Yield each part of which `node` is a sharp function, and the change in it that would alter `node` much."""
    name = ex.name_of(node)
    if name in _WAVES:
        yield node.args[0], ONE
    elif name in _SATURATING:
        yield node.args[0], _at_least_one(node.args[0])
    elif name == "power" or node.is_Pow:
        base, exponent = node.args
        logarithm = call("log", ex.absolute(base) + _TINY)
        yield exponent, _at_least_one(exponent * logarithm) / (ex.absolute(logarithm) + _TINY)
        if exponent.is_negative and base.is_Add:
            yield base, ex.absolute(base)
        elif not (ex.is_number(exponent) and abs(exponent) <= _MILD_EXPONENT):
            yield base, _at_least_one(base) / call("sqrt", _at_least_one(exponent))


def _at_least_one(expr: Expr) -> Expr:
    return call("maximum", ex.absolute(expr), ONE)
