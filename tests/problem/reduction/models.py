"""A linear and a nonlinear model, and exact values of any function of their means."""

from functools import cache

import numpy as np

import sbmlsens
from tests import build
from tests.master import STEP, Master
from tests.support import SAMPLING

VALUES = {"k": 4.0, "g": 0.7, "c": 0.5}
CFD = sbmlsens.CFD(step=0.04)  # its bias is under 0.1%
METHODS = {"auto": SAMPLING, "girsanov": "girsanov", "ipa": "ipa", "cfd": CFD, "fsp": "fsp"}
# X is made, lost and turned into Y, one at a time or in pairs.
TURNS = {"linear": (1, "c*X", lambda x: x), "nonlinear": (2, "c*X*(X - 1)", lambda x: x * (x - 1))}


@cache
def model(kind):
    used, law, _ = TURNS[kind]
    reactions = ["make: -> X; k", "lose: X -> ; g*X", f"turn: {used} X -> Y; {law}", "clear: Y -> ; Y"]
    return build.model(reactions, {"X": 0, "Y": 0}, VALUES)


def channels(kind):
    used, _, shape = TURNS[kind]
    return [
        ((1, 0), lambda x, p, t: p["k"]),
        ((-1, 0), lambda x, p, t: p["g"] * x[0]),
        ((-used, 1), lambda x, p, t: p["c"] * shape(x[0])),
        ((0, -1), lambda x, p, t: x[1]),
    ]


def by_complex_step(function, values=VALUES):
    """Return `function(p)`, an array (time, output), and its derivatives (time, parameter, output)."""
    found = [np.array(function(values | {name: value + STEP * 1j})) for name, value in values.items()]
    return found[0].real, np.stack(found, axis=1).imag / STEP


# Y is nearly Poisson and nearly independent of X, so no parameter would move fano(Y) or corr(X, Y) measurably.
STATISTICS = [
    "var(X)",
    "sd(X)",
    "cv(Y)",
    "fano(min(Y, 2))",
    "cov(X, Y + X)",
    "corr(X, X > 0)",
    "mean(X*(Y > 0))/mean(Y > 0)",
]


@cache
def statistics(kind, times):
    """Return the values of STATISTICS, and their derivatives."""
    powers = [lambda x, p, i=i, j=j: x[0] ** i * x[1] ** j for i, j in ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1))]
    outputs = [*powers, lambda x, p: x[0] * (x[1] > 0), lambda x, p: x[1] > 0]
    outputs += [lambda x, p: min(x[1], 2), lambda x, p: min(x[1], 2) ** 2, lambda x, p: x[0] > 0]

    def values(p):
        x, y, xx, yy, xy, x_if, chance, capped, capped_square, any_x = (
            Master((0, 0), channels(kind), most=24 if kind == "linear" else 17).means(p, outputs, times).T
        )
        var_x, var_y, cov = xx - x**2, yy - y**2, xy - x * y
        fano = capped_square / capped - capped
        corr = x * (1 - any_x) / (var_x * any_x * (1 - any_x)) ** 0.5
        return np.transpose([var_x, var_x**0.5, var_y**0.5 / y, fano, cov + var_x, corr, x_if / chance])

    return by_complex_step(values)
