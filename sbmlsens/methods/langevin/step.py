"""One step of Heun's method for the Langevin equation, and its exact adjoint, for every lane of a block.

With the drift F, and the step's noise N drawn at its start:

    y = x + h F(x) + N,    x' = y + h (F(y) - F(x))/2.

Each channel's noise is a random sign, since the sum over many steps is as normal as need be. This runs once, at
compile time, as `simulation.traced.step` does.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate, pairwise
from typing import Any

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.elementary import fused, lane_operations
from sbmlsens.engines.codegen.lanes import BITS, FLOAT, Cell, Lanes, Tracer
from sbmlsens.engines.codegen.program import Node
from sbmlsens.methods.langevin.equation import Equation, Flow

# The table starts with a step's two times and its length; the least rate that has noise; and two offsets into the
# random streams, each of which gives a sign of this amplitude. Two short steps thus share their noise with a long one.
EARLY, LATE, LENGTH, QUIET, AMPLITUDE, FIRST_DRAW, SECOND_DRAW, CONSTANTS = range(8)
STREAM, FIRINGS, NOISE, FIRST_COUNT = range(4)  # a path's first rows
_WORD = 64  # bits, and so the channels that one random number serves
_TRACE = 1e-12  # molecules: what laws read of a count that is not positive, so that their slopes are finite
_MOST_IN_REGISTERS = 12  # channels
# The work of a step, from timings, in the units of `Engine.cost`.
_PER_STEP, _PER_CHANNEL, _PER_LINE, _PER_POWER = 3.0, 0.9, 0.06, 2.0


class StepLayout:
    """The rows of a path, the constants in the table, and what a step costs.

    A sweep backwards moves the `adjoints` of the `counts`, and fills the `sums` by constant. It adds to NOISE the
    variance that the noise would give a linear output, and to `scarce` each flow's effect while its counts are low.
    """

    def __init__(self, equation: Equation) -> None:
        self.equation, flows, program = equation, equation.flows, equation.program
        variables, constants = equation.start_slopes.shape[1], equation.coefficients.shape[1]
        edges = list(accumulate([FIRST_COUNT, variables, variables, constants, len(flows)]))
        self.counts, self.adjoints, self.sums, self.scarce = (range(*ends) for ends in pairwise(edges))
        self.rows, self.words = edges[-1], len(flows) // _WORD + 1
        self.is_large = len(flows) > _MOST_IN_REGISTERS

        rates = [flow.rate for flow in flows]
        slopes = [node for flow in flows for node in (*flow.by_variable.values(), *flow.by_constant.values())]
        lines, names, self.constants = program.listing([*rates, *slopes])
        self.forward_cost, self.backward_cost = self._cost(rates), 2 * self._cost([*rates, *slopes])
        for flow in flows:
            named = [{key: names[node] for key, node in own.items()} for own in (flow.by_variable, flow.by_constant)]
            lines.append(f"{flow.jump} {names[flow.rate]} {named}")
        self.description = f"langevin {edges} {equation.process.whole} {lines}"

    def _cost(self, nodes: Sequence[Node]) -> float:
        lines = self.equation.program.listing(nodes)[0]
        powers = sum(name in line for line in lines for name in ("power(", "exp(", "log("))
        return _PER_STEP + _PER_CHANNEL * len(self.equation.flows) + _PER_LINE * len(lines) + _PER_POWER * powers


class Step:
    def __init__(self, tracer: Tracer, layout: StepLayout) -> None:
        self._tracer, self._layout, self._equation = tracer, layout, layout.equation
        self._flows = list(enumerate(layout.equation.flows))
        self._slots = {node: slot for slot, node in enumerate(layout.constants, CONSTANTS)}
        self._start = [tracer.row(row) for row in layout.counts]

    def forwards(self) -> None:
        tracer, h = self._tracer, self._tracer.table(LENGTH)
        guess, early_drift, firings = self._predicted()
        late_drift, readable = self._zeros(), self._readable(guess)
        for part in tracer.sections(self._flows):
            read = self._reader(readable, LATE)
            for _, flow in part:
                _add_along(flow, late_drift, read(flow.rate))
        for count, y, early, late in zip(self._start, guess, early_drift, late_drift, strict=True):
            count.value = fused(0.5 * h, late.value - early.value, y.value)
        tracer.row(FIRINGS).value += h * firings.value

    def backwards(self) -> None:
        """Turn the adjoints at a step's end into those at its start, where the counts are."""
        tracer, layout = self._tracer, self._layout
        guess, _, _ = self._predicted()
        of_end, of_guess, of_start = [tracer.row(row) for row in layout.adjoints], self._zeros(), self._zeros()
        late = self._readable(guess)
        for part in tracer.sections(self._flows):
            read = self._reader(late, LATE)
            for _, flow in part:
                self._pull_back(flow, read, 0.5 * tracer.table(LENGTH) * self._along(flow, of_end), of_guess)
        self._clear_where_unread(of_guess, guess)

        early, jumps = self._readable(self._start), self._equation.largest_jumps
        scarcity = {i: tracer.cell(_scarcity(early[i].value, late[i].value, jump)) for i, jump in jumps.items()}
        for part in tracer.sections(self._flows):
            read, h = self._reader(early, EARLY), tracer.table(LENGTH)
            for k, flow in part:
                rate, at_end, by_guess = read(flow.rate), self._along(flow, of_end), self._along(flow, of_guess)
                effect, (spread, its_slope) = at_end + by_guess, self._spread(rate)
                weight = h * (0.5 * at_end + by_guess) + effect * self._sign(k) * its_slope
                self._pull_back(flow, read, weight, of_start)
                tracer.row(NOISE).value += (effect * spread) * (effect * spread)
                scarcest = reduce(self._most, (scarcity[i].value for i in flow.counts), tracer.lanes(0.0))
                tracer.row(layout.scarce[k]).value += h * rate * effect * scarcest
        self._clear_where_unread(of_start, self._start)
        for adjoint, through_guess, directly in zip(of_end, of_guess, of_start, strict=True):
            adjoint.value += through_guess.value + directly.value

    def _predicted(self) -> tuple[list[Cell], list[Cell], Cell]:
        """Return y, F(x) and the total rate."""
        tracer, stream = self._tracer, self._tracer.row(STREAM).value.view(BITS)
        draws = [stream + tracer.table(draw).view(BITS) for draw in (FIRST_DRAW, SECOND_DRAW)]
        offsets = [word * streams.GOLDEN % 2**_WORD for word in range(self._layout.words)]
        self._words = [[tracer.cell(streams.mix(draw + offset).view(FLOAT)) for draw in draws] for offset in offsets]
        drift, noise, total, readable = self._zeros(), self._zeros(), tracer.cell(0.0), self._readable(self._start)
        for part in tracer.sections(self._flows):
            read = self._reader(readable, EARLY)
            for k, flow in part:
                rate = read(flow.rate)
                _add_along(flow, drift, rate)
                _add_along(flow, noise, self._spread(rate)[0] * self._sign(k))
                total.value += abs(rate)
        moves = (fused(tracer.table(LENGTH), f.value, n.value) for f, n in zip(drift, noise, strict=True))
        return [tracer.cell(x.value + move) for x, move in zip(self._start, moves, strict=True)], drift, total

    def _spread(self, rate: Lanes) -> tuple[Lanes, Lanes]:
        """Return ±√(h |λ|) and its slope. Under the QUIET rate it turns linear, as that slope has no variance at 0."""
        inverse = 1 / (abs(rate) + self._tracer.table(QUIET))
        root = self._tracer.intrinsic("sqrt", self._tracer.table(LENGTH) * inverse)
        return rate * root, root * (1 - 0.5 * abs(rate) * inverse)

    def _sign(self, k: int) -> Lanes:
        """Return channel `k`'s noise, of variance 1."""
        (word, bit), amplitude = divmod(k, _WORD), self._tracer.table(AMPLITUDE).view(BITS)
        signs = ((own.value.view(BITS) << bit) & (1 << (_WORD - 1)) for own in self._words[word])
        first, second = ((sign ^ amplitude).view(FLOAT) for sign in signs)
        return first + second

    def _pull_back(self, flow: Flow, read: Callable[[Node], Lanes], weight: Lanes, adjoints: Sequence[Cell]) -> None:
        """Pass the `weight` of a flow's rate on to the variables and the constants that it reads."""
        for i, slope in flow.by_variable.items():
            adjoints[i].value = fused(weight, read(slope), adjoints[i].value)
        for c, slope in flow.by_constant.items():
            total = self._tracer.row(self._layout.sums[c])
            total.value = fused(weight, read(slope), total.value)

    def _along(self, flow: Flow, adjoints: Sequence[Cell]) -> Lanes:
        return sum((change * adjoints[i].value for i, change in flow.jump), self._tracer.lanes(-0.0))

    def _readable(self, state: Sequence[Cell]) -> list[Cell]:
        """Return the state as laws read it. A NaN stays."""
        pairs = zip(state, self._equation.process.whole, strict=True)
        return [self._tracer.cell(self._most(_TRACE, own.value)) if whole else own for own, whole in pairs]

    def _clear_where_unread(self, adjoints: Sequence[Cell], state: Sequence[Cell]) -> None:
        for i in self._equation.largest_jumps:
            adjoints[i].value = self._tracer.where(state[i].value < 0, 0.0, adjoints[i].value)

    def _reader(self, state: Sequence[Cell], time: int) -> Callable[[Node], Lanes]:
        """Return a function that evaluates nodes. It remembers, so it serves a single section."""
        tracer, program = self._tracer, self._equation.program
        operations, values = lane_operations(tracer, precise=False), dict[Node, Lanes]()

        def leaf(node: Node) -> Lanes:
            operation, *arguments = program.instructions[node]
            if node in (program.zero, program.one):
                return tracer.lanes(arguments[0])
            if program.is_constant(node):
                return tracer.table(self._slots[node])
            return tracer.table(time) if operation == "time" else state[arguments[0]].value

        return lambda node: program.run([node], operations, leaf, values)[0]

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
