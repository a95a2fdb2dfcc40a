"""Choose the length of each lane's next leap, and take it. The two sides of a pair take the same leaps.

A step of the kernel either tries a span or takes one leap of it. A span is tried by predicting it as one leap, and is
shortened until that prediction is good. Every choice is made before the firings are drawn, so it adds no bias. Spans
end at multiples of their length, and the random numbers belong to the time, so two runs share most of theirs.
"""

import math
from functools import reduce

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.elementary import fused
from sbmlsens.engines.codegen.lanes import BITS, FLOAT, MASK, Cell, Lanes, Tracer
from sbmlsens.engines.exact import layout as rows
from sbmlsens.engines.exact.traced import following
from sbmlsens.engines.exact.traced.shortcut import settle_simple_events
from sbmlsens.engines.exact.traced.step import Step
from sbmlsens.engines.leaping.layout import LeapLayout
from sbmlsens.engines.leaping.scheme import Scheme

# The entries of the table that follow the constants. The last is infinite unless stops are resolved.
LONGEST_SPAN, LEAPS, ABUNDANT, FASTEST_AT_A_STOP = range(4)

_MOST_GROWTH = 8.0  # of a span over the last
_MOST_SHRINKING = 1 / 16  # of a span that has failed
# Noise displaces fast counts, and a span that resolves it sees more of it, which would keep spans short for good. So a
# prediction may be wrong by one standard deviation of a count, and by one more for every so many recent spans.
_SPANS_A_DEVIATION = 8
_MEMORY = 4  # the longest spans over which a span counts as recent
_SLACK = 0.01  # of a span or a leap: a shorter remainder is joined to it
_SHORTEST_SPAN = 1e-12  # of the time so far: a path that needs a shorter one has failed
_SHORTEST_FIRST_SPAN = 1e-30  # of the longest span, likewise
_FINEST = 1 / 256  # of a leap, or of the longest span: how closely a switch is located
_EXPONENT_BITS = 0x7FF0000000000000


