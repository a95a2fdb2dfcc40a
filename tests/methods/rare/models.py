"""Small models in which a rare event carries the answer, and their exact sensitivities."""

import numpy as np
from scipy import stats

import sbmlsens
from tests import build
from tests.master import STEP

ESCAPE = {"bw": 0.5, "dw": 0.7, "mu": 1e-6, "br": 0.8}
SWITCH = {"a": 4, "k": 240, "K": 44, "d": 1}


def by_complex_step(mean, values):
    """Return the derivatives of a closed form, as (..., parameter)."""
    return np.stack([np.imag(mean(values | {p: v + STEP * 1j})) / STEP for p, v in values.items()], axis=-1)


def escape(law="mu*W", **values):
    reactions = ["W -> 2 W; bw*W", "W -> ; dw*W", f"mutate: W -> R; {law}", "R -> 2 R; br*R"]
    return build.model(reactions, {"W": 100, "R": 0}, ESCAPE | values)


def escape_means(p, time):
    net = p["bw"] - p["dw"] - p["mu"]
    wild = 100 * np.exp(net * time)
    return np.array([wild, p["mu"] * (100 * np.exp(p["br"] * time) - wild) / (p["br"] - net)])


def switch():
    return build.model(["-> X; a + k*X^4/(K^4 + X^4)", "X -> ; d*X"], {"X": 4}, SWITCH)


def switch_exact(time):
    return sbmlsens.sensitivity(switch(), "X", time, method="fsp").estimate


def birth_death(**more):
    return build.model(["-> X; k", "X -> ; d*X"], {"X": 0}, {"k": 10, "d": 1} | more.pop("parameters", {}), **more)


def tail_exact(least, time):
    """X is Poisson, so P(X >= least) grows with its mean at the rate P(X = least - 1)."""

    def mean(p):
        return p["k"] / p["d"] * (1 - np.exp(-p["d"] * time))

    values = {"k": 10, "d": 1}
    return stats.poisson.pmf(least - 1, mean(values)) * by_complex_step(mean, values)
