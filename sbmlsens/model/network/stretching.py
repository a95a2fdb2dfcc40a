"""Give the time of a switch a derivative, by stretching the time before it and shrinking the time after.

Let the model's time be t + (θ - θ₀) g(t), where g is the switch's dτ/dθ at each switch and 0 at each output time. In t
nothing moves any more, and every rate has the factor 1 + (θ - θ₀) g'(t). That is an ordinary dependence on θ.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.expressions import TIME, ZERO, call
from sbmlsens.model.network.network import INTEGRALS, Event, Network, Variable

# Between two knots, (θ - θ₀) g(t) is shift + stretch x t.
_SHIFT = sympy.Symbol("shift")
_STRETCH = sympy.Symbol("stretch")
_STRAIGHT = 1e-7  # the relative change in g' that counts as none


def bends(knots: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return the numbers of the inner `knots` at which some g, given there by `moves` (parameter, knot), bends."""
    slopes = np.diff(moves) / np.diff(knots)
    return 1 + np.flatnonzero(~np.isclose(slopes[:, 1:], slopes[:, :-1], rtol=_STRAIGHT, atol=0).all(axis=0))


def stretched(network: Network, values: Mapping[Expr, float], knots: np.ndarray, moves: np.ndarray) -> Network:
    """Return the same process at the parameters' `values`, whose g are `moves` (parameter, knot) at rising `knots`."""
    changes = [symbol - ex.number(value) for symbol, value in values.items()]
    kept = [0, *bends(knots, moves), len(knots) - 1]
    knots, moves = knots[kept], moves[:, kept]
    slopes = np.diff(moves) / np.diff(knots)
    lines = np.stack([moves[:, :-1] - slopes * knots[:-1], slopes])

    def level(row: int, piece: int) -> Expr:
        terms = zip(lines[row, :, piece], changes, strict=True)
        return sympy.Add(*(ex.number(factor) * change for factor, change in terms))

    # Both are provably not negative, so that a law's sign can still be proved.
    clock = call("maximum", TIME + _SHIFT + _STRETCH * TIME, ZERO)
    pace = call("maximum", 1 + _STRETCH, ZERO)
    # A step that is replaced by itself keeps the plain time, so no switch moves.
    network = network.mapped(lambda expr: ex.substitute(expr, {TIME: clock} | {s: s for s in ex.steps_in(expr)}))
    first = len(network.variables)
    levels = [
        Variable(str(symbol), symbol, level(row, 0), whole=False) for row, symbol in enumerate((_SHIFT, _STRETCH))
    ]
    events = []
    for n in range(1, len(knots) - 1):
        trigger = call("less_equal", ex.number(knots[n]), TIME)
        events.append(Event(f"bend {n}", trigger, ((first, level(0, n)), (first + 1, level(1, n)))))
    return replace(
        network,
        variables=(*network.variables, *levels),
        channels=tuple(replace(channel, law=channel.law * pace) for channel in network.channels),
        events=(*network.events, *events),
        functionals=tuple(replace(f, value=f.value * pace) if f.kind in INTEGRALS else f for f in network.functionals),
    )
