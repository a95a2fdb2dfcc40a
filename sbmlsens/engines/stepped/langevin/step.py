"""One step of Heun's method for the Langevin equation, and its exact adjoint, for every lane of a block.

With the drift F, and the step's noise N drawn at its start:

    y = x + h F(x) + N,    x' = y + h (F(y) - F(x))/2.

Each channel's noise is a random sign, since the sum over many steps is as normal as need be. This runs once, at
compile time, as `exact.traced.step` does.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from sbmlsens.engines.codegen.elementary import fused
from sbmlsens.engines.codegen.lanes import BITS, FLOAT, Cell, Lanes, Tracer
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.reading import Reader
from sbmlsens.engines.stepped.grid import EARLY, LATE, LENGTH, SCHEME_COLUMNS, Grid, even_knots
from sbmlsens.engines.stepped.langevin.equation import Equation, Flow
from sbmlsens.engines.stepped.scheme import Kernel, Scheme

# The grid's further columns: the least rate that has its full noise, and two sets of random words, each of which gives
# every channel a sign of this amplitude. Two short steps can thus share their noise with one long step.
_QUIET_RATE, _AMPLITUDE, _FIRST_DRAWS, _SECOND_DRAWS, _COLUMNS = range(SCHEME_COLUMNS, SCHEME_COLUMNS + 5)
_WORD = 64  # bits, and so the channels that one random word serves
_LEAST_COUNT = 1e-12  # what laws read of a count that is not positive, so that their slopes are finite
_MOST_IN_REGISTERS = 12  # channels

# The work of a step, from timings, in about nanoseconds.
_PER_STEP = 3.0
_PER_CHANNEL = 0.9
_PER_LINE = 0.06  # of the formulas' code
_PER_POWER = 2.0  # or exponential, or logarithm


class LangevinScheme(Scheme):
    """Going forwards, a path adds up the `firings` that it stands for.

    Going backwards, it moves the `adjoints` of its variables and fills the `sums`, which are the slopes by each
    constant. It adds to `noise` the variance that the noise would give a linear output, and to `scarce` each flow's
    effect while its counts are low. These four make up the `backward_rows`.
    """

    def __init__(self, equation: Equation) -> None:
        flows = equation.flows
        rates = [flow.rate for flow in flows]
        slopes = [node for flow in flows for node in (*flow.by_variable.values(), *flow.by_constant.values())]
        super().__init__(equation.process, [*rates, *slopes], _COLUMNS, words=len(flows) // _WORD + 1)
        self.equation = equation
        self.is_large = len(flows) > _MOST_IN_REGISTERS
        self.remembered = self.variables

        self.firings = self.reserve(1)
        self.noise = self.reserve(1)
        self.adjoints = self.reserve(len(self.variables))
        self.sums = self.reserve(equation.coefficients.shape[1])
        self.scarce = self.reserve(len(flows))
        self.backward_rows = range(self.noise.start, self.rows)

        self._forward_cost = self._cost(rates)
        self._backward_cost = 2 * self._cost([*rates, *slopes])
        lines = [*self.lines, *map(self._describe, flows)]
        self._description = f"{self.variables} {self.sums} {self.process.whole} {lines}"

    @property
    def forwards(self) -> Kernel:
        description = f"langevin forwards {self._description}"
        return Kernel(description, lambda tracer: _Step(tracer, self).forwards(), self._forward_cost)

    @property
    def backwards(self) -> Kernel:
        description = f"langevin backwards {self._description}"
        return Kernel(description, lambda tracer: _Step(tracer, self).backwards(), self._backward_cost)

    def grid(self, times: np.ndarray, pairs: int, coarse: bool) -> Grid:
        """Return about so many `pairs` of steps, or if it is `coarse` one step for each pair, with the same noise."""
        knots = even_knots(self.process, times, pairs, parts=1 if coarse else 2)
        quiet_rate = 1 / knots[-1]  # so a channel loses the variance of one firing
        numbers = np.arange(len(knots) - 1)
        if coarse:
            return Grid(knots, [quiet_rate, 0.5**0.5, self.draws(2 * numbers), self.draws(2 * numbers + 1)])
        return Grid(knots, [quiet_rate, 0.5, self.draws(numbers), self.draws(numbers)])

    def _cost(self, nodes: Sequence[Node]) -> float:
        lines = self.process.program.listing(nodes)[0]
        powers = sum(name in line for line in lines for name in ("power(", "exp(", "log("))
        return _PER_STEP + _PER_CHANNEL * len(self.equation.flows) + _PER_LINE * len(lines) + _PER_POWER * powers

    def _describe(self, flow: Flow) -> str:
        by_variable = {i: self.names[node] for i, node in flow.by_variable.items()}
        by_constant = {c: self.names[node] for c, node in flow.by_constant.items()}
        return f"{flow.jump} {self.names[flow.rate]} {by_variable} {by_constant}"


class _Step:
    """Traces one step. The `guess` is y."""

    def __init__(self, tracer: Tracer, scheme: LangevinScheme) -> None:
        self._tracer, self._scheme, self._equation = tracer, scheme, scheme.equation
        self._flows = list(enumerate(scheme.equation.flows))
        self._start = [tracer.row(row) for row in scheme.variables]
        self._words: list[list[Cell]] = []  # for every _WORD channels, a word from each of the two sets
        for word in range(scheme.words):
            bits = [scheme.random_word(tracer, draws, word) for draws in (_FIRST_DRAWS, _SECOND_DRAWS)]
            self._words.append([tracer.cell(value.view(FLOAT)) for value in bits])

    def forwards(self) -> None:
        tracer, h = self._tracer, self._tracer.table(LENGTH)
        guess, early_drift, firings = self._predicted()
        late_drift = self._zeros()
        readable = self._readable(guess)
        for part in tracer.sections(self._flows):
            read = self._scheme.reader(tracer, readable, LATE)
            for _, flow in part:
                _add_along(flow, late_drift, read(flow.rate))
        for count, y, early, late in zip(self._start, guess, early_drift, late_drift, strict=True):
            count.value = fused(0.5 * h, late.value - early.value, y.value)
        tracer.row(self._scheme.firings[0]).value += h * firings.value

    def backwards(self) -> None:
        """Turn the adjoints at a step's end into those at its start. The variables hold the state at its start."""
        tracer, scheme = self._tracer, self._scheme
        guess, _, _ = self._predicted()
        of_end = [tracer.row(row) for row in scheme.adjoints]
        of_guess, of_start = self._zeros(), self._zeros()
        late = self._readable(guess)
        for part in tracer.sections(self._flows):
            read = scheme.reader(tracer, late, LATE)
            for _, flow in part:
                self._pull_back(flow, read, 0.5 * tracer.table(LENGTH) * self._along(flow, of_end), of_guess)
        self._clear_where_unread(of_guess, guess)

        early = self._readable(self._start)
        jumps = self._equation.largest_jumps
        scarcity = {i: tracer.cell(_scarcity(early[i].value, late[i].value, jump)) for i, jump in jumps.items()}
        for part in tracer.sections(self._flows):
            read = scheme.reader(tracer, early, EARLY)
            h = tracer.table(LENGTH)
            for k, flow in part:
                rate = read(flow.rate)
                at_end, by_guess = self._along(flow, of_end), self._along(flow, of_guess)
                effect = at_end + by_guess
                spread, spread_slope = self._spread(rate)
                weight = h * (0.5 * at_end + by_guess) + effect * self._sign(k) * spread_slope
                self._pull_back(flow, read, weight, of_start)
                tracer.row(scheme.noise[0]).value += (effect * spread) * (effect * spread)
                scarcest = reduce(self._most, (scarcity[i].value for i in flow.counts), tracer.lanes(0.0))
                tracer.row(scheme.scarce[k]).value += h * rate * effect * scarcest
        self._clear_where_unread(of_start, self._start)
        for adjoint, through_guess, directly in zip(of_end, of_guess, of_start, strict=True):
            adjoint.value += through_guess.value + directly.value

    def _predicted(self) -> tuple[list[Cell], list[Cell], Cell]:
        """Return y, F(x) and the total rate."""
        tracer = self._tracer
        drift, noise = self._zeros(), self._zeros()
        total = tracer.cell(0.0)
        readable = self._readable(self._start)
        for part in tracer.sections(self._flows):
            read = self._scheme.reader(tracer, readable, EARLY)
            for k, flow in part:
                rate = read(flow.rate)
                _add_along(flow, drift, rate)
                _add_along(flow, noise, self._spread(rate)[0] * self._sign(k))
                total.value += abs(rate)
        moves = (fused(tracer.table(LENGTH), f.value, n.value) for f, n in zip(drift, noise, strict=True))
        return [tracer.cell(x.value + move) for x, move in zip(self._start, moves, strict=True)], drift, total

    def _spread(self, rate: Lanes) -> tuple[Lanes, Lanes]:
        """Return ±√(h |λ|) and its slope. Under the quiet rate it turns linear, which keeps the slope bounded at 0."""
        inverse = 1 / (abs(rate) + self._tracer.table(_QUIET_RATE))
        root = self._tracer.intrinsic("sqrt", self._tracer.table(LENGTH) * inverse)
        return rate * root, root * (1 - 0.5 * abs(rate) * inverse)

    def _sign(self, k: int) -> Lanes:
        """Return channel `k`'s noise, of variance 1."""
        word, bit = divmod(k, _WORD)
        amplitude = self._tracer.table(_AMPLITUDE).view(BITS)
        signs = ((cell.value.view(BITS) << bit) & (1 << (_WORD - 1)) for cell in self._words[word])
        first, second = ((sign ^ amplitude).view(FLOAT) for sign in signs)
        return first + second

    def _pull_back(self, flow: Flow, read: Reader, weight: Lanes, adjoints: Sequence[Cell]) -> None:
        """Pass the `weight` of a flow's rate on to the variables and the constants that it reads."""
        for i, slope in flow.by_variable.items():
            adjoints[i].value = fused(weight, read(slope), adjoints[i].value)
        for c, slope in flow.by_constant.items():
            total = self._tracer.row(self._scheme.sums[c])
            total.value = fused(weight, read(slope), total.value)

    def _along(self, flow: Flow, adjoints: Sequence[Cell]) -> Lanes:
        return sum((change * adjoints[i].value for i, change in flow.jump), self._tracer.lanes(-0.0))

    def _readable(self, state: Sequence[Cell]) -> list[Cell]:
        """Return the state as laws read it. A NaN stays."""
        pairs = zip(state, self._equation.process.whole, strict=True)
        return [self._tracer.cell(self._most(_LEAST_COUNT, cell.value)) if whole else cell for cell, whole in pairs]

    def _clear_where_unread(self, adjoints: Sequence[Cell], state: Sequence[Cell]) -> None:
        """Laws do not read a negative count, so they have no slope by it."""
        for i in self._equation.largest_jumps:
            adjoints[i].value = self._tracer.where(state[i].value < 0, 0.0, adjoints[i].value)

    def _zeros(self) -> list[Cell]:
        return [self._tracer.cell(-0.0) for _ in self._start]

    def _most(self, a: Any, b: Lanes) -> Lanes:
        return self._tracer.where(b < a, a, b)


def _add_along(flow: Flow, totals: Sequence[Cell], amount: Lanes) -> None:
    for i, change in flow.jump:
        totals[i].value += change * amount


def _scarcity(early: Lanes, late: Lanes, jump: float) -> Lanes:
    """Return the mean of 1/(1 + count/jump)² over a step: the size of the third-order terms that a diffusion drops."""
    return jump**2 / ((jump + early) * (jump + late))
