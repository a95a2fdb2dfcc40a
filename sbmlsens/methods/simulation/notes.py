"""When an approximate mean is good enough, and how a note says so."""

import math

from sbmlsens.support.text import significant

MOST_IN_MEAN = 0.02  # the share by which a mean or a statistic may be wrong, in a row that passes
MOST_IN_VARIANCE = 0.1  # the same for a variance, which is 5% of a standard deviation
_TOO_SLIGHT_TO_TELL = 1e-4  # the estimate of an error is no better than this share


def error_in_words(error: float, value: float) -> str:
    """Describe the `error` of a `value`. It has one digit, so that a long table has few different notes."""
    if not math.isfinite(error):
        return "of unknown size"
    if error <= _TOO_SLIGHT_TO_TELL * abs(value):
        return f"under {_TOO_SLIGHT_TO_TELL:.2%}"
    if error < abs(value):
        return f"about {significant(100 * error / abs(value), 1):g}%"
    return f"about {significant(error, 1):g} in the output's units"


def failure_in_words(what: str, cause: str) -> str:
    """Say that a row failed a check, in `what` of its numbers."""
    return f"not good enough: the {what} may be wrong, mostly from {cause}"
