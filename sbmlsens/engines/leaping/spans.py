"""Choose the spans of each lane, and cut them into leaps.

A span's length is the longest span over a power of two, and it ends at a multiple of that length. Runs that differ a
little therefore have most of their leaps in common.
"""

import math

from sbmlsens.engines.codegen.elementary import fused
from sbmlsens.engines.codegen.lanes import BITS, FLOAT, Lanes
from sbmlsens.engines.exact import layout as rows
from sbmlsens.engines.exact.traced.step import Step
from sbmlsens.engines.leaping.layout import FASTEST_AT_A_STOP, LEAPS, LONGEST_SPAN, LeapLayout

_MOST_GROWTH = 8.0  # of a span over the last
_MOST_SHRINKING = 1 / 16  # of a span that has failed
# Noise displaces fast counts, and a span that resolves it sees more of it, which would keep spans short for good. So a
# prediction may be wrong by one standard deviation of a count, and by one more for every so many recent spans.
_SPANS_A_DEVIATION = 8
_MEMORY = 4  # the longest spans over which a span counts as recent
_SLACK = 0.01  # of a span or a leap: a shorter remainder is joined to it
_SHORTEST_SPAN = 1e-12  # of the time so far: a path that needs a shorter one has failed
_SHORTEST_FIRST_SPAN = 1e-30  # of the longest span, likewise
_CLOSEST_TO_A_STOP = 256 * _SHORTEST_SPAN  # of the time so far: spans shrink no further toward a stop
_LEAST_NEAR_A_PULSE = 1e-7  # of the longest span: it takes a path across a switch in a law
_EXPONENT_BITS = 0x7FF0000000000000


class Spans:
    """Keeps the rows `span`, `span_end`, `leap`, `recent_spans` and `fastest` for a `step`."""

    def __init__(self, step: Step, layout: LeapLayout) -> None:
        self._step, self._tracer, self._layout = step, step.tracer, layout
        row = step.tracer.row
        self._span, self._span_end, self._leap = row(layout.span), row(layout.span_end), row(layout.leap)
        self._recent, self._fastest = row(layout.recent_spans), row(layout.fastest)

    def is_over(self, now: Lanes) -> Lanes:
        return now >= self._span_end.value

    def end_of_next(self, now: Lanes, stop: Lanes) -> tuple[Lanes, Lanes]:
        """Return the end of the span to try, and where it is cut short by the `stop` or by a pulse in a law."""
        step = self._step
        span = self._length_to_try()
        end = (self._tracer.intrinsic("floor", now / span + _SLACK) + 1) * span
        halfway = now + 0.5 * (step.end.value - now)
        end = step.where(self._is_too_fast(now), step.least(halfway, end), end)
        limit = stop
        if self._layout.process.step_bounds:
            limit = step.least(now + self._safe_length(), stop)
        is_cut_short = ~(end + _SLACK * (end - now) < limit)
        return step.where(is_cut_short, limit, end), is_cut_short

    def end_of_leap(self, now: Lanes, stop: Lanes) -> Lanes:
        leap = self._leap.value
        last = self._step.least(self._span_end.value, stop)
        return self._step.where(now + (1 + _SLACK) * leap < last, now + leap, last)

    def allowed_variances(self) -> Lanes:
        """Return the square of the standard deviations by which a prediction may be wrong."""
        further = self._recent.value * (1 / _SPANS_A_DEVIATION)
        return fused(further, further, 1.0)

    def note_fastest(self, rate: Lanes) -> None:
        """Be told the highest `rate` at which a count returns to its balance."""
        self._fastest.value = self._step.where(self._step.live, rate, self._fastest.value)

    def hides_fast_noise(self, now: Lanes, end: Lanes) -> Lanes:
        """Return where a span reaches the output time too quickly, as its own trial has only now shown."""
        return (end >= self._step.end.value) & self._is_too_fast(now)

    def plan(self, now: Lanes, end: Lanes, error: Lanes, begins: Lanes, fails: Lanes, is_cut_short: Lanes) -> None:
        """Enter the span up to `end` where it `begins`. Where a trial or a leap `fails`, the span is over at once.

        In both cases, the `error` gives the length to try next.
        """
        step, where = self._step, self._step.where
        length, longest = end - now, self._setting(LONGEST_SPAN)
        self._span_end.value = where(begins, end, where(fails, now, self._span_end.value))
        self._leap.value = where(begins, length / self._setting(LEAPS), self._leap.value)

        # A span that is cut short tells nothing of the noise, and must not loosen the tolerance.
        still_recent = self._recent.value * (1 - length / (_MEMORY * longest))
        self._recent.value = where(begins, still_recent + where(is_cut_short, 0.0, 1.0), self._recent.value)

        tried, fitting = self._length_to_try(), self._fitting_length(length, error)
        longer = step.least(step.most(fitting, tried), longest)
        shorter = step.least(fitting, 0.5 * tried)
        self._span.value = where(begins, longer, where(fails, shorter, tried))
        step.stop(fails & (shorter < _SHORTEST_SPAN * now + _SHORTEST_FIRST_SPAN * longest), rows.FAILED)

    def _length_to_try(self) -> Lanes:
        """A path starts with 0 in this row."""
        span = self._span.value
        return self._step.where(span > 0, span, self._setting(LONGEST_SPAN))

    def _fitting_length(self, length: Lanes, error: Lanes) -> Lanes:
        """Return the longest span that should pass, given the `error` of one of some `length`."""
        tracer, longest = self._tracer, self._setting(LONGEST_SPAN)
        factor = 1 / tracer.intrinsic("sqrt", tracer.intrinsic("sqrt", error))  # `error` grows as the fourth power
        factor = tracer.where(factor > _MOST_SHRINKING, factor, _MOST_SHRINKING)  # which also replaces a NaN
        factor = self._step.least(factor, tracer.lanes(_MOST_GROWTH))
        share = factor * length * (1 + _SLACK) / longest
        power_of_two = (share.view(BITS) & _EXPONENT_BITS).view(FLOAT)
        return longest * power_of_two

    def _is_too_fast(self, now: Lanes) -> Lanes:
        """Return where one span to the output time would damp the noise of the fastest count."""
        left = self._step.end.value - now
        return (left * self._fastest.value > self._setting(FASTEST_AT_A_STOP)) & (left > _CLOSEST_TO_A_STOP * now)

    def _safe_length(self) -> Lanes:
        """Return a length within which no formula that reads the time can hide a pulse."""
        step = self._step
        safe = self._tracer.lanes(math.inf)
        for read in step.readers(self._tracer.row(rows.TIME)):
            for bound in self._layout.process.step_bounds:
                safe = step.least(read(bound), safe)
        return step.most(safe, _LEAST_NEAR_A_PULSE * self._setting(LONGEST_SPAN))

    def _setting(self, entry: int) -> Lanes:
        return self._layout.setting(self._tracer, entry)
