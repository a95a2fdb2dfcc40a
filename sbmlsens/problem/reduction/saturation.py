"""Give a law that creeps toward a limit, as k t/(T + t) does, that limit from some time on.

Such a law is never quite at rest, so no path could wait for it. A steady state that does not depend on how it was
reached is that of the limit. The caller must check that the steady state is of that kind.
"""

from dataclasses import replace

import numpy as np
from sympy import Expr

from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network import long_run
from sbmlsens.model.network.starting import starting_values
from sbmlsens.problem.question import Question

_TIMES = np.geomspace(1e-9, 1e24, 241)  # at which a law is looked at; the last stands for infinity
_LOOKS_WHEN_CLOSE = 16  # a law has a limit if it is close to its last value at more than so many of the last times
_LATER = 4  # a law that approaches exponentially is at rest by so many times the time at which it came close
# Distances from the limit, as shares of it.
_NEAR = 0.1  # from there on the law is given its limit
_CLOSE = 1e-4
_AT_REST = 1e-13  # only rounding is left


def with_laws_at_their_limit(question: Question) -> Question:
    """Return the question itself unless a law creeps. Laws stay as they are up to the last finite time."""
    source = question.translation
    network = source.network
    finite = question.times[question.times < np.inf]
    if not question.is_endless or network.start != 0:
        return question
    typical = starting_values(network, source.inputs)  # with one more of each molecule, so that no law is 0 for lack
    typical |= {variable.symbol: typical[variable.symbol] + 1 for variable in network.variables if variable.whole}
    channels = []
    for channel in network.channels:
        near = _time_when_near(channel.law, typical)
        if near is None:
            channels.append(channel)
            continue
        limit = long_run.at_time(channel.law, _TIMES[-1])
        channels.append(replace(channel, law=long_run.switched(channel.law, finite.max(initial=near), limit)))
    if tuple(channels) == network.channels:
        return question
    limited = Translation(replace(network, channels=tuple(channels)), source.outputs, source.variants)
    return replace(question, translation=limited)


def _time_when_near(law: Expr, values: dict[Expr, float]) -> float | None:
    """Return when a law has come near its limit for good, if that is positive and the law creeps toward it."""
    if ex.TIME not in ex.symbols_in(law):
        return None
    course = np.array([ex.evaluate(law, values | {ex.TIME: time}) for time in _TIMES.tolist()])
    if not 0 < course[-1] < np.inf:
        return None
    gaps = np.abs(course / course[-1] - 1)
    close = _within_from(gaps, _CLOSE)
    has_limit = close < len(_TIMES) - _LOOKS_WHEN_CLOSE
    if has_limit and gaps[np.searchsorted(_TIMES, _LATER * _TIMES[close])] > _AT_REST:
        return float(_TIMES[_within_from(gaps, _NEAR)])
    return None


def _within_from(gaps: np.ndarray, bound: float) -> int:
    """Return the index from which on all `gaps` are within the `bound`."""
    return int(np.flatnonzero(~(gaps <= bound)).max(initial=-1)) + 1
