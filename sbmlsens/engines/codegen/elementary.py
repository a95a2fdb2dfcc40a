"""A program's operations on lanes. The usual functions are polynomials, good to a few ulp."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, partial
from typing import Any

from sbmlsens.engines.codegen.lanes import BITS, FLOAT, Lanes, Tracer
from sbmlsens.engines.codegen.program import Operations
from sbmlsens.model.network.expressions import ARITHMETIC

# Each constant in two parts. The first ends in zero bits, so its product with a whole number is exact.
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
_PI = (3.1415926534682512, 1.2154201013012384e-10)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that in the low bits
_ONE_BITS = 0x3FF0000000000000  # the bits of the float 1
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD  # those of the root of 1/2
_TWO_52_BITS = 0x4330000000000000  # those of 2^52, whose low bits can hold a whole number
_TANH_SERIES_BELOW = 0.5  # where exp(2x) - 1 would lose digits
WHOLE_EXPONENTS = range(1, 9)  # the powers that a few products give
POLYNOMIALS = ("power", "exp", "log", "sin", "cos", "cosh", "tanh")  # the functions that are written out here
_LIBRARY = ("asin", "acos", "atan", "sinh", "asinh", "acosh", "atanh")  # those that always call the C library


def fused(a: Lanes, b: Any, c: Any) -> Lanes:
    """Return a x b + c, in one instruction where the CPU has it."""
    return a.tracer.intrinsic("fmuladd", a, b, c)


def polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Horner's rule on the even and the odd terms apart, which halves the wait for the result."""
    square = x * x
    halves = []
    for part in (coefficients[0::2], coefficients[1::2]):
        total = x.tracer.lanes(part[-1])
        for coefficient in reversed(part[:-1]):
            total = fused(square, total, coefficient)
        halves.append(total)
    return fused(x, halves[1], halves[0])


@cache
def _atanh_series(terms: int) -> list[float]:
    """Return the coefficients of 2 atanh(s)/s in s², for |s| < 0.172, by Chebyshev economisation.

    Exact fractions make them the same on every machine.
    """
    series = [Fraction(2, 2 * n + 1) for n in range(14)]
    top = Fraction(295, 10000)
    while (degree := len(series) - 1) >= terms:
        # The Chebyshev polynomial of this degree on [0, top], scaled to cancel the last term.
        chebyshev = [
            Fraction((-1) ** (degree - k) * degree * math.comb(degree + k, 2 * k) * 4**k, degree + k) / top**k
            for k in range(degree + 1)
        ]
        series = [a - series[-1] * c / chebyshev[-1] for a, c in zip(series[:-1], chebyshev, strict=False)]
    return [float(a) for a in series]


def log_positive(x: Lanes, terms: int = 8) -> Lanes:
    """Return the logarithm of a positive, normal, finite number."""
    # x = 2^e m with m between sqrt(1/2) and sqrt(2), and log m = 2 atanh((m - 1)/(m + 1)).
    shifted = x.view(BITS) + (_ONE_BITS - _SQRT_HALF_BITS)
    exponent = ((shifted >> 52) | _TWO_52_BITS).view(FLOAT) - (2.0**52 + 1023)
    mantissa = ((shifted & (2**52 - 1)) + _SQRT_HALF_BITS).view(FLOAT)
    s = (mantissa - 1) / (mantissa + 1)
    return fused(exponent, math.log(2), s * polynomial(s * s, _atanh_series(terms)))


def _log_of_size(x: Lanes) -> Lanes:
    """Return log |x|. A number too small for a normal float counts as 0."""
    where = x.tracer.where
    size = abs(x)
    return where(size < 2.0**-1022, -math.inf, where(size < math.inf, log_positive(size), size))


def log(x: Lanes) -> Lanes:
    return x.tracer.where(x < 0, math.nan, _log_of_size(x))


