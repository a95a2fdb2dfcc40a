"""How a parameter acts through what an event assigns, where that is a whole number.

Each such derivative is a weight times the effect of an *increment*: the same execution with one more molecule, or with
a draw that is higher by one. For a whole draw that is exact.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.dependence import smooth_symbols, whole_draws
from sbmlsens.model.network.expressions import ONE, call
from sbmlsens.model.network.network import Event, Network

_HALF = ONE / 2


@dataclass(frozen=True)
class Increment:
    """`weights` is by parameter. `changes` holds a variable's index, and its lower and upper value.

    A `stepwise` one stands in for the slope of a count that rounding makes a step function of the parameter.
    """

    weights: list[Expr]
    changes: list[tuple[int, Expr, Expr]]
    stepwise: bool


def increments(event: Event, network: Network, slopes: Callable[[Expr], list[Expr]]) -> list[Increment]:
    """Return an event's increments. `slopes` gives an expression's total derivative by each parameter."""
    candidates = [*_of_counts(event, network, slopes), *_of_draws(event.assignments, slopes)]
    return [increment for increment in candidates if any(weight != 0 for weight in increment.weights)]


def _of_counts(event: Event, network: Network, slopes: Callable[[Expr], list[Expr]]) -> Iterator[Increment]:
    for i, value in event.assignments:
        if network.variables[i].whole:
            # A continuous draw crosses the edge between two counts as often from above as from below.
            is_spread = not network.chances().isdisjoint(smooth_symbols(value))
            lower = call("floor", value if is_spread else value + _HALF)
            yield Increment(slopes(value), [(i, lower, lower + 1)], stepwise=not is_spread)


def _of_draws(assignments: Sequence[tuple[int, Expr]], slopes: Callable[[Expr], list[Expr]]) -> Iterator[Increment]:
    for draw in whole_draws(*(value for _, value in assignments)):
        odds = draw.args[-1]
        if ex.name_of(draw) == "binomial":
            # A failure becomes a success. Near a chance of 1 there are too few failures, so a success is undone.
            trials = call("floor", draw.args[1] + _HALF)
            is_unlikely = call("less", odds, _HALF)
            lower = call("select", is_unlikely, draw, draw - 1)
            factor = call("select", is_unlikely, (trials - draw) / (1 - odds), draw / odds)
        else:
            lower = draw
            factor = (draw + 1) / (1 + odds) if ex.name_of(draw) == "geometric" else ONE
        changes = [
            (i, ex.substitute(value, {draw: lower}), ex.substitute(value, {draw: lower + 1}))
            for i, value in assignments
            if draw in ex.nodes(value)
        ]
        yield Increment([call("times", factor, slope) for slope in slopes(odds)], changes, stepwise=False)
