"""One leap of the counts, for each side of every lane.

With the drift F, the slopes S of the implicit channels' drift, W = I - (h/2) S, and firings Y of the mean h λ(m):

    m = x + W⁻¹ (h/2) F(x),    q = W⁻¹ h F(m),    b = m - x + q/2,    x' = x + b + W⁻¹ (Σ ζ Y - b).

This is of second order, and damps what is too fast to follow. With no implicit channel it is midpoint tau-leaping.
Only the laws are written out in the kernel. All else runs from tables, which keeps the time to compile short.
"""

import math
from functools import partial, reduce
from itertools import product, zip_longest

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.elementary import fused
from sbmlsens.engines.codegen.lanes import BITS, FLOAT, Cell, Lanes, Tracer
from sbmlsens.engines.codegen.loops import for_each
from sbmlsens.engines.leaping.bursts import draw_sizes
from sbmlsens.engines.leaping.layout import LeapLayout
from sbmlsens.engines.leaping.linear_system import LinearSystem
from sbmlsens.engines.leaping.poisson import Demand, draw_firings
from sbmlsens.engines.leaping.sides import Side, for_sides
from sbmlsens.engines.reading import Reader

_STIFF = 0.5  # the share of a count that a channel must use up in one leap to be stiff
_ERROR_IN_COUNT = 0.25  # the share of a large count by which a span's prediction may be wrong


