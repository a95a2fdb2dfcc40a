"""One round of a leaping kernel: each lane either tries a span, or takes the next leap of the span that it is in.

Both begin with a prediction of the mean counts. A span is tried by predicting it as one leap, and is shortened until
that prediction is good. Every choice of a length is made before the firings are drawn, so it favours none of them. The
two sides of a pair take the same leaps.
"""

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.elementary import fused
from sbmlsens.engines.codegen.lanes import BITS, FLOAT, Cell, Lanes, Tracer
from sbmlsens.engines.exact import layout as rows
from sbmlsens.engines.exact.traced import following
from sbmlsens.engines.exact.traced.shortcut import settle_simple_events
from sbmlsens.engines.exact.traced.step import Step
from sbmlsens.engines.leaping.layout import ABUNDANT, LEAPS, LeapLayout
from sbmlsens.engines.leaping.scheme import Scheme
from sbmlsens.engines.leaping.spans import Spans
from sbmlsens.engines.leaping.switches import Switches


class LeapStep(Step):
    layout: LeapLayout

    def __init__(self, tracer: Tracer, layout: LeapLayout) -> None:
        super().__init__(tracer, layout)
        self._scheme = Scheme(tracer, layout)
        self._spans = Spans(self, layout)
        self._switches = Switches(self, layout, self._scheme.sides)

    def advance(self) -> None:
        tracer, layout, where = self.tracer, self.layout, self.where
        scheme, spans, switches = self._scheme, self._spans, self._switches
        self.live = self.is_live()
        now = tracer.row(rows.TIME).value
        alarm = self.next_alarm(now)
        stop = self.next_stop(alarm)

        is_trial = spans.is_over(now)
        end_of_span, is_cut_short = spans.end_of_next(now, stop)
        end_of_leap = switches.shortened(now, spans.end_of_leap(now, stop))
        end = where(is_trial, end_of_span, end_of_leap)
        length = tracer.cell(end - now)
        middle = tracer.cell(fused(end - now, 0.5, now))

        highest_diagonal = scheme.predict(length, tracer.cell(self.just_after(now)), middle)
        error = scheme.error(spans.allowed_variances())
        spans.note_fastest(2 * (highest_diagonal - 1) / length.value)
        passes = self.live & (error <= 1)
        fails = self.live & ~passes
        begins = passes & is_trial & ~spans.hides_fast_noise(now, end)
        spans.plan(now, end, error, begins, fails, is_cut_short)

        is_one_leap = layout.setting(tracer, LEAPS) == 1  # then the trial's prediction serves for the leap too
        moves = (passes & ~is_trial) | (begins & is_one_leap)
        moves &= ~switches.must_wait(moves, now, end)
        elapsed = tracer.cell(where(moves, length.value, 0.0))
        with tracer.if_any(moves, apart=False):
            self._leap(moves, end, elapsed, middle)
        later = where(moves, end, now)
        tracer.row(rows.TIME).value = later
        following.keep_records(tracer, layout, moves)

        switched = moves & self.has_triggered(now, later)
        if layout.simple_events:
            switched = settle_simple_events(tracer, layout, switched & (later < alarm))
            following.keep_records(tracer, layout, moves)
        if layout.due:
            self.stop((later >= alarm) | switched, rows.AT_EVENT)

    def _leap(self, moves: Lanes, end: Lanes, elapsed: Cell, middle: Cell) -> None:
        """Fire the channels, and add to the integrals by the trapezoid rule."""
        tracer, layout = self.tracer, self.layout
        half = tracer.cell(0.5 * elapsed.value)
        following.integrate(tracer, layout, half, middle)
        self._count_firings(moves)
        self._scheme.fire(self._random_key(moves, end), layout.setting(tracer, ABUNDANT), moves, middle)
        following.integrate(tracer, layout, half, middle)

    def _count_firings(self, moves: Lanes) -> None:
        of_products = {k + 1 for k, channel in enumerate(self.channels) if channel.burst}
        means = (cell.value for k, cell in enumerate(self._scheme.sides[0].firings) if k not in of_products)
        total = self.tracer.row(self.layout.firings)
        total.value = self.tracer.add_where(moves, total.value, sum(means, self.tracer.lanes(0.0)))

    def _random_key(self, moves: Lanes, end: Lanes) -> Lanes:
        """Return the word from which a leap draws. It depends only on the path's first stream and on the leap's `end`.

        Two runs that take much the same leaps therefore share most of their random numbers. The stream itself still
        moves on, since events draw from it, and it counts the steps.
        """
        stream, drawn = self.tracer.row(rows.STREAM), self.tracer.row(self.layout.drawn)
        first_stream = stream.value.view(BITS) - drawn.value.view(BITS)
        for cell in (stream, drawn):
            moved = cell.value.view(BITS) + streams.GOLDEN
            cell.value = self.where(moves, moved.view(FLOAT), cell.value)
        return streams.mix(streams.mix(first_stream) ^ end.view(BITS))
