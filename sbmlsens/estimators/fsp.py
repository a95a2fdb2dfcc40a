"""Sensitivities from the truncated master equation."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from sbmlsens.codegen.process import Process
from sbmlsens.errors import SbmlsensError
from sbmlsens.estimators.base import Estimates, Method, Question
from sbmlsens.estimators.completion import INITIAL_NOTE
from sbmlsens.estimators.states import StateSpace, settled
from sbmlsens.simulation.failures import law_failure
from sbmlsens.simulation.paths import Watch, initial_side

_STIFF = 20_000  # the fastest rate times the time span, past which an implicit solver is cheaper
_ROUGH = 1e-3


@dataclass(frozen=True, kw_only=True)
class FSP(Method):
    """The finite state projection (Munsky and Khammash 2006), with its sensitivity equations.

    It has no sampling error, so use it to check another method on a model with few species. The
    state set grows until under `tolerance` of the probability, and of each sensitivity's mass, is
    lost; past `max_states` it is refused.
    """

    name = "fsp"
    orders = (1, 2)

    tolerance: float = 1e-9
    max_states: int = 200_000

    def __post_init__(self) -> None:
        self._require("tolerance", float)
        self._require("max_states", int, 1)

    def solve(self, question: Question, watch: Watch) -> Estimates:
        process = question.translation.process(question.parameters, question.order, laws=True)
        _check_events(process)
        start = process.initial_state()
        margin = np.where(process.whole, 2.0, np.inf) * np.ones((2, 1))
        # The box grows on the probability alone first, which is cheaper, then with the sensitivities.
        for order in (0, question.order):
            equation = _Equation(question, process, order, self.max_states, watch)
            while True:
                box = start + margin * [[-1], [1]]
                moments, lost, spilled = equation.solve(box)
                if spilled.sum() <= self.tolerance:
                    break
                tight = spilled.reshape(2, -1) > max(self.tolerance / spilled.size, spilled.max() * 1e-4)
                margin[tight] = np.ceil(margin[tight] * (1.6 if spilled.sum() > _ROUGH else 1.25) + 1)
        estimate = moments[:, -len(question.columns) :]
        note = np.full(estimate.shape, f"lost mass {lost:.1e} on {equation.states:,} states", dtype=object)
        for column in {p.parameters[0] for p in process.initial_partials}:
            note[:, column] += f"; {INITIAL_NOTE}"
        zeros, method = np.zeros(estimate.shape), np.full(len(question.columns), self.name, dtype=object)
        return Estimates(estimate, zeros, moments[:, 0], zeros.astype(int), zeros == 0, method, note)


def _check_events(process: Process) -> None:
    program = process.program
    counts = {i for channel in process.channels for i, _ in channel.jump}
    stateful = [event for event in process.events if program.variables(event.trigger)]
    priorities = [event.priority for event in process.events if event.priority is not None]
    fixed = all(map(program.is_constant, priorities))
    ties = len(priorities) > 1 and not (fixed and len(set(process.evaluate.constant(priorities))) == len(priorities))
    moving_alarms = any(program.variables(alarm) for alarm in process.alarms)
    for event in process.events:
        timed, moved = program.reads_time(event.trigger), not counts.isdisjoint(program.variables(event.trigger))
        causes = {
            "has a delay": event.delay is not None,
            "has a priority that can tie with another": ties and event.priority is not None,
            "does not fire at fixed times": event.curved or (timed and event in stateful and moving_alarms),
            "records the time at which it fires": moved and any(map(program.reads_time, event.values)),
        }
        for cause in (cause for cause, holds in causes.items() if holds):
            raise SbmlsensError(f"Method fsp cannot take the event '{event.id}', which {cause}. Use method auto.")


class _Equation:
    """p' = Ap and its derivatives up to `order`, as blocks named by their parameters: (), (i,), (i, j).

    Each block is scaled by the size of its parameters, so that one absolute tolerance suits all.
    """

    def __init__(self, question: Question, process: Process, order: int, most: int, watch: Watch) -> None:
        self.process, self.times, self.most, self.watch = process, question.times, most, watch
        singles = [(j,) for j in range(len(question.parameters))]
        blocks = [(), *singles * (order > 0), *[tuple(pair) for pair in question.columns.tolist()] * (order > 1)]
        self.blocks = {by: index for index, by in enumerate(blocks)}
        sizes = np.where(question.values != 0, np.abs(question.values), 1 / (self.times[-1] or 1.0))
        self.scales = np.array([sizes[list(by)].prod() for by in blocks])
        self.laws: dict[tuple[int, ...], list[tuple[int, int]]] = defaultdict(list)
        self.laws[()] = [(k, channel.rate) for k, channel in enumerate(process.channels)]
        for partial in (p for p in process.rate_partials if p.parameters in self.blocks):
            self.laws[partial.parameters].append((partial.of, partial.node))
        self.states = 0

    def solve(self, box: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """Return the moments (target, block), the probability lost, and by sink the most that any block lost."""
        process = self.process
        alarms = process.evaluate.constant(process.alarms)
        stops = np.union1d(alarms[(alarms > 0) & (alarms < self.times[-1])], [0.0, self.times[-1]])
        movers = [
            [node for law in self.laws.values() for of, node in law if of == k] for k in range(len(process.channels))
        ]
        states, mass = self._start()
        moments, spilled = [self._moments(states, mass, 0.0)] * int(self.times[0] == 0), np.zeros((len(mass), box.size))
        for span in pairwise(stops):
            space = StateSpace(process, states, span, box, movers, self.most, self.watch)
            states, self.states = space.states, max(space.states.shape[1], self.states)
            spread = np.zeros((len(mass), space.size))
            np.add.at(spread.T, space.start_places, mass.T)
            marks = [span[0], *self.times[(self.times > span[0]) & (self.times < span[1])], span[1]]
            for begin, end in pairwise(marks):
                spread = self._integrate(space, spread, begin, end)
                mass, sinks = np.hsplit(spread, [states.shape[1]])
                if sinks[0].sum() > _ROUGH:
                    return np.zeros(0), 1.0, sinks[0]
                states = settled(process, states, end) if end == span[1] else states
                moments += [self._moments(states, mass, end)] * int(end in self.times)
            spilled += np.abs(sinks)
            held = np.abs(mass).max(axis=0) > 1e-30
            states, mass = states[:, held], mass[:, held]
        return np.concatenate(moments), float(spilled[0].sum()), spilled.max(axis=0)

    def _start(self) -> tuple[np.ndarray, np.ndarray]:
        """A parameter that sets a count moves mass from the initial state to the one with a molecule more."""
        partials = [p for p in self.process.initial_partials if p.parameters in self.blocks]
        states = np.repeat(initial_side(self.process)[:, None], 1 + len(partials), axis=1)
        mass = np.zeros((len(self.blocks), states.shape[1]))
        mass[0, 0] = 1.0
        for place, partial in enumerate(partials, 1):
            block = self.blocks[partial.parameters]
            states[partial.of, place] += 1
            mass[block, [0, place]] += (
                np.array([-1, 1]) * self.process.evaluate.constants[partial.node] * self.scales[block]
            )
        return settled(self.process, states, 0.0), mass

    def _splits(self) -> list[tuple[int, tuple[int, ...], int]]:
        """Leibniz's rule: each block, with every way to share its parameters between a factor and a block."""
        found = []
        for by, block in self.blocks.items():
            for mask in range(2 ** len(by)):
                own, rest = (tuple(j for i, j in enumerate(by) if (mask >> i & 1) == side) for side in (1, 0))
                found.append((block, own, self.blocks[rest]))
        return found

    def _moments(self, states: np.ndarray, mass: np.ndarray, time: float) -> np.ndarray:
        process, held = self.process, np.abs(mass).max(axis=0) > 0
        states, mass = states[:, held], mass[:, held] / self.scales[:, None]
        outputs: dict[tuple[int, ...], np.ndarray] = {(): process.read_outputs(states, time)}
        for partial in process.output_partials:
            values = outputs.setdefault(partial.parameters, np.zeros_like(outputs[()]))
            values[partial.of] = process.evaluate([partial.node], states, time)[0]
        moments = np.zeros((len(process.outputs), len(self.blocks)))
        for block, own, rest in self._splits():
            moments[:, block] += (outputs[own] * mass[rest]).sum(axis=1) if own in outputs else 0.0
        return moments

    def _rates(self, space: StateSpace, by: tuple[int, ...], time: float) -> np.ndarray:
        """Return a derivative of the rate along each edge, scaled."""
        rates = np.zeros((len(self.process.channels), space.states.shape[1]))
        rates[[k for k, _ in self.laws[by]]] = self.process.evaluate(
            [node for _, node in self.laws[by]], space.states, time
        )
        for state in np.flatnonzero(~np.isfinite(rates).all(axis=0))[:1]:
            error = law_failure(self.process, space.states[:, state], time, 0.0)
            raise error or SbmlsensError("A second derivative of a law is not finite. Leave its parameter out.")
        return rates[space.channel, space.source] * self.scales[self.blocks[by]]

    def _system(self, space: StateSpace, time: float) -> sparse.csr_array:
        generators = {by: space.generator(self._rates(space, by, time)) for by in self.laws}
        grid: list[list[sparse.csr_array | None]] = [[None] * len(self.blocks) for _ in self.blocks]
        for block, own, rest in self._splits():
            if own in generators:
                before = grid[block][rest]
                grid[block][rest] = generators[own] if before is None else before + generators[own]
        return sparse.block_array(grid, format="csr")

    def _varying(self, space: StateSpace) -> Callable[[float, np.ndarray], np.ndarray]:
        splits = [split for split in self._splits() if split[1] in self.laws]

        def slope(time: float, flat: np.ndarray) -> np.ndarray:
            rates = {by: self._rates(space, by, time) for by in self.laws}
            leaving = flat.reshape(len(self.blocks), -1)[:, space.source]
            flows = np.zeros_like(leaving)
            for block, own, rest in splits:
                flows[block] += rates[own] * leaving[rest]
            return (space.incidence @ flows.T).T.ravel()

        return slope

    def _integrate(self, space: StateSpace, mass: np.ndarray, begin: float, end: float) -> np.ndarray:
        from scipy.integrate import BDF, DOP853  # slow to import, and only this method needs it

        # At either end a law that switches there is read from the inside.
        inner = (np.nextafter(begin, end), np.nextafter(end, begin))
        system = self._system(space, (begin + end) / 2)
        varying = self._varying(space) if any(self.process.program.reads_time(n) for _, n in self.laws[()]) else None

        def slope(time: float, flat: np.ndarray) -> np.ndarray:
            return varying(np.clip(time, *inner), flat) if varying else system @ flat

        options = {"rtol": 1e-8, "atol": 1e-14, "max_step": self.times[-1] / 200 if varying else np.inf}
        if -system.diagonal().min() * (end - begin) > _STIFF:
            jacobian = (lambda time, _: self._system(space, np.clip(time, *inner))) if varying else system
            solver = BDF(slope, begin, mass.ravel(), end, jac=jacobian, **options)
        else:
            solver = DOP853(slope, begin, mass.ravel(), end, **options)
        while solver.status == "running" and solver.y[space.states.shape[1] : space.size].sum() <= _ROUGH:
            self.watch.check()
            if failure := solver.step():
                raise SbmlsensError(f"The master equation cannot be integrated: {failure} Use method auto.")
        return solver.y.reshape(mass.shape)
