"""Solve the master equation in place of sampling, where a pilot's paths say that it is cheaper."""

from dataclasses import replace
from functools import partial

import numpy as np

from sbmlsens.engines.codegen.matrices import Matrix, dense
from sbmlsens.engines.exact.failures import DerivativeError
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Meter, Simulator, TooDearError
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.fsp.accumulated import accumulated, monomials
from sbmlsens.methods.fsp.equation import Law, Solution, varies
from sbmlsens.methods.fsp.exponential import expected_work
from sbmlsens.methods.fsp.limit import limit_work
from sbmlsens.methods.fsp.method import FSP, box_around, check_dynamics, states_to_cover
from sbmlsens.methods.fsp.states import PER_LAYER, PER_TRANSITION
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.problem.estimates import ZERO_NOTE, Estimates
from sbmlsens.problem.question import Question
from sbmlsens.problem.settling.search import UnsettledError
from sbmlsens.problem.unseen import molecule_effect
from sbmlsens.runtime.jobs import Runner
from sbmlsens.runtime.precision import SOLVER_ERROR, Z95
from sbmlsens.runtime.stages import SIZING
from sbmlsens.runtime.work import BLOCK, SECOND

_SIZING_PATHS, _LOOKS = 4 * BLOCK, 17  # where there is no pilot: they give the box to about a tenth
_FASTEST_OVER_MEAN = 3  # the total rate in a corner of the box, over the busiest bin's mean
_BOXES, _PER_BOX, _PER_BLOCK = 2, 2e6, 5e5  # that are tried as a rule, and Python's work for one and for each block
# Probability that leaks far beyond the pilot's paths is what sampling would miss, so an attempt may overrun.
_OVERRUN, _LEAST_LIMIT = 2, 0.5 * SECOND
_SHARE_OF_BUDGET, _MOST_NUMBERS = 1 / 4, 500_000  # the latter in all blocks, which bounds the memory
_TOLERANCES = (1e-9, 1e-12)  # of the lost mass; the second is as low as the solver's arithmetic makes worthwhile
_BEYOND_THE_BOX = 10  # times the output's deviation at the box's edge: lost paths may have gone on growing
_ARITHMETIC = 1e-11  # of the probabilities, which a stiff solver gives to no better than this