class Scheme:
    """Call `predict`, and then `fire`."""

    def __init__(self, tracer: Tracer, layout: LeapLayout) -> None:
        self._tracer, self._layout = tracer, layout
        self._channels = layout.process.channels
        self.sides = [Side(tracer, layout, number) for number in range(layout.recipe.sides)]
        self._for_sides = partial(for_sides, tracer, self.sides)
        self._system = LinearSystem(tracer, self.sides, layout.elimination)
        # Each count, channel and change. Neighbours are of different counts, so that they need not wait for each other.
        by_count: dict[int, list[tuple[int, int, int]]] = {i: [] for i in layout.counts}
        for k, channel in enumerate(self._channels):
            for i, change in channel.jump:
                by_count[i].append((i, k, change))
        self._jumps = [jump for turn in zip_longest(*by_count.values()) for jump in turn if jump]

    def predict(self, length: Cell, start: Cell, middle: Cell) -> Lanes:
        """Find m, q and the mean firings for a leap of some `length`, with the laws read at its `start` and `middle`.

        Return the highest diagonal entry of W.
        """
        self._for_sides(self._begin, lambda s: [(s.state[i], s.readable[i]) for i in s.state])
        self._read_laws(length, start, with_slopes=True)
        self._build_matrix()
        highest_diagonal = self._read_diagonal()
        self._system.factor()
        self._add_firings(share=0.5)
        self._system.solve()

        def midpoint_rows(side: Side) -> list[tuple[Cell, ...]]:
            return [(side.state[i], side.readable[i], side.solution[i], side.half[i]) for i in side.state]

        self._for_sides(self._find_midpoint, midpoint_rows)
        self._read_laws(length, middle, with_slopes=False)
        self._add_firings(share=1.0)
        self._system.solve()
        return highest_diagonal

    def error(self, variances: Lanes) -> Lanes:
        """Return the largest square of a count's error in that prediction, over what is allowed, or NaN if any is NaN.

        The error is q - 2 (m - x), plus any new debt. A share of the count is allowed, and some Poisson `variances`.
        But a new debt may never pass one molecule, since it can strand a path where no exact one could go.
        """
        tracer = self._tracer
        largest, failure = tracer.cell(0.0), tracer.cell(0.0)

        def add(state: Cell, midpoint: Cell, half: Cell, solution: Cell, change: Cell) -> None:
            change.value = solution.value
            solution.value = 0.0
            end = self._positive(state.value) + change.value
            debt = self._positive(-end)
            error = abs(change.value - 2 * half.value) + debt
            count = self._positive(self._least(end, midpoint.value))
            by_share = _ERROR_IN_COUNT * count
            allowed = fused(variances, count + 1, by_share * by_share)
            square = error * error / allowed
            largest.value = self._most(self._most(square, debt * debt), largest.value)
            both = square + allowed  # the second overflows where a count explodes
            failure.value += both - both

        def rows(side: Side) -> list[tuple[Cell, ...]]:
            return [
                (side.state[i], side.readable[i], side.half[i], side.solution[i], side.change[i]) for i in side.state
            ]

        self._for_sides(add, rows)
        return largest.value + failure.value

    def fire(self, key: Lanes, abundant: Lanes, moves: Lanes, middle: Cell) -> None:
        """Draw the firings from a random `key`, and apply them in the lanes that `moves` marks.

        A count is `abundant` from so many molecules on. Bursts read the time `middle`.
        """
        self._draw(key, abundant)
        if self._layout.process.bursting:
            self._draw_bursts(key, middle)
        self._add_firings(share=1.0)

        def subtract_b(solution: Cell, change: Cell, half: Cell) -> None:
            jumps = solution.value
            half.value = solution.value = jumps - fused(change.value, 0.5, half.value)
            change.value = jumps

        def apply(solution: Cell, jumps: Cell, before_solving: Cell, state: Cell) -> None:
            # In this form, a count that no implicit channel changes stays exactly whole.
            moved = state.value + jumps.value + (solution.value - before_solving.value)
            state.value = self._tracer.where(moves, moved, state.value)

        self._for_sides(subtract_b, lambda s: [(s.solution[i], s.change[i], s.half[i]) for i in s.state])
        self._system.solve()
        self._for_sides(apply, lambda s: [(s.solution[i], s.change[i], s.half[i], s.state[i]) for i in s.state])

    def _begin(self, state: Cell, readable: Cell) -> None:
        readable.value = self._positive(state.value)

    def _find_midpoint(self, state: Cell, readable: Cell, solution: Cell, half: Cell) -> None:
        half.value = solution.value - half.value
        readable.value = self._positive(state.value + half.value)
        solution.value = 0.0

    def _read_laws(self, length: Cell, time: Cell, with_slopes: bool) -> None:
        for side in self.sides:
            for part in self._tracer.sections(range(len(self._channels))):
                read = self._layout.reader(self._tracer, side.number, time, assigned=side.readable)
                for k in part:
                    side.firings[k].value = length.value * read(self._channels[k].rate)
                    if with_slopes:
                        self._read_slopes(side, k, read, length.value)

    def _read_slopes(self, side: Side, k: int, read: Reader, length: Lanes) -> None:
        """A channel is explicit, and keeps counts whole, while it is not stiff and one of its counts is under 1."""
        where, jump, whole = self._tracer.where, self._channels[k].jump, self._layout.whole
        counts = [side.readable[i].value * (1 / abs(change)) for i, change in jump if i in whole]
        scarcest = reduce(self._least, counts or [self._tracer.lanes(math.inf)])
        side.scarcest[k].value = 0.0 if self._channels[k].burst else scarcest  # a few bursts must be a whole number
        slopes = {i: 0.5 * length * read(node) for i, node in self._layout.slopes[k].items()}
        is_implicit = scarcest >= 1
        for i, change in jump:
            if i in slopes:
                is_implicit |= -change * slopes[i] > _STIFF / 2
        for i, slope in slopes.items():
            side.slopes[k][i].value = where(is_implicit & (abs(slope) < math.inf), slope, 0.0)

    def _build_matrix(self) -> None:
        def set_to(cell: Cell, number: Lanes) -> None:
            cell.value = number

        terms = [(i, j, k, change) for i, k, change in self._jumps for j in self._layout.slopes[k]]
        self._for_sides(set_to, lambda s: [(cell, float(i == j)) for (i, j), cell in s.matrix.items()])
        self._for_sides(_add_multiple, lambda s: [(s.matrix[i, j], s.slopes[k][j], -n) for i, j, k, n in terms])

    def _read_diagonal(self) -> Lanes:
        """Find the crumbs and debts, and return the highest diagonal entry of W.

        That entry is over 1 if implicit channels use the count up. A fraction of such a count is its mean over the
        leap, and no crumb. Its debt goes through the linear system, which continues those laws below 0 and so repays
        it. Any other debt may last, and must not act on the laws, which read it as 0.
        """
        where = self._tracer.where
        highest = self._tracer.cell(1.0)

        def read(diagonal: Cell, state: Cell, crumb: Cell, solution: Cell, half: Cell) -> None:
            count, is_used_up = state.value, diagonal.value > 1
            highest.value = self._most(diagonal.value, highest.value)
            crumb.value = where((count > 0) & ~is_used_up, count, 1.0)
            solution.value = half.value = where((count < 0) & is_used_up, count, 0.0)

        def rows(side: Side) -> list[tuple[Cell, ...]]:
            return [
                (side.diagonal(i), side.state[i], side.crumb[i], side.solution[i], side.half[i]) for i in side.state
            ]

        self._for_sides(read, rows)
        return highest.value

    def _draw(self, key: Lanes, abundant: Lanes) -> None:
        """Replace each channel's mean firings by a draw. Its first two reactants are looked at for crumbs."""
        counter, whole = self._tracer.cell(key.view(FLOAT)), self._layout.whole

        def demand(side: Side, k: int) -> Demand:
            crumbs = [side.crumb[i] for i, change in self._channels[k].jump if change < 0 and i in whole]
            return Demand(side.firings[k], side.scarcest[k], *[*crumbs, side.one, side.one][:2])

        def draw(*cells: Cell) -> None:
            counter.value = (counter.value.view(BITS) + streams.GOLDEN).view(FLOAT)
            width = len(Demand._fields)
            demands = [Demand(*cells[first : first + width]) for first in range(0, len(cells), width)]
            uniform = streams.to_uniform(streams.mix(counter.value.view(BITS)))
            draw_firings(self._tracer, uniform, demands, abundant)

        rows = [[cell for side in self.sides for cell in demand(side, k)] for k in range(len(self._channels))]
        for_each(self._tracer, rows, draw)

    def _draw_bursts(self, key: Lanes, middle: Cell) -> None:
        seed = self._tracer.cell(key.view(FLOAT))
        for part in self._tracer.sections([k for k, channel in enumerate(self._channels) if channel.burst]):
            for side, k in product(self.sides, part):
                draw_sizes(self._tracer, self._layout, side, k, middle, seed)

    def _add_firings(self, share: float) -> None:
        """Add a `share` of what the firings do to the counts to the right-hand side of the linear system."""
        self._for_sides(_add_multiple, lambda s: [(s.solution[i], s.firings[k], share * n) for i, k, n in self._jumps])

    def _positive(self, value: Lanes) -> Lanes:
        return self._most(value, self._tracer.lanes(0.0))

    def _least(self, a: Lanes, b: Lanes) -> Lanes:
        return self._tracer.where(a < b, a, b)

    def _most(self, a: Lanes, b: Lanes) -> Lanes:
        return self._tracer.where(a > b, a, b)


def _add_multiple(total: Cell, cell: Cell, factor: Lanes) -> None:
    total.value = fused(cell.value, factor, total.value)
