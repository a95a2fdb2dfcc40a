"""Follow episodes along a path, and keep the average of any formula of them.

An episode is a cycle, which has a period and an amplitude, or a pair of readings that are a lag apart. Every path gives
the same number of episodes, so the mean of its average is the mean over episodes. All is kept in records, which take
no more room on a longer path. Setting them twice in one state changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
    """For each formula its `averages` and its value in the `last` episode. `unfinished` is 1 until all have come."""

    averages: list[Expr]
    last: list[Expr]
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
        averages, last = self._new(len(formulas)), self._new(len(formulas))
        is_final = call("less", ex.number(cycles.skipped + cycles.counted), count)
        is_high = call("less_equal", ex.number(cycles.high), watched)
        ends = call("select", is_final, ZERO, call("select", is_high, was_low, ZERO))
        is_counted = call("select", call("less", ex.number(cycles.skipped), count), ends, ZERO)
        values = {
            was_low: call(
                "select", is_high, ZERO, ex.either(call("less_equal", watched, ex.number(cycles.low)), was_low)
            ),
            began: call("select", ends, TIME, began + self._time_waited(watched, count, is_final)),
            highest: call("select", ends, watched, call("maximum", highest, watched)),
            lowest: call("select", ends, watched, call("minimum", lowest, watched)),
        }
        of_cycle = {call("period", *key): TIME - began, call("amplitude", *key): highest - lowest}
        weight = 1 / call("maximum", count - cycles.skipped, ONE)
        for formula, average, latest in zip(formulas, averages, last, strict=True):
            value = ex.substitute(formula, of_cycle)
            values[average] = call("select", is_counted, average + (value - average) * weight, average)
            values[latest] = call("select", is_counted, value, latest)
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
        return Followed(sums, [], ZERO)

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
    formulas = [channel.law for channel in network.channels]
    formulas += [formula for event in network.events for formula in event.expressions()]
    return TIME not in ex.symbols_in(*formulas) and all(event.delay is None for event in network.events)
