"""Solve one experiment's master equation at each point of a fit."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sbmlsens.driver.run import Run
from sbmlsens.engines.watch import TooDearError
from sbmlsens.errors import SbmlsensError
from sbmlsens.inference.local import Effort
from sbmlsens.inference.noise import detectors_of
from sbmlsens.inference.predictions import Planning
from sbmlsens.inference.solving import check_joint_law, may_solve
from sbmlsens.methods.fsp.accumulated import accumulated
from sbmlsens.methods.fsp.box import Box, box_around
from sbmlsens.methods.fsp.equation import Equation
from sbmlsens.methods.fsp.method import check_dynamics, states_to_cover
from sbmlsens.methods.fsp.offer import MOST_NUMBERS, MasterEquation
from sbmlsens.methods.fsp.states import TooManyStatesError
from sbmlsens.methods.fsp.tails import Reading, Tails
from sbmlsens.model.data import Observation
from sbmlsens.policy.registry import FSP
from sbmlsens.problem.estimates import in_whole_molecules
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.reduce import for_solving

_Equation = TypeVar("_Equation", bound=Equation)
_Reading = TypeVar("_Reading", bound=Reading)

_TIME_TO_EQUILIBRATE = 1.0  # any will do, as the solver takes the limit in its place
_PESSIMISM = 100  # of the first guess at the work, which gives a gene as much room as a count that could grow
_TOO_LARGE = "The master equation cannot be solved here, or not in time."


class NoLikelihoodError(SbmlsensError):
    """The master equation cannot give it, or not within the work allowed."""


class Solver:
    """It keeps its `tails` from one point to the next. It solves for the outputs with these `formulas`.

    The `detectors` read the outputs of the inner question.
    """

    def __init__(self, observations: Mapping[str, Observation], planning: Planning) -> None:
        self.formulas, self._asked_detectors = detectors_of(observations)
        self._planning = planning
        self.method = planning.method
        self.tails: Tails | None = None
        self.detectors = self._asked_detectors
        self._is_frozen = False

    def freeze(self) -> None:
        """Start every later solution from what is known now, so that none depends on the ones before it."""
        self._is_frozen = True

    def prepare(self, question: Question, run: Run, most_work: float) -> Question:
        """Return the question to solve, and set the `detectors` for it."""
        self._check_slopes(question)
        question = self._planning.ready(question, run)
        if self.tails is None:
            bounds = self._first_bounds(question, run, most_work)
        if question.needs_equilibration:
            question = question.equilibrated_for(_TIME_TO_EQUILIBRATE)
        reduced = for_solving(question, run.runner())
        check_joint_law(reduced.question)
        check_dynamics(reduced.question)
        places = reduced.own_outputs()
        self.detectors = [detector._replace(rows=places[detector.rows].tolist()) for detector in self._asked_detectors]
        if self.tails is None:
            method = self._planning.method
            max_states = (
                method.max_states if isinstance(method, FSP) else MOST_NUMBERS // (1 + len(question.parameters))
            )
            self.tails = Tails(Box.first(reduced.question.process, bounds), max_states)
        return reduced.question

    def solved(
        self,
        kind: type[_Equation],
        question: Question,
        read: Callable[[_Equation, float, Box], _Reading],
        effort: Effort,
        run: Run,
    ) -> _Reading:
        assert self.tails is not None
        insists = isinstance(self._planning.method, FSP)
        most_work = math.inf if insists else effort.solving
        tails = replace(self.tails) if self._is_frozen else self.tails
        try:
            return tails.solved(kind, question, read, effort.is_rough, most_work, run.runner().watch())
        except (TooDearError, TooManyStatesError) as error:
            raise NoLikelihoodError(str(error) if insists and str(error) else _TOO_LARGE) from None

    def _check_slopes(self, question: Question) -> None:
        fixed = {detector.rows[place] for detector in self._asked_detectors for place in detector.noise.fixed}
        scales = any(partial.of in fixed for partial in question.process.output_partials)
        if scales or in_whole_molecules(question.process).any():
            raise NoLikelihoodError("A parameter scales an output or sets a count, so the likelihood has no gradient.")

    def _first_bounds(self, question: Question, run: Run, most_work: float) -> np.ndarray | None:
        method = self._planning.method
        if isinstance(method, FSP):
            if not question.is_endless:
                return None
            return box_around(states_to_cover(for_solving(question, run.runner()).question, run.runner()))
        if may_solve(question, method) and not accumulated(question.process):
            bounds, work = MasterEquation(question, run.runner(), takes_varying=True).first_guess()
            if work < _PESSIMISM * most_work:
                return bounds
        raise NoLikelihoodError(_TOO_LARGE)