class LeapStep(Step):
    layout: LeapLayout

    def __init__(self, tracer: Tracer, layout: LeapLayout) -> None:
        super().__init__(tracer, layout)
        self._scheme = Scheme(tracer, layout)

    def advance(self) -> None:
        tracer, layout, where, row = self.tracer, self.layout, self.where, self.tracer.row
        self.live = self.is_live()
        now = row(rows.TIME).value
        alarm = self.next_alarm(now)
        stop = self.next_stop(alarm)
        is_trial = now >= row(layout.span_end).value
        end = where(is_trial, self._end_of_span(now, stop), self._end_of_leap(now, stop))
        length = tracer.cell(end - now)
        middle = tracer.cell(fused(end - now, 0.5, now))
        highest_diagonal = self._scheme.predict(length, tracer.cell(self.just_after(now)), middle)
        deviations = row(layout.recent_spans).value * (1 / _SPANS_A_DEVIATION)
        error = self._scheme.error(fused(deviations, deviations, 1.0))

        self._plan_span(is_trial, now, end, error)
        row(layout.fastest).value = where(
            self.live, 2 * (highest_diagonal - 1) / length.value, row(layout.fastest).value
        )
        moves = self.live & (error <= 1) & (~is_trial | (self._setting(LEAPS) == 1))
        moves &= ~self._closes_in_on_a_switch(moves, now, end)
        elapsed = tracer.cell(where(moves, length.value, 0.0))
        with tracer.if_any(moves, apart=False):
            self._leap(moves, end, elapsed, middle)
        later = where(moves, end, now)
        row(rows.TIME).value = later
        following.keep_records(tracer, layout, moves)

        switched = moves & self.has_triggered(later, later)
        if layout.simple_events:
            switched = settle_simple_events(tracer, layout, switched & (later < alarm))
            following.keep_records(tracer, layout, moves)
        if layout.due:
            self.stop((later >= alarm) | switched, rows.AT_EVENT)

    def _setting(self, entry: int) -> Lanes:
        return self.tracer.table(self.layout.table_size + entry)

    def _span(self) -> Lanes:
        """A path starts with 0 in this row."""
        span = self.tracer.row(self.layout.span).value
        return self.where(span > 0, span, self._setting(LONGEST_SPAN))

    def _end_of_span(self, now: Lanes, stop: Lanes) -> Lanes:
        tracer, layout = self.tracer, self.layout
        span = self._span()
        end = (tracer.intrinsic("floor", now / span + _SLACK) + 1) * span
        if layout.process.step_bounds:
            bounds = (read(node) for read in self.readers(tracer.row(rows.TIME)) for node in layout.process.step_bounds)
            safe = reduce(lambda least, bound: self.least(bound, least), bounds, tracer.lanes(math.inf))
            end = self.least(now + self.most(safe, _FINEST * self._setting(LONGEST_SPAN)), end)
        left = self.end.value - now
        is_too_fast = left * tracer.row(layout.fastest).value > self._setting(FASTEST_AT_A_STOP)
        end = self.where(is_too_fast & (left > _SHORTEST_SPAN / _FINEST * now), self.least(now + 0.5 * left, end), end)
        return self.where(end + _SLACK * (end - now) < stop, end, stop)

    def _end_of_leap(self, now: Lanes, stop: Lanes) -> Lanes:
        row, layout = self.tracer.row, self.layout
        leap, last = row(layout.leap).value, self.least(row(layout.span_end).value, stop)
        end = self.where(now + (1 + _SLACK) * leap < last, now + leap, last)
        if not self._switches():
            return end
        ahead = row(layout.crossing).value - now
        halfway = self.where(ahead > _FINEST * leap, now + 0.5 * ahead, row(layout.crossing).value)
        return self.where(ahead > 0, self.least(halfway, end), end)

    def _plan_span(self, is_trial: Lanes, now: Lanes, end: Lanes, error: Lanes) -> None:
        """Begin a span whose trial has passed, and size the next one. A leap that fails ends its span."""
        tracer, layout, where, row = self.tracer, self.layout, self.where, self.tracer.row
        passes = error <= 1
        begins, fails = self.live & is_trial & passes, self.live & ~passes
        row(layout.span_end).value = where(begins, end, where(fails, now, row(layout.span_end).value))
        row(layout.leap).value = where(begins, (end - now) / self._setting(LEAPS), row(layout.leap).value)

        # The error grows as the square of the length, and `error` is its square.
        factor = 1 / tracer.intrinsic("sqrt", tracer.intrinsic("sqrt", error))
        factor = self.least(where(factor > _MOST_SHRINKING, factor, _MOST_SHRINKING), tracer.lanes(_MOST_GROWTH))
        longest, span = self._setting(LONGEST_SPAN), self._span()
        wanted = longest * ((factor * (end - now) * (1 + _SLACK) / longest).view(BITS) & _EXPONENT_BITS).view(FLOAT)
        following_span = where(passes, self.least(self.most(wanted, span), longest), self.least(wanted, 0.5 * span))
        effort = row(layout.recent_spans)
        effort.value = where(begins, effort.value * (1 - (end - now) / (_MEMORY * longest)) + 1, effort.value)
        row(layout.span).value = where(begins | fails, following_span, span)
        self.stop(fails & (following_span < _SHORTEST_SPAN * now + _SHORTEST_FIRST_SPAN * longest), rows.FAILED)

    def _switches(self) -> bool:
        """Whether the kernel watches any condition whose switching should be located."""
        latches = [record for record in self.layout.process.records if record.kind == "ever"]
        return bool(latches) or any(not event.restarts for _, event in self.layout.triggers)

    def _closes_in_on_a_switch(self, moves: Lanes, now: Lanes, end: Lanes) -> Lanes:
        """Return where a trigger or a latch is predicted to switch within the leap. Those lanes halve the leap."""
        tracer, layout, row = self.tracer, self.layout, self.tracer.row
        switches = tracer.lanes(False, MASK)
        if not self._switches():
            return switches
        process = layout.process
        window = tracer.cell(self.just_after(now)), tracer.cell(end)
        for side, place in zip(self._scheme.sides, layout.sides, strict=True):
            watched = [
                (event.trigger, len(process.variables) + e) for e, event in layout.triggers if not event.restarts
            ]
            watched += [(record.value, record.variable) for record in process.records if record.kind == "ever"]
            read_counts = set(process.program.variables(*(node for node, _ in watched))).intersection(layout.counts)
            predicted = {i: tracer.cell(side.state[i].value + side.change[i].value) for i in sorted(read_counts)}
            read = layout.reader(tracer, side.number, *window, assigned=predicted)
            for node, last in watched:
                low, high = read(node, precise=True)
                switches |= (low != row(place[last]).value) | (high != row(place[last]).value)
        waits = moves & switches & (end - now > _FINEST * row(layout.leap).value)
        row(layout.crossing).value = self.where(waits, end, row(layout.crossing).value)
        return waits

    def _leap(self, moves: Lanes, end: Lanes, elapsed: Cell, middle: Cell) -> None:
        """Fire the channels, and add to the integrals by the trapezoid rule."""
        tracer, layout, row = self.tracer, self.layout, self.tracer.row
        half = tracer.cell(0.5 * elapsed.value)
        following.integrate(tracer, layout, half, middle)

        total = sum((cell.value for cell in self._scheme.sides[0].firings), tracer.lanes(0.0))
        row(layout.firings).value = tracer.add_where(moves, row(layout.firings).value, total)
        # An event draws from the path's stream, which must therefore move, whereas a leap draws from where it began.
        stream, drawn = row(rows.STREAM).value.view(BITS), row(layout.drawn).value.view(BITS)
        self._scheme.fire(streams.mix(streams.mix(stream - drawn) ^ end.view(BITS)), self._setting(ABUNDANT), moves)
        for cell, bits in ((row(rows.STREAM), stream), (row(layout.drawn), drawn)):
            cell.value = self.where(moves, (bits + streams.GOLDEN).view(FLOAT), bits.view(FLOAT))
        following.integrate(tracer, layout, half, middle)
