"""The master equation in place of sampling: what it would cost, judged from a few paths, and an attempt at it."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sbmlsens.engines.codegen.matrices import dense
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.failures import DerivativeError
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.watch import Meter, TooDearError
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.fsp.accumulated import accumulated, monomials
from sbmlsens.methods.fsp.box import box_around
from sbmlsens.methods.fsp.equation import Law, Solution, varies
from sbmlsens.methods.fsp.exponential import expected_work
from sbmlsens.methods.fsp.limit import limit_work
from sbmlsens.methods.fsp.method import FSP, check_dynamics, states_to_cover
from sbmlsens.methods.fsp.states import PER_LAYER, PER_TRANSITION
from sbmlsens.methods.pilot.path_work import path_work
from sbmlsens.problem.estimates import UNMOVED_NOTE, ZERO_NOTE, Estimates, with_remark
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.reduce import for_solving
from sbmlsens.problem.reduction.reduced import Reduced
from sbmlsens.problem.settling.search import UnsettledError
from sbmlsens.problem.unseen import molecule_effect
from sbmlsens.runtime.precision import SOLVER_ERROR, Z95, Precision
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import SIZING
from sbmlsens.runtime.work import BLOCK, SECOND

_SIZING_WORK = 0.005 * SECOND  # of the paths that give the box, unless the fewest take more
_MOST_SIZING_BLOCKS = 16  # of such paths: they give the box to about a twentieth
_LOOKS = 17  # at each of them, evenly in time
_FASTEST_OVER_MEAN = 3  # the total rate in a corner of the box, over the busiest look's mean
_USUAL_BOXES = 2  # that are tried before one holds enough probability
_PER_BOX = 2e6  # Python's work for one box
_PER_BLOCK = 5e5  # and for each block of its equations
_OVERRUN = 2  # of an attempt: probability that leaks far beyond the box is what sampling would miss
_LEAST_LIMIT = 0.5 * SECOND  # that an attempt may take, however short the budget
_SHARE_OF_BUDGET = 1 / 4  # the rest is left for sampling, should the attempt fail
MOST_NUMBERS = 500_000  # in all blocks, which bounds the memory
_TOLERANCE = 1e-9  # of the lost mass
_TIGHTEST_TOLERANCE = 1e-12  # as low as the solver's arithmetic makes worthwhile
_BEYOND_THE_BOX = 10  # times the output's deviation at the box's edge: lost paths may have gone on growing
_ARITHMETIC = 1e-11  # of the probabilities, which a stiff solver gives to no better than this


class MasterEquation:
    """An `Offer` to solve the master equation, on a box of counts around some paths.

    The first attempt only runs those paths, and sets `work`. If it `keeps_laws`, a solution leaves them in `laws`.
    Laws that vary with the time need many small steps, so they are left to sampling unless it `takes_varying` ones.
    """

    def __init__(self, question: Question, run: Runner, keeps_laws: bool = False, takes_varying: bool = False) -> None:
        self._asked = question
        self._run = run
        self._keeps_laws = keeps_laws
        self._takes_varying = takes_varying
        self._affordable = max(_SHARE_OF_BUDGET * run.budget.work, _LEAST_LIMIT)
        self._states: np.ndarray | None = None  # (look, variable, path)
        self._path_work = 0.0  # it stays unknown where paths must settle first
        self.laws: tuple[Law, ...] = ()
        self.work = math.inf
        if not question.has_episodes and _could_fit(question):
            if not question.is_long_run:
                self._path_work = path_work(question, run)
            self._ask(BLOCK * self._path_work)

    @cached_property
    def reduced(self) -> Reduced:
        return for_solving(self._asked, self._run)

    def attempt(self, sampling_work: float) -> Estimates | None:
        if self._states is None:
            self._size_up()
            return None
        most_work = min(max(_OVERRUN * self.work, _LEAST_LIMIT, sampling_work / _OVERRUN), self._affordable)
        meter = Meter.under(self._run.watch(), most_work)
        try:
            solution = self._solve(_TOLERANCE, meter)
            if not self._is_precise(solution):  # as a small tail probability is not
                solution = self._solve(_TIGHTEST_TOLERANCE, meter)
        except TooDearError:
            self._ask(_OVERRUN * most_work)
            return None
        except SbmlsensError as error:  # too many states, or a law that fails where no path goes
            if self._asked.is_endless and isinstance(error, UnsettledError | DerivativeError):
                raise
            self.work = math.inf
            return None
        is_statistic = self.reduced.readout is not None
        return _judged(self.reduced.solution(solution), self._run.budget.precision, self._asked.scale, is_statistic)

    def first_guess(self) -> tuple[np.ndarray | None, float]:
        """Return a box and the work of solving in it, for a caller that solves by itself and has its own limit."""
        if self.work < math.inf:
            self._affordable = math.inf
            self._size_up()
        return None if self._states is None else box_around(self._states), self.work

    def _ask(self, work: float) -> None:
        self.work = work if work < self._affordable else math.inf

    def _size_up(self) -> None:
        self.work = math.inf
        try:
            question = self.reduced.question
        except UnsettledError:  # in a pre-equilibration, which another solver may take
            return
        if not _is_solvable(question) or (varies(question.process) and not self._takes_varying):
            return
        if question.is_endless:
            self._states = states_to_cover(question, self._run)
            looks = [(self._states[-1], 0.0)]
        else:
            times = np.linspace(0, question.times[-1], _LOOKS)
            self._states = self._states_at(times)
            looks = list(zip(self._states, times, strict=True))
        rates = [channel.rate for channel in question.process.channels]
        busiest = max(question.process.evaluate(rates, *look).sum(axis=0).mean() for look in looks)
        self._ask(_expected_work(question, box_around(self._states), busiest))

    def _states_at(self, times: np.ndarray) -> np.ndarray:
        simulator = Simulator(self.reduced.question.process, Recipe(), times[-1])
        blocks = _SIZING_WORK / (BLOCK * self._path_work) if self._path_work else 1
        paths = BLOCK * int(np.clip(blocks, 1, _MOST_SIZING_BLOCKS))
        batches, _ = self._run(partial(simulator.states_at, times), SIZING, paths, paths)
        return np.concatenate(batches, axis=2)

    def _solve(self, tolerance: float, meter: Meter) -> Estimates:
        assert self._states is not None
        question = self.reduced.question
        solver = FSP(tolerance=tolerance, max_states=MOST_NUMBERS // (1 + len(question.parameters)))
        estimates, solution = solver.solve_in_box(question, meter, box_around(self._states), self._keeps_laws)
        self.laws = solution.laws
        effects = [molecule_effect(question.process, self._states[-1], time) for time in question.times]
        allowance = _allowance(estimates, solution, question, np.concatenate(effects))
        zero = question.structure.zero
        return replace(
            estimates,
            estimate=np.where(zero, 0.0, estimates.estimate),
            stderr=np.where(zero, 0.0, allowance),
            note=np.where(zero, ZERO_NOTE, estimates.note),
        )

    def _is_precise(self, solution: Estimates) -> bool:
        budget = self._run.budget
        allowed = budget.pilot_precision.allowed(solution.estimate, solution.stderr, self.reduced.question.scale)
        return bool((Z95 * solution.stderr * np.sqrt(budget.effort) <= allowed).all())


def _could_fit(question: Question) -> bool:
    """Return whether even the smallest box has room."""
    smallest = box_around(np.zeros((1, len(question.process.variables), 1)))
    may_be_summed = [functional.variable for functional in question.process.functionals if functional.additive]
    return _independent_sides(question.process, smallest, may_be_summed, 1 + len(question.parameters)) is not None


def _is_solvable(question: Question) -> bool:
    try:
        check_dynamics(question)
    except SbmlsensError:
        return False
    return True


def _expected_work(question: Question, box: np.ndarray, busiest: float) -> float:
    """Return the work of solving in a `box`, for paths that fire at the rate `busiest` at most."""
    process = question.process
    try:
        summed = accumulated(process)
    except SbmlsensError:  # an output that is no polynomial in what accumulates
        return math.inf
    blocks = (1 + len(question.parameters)) * len(monomials(process, summed))
    sides = _independent_sides(process, box, summed, blocks)
    if sides is None:
        return math.inf
    peaks = sum(record.kind == "peak" for record in process.records)  # each has about as many values as a count
    states = float(np.prod(sides) * (max(sides, default=2) / 2) ** peaks)
    # A burst has an edge for each size up to the side of the box, which is half its length away on average.
    widths = [min((box[1, i] - box[0, i]) / n for i, n in c.burst.products) for c in process.channels if c.burst]
    channels = len(process.channels) + sum(widths) / 2

    finite = question.times[question.times < np.inf]
    steps = _FASTEST_OVER_MEAN * busiest * finite.max(initial=0.0) / max(len(finite), 1)
    entries = states * (blocks * (channels + 1) + 2 * (process.coefficients != 0).sum())
    solving = len(finite) * expected_work(states, entries, blocks, steps)
    if question.is_endless:
        solving += limit_work(states, states / max(sides, default=1), blocks)
    building = (1 + len(process.alarms)) * (_PER_BOX + _PER_BLOCK * blocks + PER_TRANSITION * states * channels)
    return PER_LAYER * sum(sides) + _USUAL_BOXES * (building + solving)


def _independent_sides(process: Process, box: np.ndarray, summed: list[int], blocks: int) -> list[float] | None:
    """Return the box's shortest sides that fix all other counts, or None if so many `blocks` of it take too much room.

    The variables that are only `summed`, such as counts of firings, are no sides of the box.
    """
    sides = box[1] - box[0] + 1
    chosen: list[int] = []
    for i in np.argsort(sides).tolist():
        if i not in summed and np.linalg.matrix_rank(dense(process.directions[0][[*chosen, i]])) > len(chosen):
            chosen.append(i)
            if not np.prod(sides[chosen]) * blocks <= MOST_NUMBERS:
                return None
    return sides[chosen].tolist()


def _allowance(estimates: Estimates, solution: Solution, question: Question, effects: np.ndarray) -> np.ndarray:
    """Return a standard error that covers the truncation, so that the interval holds the truth as others do."""
    span = np.ptp(solution.extremes, axis=0)
    # Where the output is the same all over the box, it may yet differ outside.
    outside = np.where(span > 0, np.abs(solution.extremes - estimates.mean).max(axis=0), effects)
    truncation = _BEYOND_THE_BOX * solution.spilled.sum() * outside + _ARITHMETIC * span
    largest = (np.abs(estimates.estimate) * question.sizes).max(axis=1)
    return np.maximum(SOLVER_ERROR * largest, truncation)[:, None] / question.sizes


def _judged(solution: Estimates, precision: Precision, scale: np.ndarray, is_statistic: bool) -> Estimates:
    """Return the answer, converged only where its allowance for the truncation meets the precision."""
    done = precision.is_met(solution.estimate, solution.stderr, scale)
    if is_statistic:
        allowed = precision.allowed_if_unmoved(solution.estimate, solution.stderr, scale, solution.mean[:, None])
        unmoved = ~done & (Z95 * solution.stderr <= allowed)
        solution, done = with_remark(solution, UNMOVED_NOTE, unmoved), done | unmoved
    solution = with_remark(solution, "too small for the solver to resolve, so give atol", solution.converged & ~done)
    return replace(solution, converged=solution.converged & done)
