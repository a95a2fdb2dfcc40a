"""Shorten the leaps in which a trigger or the condition of an `ever` would switch, or a cycle would end.

A switch that the counts cause is foreseen from the predicted counts. The leaps then halve the way to it. One that only
the noise causes cannot be foreseen, and is noticed at the end of its leap.

A switch that the time causes is an alarm, at which every leap ends. But a curved trigger has no alarm. Its switch is
found as on an exact path: by a window that halves while the trigger could switch inside it, down to one float.
"""

import math
from collections.abc import Sequence

from sbmlsens.engines.codegen.lanes import MASK, Lanes
from sbmlsens.engines.exact.traced.step import Step
from sbmlsens.engines.leaping.layout import LeapLayout
from sbmlsens.engines.leaping.sides import Side

_FINEST = 1 / 256  # of a leap: how closely a switch that the counts cause is located
_WAITING = ("ever", "cycles")  # the records that change when a condition comes to hold


class Switches:
    """Keeps the rows `crossing` and `trigger_window` for a `step`."""

    def __init__(self, step: Step, layout: LeapLayout, sides: Sequence[Side]) -> None:
        self._step, self._tracer, self._layout, self._sides = step, step.tracer, layout, sides
        row, process = step.tracer.row, layout.process
        self._leap, self._crossing, self._window = row(layout.leap), row(layout.crossing), row(layout.trigger_window)

        # Each condition, with the place in a side that holds its last value. A rate rule restarts after any leap.
        conditions = [(event.trigger, len(process.variables) + e) for e, event in layout.triggers if not event.restarts]
        conditions += [(record.value, record.variable) for record in process.records if record.kind in _WAITING]
        counts = set(layout.counts)
        self._on_counts = [(node, last) for node, last in conditions if counts & set(process.program.variables(node))]
        self._counts_read = sorted(counts & set(process.program.variables(*(node for node, _ in self._on_counts))))

    def shortened(self, now: Lanes, end: Lanes) -> Lanes:
        """Return where a leap ends, given the switches that lie before its usual `end`."""
        step = self._step
        if self._on_counts:
            ahead = self._crossing.value - now
            halfway = step.where(ahead > _FINEST * self._leap.value, now + 0.5 * ahead, self._crossing.value)
            end = step.where(ahead > 0, step.least(halfway, end), end)
        if self._layout.curved:
            end = step.least(step.most(now + self._window_length(), self._narrowest_end(now)), end)
        return end

    def must_wait(self, moves: Lanes, now: Lanes, end: Lanes) -> Lanes:
        """Return which of the lanes that would move must not, since a switch lies inside. They try a shorter leap."""
        waits = self._tracer.lanes(False, MASK)
        if self._layout.curved:
            waits |= self._wait_for_time(moves, now, end)
        if self._on_counts:
            waits |= self._wait_for_counts(moves & ~waits, now, end)
        return waits

    def _wait_for_time(self, moves: Lanes, now: Lanes, end: Lanes) -> Lanes:
        step, tracer = self._step, self._tracer
        window = tracer.cell(step.least(step.just_after(now), end)), tracer.cell(end)
        waits = moves & step.may_trigger(step.readers(*window)) & (end > self._narrowest_end(now))
        following = step.where(waits, 0.5 * (end - now), 2 * self._window_length())
        self._window.value = step.where(moves, following, self._window.value)
        return waits

    def _wait_for_counts(self, moves: Lanes, now: Lanes, end: Lanes) -> Lanes:
        step, tracer, layout = self._step, self._tracer, self._layout
        window = tracer.cell(step.least(step.just_after(now), end)), tracer.cell(end)
        switches = tracer.lanes(False, MASK)
        for side, place in zip(self._sides, layout.sides, strict=True):
            predicted = {i: tracer.cell(side.state[i].value + side.change[i].value) for i in self._counts_read}
            read = layout.reader(tracer, side.number, *window, assigned=predicted)
            for node, last in self._on_counts:
                low, high = read(node, precise=True)
                before = tracer.row(place[last]).value
                switches |= (low != before) | (high != before)
        waits = moves & switches & (end - now > _FINEST * self._leap.value) & (end > self._narrowest_end(now))
        self._crossing.value = step.where(waits, end, self._crossing.value)
        return waits

    def _window_length(self) -> Lanes:
        """A path starts with 0 in this row."""
        return self._step.where(self._window.value > 0, self._window.value, math.inf)

    def _narrowest_end(self, now: Lanes) -> Lanes:
        return self._step.just_after(self._step.just_after(now))
