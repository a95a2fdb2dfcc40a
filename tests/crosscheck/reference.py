"""The master equation of a `Case`, solved with NumPy and SciPy alone.

A state holds the counts `x` and `y`, the `kind` of the cell, and a `mark` that remembers something of its path. One
running total z is followed through its first two moments in each state. The `level` and the `volume` are the same in
all cells. Every variant of the parameters takes the same steps, so that differences between them are smooth.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply, splu

STEP = 1e-4  # relative, of a central difference
MOST_LOST = 1e-7  # of the probability
MOST_STATES = 12_000
LONG_STEP, LONG_STEPS = 1e4, 8  # implicit steps that lead to the steady state


class TooLargeError(Exception):
    """The probability does not fit in the largest box."""


@dataclass
class Reaction:
    """It fires at `rate(p, state)` times `pace(p, clock)`, and adds `counted` to the running total.

    With `sizes`, its jump is multiplied by each of these numbers, with the chance `odds(size, p, state)`.
    """

    jump: tuple[int, int]
    rate: Callable
    pace: Callable = lambda p, clock: 1.0
    counted: int = 0
    sizes: Sequence[int] = (1,)
    odds: Callable = lambda size, p, state: 1.0


@dataclass
class Happening:
    """At `time(p)`, `outcomes(p, state)` gives (chance, x, y) triples, and `change(p, clock)` alters the clock."""

    name: str
    time: Callable
    outcomes: Callable | None = None
    change: Callable | None = None


@dataclass
class Output:
    """`value(mean, p, clock)` is given a function that averages over cells. It may be read at a `fixed_time`."""

    text: str
    value: Callable
    fixed_time: float | None = None


@dataclass
class Case:
    """A model both as `lines` of Antimony and as functions, with a question about it."""

    values: dict[str, float] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    features: list[str] = field(default_factory=list)
    options: dict[str, dict[str, str]] = field(default_factory=lambda: {"bursts": {}, "delays": {}})  # of `load`
    whole: set[str] = field(default_factory=set)  # parameters whose effect is that of one more molecule
    reactions: list[Reaction] = field(default_factory=list)
    happenings: list[Happening] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    tops: tuple[int, int] = (0, 0)
    kinds: int = 1
    marks: int = 1
    start: Callable | None = None  # (p, state): the chance of each state with no mark
    marked: Callable = lambda x, y, mark, fired: mark
    reset_from: float = np.inf  # an event empties x when it gets there
    growth: Callable | None = None  # (p, state, clock): the rate at which the running total grows
    fading: Callable = lambda p: 0.0  # and that at which it decays
    level: float = 1.0
    volume: float = 1.0
    level_rate: Callable = lambda p, clock: 0.0
    volume_rate: Callable = lambda p, clock: 0.0
    longest_step: float = np.inf

    @property
    def text(self):
        return "\n".join([*self.lines, *(f"{name} = {value!r}" for name, value in self.values.items())])


def exact(case):
    """Return the outputs (time, output), and their derivatives (time, parameter, output)."""
    tops = np.array(case.tops)
    while np.prod(tops + 1) * case.kinds * case.marks <= MOST_STATES:
        found = Equation(case, tops).outputs()
        if found is not None:
            lower, upper = found[:, 1::2], found[:, 2::2]
            spans = np.diff(variants(case), axis=0)[1::2].diagonal()
            return found[:, 0], (upper - lower) / spans[:, None]
        tops = np.ceil(1.4 * tops).astype(int)
    raise TooLargeError


def variants(case):
    """Return the values (variant, parameter): as they are, and then with each parameter lower and higher."""
    values = np.tile(np.array(list(case.values.values()), dtype=float), (1 + 2 * len(case.values), 1))
    for j, (name, value) in enumerate(case.values.items()):
        values[1 + 2 * j : 3 + 2 * j, j] += [0, 1] if name in case.whole else [-STEP * value, STEP * value]
    return values


class Equation:
    """`mass` is (state, power of z, variant). Parameters are rows, and states are columns, so that both broadcast."""

    def __init__(self, case, tops):
        self.case, self.shape = case, (tops[0] + 1, tops[1] + 1, case.kinds, case.marks)
        x, y, kind, mark = np.indices(self.shape).reshape(4, -1, 1)
        self.state = SimpleNamespace(x=x, y=y, kind=kind, mark=mark)
        self.p = SimpleNamespace(**dict(zip(case.values, variants(case).T, strict=True)))
        self.ones = np.ones((len(x), 1 + 2 * len(case.values)))
        self.reactions, self.moves, self.rates = [], [], []
        for number, reaction in enumerate(case.reactions):
            for size in reaction.sizes:
                later = x + size * reaction.jump[0], y + size * reaction.jump[1]
                rate = reaction.rate(self.p, self.state) * reaction.odds(size, self.p, self.state)
                self.reactions.append(reaction)
                self.moves.append(self.move(*later, fired=number))
                self.rates.append(rate * (later[0] >= 0) * (later[1] >= 0) * self.ones)
        has_total = case.growth is not None or any(reaction.counted for reaction in case.reactions)
        self.mass = np.zeros((len(x), 3 if has_total else 1, self.ones.shape[1]))
        self.mass[:, 0] = self.move(x, y) @ (case.start(self.p, self.state) * (mark == 0) * self.ones)
        self.clock = SimpleNamespace(time=0.0, level=case.level, volume=case.volume, past=set())

    def move(self, x, y, fired=None):
        """Return the matrix that takes each state to these counts, and drops what leaves the box."""
        case, state = self.case, self.state
        x, y = np.broadcast_arrays(x, y, state.x)[:2]
        mark = case.marked(x, y, state.mark, fired)
        x = np.where(x >= case.reset_from, 0, x)
        mark = case.marked(x, y, mark, None)
        inside = np.flatnonzero((x >= 0) & (y >= 0) & (x < self.shape[0]) & (y < self.shape[1]))
        targets = np.ravel_multi_index([own[inside, 0] for own in (x, y, state.kind, mark)], self.shape)
        return sparse.csr_array((np.ones(len(inside)), (targets, inside)), shape=(len(x), len(x)))

    def outputs(self):
        """Return the outputs (time, variant, output), or None if the box is too small."""
        case, readings = self.case, {}
        read_at = {*case.times, *(output.fixed_time for output in case.outputs)} - {None, np.inf}
        stops = [(time * self.ones[0], None) for time in {0.0, *read_at}]
        stops += [(happening.time(self.p) * self.ones[0], happening) for happening in case.happenings]
        stops.sort(key=lambda stop: stop[0][0])
        for (begin, _), (end, happening) in pairwise(stops):
            self.integrate(begin, end)
            if happening is None:
                readings[end[0]] = self.read()
            else:
                self.apply(happening)
        if np.inf in case.times:
            self.settle()
            readings[np.inf] = self.read()
        if self.mass[:, 0].sum(axis=0).min() < 1 - MOST_LOST:
            return None
        found = [[readings[own.fixed_time or time][o] for o, own in enumerate(case.outputs)] for time in case.times]
        return np.array(found).transpose(0, 2, 1)

    def read(self):
        def mean(quantity, power=0):
            return (quantity(self.state) * self.mass[:, power]).sum(axis=0) / self.mass[:, 0].sum(axis=0)

        with np.errstate(all="ignore"):
            return [output.value(mean, self.p, self.clock) * self.ones[0] for output in self.case.outputs]

    def apply(self, happening):
        self.clock.past.add(happening.name)
        if happening.change:
            happening.change(self.p, self.clock)
        if happening.outcomes:
            after = np.zeros_like(self.mass)
            for chance, x, y in happening.outcomes(self.p, self.state):
                moving = self.mass * (chance * self.ones)[:, None]
                after += (self.move(x, y) @ moving.reshape(len(moving), -1)).reshape(moving.shape)
            self.mass = after

    def integrate(self, begin, end):
        """Each variant has its own span, which is scaled to 1."""
        case, clock, count = self.case, self.clock, len(begin)

        def slope(share, flat):
            clock.time, (clock.level, clock.volume) = begin + share * (end - begin), flat[: 2 * count].reshape(2, -1)
            rules = [rule(self.p, clock) * self.ones[0] for rule in (case.level_rate, case.volume_rate)]
            change = self.change(flat[2 * count :].reshape(self.mass.shape))
            return (np.vstack([*rules, change.reshape(-1, count)]) * (end - begin)).ravel()

        start = np.concatenate([clock.level * self.ones[0], clock.volume * self.ones[0], self.mass.ravel()])
        longest = case.longest_step / (end[0] - begin[0])
        flat = solve_ivp(slope, (0, 1), start, t_eval=[1], rtol=1e-7, atol=1e-10, max_step=longest).y[:, 0]
        clock.time, (clock.level, clock.volume) = end, flat[: 2 * count].reshape(2, -1)
        self.mass = flat[2 * count :].reshape(self.mass.shape)

    def change(self, mass):
        case, found = self.case, np.zeros_like(mass)
        for reaction, rate, move in zip(self.reactions, self.rates, self.moves, strict=True):
            flow = mass * (rate * reaction.pace(self.p, self.clock))[:, None]
            found -= flow
            if reaction.counted:
                flow[:, 2] += 2 * flow[:, 1] + flow[:, 0]
                flow[:, 1] += flow[:, 0]
            found += (move @ flow.reshape(len(flow), -1)).reshape(flow.shape)
        if case.growth is not None:
            growth, fading = case.growth(self.p, self.state, self.clock), case.fading(self.p)
            for power in (1, 2):
                found[:, power] += power * (growth * mass[:, power - 1] - fading * mass[:, power])
        return found

    def settle(self):
        """What would leave the box stays in it, but counts as lost if it is much."""
        identity = sparse.eye_array(len(self.mass))
        self.generators = []
        self.clock.lagged, self.clock.falling_marks = self.lagged, self.falling_marks
        for v in range(self.mass.shape[2]):
            generator, leak = 0 * identity, 0.0
            for reaction, rates, move in zip(self.reactions, self.rates, self.moves, strict=True):
                rate, stays_in = (rates * reaction.pace(self.p, self.clock))[:, v], move.sum(axis=0)
                generator += move @ sparse.diags_array(rate) - sparse.diags_array(rate * stays_in)
                leak += rate * (1 - stays_in)
            self.generators.append(generator)
            step = splu((identity - LONG_STEP * generator).tocsc())
            for _ in range(LONG_STEPS):
                self.mass[:, 0, v] = step.solve(self.mass[:, 0, v])
            self.mass[:, 0, v] *= 1 - leak @ self.mass[:, 0, v]

    def lagged(self, lag):
        """Return the mean of x times x so much later, at the steady state."""
        x = self.state.x[:, 0]
        return np.array([x @ expm_multiply(lag * matrix, x * law) for matrix, law in self.steady_laws()])

    def falling_marks(self):
        """Return the rate at which the mark goes from 1 to 0, at the steady state."""
        mark = self.state.mark[:, 0]
        return np.array([(1 - mark) @ (matrix @ (mark * law)) for matrix, law in self.steady_laws()])

    def steady_laws(self):
        return zip(self.generators, (self.mass[:, 0] / self.mass[:, 0].sum(axis=0)).T, strict=True)
