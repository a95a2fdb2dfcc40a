"""Interval arithmetic over any kind of value: arrays, or the lanes of a kernel.

It bounds time-dependent laws for thinning, finds when a trigger can switch, and proves laws
non-negative. An interval is a pair (low, high); a point is a pair of the same object.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from sbmlsens.engines.codegen.program import Operations

Interval = tuple[Any, Any]

# Increasing functions, with the ends of their domains.
_INCREASING = {
    **dict.fromkeys(("exp", "atan", "sinh", "tanh", "asinh", "floor", "trunc"), (-math.inf, math.inf)),
    **dict.fromkeys(("log", "sqrt"), (0.0, math.inf)),
    **dict.fromkeys(("asin", "atanh"), (-1.0, 1.0)),
    "acosh": (1.0, math.inf),
}
_FACTORIAL_MINIMUM_AT = 0.4616321449683623  # x! falls from -1 to here, and rises from here on


def point(value: Any) -> Interval:
    return value, value


def _ends(interval: Interval) -> tuple[Any, ...]:
    """Return both ends of an interval, or the one of a point."""
    low, high = interval
    return (low,) if low is high else (low, high)


def interval_operations(operations: Operations) -> Operations:
    """Lift `operations` from values to intervals."""
    rules = _Rules(operations)

    def lifted(name: str, *args: Interval) -> Interval:
        if all(low is high for low, high in args):
            return point(operations[name](*(low for low, _ in args)))
        return rules.increasing(name, *args) if name in _INCREASING else getattr(rules, name)(*args)

    return {name: partial(lifted, name) for name in operations}


class _Rules:
    """Has a method for each operation, under its name, that bounds the result given bounds on the arguments."""

    def __init__(self, operations: Operations) -> None:
        self.on_values = operations
        self.where = operations["where"]
        self.least = operations["minimum"]
        self.most = operations["maximum"]

    def corners(self, function: Callable[[Any, Any], Any], a: Interval, b: Interval) -> Interval:
        """Bound a function that is monotone in each argument."""
        values = [function(x, y) for x in _ends(a) for y in _ends(b)]
        return reduce(self.least, values), reduce(self.most, values)

    def increasing(self, name: str, a: Interval) -> Interval:
        start, end = _INCREASING[name]
        return self.on_values[name](self.most(a[0], start)), self.on_values[name](self.least(a[1], end))

    def add(self, a: Interval, b: Interval) -> Interval:
        return a[0] + b[0], a[1] + b[1]

    def subtract(self, a: Interval, b: Interval) -> Interval:
        return a[0] - b[1], a[1] - b[0]

    def negate(self, a: Interval) -> Interval:
        return -a[1], -a[0]

    def multiply(self, a: Interval, b: Interval) -> Interval:
        return self.corners(self.on_values["times"], a, b)

    times = multiply

    def divide(self, a: Interval, b: Interval) -> Interval:
        if b[0] is b[1]:
            return self.corners(self.on_values["divide"], a, b)
        low = self.where((b[0] < 0) & (b[1] >= 0), -math.inf, 1 / b[1])
        high = self.where((b[0] <= 0) & (b[1] >= 0), math.inf, 1 / b[0])
        return self.multiply(a, (low, high))

    def abs(self, a: Interval) -> Interval:
        return self.most(self.most(a[0], -a[1]), 0.0), self.most(-a[0], a[1])

    def square(self, a: Interval) -> Interval:
        low, high = self.abs(a)
        return low * low, high * high

    def cosh(self, a: Interval) -> Interval:
        low, high = self.abs(a)
        return self.on_values["cosh"](low), self.on_values["cosh"](high)

    def acos(self, a: Interval) -> Interval:
        return self.on_values["acos"](self.least(a[1], 1.0)), self.on_values["acos"](self.most(a[0], -1.0))

    def factorial(self, a: Interval) -> Interval:
        factorial = self.on_values["factorial"]
        low = factorial(self.least(self.most(a[0], _FACTORIAL_MINIMUM_AT), a[1]))
        high = self.most(factorial(a[0]), factorial(a[1]))
        return self.where(a[0] > -1, low, -math.inf), self.where(a[0] > -1, high, math.inf)

    def wave(self, name: str, crest: float, a: Interval) -> Interval:
        """Bound a sine or a cosine, which is 1 at the phase `crest`."""

        def passes(phase: float) -> Any:
            low, high = (self.on_values["floor"]((end - phase) / (2 * math.pi)) for end in a)
            return low < high

        ends = [self.on_values[name](end) for end in a]
        return (
            self.where(passes(crest + math.pi), -1.0, self.least(*ends)),
            self.where(passes(crest), 1.0, self.most(*ends)),
        )

    def sin(self, a: Interval) -> Interval:
        return self.wave("sin", math.pi / 2, a)

    def cos(self, a: Interval) -> Interval:
        return self.wave("cos", 0.0, a)

    def power(self, a: Interval, b: Interval) -> Interval:
        """A negative base counts under a whole exponent, and one that varies may be even or odd."""
        varies = b[0] != b[1]
        whole = ~varies & (self.on_values["floor"](b[0]) == b[0])
        by_size = varies | (whole & (self.on_values["floor"](b[0] / 2) == b[0] / 2))
        size = self.abs(a)
        start = self.where(by_size, size[0], self.where(whole, a[0], self.most(a[0], 0.0)))
        low, high = self.corners(self.on_values["power"], (start, self.where(by_size, size[1], a[1])), b)
        pole = (start < 0) & (a[1] >= 0) & (b[0] < 0)
        low = self.where(varies & (a[0] < 0), -high, low)
        return self.where(pole, -math.inf, low), self.where(pole, math.inf, high)

    def interpolated(self, time: Interval, *knots: Interval) -> Interval:
        """The extremes lie at the knots, with those outside the `time` moved to its ends."""
        times, values = np.array([value for value, _ in knots]).reshape(2, -1)
        candidates = np.interp([np.clip(knot, *time) for knot in times], times, values)
        return candidates.min(axis=0), candidates.max(axis=0)

    def mean(self, a: Interval) -> Interval:
        return a

    def cov(self, a: Interval, b: Interval) -> Interval:
        low = 0.0 if a is b else -math.inf
        return low, math.inf

    def normal_quantile(self, *_: Interval) -> Interval:
        return -math.inf, math.inf

    def _not_negative(self, *_: Interval) -> Interval:
        return np.float64(0.0), math.inf  # which may be divided by, unlike Python's 0

    cut_normal_quantile = quantile = within = earlier = later = normal_quantile
    gamma_quantile = gamma_slope = poisson = binomial = period = amplitude = _not_negative

    def maximum(self, a: Interval, b: Interval) -> Interval:
        return self.most(a[0], b[0]), self.most(a[1], b[1])

    def minimum(self, a: Interval, b: Interval) -> Interval:
        return self.least(a[0], b[0]), self.least(a[1], b[1])

    def less(self, a: Interval, b: Interval) -> Interval:
        return self.on_values["less"](a[1], b[0]), self.on_values["less"](a[0], b[1])

    def less_equal(self, a: Interval, b: Interval) -> Interval:
        return self.on_values["less_equal"](a[1], b[0]), self.on_values["less_equal"](a[0], b[1])

    def equal(self, a: Interval, b: Interval) -> Interval:
        always = (a[1] <= b[0]) & (b[1] <= a[0])
        sometimes = (a[0] <= b[1]) & (b[0] <= a[1])
        return self.where(always, 1.0, 0.0), self.where(sometimes, 1.0, 0.0)

    def select(self, condition: Interval, a: Interval, b: Interval) -> Interval:
        """An undefined branch does not spoil the bound: a path that gets there stops with an error."""
        # A condition is never negative, but the range of a latch may be.
        only_a = (condition[0] > 0) | ((condition[1] != 0) & (b[0] != b[0]))
        only_b = (condition[1] == 0) | (a[0] != a[0])
        return (
            self.where(only_a, a[0], self.where(only_b, b[0], self.least(a[0], b[0]))),
            self.where(only_a, a[1], self.where(only_b, b[1], self.most(a[1], b[1]))),
        )
