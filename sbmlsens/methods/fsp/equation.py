"""The master equation and its sensitivity equations, on the states inside a box."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.events import Execution, Instant
from sbmlsens.engines.exact.increments import incremented
from sbmlsens.engines.exact.paths import initial_side
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.fsp.banded import USUAL_RTOL, BandedSteps
from sbmlsens.methods.fsp.blocks import Blocks
from sbmlsens.methods.fsp.box import ROUGH, Box
from sbmlsens.methods.fsp.exponential import USUAL_ACCURACY, evolve, krylov_reaches
from sbmlsens.methods.fsp.limit import Limit
from sbmlsens.methods.fsp.states import StateSpace, settled
from sbmlsens.problem.question import Question

_STIFF = 20_000  # the fastest rate times the time span, past which an implicit solver is cheaper
_RTOL = 1e-8  # of the ODE solver, for laws that vary in time
_ATOL = 1e-5  # likewise, as a share of the accuracy
_BANDED_ATOL = 1e-2  # the same for a solver that holds every single state to it
_FEWEST_STEPS = 200  # in the horizon, since a law may change where the probability is at rest
_FEWEST_BANDED_STEPS = 50  # which are dearer, and each look at the laws five times
_STATES_FOR_STEPS = 64  # in which the laws are searched for pulses
_NO_MASS = 1e-15  # of the accuracy: a state with less is dropped at an event

# The work of a step of SciPy's solvers, from timings.
_WORK_PER_STEP = 3e6  # Python's part
_WORK_PER_FLOW = 100  # of each block along each edge


class Law(NamedTuple):
    """At one time, the outputs' `values` (output, state), each state's `probability`, and its `slopes` by parameter.

    Where a parameter moves an output's values themselves, `moves` has that derivative by (output, parameter).
    """

    values: np.ndarray
    probability: np.ndarray
    slopes: np.ndarray
    moves: Mapping[tuple[int, int], np.ndarray] = {}


class Solution(NamedTuple):
    """The `moments` (target, derivative), the probability `lost`, and by sink the most that any block `spilled`.

    `extremes` is (lowest or highest, target): the range of the outputs in the box. At an infinite time,
    `change` (output, derivative) is what the last steps added. `laws` are by time, if they were kept.
    """

    moments: np.ndarray
    extremes: np.ndarray
    lost: float
    spilled: np.ndarray
    change: np.ndarray = np.zeros(0)
    laws: tuple[Law, ...] = ()


class Equation:
    """p' = Ap, with the other `Blocks` that derivatives up to `order` need.

    `states` is the most that any span has needed so far. Over `max_states` are refused. Each probability is
    computed to the `accuracy`, and implicit steps are held to `rtol`.
    The span that ends at the time `settled_by` is taken to last for ever.
    """

    def __init__(
        self,
        question: Question,
        process: Process,
        order: int,
        max_states: int,
        limit: Limit,
        watch: Watch,
        accuracy: float = USUAL_ACCURACY,
        rtol: float = USUAL_RTOL,
        settled_by: float = np.inf,
    ) -> None:
        self._question = question
        self.process = process
        self.times = question.times
        self._order = order
        self._max_states = max_states
        self._limit = limit
        self.watch = watch
        self._accuracy = accuracy
        self._rtol = rtol
        self._settled_by = settled_by
        self.states = 0

    def solve(self, box: Box, keeps_laws: bool) -> Solution:
        blocks = self.blocks = Blocks(self._question, self.process, self._order)
        states, mass = self._start()
        readings: list[tuple[np.ndarray, np.ndarray]] = []
        kept_laws: list[Law] = []

        def read(time: float) -> None:
            readings.append(blocks.moments(states, mass, time))
            if keeps_laws:
                kept_laws.append(self._law(states, mass, time))

        if self.times[0] == 0:
            read(0.0)
        spilled = np.zeros((len(blocks.derivatives), box.margin.size))
        before_the_limit = None
        for span in pairwise(self._stops()):
            space, spread = self._space(box, span, states, mass)
            states = space.states
            for end, later in self._through(space, spread, span):
                mass, sinks = np.hsplit(later, [states.shape[1]])
                if sinks[0].sum() > ROUGH:
                    return Solution(np.zeros(0), np.zeros(0), 1.0, sinks[0].clip(max=1))
                if end == span[1] < np.inf:
                    states, mass = self._after_events(states, mass, end)
                if end == np.inf and before_the_limit is None:
                    before_the_limit = blocks.moments(states, mass, end)[0]
                elif end in self.times:
                    read(end)
            spilled += np.abs(sinks[: len(spilled)])
            held = np.abs(mass).max(axis=0) > _NO_MASS * self._accuracy
            states, mass = states[:, held], mass[:, held]
        moments, extremes = zip(*readings, strict=True)
        change = np.zeros(0) if before_the_limit is None else moments[-1] - before_the_limit
        lost = spilled[0].sum()
        return Solution(
            np.concatenate(moments), np.hstack(extremes), lost, spilled.max(axis=0), change, tuple(kept_laws)
        )

    def _space(
        self, box: Box, span: tuple[float, float], states: np.ndarray, mass: np.ndarray
    ) -> tuple[StateSpace, np.ndarray]:
        """Return the states of a span, and the `mass` (..., state) spread over them and the sinks."""
        process, blocks = self.process, self.blocks
        laws = [pair for law in blocks.laws.values() for pair in law]
        by_channel = [[node for channel, node in laws if channel == k] for k in range(len(process.channels))]
        starts = np.hstack([states, box.reached.get(span, states)])
        is_endless = span[1] in (np.inf, self._settled_by)
        space = StateSpace(
            process, starts, span, box.bounds, by_channel, blocks.accumulated, self._max_states, self.watch, is_endless
        )
        box.reached[span] = space.states
        self.states = max(space.states.shape[1], self.states)
        spread = np.zeros((*mass.shape[:-1], space.size))
        np.add.at(spread.T, space.start_places[: mass.shape[-1]], mass.T)
        return space, spread

    def _law(self, states: np.ndarray, mass: np.ndarray, time: float) -> Law:
        held = np.abs(mass).max(axis=0) > 0
        return self._law_of(states[:, held], mass[:, held] * self.blocks.units[:, None], time)

    def _law_of(self, states: np.ndarray, blocks: np.ndarray, time: float) -> Law:
        process = self.process
        partials = [partial for partial in process.output_partials if len(partial.parameters) == 1]
        slopes = np.nan_to_num(process.evaluate([partial.node for partial in partials], states, time), nan=0.0)
        moves = {(partial.of, partial.parameters[0]): slope for partial, slope in zip(partials, slopes, strict=True)}
        return Law(process.read_outputs(states, time), blocks[0].clip(min=0), blocks[1:], moves)

    def _stops(self) -> np.ndarray:
        """Return the times at which the states are found anew. Only an infinite time comes after the last alarm."""
        alarms = np.append(self.process.evaluate.constant(self.process.alarms), self._settled_by)
        last_finite = self.times[self.times < np.inf].max(initial=0.0)
        return np.union1d(alarms[(alarms > 0) & (alarms < self.times[-1])], [0.0, last_finite, self.times[-1]])

    def _through(
        self, space: StateSpace, mass: np.ndarray, span: tuple[float, float]
    ) -> Iterator[tuple[float, np.ndarray]]:
        """Yield the mass at each output time in a span, and at its end: twice if that is infinite."""
        blocks, inside = self.blocks, space.inside
        if span[1] in (np.inf, self._settled_by):
            count = space.states.shape[1]
            generator = Blocks(self._question, self.process, 0).system(space, inside)[:count, :count]
            step = self._limit.step(generator)
            mass = mass * blocks.rescale(space, inside, step)[:, None]
            conserving = partial(blocks.slope(space, conserving=True), inside)
            early, late = self._limit.approach(blocks.system(space, inside), conserving, mass, step, count)
            if span[1] == np.inf:
                yield np.inf, early
            yield span[1], late
            return
        mass = mass * blocks.rescale(space, inside, span[1] - span[0])[:, None]
        advance = self._way_to_advance(space, span)
        for begin, end in pairwise(self._times_in(span)):
            mass = advance(mass, begin, end)
            yield end, mass

    def _times_in(self, span: tuple[float, float]) -> list[float]:
        return [span[0], *self.times[(self.times > span[0]) & (self.times < span[1])], span[1]]

    def _way_to_advance(
        self, space: StateSpace, span: tuple[float, float]
    ) -> Callable[[np.ndarray, float, float], np.ndarray]:
        """Return the function that takes the mass from one time to another."""
        system = None if varies(self.process) else self.blocks.system(space, space.inside)
        is_stiff = system is not None and -system.diagonal().min() * (span[1] - span[0]) > _STIFF
        if system is None or (is_stiff and not krylov_reaches(self._accuracy)):
            steps = BandedSteps(self.blocks, space, _BANDED_ATOL * self._accuracy, self._rtol, self.watch)
            if steps.applies:
                return partial(steps.advance, longest=self._longest_step(space, _FEWEST_BANDED_STEPS))
        if system is None:
            return partial(self._integrate, space)
        return lambda mass, begin, end: evolve(system, mass, end - begin, self.watch, self._accuracy)

    def _longest_step(self, space: StateSpace, fewest: int) -> Callable[[float], float]:
        """Return, as a function of the time, a step in which no law can hide a pulse."""
        horizon = self._stops()[-2 if self._question.is_endless else -1]  # the last that is finite
        some_states = space.states[:, :: space.states.shape[1] // _STATES_FOR_STEPS + 1]
        return lambda time: min(horizon / fewest, self.process.safe_step(some_states, time, horizon))

    def _start(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the states at time 0, and the mass (block, state) on them.

        A parameter that sets a count moves mass from the initial state to the one with a molecule more.
        """
        blocks, constants = self.blocks, self.process.evaluate.constants
        partials = [p for p in self.process.initial_partials if p.parameters in blocks.derivatives]
        states = np.repeat(initial_side(self.process)[:, None], 1 + len(partials), axis=1)
        mass = np.zeros((len(blocks), states.shape[1]))
        mass[0, 0] = 1.0
        for place, derivative in enumerate(partials, 1):
            block = blocks.index[(), derivative.parameters]
            states[derivative.of, place] += 1
            mass[block, [0, place]] += np.array([-1, 1]) * constants[derivative.node] / blocks.units[block]
        return self._after_events(states, mass, 0.0)

    def _after_events(self, states: np.ndarray, mass: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the states and their mass once the events at `time` have run."""
        executions: list[Execution] = []
        listener = executions.append if self.process.increments else None
        parts = [(settled(self.process, states, time, listener), mass)]
        if self._order > 0:
            for execution in executions:
                parts += self._moved_by_doses(execution, mass)
        all_states, all_mass = zip(*parts, strict=True)
        return np.hstack(all_states), np.hstack(all_mass)

    def _moved_by_doses(self, execution: Execution, mass: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield states and mass: a parameter that sets a dose moves mass between the two sides of its increment."""
        process, blocks = self.process, self.blocks
        count = len(execution.path)
        for increment in process.events[execution.event].increments:
            weights, sides = incremented(execution, increment, process)
            moved = np.zeros((len(mass), count))
            for (monomial, by), block in blocks.index.items():
                if len(by) == 1:
                    source = blocks.index[monomial, ()]
                    source_mass = mass[source, execution.path]
                    moved[block] = weights[by] * source_mass * blocks.units[source] / blocks.units[block]
            for side, sign in zip(sides, (-1, 1), strict=True):
                Instant(process, side, execution.when, execution.queue.copy(), np.zeros(count, np.uint64)).settle()
                yield side, sign * moved

    def _integrate(self, space: StateSpace, mass: np.ndarray, begin: float, end: float) -> np.ndarray:
        """Step through laws that vary in time."""
        from scipy.integrate import BDF, DOP853  # slow to import

        # At either end a law that switches there is read from the inside.
        inner = (np.nextafter(begin, end), np.nextafter(end, begin))
        varying = self.blocks.slope(space)

        def slope(time: float, flat: np.ndarray) -> np.ndarray:
            return varying(np.clip(time, *inner), flat)

        def jacobian(time: float, _: np.ndarray) -> sparse.csr_array:
            return self.blocks.system(space, np.clip(time, *inner))

        longest = self._longest_step(space, _FEWEST_STEPS)
        options = {"rtol": _RTOL, "atol": _ATOL * self._accuracy, "max_step": longest(begin)}
        fastest = -jacobian((begin + end) / 2, mass).diagonal().min()
        if fastest * (end - begin) > _STIFF:
            solver = BDF(slope, begin, mass.ravel(), end, jac=jacobian, **options)
        else:
            solver = DOP853(slope, begin, mass.ravel(), end, **options)
        sinks = slice(space.states.shape[1], space.size)
        while solver.status == "running" and solver.y[sinks].sum() <= ROUGH:
            self.watch.work += _WORK_PER_STEP + _WORK_PER_FLOW * len(mass) * len(space.source)
            self.watch.check()
            solver.max_step = longest(solver.t)
            if failure := solver.step():
                raise SbmlsensError(f"The master equation cannot be integrated: {failure} Use method auto.")
        return solver.y.reshape(mass.shape)


def varies(process: Process) -> bool:
    """Whether the equation changes between one alarm and the next."""
    return any(channel.curved for channel in process.channels) or any(integral.curved for integral in process.integrals)
