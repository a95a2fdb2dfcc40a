"""The options of `fsp`, and the search for a box of counts that holds nearly all the probability."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sbmlsens.engines.exact.failures import DerivativeError
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.contract import Solver
from sbmlsens.methods.fsp.box import Box, box_around
from sbmlsens.methods.fsp.equation import Equation, Solution, varies
from sbmlsens.methods.fsp.limit import Limit
from sbmlsens.problem.estimates import Estimates, molecule_notes
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.reduce import for_solving, once
from sbmlsens.problem.settling.search import UnsettledError, extent, no_derivative
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import EXTENT
from sbmlsens.support.blas import one_thread

# An output has reached its limit if further steps move it by less than the sum of these.
_SETTLED = 1e-5  # of the output, or of its largest effect
_ARITHMETIC = 1e-11  # of its largest value in the box


@dataclass(frozen=True, kw_only=True)
class FSP(Solver):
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

    def solve(self, question: Question, run: Runner) -> Estimates:
        reduced = for_solving(question, run)
        return reduced.solution(self.solve_inner(reduced.question, run)[0])

    def solve_inner(self, question: Question, run: Runner, keeps_laws: bool = False) -> tuple[Estimates, Solution]:
        """Solve a question that has already been reduced."""
        check_dynamics(question)
        box = box_around(states_to_cover(question, run)) if question.is_endless else None
        return self.solve_in_box(question, run.watch(), box, keeps_laws)

    def means_in_box(self, question: Question, box: Box, watch: Watch) -> tuple[np.ndarray, Box]:
        """Return the targets' means alone, and the `box` as it has grown, to start from at other values."""
        process = question.translation.process(laws=True)
        grown = box.for_process(process)
        equation = Equation(question, process, 0, self.max_states, Limit(watch), watch)
        solution = grown.grown_for(partial(equation.solve, keeps_laws=False), self.tolerance)
        _check_limit(question, solution)
        return solution.moments[:, 0], grown

    def solve_in_box(
        self, question: Question, watch: Watch, box: np.ndarray | None = None, keeps_laws: bool = False
    ) -> tuple[Estimates, Solution]:
        """A `box` (lowest or highest, variable) that is thought wide enough saves the search."""
        process = question.translation.process(question.parameters, question.order, laws=True)
        check_dynamics(question)
        grown = Box.first(process, box)
        limit = Limit(watch)
        # Without a guess the box grows on the probability alone first, which is cheaper.
        orders = (0, question.order) if box is None else (question.order,)
        with one_thread():
            for order in orders:
                equation = Equation(question, process, order, self.max_states, limit, watch)
                solution = grown.grown_for(partial(equation.solve, keeps_laws=keeps_laws), self.tolerance)

        _check_limit(question, solution)
        estimate = solution.moments[:, -len(question.columns) :]
        note = np.full(estimate.shape, f"lost mass {solution.lost:.1e} on {equation.states:,} states", dtype=object)
        for text, applies in molecule_notes(process).items():
            note[:, np.flatnonzero(applies)] += f"; {text}"
        estimates = Estimates(
            estimate=estimate,
            stderr=np.zeros(estimate.shape),
            mean=solution.moments[:, 0],
            samples=np.zeros(estimate.shape, dtype=int),
            converged=np.ones(estimate.shape, dtype=bool),
            method=np.full(len(question.columns), self.name, dtype=object),
            note=note,
        )
        return estimates, solution


def states_to_cover(question: Question, run: Runner) -> np.ndarray:
    """Return states (look, variable, path) that a box must hold. One that only grows misses a distant stable state."""
    states: np.ndarray = once(run, EXTENT, partial(extent, question.process))
    return states


def _check_limit(question: Question, solution: Solution) -> None:
    """Refuse an output, or a derivative, that still changes at an infinite time."""
    if not question.is_endless:
        return
    sizes = np.append(1.0, question.sizes)  # of the mean and the first derivatives
    last = np.abs(solution.moments[-len(question.outputs) :, : len(sizes)]) * sizes
    noise = _SETTLED * last.max(axis=1) + _ARITHMETIC * np.abs(solution.extremes).max(axis=0)[-len(last) :]
    moves = np.abs(solution.change[:, : len(sizes)]) * sizes > noise[:, None]
    if moves[:, 0].any():
        output = np.argmax(moves[:, 0])
        raise UnsettledError(
            f"The output '{question.outputs[output]}' has no limit: it grows for ever, as a passage time does "
            "if some paths never meet its condition. Give a finite time.",
            certain=True,
        )
    if moves.any():
        names = np.array(question.parameters)[moves[:, 1:].any(axis=0)].tolist()
        raise no_derivative("it opens a way that has no return", names)


def check_dynamics(question: Question) -> None:
    process = question.process
    program = process.program
    if process.delayed:
        raise SbmlsensError(
            f"Method fsp cannot take the delay of the reaction '{process.delayed[0].id}'. Use method auto."
        )
    if question.is_endless and varies(process):
        raise SbmlsensError(
            "Method fsp cannot take the steady state where a law varies with the time. Use method auto."
        )
    if any(record.kind == "time_of_peak" for record in process.records):
        raise SbmlsensError("Method fsp cannot take time_of_peak(), which has too many values. Use method auto.")
    moving_alarms = any(map(program.variables, process.alarms))
    if moving_alarms and any(program.reads_time(functional.value) for functional in process.functionals):
        raise SbmlsensError("Method fsp cannot take a functional that compares the time with counts. Use method auto.")
    counts = {i for channel in process.channels for i, _ in channel.changes}
    stateful = [event for event in process.events if program.variables(event.trigger)]
    ties = process.priorities_can_tie()
    for event in process.events:
        reads_time = program.reads_time(event.trigger)
        reads_counts = not counts.isdisjoint(program.variables(event.trigger))
        causes = {
            "draws random numbers": event.chances,
            "has a delay": event.delay is not None,
            "has a priority that can tie with another": ties and event.priority is not None,
            "does not fire at fixed times": event.curved or (reads_time and event in stateful and moving_alarms),
            "records the time at which it fires": reads_counts and any(map(program.reads_time, event.values)),
        }
        for cause, holds in causes.items():
            if holds:
                raise SbmlsensError(f"Method fsp cannot take the event '{event.id}', which {cause}. Use method auto.")
    for event, increment in process.increments:
        if program.variables(event.trigger) and any(counts & set(program.variables(e.trigger)) for e in stateful):
            names = tuple(question.parameters[j] for j in increment.parameters)
            raise DerivativeError(
                f"fsp cannot follow it through the event {event.id}, which a firing can set off", names, "auto"
            )
