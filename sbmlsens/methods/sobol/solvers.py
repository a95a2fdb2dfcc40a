"""Predictions at given parameter values, from the master equation or the moment equations."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.approximation.scope import Scope
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.fsp import FSP
from sbmlsens.methods.fsp.box import Box, box_around
from sbmlsens.methods.fsp.method import check_dynamics, states_to_cover
from sbmlsens.methods.lna import LNA
from sbmlsens.methods.simulation.solved import WithoutDerivatives, WithVariances
from sbmlsens.methods.sobol.sources import Readings, somewhere_in_the_ranges
from sbmlsens.problem.question import Question
from sbmlsens.problem.ranges import GlobalQuestion
from sbmlsens.problem.reduction.reduce import for_solving
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread

WORK_TO_SET_UP = 0.003 * SECOND  # of each point, in Python
_TOLERANCE = 1e-6  # of the ODE solver: far below what an index can show

# Gives the outputs with their variances, and the means of the inner targets.
_Solve = Callable[[Question, Watch], tuple[np.ndarray, np.ndarray]]


class _BySolver:
    """A `Source` that solves anew at each point. Its two replicates are the same."""

    method: str
    paths = 0

    def __init__(self, asked: GlobalQuestion, question: Question) -> None:
        self._ranges = asked.ranges
        self._question = question
        self._split = WithVariances(asked.with_variances, asked.has_spread)

    def __call__(self, values: np.ndarray, stream: np.ndarray, watch: Watch) -> Readings:
        solutions = []
        solve = self._new_solver()
        with one_thread(), somewhere_in_the_ranges():
            for of_point in values.T:
                watch.work += WORK_TO_SET_UP
                watch.check()
                solutions.append(solve(self.question_at(of_point), watch))
        predictions = np.array([self._split.asked(outer) for outer, _ in solutions]).T
        predictions = np.where(np.isfinite(predictions), predictions, np.nan)
        variance = np.array([self._split.variances(outer) for outer, _ in solutions]).T
        replicates = np.array([predictions, predictions])
        inner = np.array([inner for _, inner in solutions]).T
        return Readings(replicates, replicates, variance, inner, np.zeros(len(stream)))

    def remarks(self, inner: np.ndarray) -> list[tuple[int, str, bool]]:
        return []

    def question_at(self, values: np.ndarray) -> Question:
        translation = self._question.translation
        return replace(self._question, translation=translation.at(self._ranges.inputs_with(values, translation.inputs)))

    def _new_solver(self) -> _Solve:
        """Return a function for one thread, which may learn from one point for the next."""
        raise NotImplementedError


class ByMasterEquation(_BySolver):
    method = FSP.name

    def __init__(self, asked: GlobalQuestion, solver: FSP, run: Runner) -> None:
        if asked.question.needs_equilibration:
            raise OutOfScopeError("cannot start from a steady state that differs over the ranges")
        self._reduced = for_solving(asked.with_variances, run)
        super().__init__(asked, self._reduced.question)
        check_dynamics(self._question)
        self._solver = solver
        # A box that only grows would miss a distant stable state.
        bounds = box_around(states_to_cover(self._question, run)) if self._question.is_endless else None
        self._box = Box.first(self._question.process, bounds)

    def remarks(self, inner: np.ndarray) -> list[tuple[int, str, bool]]:
        asked = self._split.asked(np.arange(self._split.question.targets)).tolist()
        remarks = self._reduced.remarks(inner)
        return [(asked.index(target), text, is_sound) for target, text, is_sound in remarks if target in asked]

    def _new_solver(self) -> _Solve:
        box = self._box

        def solve(question: Question, watch: Watch) -> tuple[np.ndarray, np.ndarray]:
            nonlocal box
            inner, box = self._solver.means_in_box(question, box, watch)
            return self._reduced.means(inner), inner

        return solve


class ByMomentEquations(_BySolver):
    """They are exact if they close, and are otherwise the linear noise approximation."""

    def __init__(self, asked: GlobalQuestion) -> None:
        super().__init__(asked, asked.with_variances)
        process = self._question.translation.process(smooth=True)
        scope = Scope(process)
        scope.check_dynamics()
        scope.check_outputs()
        do_close = all(scope.order_for_exact(output) < np.inf for output in process.outputs)
        # An event may round a count, and a solver only samples a law that changes with the time.
        assigns_counts = any(process.whole[target] for event in process.events for target in event.targets)
        self.is_exact = do_close and not assigns_counts and not any(channel.curved for channel in process.channels)
        self.method = "moments" if self.is_exact else LNA.name

    def _new_solver(self) -> _Solve:
        return _moments


def _moments(question: Question, watch: Watch) -> tuple[np.ndarray, np.ndarray]:
    values = WithoutDerivatives(question, _TOLERANCE, watch).answer.mean
    return values, values