def exp(x: Lanes) -> Lanes:
    """Results too small for a normal float are 0."""
    where = x.tracer.where
    clipped = where(x < -708, 0.0, where(x > 710, 710.0, x))
    rounded = fused(clipped, 1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r = fused(k, -_LN2[1], fused(k, -_LN2[0], clipped))
    half_scale = ((rounded.view(BITS) + 1022) << 52).view(FLOAT)
    return where(x < -708, 0.0, polynomial(r, [2 / math.factorial(n) for n in range(14)]) * half_scale)


def power(base: Lanes, exponent: Lanes) -> Lanes:
    """A constant exponent is often a small whole number, as Hill's is. A few products then do."""
    if not exponent.is_uniform:
        return _any_power(base, exponent)
    tracer = base.tracer
    is_whole = (tracer.intrinsic("floor", exponent) == exponent) & (exponent >= 1) & (exponent <= WHOLE_EXPONENTS[-1])
    return tracer.if_uniform(is_whole, partial(_whole_power, base, exponent), partial(_any_power, base, exponent))


def _whole_power(base: Lanes, exponent: Lanes) -> Lanes:
    where = base.tracer.where
    square = base * base
    low = where(exponent > 4, exponent - 4, exponent)
    up_to_four = where(low > 2, square, 1.0) * where((low == 1) | (low == 3), base, square)
    return up_to_four * where(exponent > 4, square * square, 1.0)


def _any_power(base: Lanes, exponent: Lanes) -> Lanes:
    tracer = base.tracer
    size = exp(exponent * _log_of_size(base))
    half = exponent * 0.5
    odd = tracer.where(tracer.intrinsic("floor", exponent) == exponent, -1.0, math.nan)
    sign = tracer.where(tracer.intrinsic("floor", half) == half, 1.0, odd)
    return tracer.where(exponent == 0, 1.0, tracer.where(base < 0, sign * size, size))


def _wave(phase: float, x: Lanes) -> Lanes:
    """Return sin(x + phase x π)."""
    rounded = fused(x, 1 / math.pi, phase) + _ROUNDER
    turns = (rounded - _ROUNDER) - phase
    r = fused(turns, -_PI[1], fused(turns, -_PI[0], x))
    sine = r * polynomial(r * r, [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)])
    return (sine.view(BITS) ^ (rounded.view(BITS) << 63)).view(FLOAT)


def sin(x: Lanes) -> Lanes:
    return _wave(0.0, x)


def cos(x: Lanes) -> Lanes:
    return _wave(0.5, x)


def cosh(x: Lanes) -> Lanes:
    root = exp(0.5 * abs(x))  # exp(x) would overflow first
    return (0.5 * root) * root + 0.5 / (root * root)


def tanh(x: Lanes) -> Lanes:
    """Models write a smooth switch with it, such as the light of a circadian clock."""
    where = x.tracer.where
    square = x * x
    odd, even = (polynomial(square, [1 / math.factorial(2 * n + first) for n in range(8)]) for first in (1, 0))
    growth = exp(2 * where(abs(x) > 20, 20.0, abs(x)))  # tanh(20) rounds to 1
    is_small = abs(x) < _TANH_SERIES_BELOW
    return where(is_small, x * odd, where(x < 0, 1 - growth, growth - 1)) / where(is_small, even, growth + 1)


def lane_operations(tracer: Tracer, precise: bool) -> Operations:
    """Return the operations. `precise` ones call the C library, so that 3^2 is 9 in a condition."""
    where, lanes = tracer.where, tracer.lanes
    fast: Operations = dict(zip(POLYNOMIALS, (power, exp, log, sin, cos, cosh, tanh), strict=True))
    exact = {name: partial(tracer.library, "pow" if name == "power" else name) for name in fast}
    return {
        **ARITHMETIC,
        **(exact if precise else fast),
        **{name: partial(tracer.library, name) for name in _LIBRARY},
        **{name: partial(tracer.intrinsic, name) for name in ("sqrt", "floor", "trunc")},
        "factorial": lambda x: tracer.library("tgamma", x + 1),
        "maximum": lambda a, b: where((a < b) | (lanes(b) != b), b, a),
        "minimum": lambda a, b: where((a > b) | (lanes(b) != b), b, a),
        "less": lambda a, b: where(a < b, 1.0, 0.0),
        "less_equal": lambda a, b: where(a <= b, 1.0, 0.0),
        "equal": lambda a, b: where(a == b, 1.0, 0.0),
        "select": lambda condition, a, b: where(condition != 0, a, b),
        "times": lambda a, b: where((a != 0) & (b != 0), a * b, 0.0),
        "where": where,
        "abs": abs,
    }
