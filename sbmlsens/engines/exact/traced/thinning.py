"""Move lanes whose laws or triggers vary with the time, by thinning against bounds over a window.

The parts of the formulas that read the time and no count are the *waves*. Their bounds are kept in rows, and serve
until the window ends, however many firings that takes. A candidate that falls between a rate's lower bound and its
upper one is *uncertain*. Windows are sized to hold only a few of those, so most steps evaluate no wave.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce

from sbmlsens.engines.codegen.lanes import MASK, Cell, Lanes, Tracer
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.exact import layout as rows
from sbmlsens.engines.exact.traced.layout import LONGEST_WINDOW, TracedLayout
from sbmlsens.engines.exact.traced.step import Step
from sbmlsens.engines.looped_reading import Times
from sbmlsens.engines.reading import Reader
from sbmlsens.engines.streams import to_uniform

_UNCERTAIN = 2.0  # candidates in a window: fewer would take more windows, which cost about as much each
_TOO_LOOSE = 4 * _UNCERTAIN  # a window with so many still ahead is given up
_MOST_SHRINKING = 8  # from one window to the next
_MOST_GROWTH = 2


class ThinnedStep(Step):
    def __init__(self, tracer: Tracer, layout: TracedLayout) -> None:
        super().__init__(tracer, layout)
        self._length = tracer.row(layout.window[0])
        self._window_end = tracer.row(layout.window_end[0])
        self._last_gap = tracer.row(layout.gap[0])
        self._timed = [k for k, channel in enumerate(self.channels) if self.program.reads_time(channel.rate)]
        self.ceilings: dict[int, Cell] = {}  # by channel
        self._floors: dict[int, Cell] = {}
        self._waves: dict[Cell, list[dict[Node, Cell]]] = {}  # by time and side, their values

    def move(self, now: Lanes, alarm: Lanes) -> tuple[Lanes, Lanes, Lanes]:
        """Return the next time, a bound on the total rate, and whether there is a candidate then.

        A window in which a bound is not finite or a trigger could switch is halved, down to one float.
        """
        tracer, where = self.tracer, self.where
        start = self.just_after(now)
        self._renew(now, start, self.next_own_stop(alarm))
        end = self.least(self._window_end.value, self.next_stop(alarm))
        window, is_narrowest = self._window(start, end)
        ceiling, gap = self._read_bounds(window)
        is_bounded = ceiling < math.inf
        is_trusted = is_bounded & (is_narrowest | ~self.may_trigger(self._readers(window)))
        wait, fires = self.waiting_time(ceiling, end - now)
        candidate = is_trusted & fires & self.live
        later = where(is_trusted & self.live, where(fires, self.least(now + wait, end), end), now)
        self._judge_window(now, end, gap, is_trusted)

        time = tracer.cell(self.most(later, start))
        if self.layout.squeezes:
            total = self._settle_uncertain(candidate & ~(self.choice() * ceiling < self.total.value), time)
        else:
            points = [now + to_uniform(self.random_word()) * (later - now) for _ in range(self.layout.points)]
            inside = [tracer.cell(self.most(point, start)) for point in points]
            self._read_waves([time, *inside])
            total = self.read_rates(time, inside)
        self.stop((is_narrowest & ~is_bounded) | (candidate & ~(total + self.dropped.value < math.inf)), rows.FAILED)
        return where(self.live, later, now), ceiling, candidate & self.live

    def _window(self, start: Lanes, end: Lanes) -> tuple[tuple[Cell, Cell], Lanes]:
        """The narrowest window is read at one instant. A bound on both sides of a switch in it could be infinite."""
        tracer = self.tracer
        is_narrowest = end <= self.just_after(start)
        first = self.least(start, end)
        return (tracer.cell(first), tracer.cell(tracer.where(is_narrowest, first, end))), is_narrowest

    def _renew(self, now: Lanes, start: Lanes, stop: Lanes) -> None:
        """Give the lanes whose window has ended a new one. The gap between the bounds grows with a window's length."""
        tracer, layout, where = self.tracer, self.layout, self.where
        has_ended = self.live & ~(now < self._window_end.value)
        with tracer.if_any(has_ended, apart=False):
            last = self._length.value
            length = tracer.intrinsic("sqrt", last * (_UNCERTAIN / abs(self._last_gap.value)))
            length = self.least(self.most(length, last / _MOST_SHRINKING), last * _MOST_GROWTH)
            shortest = self.just_after(start)
            length = self.most(self.least(length, tracer.table(LONGEST_WINDOW)), shortest - now)
            end = self.least(self.most(now + length, shortest), stop)
            self._length.value = where(has_ended, length, last)
            self._window_end.value = where(has_ended, end, self._window_end.value)
            window, _ = self._window(start, end)
            is_renewed = tracer.cell(where(has_ended, 1.0, 0.0))
            for side, places in enumerate(layout.wave_bounds):
                for part in tracer.sections(list(places.items())):
                    read = layout.reader(tracer, side, *window)
                    for wave, place in part:
                        low, high = read(wave, wave in layout.precise_waves)
                        for row, bound, unknown in zip(place, (low, high), (-math.inf, math.inf), strict=True):
                            bound = where(low <= high, bound, unknown)
                            tracer.row(row).value = where(is_renewed.value > 0, bound, tracer.row(row).value)

    def _judge_window(self, now: Lanes, end: Lanes, gap: Lanes, is_trusted: Lanes) -> None:
        """End a window whose bounds are too loose, or cannot be trusted. The second kind is to be halved."""
        where = self.where
        self._last_gap.value = where(self.live, gap, self._last_gap.value)
        is_given_up = self.live & ~(is_trusted & (gap * (end - now) < _TOO_LOOSE))
        with self.tracer.if_any(is_given_up, apart=False):
            is_halved, half = is_given_up & ~is_trusted, (end - now) / 2
            self._length.value = where(is_halved, half, self._length.value)
            self._last_gap.value = where(is_halved, _UNCERTAIN / half, self._last_gap.value)
            self._window_end.value = where(is_given_up, now, self._window_end.value)

    def _read_waves(self, times: Sequence[Cell]) -> None:
        """Find the waves at some times in the window. Most often a switch is between its steps, and its bounds tell."""
        tracer, layout = self.tracer, self.layout
        varies = tracer.lanes(False, MASK)
        for place in (place for places in layout.wave_bounds for place in places.values()):
            varies |= tracer.row(place[0]).value != tracer.row(place[1]).value
        for time in times:
            self._waves[time] = [
                {wave: tracer.cell(tracer.row(place[0]).value) for wave, place in places.items()}
                for places in layout.wave_bounds
            ]
        with tracer.if_any(varies & self.live, apart=False):
            for time in times:
                for side, waves in enumerate(self._waves[time]):
                    for part in tracer.sections(list(waves)):
                        read = layout.reader(tracer, side, time)
                        for wave in part:
                            low, high = (tracer.row(row).value for row in layout.wave_bounds[side][wave])
                            waves[wave].value = self.where(low == high, low, read(wave, wave in layout.precise_waves))

    def readers_at(self, time: Cell) -> list[Reader]:
        readers = self.readers(time)
        for read, waves in zip(readers, self._waves.get(time, ()), strict=False):
            read.assume({wave: cell.value for wave, cell in waves.items()})
        return readers

    def first_reader(self, times: Times) -> Reader:
        return self._readers(times)[0] if len(times) == 2 else super().first_reader(times)

    def _readers(self, window: Sequence[Cell]) -> list[Reader]:
        readers = self.readers(*window)
        for read, places in zip(readers, self.layout.wave_bounds, strict=True):
            read.assume({wave: tuple(self.tracer.row(row).value for row in place) for wave, place in places.items()})
        return readers

    def _read_bounds(self, window: tuple[Cell, Cell]) -> tuple[Lanes, Lanes]:
        """Return a bound on the total rate, and its gap to a lower one.

        A kernel that squeezes leaves the running sums at those lower bounds.
        """
        tracer, layout = self.tracer, self.layout
        total, gap = tracer.cell(0.0), tracer.cell(0.0)
        for part in tracer.sections(self._timed if layout.squeezes else range(len(self.channels))):
            readers = self._readers(window)
            for k in part:
                lows, highs = zip(*(read(self.channels[k].rate) for read in readers), strict=True)
                self.ceilings[k] = tracer.cell(reduce(self.most, highs))
                total.value += self.ceilings[k].value
                if k in self._timed:
                    self._floors[k] = tracer.cell(tracer.where(lows[0] > 0, lows[0], 0.0))
                    gap.value += highs[0] - self._floors[k].value
                    gap.value += highs[1] - tracer.where(lows[1] > 0, lows[1], 0.0) if len(lows) > 1 else -0.0
                if layout.squeezes:
                    self.note_incidents(k, partial(_lower_bound, readers[0]))
        if layout.squeezes:
            return self.read_rates(window[0], [], self._floors) + gap.value, gap.value
        if layout.recipe.launch:
            total.value += self.launch_rate(*window)
        return total.value, gap.value

    def _settle_uncertain(self, is_uncertain: Lanes, time: Cell) -> Lanes:
        """Give the lanes whose candidate `is_uncertain` the running sums of what each rate has above its lower bound.

        Return a sum that is not finite where a law is not.
        """
        tracer = self.tracer
        total = tracer.cell(self.total.value)
        with tracer.if_any(is_uncertain, apart=False):
            marked = tracer.cell(tracer.where(is_uncertain, 1.0, 0.0))
            for part in tracer.sections(range(len(self.channels))):
                (read,) = self.readers(time)
                for k in part:
                    if k in self._floors:
                        above = self.most(read(self.channels[k].rate) - self._floors[k].value, tracer.lanes(0))
                        total.value = tracer.add_where(marked.value > 0, total.value, above)
                        self.note_incidents(k, read, marked)
                    running_sum = self.running_sums[k]
                    running_sum.value = tracer.where(marked.value > 0, total.value, running_sum.value)
        return total.value


def _lower_bound(read: Reader, node: Node) -> Lanes:
    low: Lanes = read(node)[0]
    return low
