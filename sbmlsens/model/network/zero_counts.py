"""Give a value to a law that is undefined at a count of 0, which the ODE that it was written for never reaches.

It takes its limit as the count falls to 0. Where that is infinite, the count is read as one half.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import replace
from functools import cache

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.network import Channel

# We look for a law's limit by comparing its values at two counts on the way to 0.
_SMALL = 1e-12
_SMALLER = 1e-24
_SAME = 1e-3  # the law has a limit if the two values agree to this share
_FALLEN = 1e-2  # the limit is 0 if the second value is at most this share of the first


def defined_at_zero(
    channels: Iterable[Channel], typical: Mapping[Expr, float], counts: Mapping[Expr, int]
) -> list[Channel]:
    """Return the channels with laws that are finite where counts are 0.

    `typical` gives every symbol a value at which laws are well behaved, and `counts` each count's index.
    """
    groups_in = cache(lambda argument: list(_vanishing_groups(argument, typical, counts.keys())))  # laws share divisors
    defined = []
    for channel in channels:
        singular = (zeros for part in _delicate_parts(channel.law) for zeros in groups_in(part))
        defined.append(_defined(channel, singular, typical, counts))
    return defined


def _defined(
    channel: Channel, singular: Iterable[tuple[Expr, ...]], typical: Mapping[Expr, float], counts: Mapping[Expr, int]
) -> Channel:
    """Return the channel with a law that is finite where any of the `singular` groups of counts is all 0."""
    law = channel.law
    halved = ex.ZERO
    consumed = {index for index, change in channel.jump if change < 0}
    for zeros in dict.fromkeys(singular):
        at_zero, small, smaller = (_value(law, typical, zeros, count) for count in (0.0, _SMALL, _SMALLER))
        if math.isfinite(at_zero):
            continue
        is_met = ex.call("equal", sympy.Add(*zeros), ex.ZERO)
        cannot_fire = smaller >= 0 and any(counts[count] in consumed for count in zeros)
        if cannot_fire or abs(smaller) <= _FALLEN * abs(small):
            law = ex.select(is_met, ex.ZERO, law)
            continue
        has_limit = math.isclose(small, smaller, rel_tol=_SAME)
        stand_in = ex.number(_SMALLER if has_limit else 0.5)
        law = ex.substitute(law, {count: ex.select(is_met, stand_in, count) for count in zeros})
        if not has_limit:
            halved = ex.either(is_met, halved)
    return channel if law is channel.law else replace(channel, law=law, halved=None if halved == 0 else halved)


def _value(expr: Expr, typical: Mapping[Expr, float], zeros: tuple[Expr, ...], count: float) -> float:
    values = {symbol: typical[symbol] for symbol in ex.symbols_in(expr)}
    return ex.evaluate(expr, values | dict.fromkeys(zeros, count))


def _delicate_parts(law: Expr) -> Iterator[Expr]:
    """Yield the divisors, and the arguments of logarithms and powers."""
    for node in ex.nodes(law):
        name = ex.name_of(node)
        if (node.is_Pow and node.exp < 0) or name in ("log", "log_base", "power"):
            yield node.args[-1] if name == "log_base" else node.args[0]


def _vanishing_groups(part: Expr, typical: Mapping[Expr, float], counts: Set[Expr]) -> Iterator[tuple[Expr, ...]]:
    """Yield each group of counts that, all at 0, make a `part` of a law 0."""
    held = sorted(ex.symbols_in(part) & counts, key=str)
    singles = [(count,) for count in held if _value(part, typical, (count,), 0.0) == 0]
    yield from singles
    # A count that the part does not need in order to be 0 is left out, as C is from A + B*(1 + C).
    group = tuple(count for count in held if (count,) not in singles)
    if len(group) > 1 and _value(part, typical, group, 0.0) == 0:
        for count in group:
            fewer = tuple(other for other in group if other != count)
            if _value(part, typical, fewer, 0.0) == 0:
                group = fewer
        yield group
