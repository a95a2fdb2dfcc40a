"""Questions about cycles, lags, quantiles and the time of a peak, with their closed forms."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import integrate, stats

import sbmlsens
from tests import build


@dataclass
class Case:
    """`value` gives the output from the parameters' values, by name."""

    model: tuple
    output: str
    time: float
    value: Callable

    @cached_property
    def loaded(self):
        return build.model(*self.model)

    @property
    def mean(self):
        return self.value(**self.model[2])

    @property
    def slopes(self):
        """In the shape of a result's estimates."""
        values = self.model[2]

        def moved(name, factor):
            return self.value(**values | {name: factor * values[name]})

        return np.array(
            [[[(moved(name, 1 + 1e-5) - moved(name, 1 - 1e-5)) / (2e-5 * v)] for name, v in values.items()]]
        )

    def run(self, **options):
        return sbmlsens.sensitivity(self.loaded, self.output, self.time, **options)


def ring(steps):
    """One token goes round. Its first step has the rate a, and the others k."""
    reactions = [f"S{i} -> S{(i + 1) % steps}; {'k' if i else 'a'}*S{i}" for i in range(steps)]
    return reactions, {f"S{i}": int(i == 0) for i in range(steps)}, {"a": 1.0, "k": 3.0}


def joined_quantile(law, level):
    upper = law.ppf(level)
    return upper - 1 + (level - law.cdf(upper - 1)) / law.pmf(upper)


def count_at(time, k, d):
    return stats.poisson(-k / d * math.expm1(-d * time))


def time_of_peak(k, d, end=2.0):
    """The one molecule arrives once and then leaves. Where it has not come by the end, the peak of 0 was at time 0."""
    return integrate.quad(lambda time: time * k * math.exp(-k * time), 0, end)[0]


RING = ring(5)
BIRTH_DEATH = ["-> X; k", "X -> ; d*X"], {"X": 0}, {"k": 10.0, "d": 1.0}
MANY = BIRTH_DEATH[0], {"X": 0}, {"k": 300.0, "d": 1.0}
BIRTH = ["-> X; k"], {"X": 0}, {"k": 2.0}
CASES = {
    "a ring's period": Case(RING, "period(S0)", math.inf, lambda a, k: 1 / a + 4 / k),
    "its coefficient of variation": Case(
        RING, "cv(period(S0))", math.inf, lambda a, k: math.sqrt(1 / a**2 + 4 / k**2) / (1 / a + 4 / k)
    ),
    "a birth-death process's autocorrelation": Case(
        BIRTH_DEATH, "autocorr(X, 0.7)", math.inf, lambda k, d: math.exp(-0.7 * d)
    ),
    "a quantile of a passage time": Case(
        BIRTH, "quantile(time_until(X >= 3), 0.9)", math.inf, lambda k: stats.gamma.ppf(0.9, 3) / k
    ),
    "the median of a low count": Case(
        BIRTH_DEATH, "median(X)", 1, lambda k, d: joined_quantile(count_at(1, k, d), 0.5)
    ),
    "a quantile of a high count": Case(
        MANY, "quantile(X, 0.2)", 1, lambda k, d: joined_quantile(count_at(1, k, d), 0.2)
    ),
    "the time of a peak": Case(
        (["A -> X; k*A", "X -> ; d*X"], {"A": 1, "X": 0}, {"k": 2.0, "d": 1.0}), "time_of_peak(X)", 2, time_of_peak
    ),
}
