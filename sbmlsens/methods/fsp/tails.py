"""Solve one question again and again at other parameter values, each time as far into the tails as some cells lie."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from sbmlsens.engines.watch import Meter, TooDearError, Watch
from sbmlsens.methods.fsp.box import Box
from sbmlsens.methods.fsp.equation import Equation
from sbmlsens.methods.fsp.limit import Limit
from sbmlsens.methods.fsp.states import TooManyStatesError
from sbmlsens.problem.question import Question

ACCURACY = 1e-3  # of the least chance that is resolved. It is a bound, and the true error is far less.
DEEPEST = 1e-250  # the least chance that floating-point numbers leave room for
_SHALLOWEST = 1e-6
_RTOL = 3e-5  # of implicit steps, which then give a probability to about 1e-6
_ROUGH_RTOL = 3e-3
_MARGIN = 0.1  # on the least chance, so that the next parameter values seldom need a second solution


class Reading(Protocol):
    """A solution, with the `least` chance of the cells that it was read for."""

    @property
    def spilled(self) -> np.ndarray: ...

    @property
    def least(self) -> float: ...


_Equation = TypeVar("_Equation", bound=Equation)
_Reading = TypeVar("_Reading", bound=Reading)


@dataclass
class Tails:
    """What one solution leaves for the next: its `box`, and the least chance that it `resolved`.

    `deepest` is raised if resolving less proves too dear.
    """

    box: Box
    max_states: int
    resolved: float = _SHALLOWEST
    deepest: float = DEEPEST

    def solved(
        self,
        kind: type[_Equation],
        question: Question,
        read: Callable[[_Equation, float, Box], _Reading],
        is_rough: bool,
        most_work: float,
        watch: Watch,
    ) -> _Reading:
        """Return what `read` makes of an equation, given the chance that it resolves.

        One that `is_rough` leaves out the tails. A network that starts from a steady state gets there exactly,
        whatever time its question has for that.
        """
        process = question.translation.process(question.parameters, laws=True)
        settled_by = np.inf if question.translation.network.start == 0 else float(question.translation.inputs[-1])
        deepest, rtol = (_SHALLOWEST, _ROUGH_RTOL) if is_rough else (self.deepest, _RTOL)
        box, resolved = self.box.for_process(process), max(self.resolved, deepest)
        reading = None
        while True:
            accuracy = ACCURACY * resolved
            meter = Meter.under(watch, most_work)
            equation = kind(
                question, process, 1, self.max_states, Limit(meter, accuracy), meter, accuracy, rtol, settled_by
            )
            try:
                reading = box.grown_for(partial(read, equation, resolved), accuracy)
            except (TooDearError, TooManyStatesError):
                if reading is None:
                    raise
                self.deepest = self.resolved
                return reading
            self.box, self.resolved = box.for_process(process), resolved
            if reading.least >= resolved or resolved <= deepest:
                break
            resolved = max(_MARGIN * reading.least, resolved**2, deepest)
        self.resolved = min(max(_MARGIN * reading.least, deepest), _SHALLOWEST)
        self.box = box.narrowed(reading.spilled, ACCURACY * self.resolved)
        return reading