class Shortcut:
    """The master equation for a question, on a box around the `states` (edge, variable, path) of some paths.

    `work` is what it is expected to take, if those paths fire at the rate `busiest`. If it `keeps_laws`,
    they are in `laws` after an attempt.
    """

    def __init__(
        self, question: Question, states: np.ndarray, busiest: float, run: Runner, keeps_laws: bool = False
    ) -> None:
        self._question, self._run, self._box = question, run, box_around(states)
        self._keeps_laws, self.laws = keeps_laws, tuple[Law, ...]()
        self._ends = states[-1]
        try:
            check_dynamics(question)
            self.work = np.inf if varies(question.process) else self._expected_work(busiest)
        except SbmlsensError:
            self.work = np.inf

    @staticmethod
    def of_pilot(pilot: Pilot) -> "Shortcut":
        survey = pilot.survey
        busiest = (survey.firings.sum(axis=1) / np.diff(survey.edges)).max(initial=0.0)
        return Shortcut(pilot.question, survey.states, busiest, pilot.run)

    @staticmethod
    def of_own_paths(question: Question, run: Runner, keeps_laws: bool = False) -> "Shortcut":
        process = question.process
        if question.is_endless:
            states = states_to_cover(question, run)
            looks = [(states[-1], 0.0)]
        else:
            edges = np.linspace(0, question.times[-1], _LOOKS)
            watched = partial(Simulator(process, Recipe(), edges[-1]).states_at, edges)
            states = np.concatenate(run(watched, SIZING, _SIZING_PATHS, BLOCK)[0], axis=2)
            looks = list(zip(states, edges, strict=True))
        rates = [channel.rate for channel in process.channels]
        busiest = max(process.evaluate(rates, *look).sum(axis=0).mean() for look in looks)
        return Shortcut(question, states, busiest, run, keeps_laws)

    def _expected_work(self, busiest: float) -> float:
        question, process = self._question, self._question.process
        summed, jumps, lengths = accumulated(process), process.stoichiometry, self._box[1] - self._box[0] + 1
        blocks = (1 + len(question.parameters)) * len(monomials(process, summed))
        lengths = np.where(np.isin(np.arange(len(lengths)), summed), np.inf, lengths)
        if (sides := _independent_sides(jumps, lengths, _MOST_NUMBERS / blocks)) is None:
            return np.inf
        peaks = sum(record.kind == "peak" for record in process.records)  # each has about as many values as a count
        states, channels = float(np.prod(sides) * (max(sides, default=2) / 2) ** peaks), len(process.channels)
        finite = question.times[question.times < np.inf]
        steps = _FASTEST_OVER_MEAN * busiest * finite.max(initial=0.0) / max(len(finite), 1)
        entries = states * (blocks * (channels + 1) + 2 * (process.coefficients != 0).sum())
        solving = len(finite) * expected_work(states, entries, blocks, steps)
        solving += question.is_endless * limit_work(states, states / max(sides, default=1), blocks)
        building = (1 + len(process.alarms)) * (_PER_BOX + _PER_BLOCK * blocks + PER_TRANSITION * states * channels)
        return PER_LAYER * sum(sides) + _BOXES * (building + solving)

    def attempt(self, sampling_work: float) -> Estimates | None:
        """Return the solution, unless it is dearer than `sampling_work` or the master equation cannot be solved."""
        question, watch = self._question, self._run.watch()
        affordable = max(_SHARE_OF_BUDGET * question.budget, _LEAST_LIMIT)
        if not self.work < min(sampling_work, affordable):
            return None
        limit = min(max(_OVERRUN * self.work, _LEAST_LIMIT, sampling_work / _OVERRUN), affordable)
        meter = Meter.under(watch, limit)
        try:
            found = self._solve(_TOLERANCES[0], meter)
            if not _is_precise(found, question):  # as a small tail probability is not
                found = self._solve(_TOLERANCES[1], meter)
        except TooDearError:
            self.work = _OVERRUN * meter.work
            return None
        except SbmlsensError as error:  # too many states, or a law that fails where no path goes
            if question.is_endless and isinstance(error, UnsettledError | DerivativeError):
                raise
            self.work = np.inf
            return None
        return found

    def _solve(self, tolerance: float, meter: Meter) -> Estimates:
        question = self._question
        solver = FSP(tolerance=tolerance, max_states=_MOST_NUMBERS // (1 + len(question.parameters)))
        found, solution = solver.solve(question, meter, self._box, self._keeps_laws)
        self.laws = solution.laws
        effects = np.concatenate([molecule_effect(question.process, self._ends, time) for time in question.times])
        zero, allowance = question.structure.zero, _allowance(found, solution, question, effects)
        estimate, stderr = (np.where(zero, 0.0, own) for own in (found.estimate, allowance))
        return replace(found, estimate=estimate, stderr=stderr, note=np.where(zero, ZERO_NOTE, found.note))


def _allowance(found: Estimates, solution: Solution, question: Question, effects: np.ndarray) -> np.ndarray:
    """Return a standard error that covers the truncation, so that the interval holds the truth as others do."""
    sizes, spilled, span = question.sizes, solution.spilled.sum(), np.ptp(solution.extremes, axis=0)
    # Where the output is the same all over the box, it may yet differ outside.
    outside = np.where(span > 0, np.abs(solution.extremes - found.mean).max(axis=0), effects)
    truncation = _BEYOND_THE_BOX * spilled * outside + _ARITHMETIC * span
    largest = (np.abs(found.estimate) * sizes).max(axis=1)
    return np.maximum(SOLVER_ERROR * largest, truncation)[:, None] / sizes


def _is_precise(found: Estimates, question: Question) -> bool:
    allowed = question.precision.allowed(found.estimate, found.stderr, np.abs(question.values))
    return bool((Z95 * found.stderr * np.sqrt(question.effort) <= allowed).all())


def _independent_sides(jumps: Matrix, sides: np.ndarray, most: float) -> list[float] | None:
    """Return the box's shortest sides that fix all other counts, or None if it holds over `most` states.

    An infinite side is no part of the box.
    """
    chosen: list[int] = []
    for i in np.argsort(sides)[: np.isfinite(sides).sum()].tolist():
        if np.linalg.matrix_rank(dense(jumps[[*chosen, i]])) > len(chosen):
            chosen.append(i)
            if not np.prod(sides[chosen]) <= most:
                return None
    return sides[chosen].tolist()
