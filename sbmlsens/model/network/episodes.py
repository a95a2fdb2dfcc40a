"""Follow episodes along a path, and keep the average of any formula of them.

An episode is a cycle, which has a period and an amplitude, or a pair of readings that are a lag apart. Every path gives
the same number of episodes, so the mean of its average is the mean over episodes. All is kept in records, which take
no more room on a longer path. Setting them twice in one state changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.expressions import ONE, TIME, ZERO, call
from sbmlsens.model.network.network import Functional, Network, Variable

Key = tuple[Expr, ...]  # the arguments of an episode's markers: the formula that is watched, then any levels or lag


def markers_in(*exprs: Expr, kinds: frozenset[str] = ex.EPISODES) -> list[Expr]:
    return [node for node in ex.nodes(*exprs) if ex.name_of(node) in kinds]


@dataclass(frozen=True)
class Cycles:
    """A cycle ends when the formula reaches `high`, having been down to `low`.

    So many are `skipped`, and the next so many are `counted`. Choosing them by number, and not by the time at which
    they end, favours neither short nor long ones.
    """

    low: float
    high: float
    skipped: int
    counted: int


class Readings(NamedTuple):
    """The formula is read at the time `start`, and then so many more times, which gives that many `pairs`."""

    start: float
    pairs: int


class Followed(NamedTuple):
    """For each formula its `averages` and any value in the `last` cycle. `unfinished` is 1 until all have come."""

    averages: list[Expr]
    last: list[Expr | None]
    unfinished: Expr


class Recorder:
    """Adds the records of episodes to its `network`.

    The two paths of a coupled pair drift out of phase, and then share little of their noise. If paths `may_wait`, the
    one that ends a cycle first therefore stands still until the other has ended it too. That changes none of its
    cycles, provided that nothing in the model reads the clock.
    """

    def __init__(self, network: Network, may_wait: bool) -> None:
        self.network = network
        self._symbols = 0
        self._may_wait = may_wait and _is_timeless(network)
        self._waited: Expr | None = None  # how long a path has stood still since its records were last set

    def cycles(self, key: Key, cycles: Cycles, formulas: Sequence[Expr]) -> Followed:
        watched = key[0]
        was_low, count, began, highest, lowest = self._new(5)
        is_final = call("less", ex.number(cycles.skipped + cycles.counted), count)
        is_high = call("less_equal", ex.number(cycles.high), watched)
        is_low = call("less_equal", watched, ex.number(cycles.low))
        ends = call("select", is_final, ZERO, call("select", is_high, was_low, ZERO))
        values = {
            was_low: call("select", is_high, ZERO, ex.either(is_low, was_low)),
            began: call("select", ends, TIME, began + self._time_waited(watched, count, is_final)),
            highest: call("select", ends, watched, call("maximum", highest, watched)),
            lowest: call("select", ends, watched, call("minimum", lowest, watched)),
        }
        of_cycle = {call("period", *key): TIME - began, call("amplitude", *key): highest - lowest}
        number = count - cycles.skipped  # of the cycle that ends, among the counted ones

        @cache
        def average(formula: Expr, first: int = 1, last: int = cycles.counted) -> Expr:
            """Return a record of the formula's average over the counted cycles from the `first` to the `last`."""
            (mean,) = self._new(1)
            is_among = ex.both(
                call("less_equal", ex.number(first), number), call("less_equal", number, ex.number(last))
            )
            updated = mean + (ex.substitute(formula, of_cycle) - mean) / call("maximum", number - first + 1, ONE)
            values[mean] = call("select", call("select", ends, is_among, ZERO), updated, mean)
            return mean

        def within(a: Expr, b: Expr) -> Expr:
            """Half the mean product of differences between an early cycle and a late one, which are independent."""
            length = (cycles.counted - (cycles.skipped + 1) // 2) // 2
            early, late = (1, length), (cycles.counted - length + 1, cycles.counted)
            crossed = average(a, *early) * average(b, *late) + average(a, *late) * average(b, *early)
            return (average(a * b, *early) + average(a * b, *late) - crossed) / 2

        averages = [within(*f.args) if ex.name_of(f) == "within" else average(f) for f in formulas]
        last = [None if ex.name_of(f) == "within" else average(f, cycles.counted) for f in formulas]
        self._add("cycles", watched, {count: count + ends}, is_final)
        self._add("cycle", watched, values, is_final)
        return Followed(averages, last, 1 - is_final)

    def lags(self, key: Key, readings: Readings, formulas: Sequence[Expr]) -> Followed:
        """A path does not stop for a reading. At its next step, it takes all that fell due while it held its value."""
        watched, lag = key
        taken, held, previous = self._new(3)
        sums = self._new(len(formulas))
        due = call("floor", (TIME - ex.number(readings.start)) / lag) + 1
        due = call("minimum", call("maximum", due, ZERO), ex.number(readings.pairs + 1))
        has_new = call("less", taken, due)
        values = {taken: due, held: watched, previous: call("select", has_new, held, previous)}
        for formula, total in zip(formulas, sums, strict=True):
            first, further = (
                ex.substitute(formula, {call("earlier", *key): earlier, call("later", *key): held})
                for earlier in (previous, held)
            )
            added = call("select", taken, first, ZERO) + (due - taken - 1) * further
            values[total] = call("select", has_new, total + added / readings.pairs, total)
        self._add("autocorr", watched, values, ZERO)
        return Followed(sums, [None] * len(sums), ZERO)

    def _time_waited(self, watched: Expr, count: Expr, is_final: Expr) -> Expr:
        """A kernel for pairs sets the record `waiting`, by comparing the first `count` of cycles between the two."""
        if not self._may_wait:
            return ZERO
        if self._waited is None:
            waiting, last_time = self._new(2)
            self._add("waiting", count, {waiting: waiting}, is_final)
            self._add("cycle", watched, {last_time: TIME}, is_final)
            self._waited = waiting * (TIME - last_time)
        return self._waited

    def _new(self, count: int) -> list[Expr]:
        self._symbols += count
        return [sympy.Symbol(f"e{number}") for number in range(self._symbols - count, self._symbols)]

    def _add(self, kind: str, watched: Expr, values: dict[Expr, Expr], is_final: Expr) -> None:
        network = self.network
        variables = [Variable(f"{kind}()", symbol, ZERO, whole=False) for symbol in values]
        records = [
            Functional(index, kind, watched, call("select", network.drawn, value, symbol), is_final)
            for index, (symbol, value) in enumerate(values.items(), len(network.variables))
        ]
        self.network = replace(
            network, variables=(*network.variables, *variables), functionals=(*network.functionals, *records)
        )


def _is_timeless(network: Network) -> bool:
    formulas = [formula for channel in network.channels for formula in (channel.law, *channel.at_a_firing())]
    formulas += [formula for event in network.events for formula in event.expressions()]
    return TIME not in ex.symbols_in(*formulas) and not network.has_delays
