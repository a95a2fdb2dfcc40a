"""Random draws on lanes, each from one uniform number. Arguments that are out of range give NaN.

A whole draw is the quantile of that number. A continuous one has the same law as its quantile, but takes the number as
a seed, which is far quicker. Either way, two sides with the same number and like arguments get like values.
"""

import math
from collections.abc import Callable

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.elementary import cos, exp, fused, log, log_positive
from sbmlsens.engines.codegen.lanes import BITS, FLOAT, Lanes
from sbmlsens.engines.codegen.loops import while_any
from sbmlsens.engines.codegen.program import Operations

_DEVIATIONS = 9  # a search starts so far below the mean, which leaves out under 1e-18 of the probability
_LEAST_CHANCE = 1e-17  # of a value above the mean, at which a search ends whatever rounding has done


def poisson(chance: Lanes, mean: Lanes) -> Lanes:
    where = chance.tracer.where
    is_valid = (mean >= 0) & (mean < math.inf)
    mean = where(is_valid, mean, 0.0)

    def log_chance(n: Lanes) -> Lanes:
        return n * log(mean) - mean - _log_factorial(n)

    value = _search(chance, mean, -mean, log_chance, lambda n: mean / n)
    return where(is_valid, value, math.nan)


def binomial(chance: Lanes, trials: Lanes, success: Lanes) -> Lanes:
    """It counts the rarer of success and failure, whose lower tail is short."""
    where = chance.tracer.where
    is_valid = (trials >= 0) & (trials < math.inf) & (success >= 0) & (success <= 1)
    trials = where(is_valid, trials, 0.0)
    counts_failures = success > 0.5
    rarer = where(is_valid, where(counts_failures, 1 - success, success), 0.0)
    odds = rarer / (1 - rarer)
    log_of_none = trials * log(1 - rarer)

    def log_chance(n: Lanes) -> Lanes:
        return log_of_none + n * log(odds) + _log_factorial(trials) - _log_factorial(n) - _log_factorial(trials - n)

    chance = where(counts_failures, 1 - chance, chance)
    value = _search(chance, trials * rarer, log_of_none, log_chance, lambda n: odds * (trials + 1 - n) / n)
    value = where(value < trials, value, trials)
    return where(is_valid, where(counts_failures, trials - value, value), math.nan)


def _log_factorial(n: Lanes) -> Lanes:
    return n.tracer.library("lgamma", n + 1)


def _search(
    chance: Lanes,
    mean: Lanes,
    log_of_none: Lanes,
    log_chance: Callable[[Lanes], Lanes],
    ratio: Callable[[Lanes], Lanes],
) -> Lanes:
    """Add up probabilities until they pass the `chance`. `ratio(n)` is that of n over that of n - 1."""
    tracer = chance.tracer
    start = tracer.intrinsic("floor", mean - _DEVIATIONS * tracer.intrinsic("sqrt", mean))
    value, probability = tracer.cell(tracer.where(start > 0, start, 0.0)), tracer.cell(exp(log_of_none))
    with tracer.if_any(start > 0, apart=False):
        probability.value = tracer.where(start > 0, exp(log_chance(value.value)), probability.value)
    left, tried = tracer.cell(chance), tracer.cell(value.value)

    def step() -> Lanes:
        left.value -= probability.value
        goes_on = (left.value > 0) & ((probability.value > _LEAST_CHANCE) | (tried.value < mean))
        tried.value += 1
        value.value = tracer.where(goes_on, tried.value, value.value)
        probability.value *= ratio(tried.value)
        return goes_on

    while_any(tracer, step)
    return value.value


def normal(chance: Lanes) -> Lanes:
    """By Box and Muller's method."""
    angle = (2 * math.pi) * streams.to_uniform(streams.mix(chance.view(BITS)))
    return chance.tracer.intrinsic("sqrt", -2 * log_positive(chance)) * cos(angle)


def gamma(chance: Lanes, shape: Lanes) -> Lanes:
    """By the rejection method of Marsaglia and Tsang (2000). A shape under 1 is raised by 1, and made up for."""
    tracer, where = chance.tracer, chance.tracer.where
    is_valid = (shape > 0) & (shape < math.inf)
    centre = where(is_valid, where(shape < 1, shape + 1, shape), 1.0) - 1 / 3
    width = 1 / tracer.intrinsic("sqrt", 9 * centre)
    counter, value = tracer.cell(chance), tracer.cell(-1.0)

    def attempt() -> Lanes:
        counter.value = (counter.value.view(BITS) + streams.GOLDEN).view(FLOAT)
        word = streams.mix(counter.value.view(BITS))
        z = normal(streams.to_uniform(word))
        root = fused(width, z, 1.0)
        cube = root * root * root
        bound = fused(centre, 1 - cube + log(cube), 0.5 * z * z)
        is_accepted = (root > 0) & (log_positive(streams.to_uniform(streams.swapped(word))) < bound)
        value.value = where((value.value < 0) & is_accepted, centre * cube, value.value)
        return value.value < 0

    while_any(tracer, attempt)
    with tracer.if_any(shape < 1, apart=False):
        value.value = where(shape < 1, value.value * exp(log_positive(chance) / shape), value.value)
    return where(is_valid, value.value, math.nan)


DRAW_OPERATIONS: Operations = {
    "poisson": poisson,
    "binomial": binomial,
    "normal_quantile": normal,
    "gamma_quantile": gamma,
}
