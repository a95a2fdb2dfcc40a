"""The box of counts on which the master equation is solved, and how it grows until little probability leaves it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from sbmlsens.engines.codegen.process import Process

ROUGH = 1e-3  # once so much probability is lost, the box is plainly too small and the solver stops

_FIRST_MARGIN = 2.0  # molecules, on each side of the initial state
_FAST_GROWTH = 1.6  # of a margin, while much is lost
_GENTLE_GROWTH = 1.25  # after that, so as not to overshoot by many states
_SLIGHT_LOSS = 1e-4  # of the worst side's: such a side waits its turn
_SPILL_AIMED_AT = 1e-4  # of the loss that is allowed: a side that loses less is moved in
_MOST_NARROWING = 0.6  # of that side's margin
_SIDES = np.array([[-1], [1]])

# All but 1e-9 of the probability lies within about this reach of the mean.
_REACH_IN_DEVIATIONS = 7.5
_REACH_IN_MOLECULES = 8  # on top of those, for low counts


class _Truncated(Protocol):
    @property
    def spilled(self) -> np.ndarray:
        """The probability that left the box, by side."""


_Solution = TypeVar("_Solution", bound=_Truncated)


@dataclass
class Box:
    """Each count's `margin` (below or above, variable) round the `start`.

    `reached` has the states of each span of time in the last solution, from which the next search starts.
    """

    start: np.ndarray
    margin: np.ndarray
    reached: dict[tuple[float, float], np.ndarray] = field(default_factory=dict)

    @staticmethod
    def first(process: Process, bounds: np.ndarray | None) -> "Box":
        """Return a box with these `bounds` (lowest or highest, variable), or else a small one."""
        start = process.initial_state()
        margin = np.full((2, len(start)), _FIRST_MARGIN) if bounds is None else (bounds - start) * _SIDES
        is_count = np.isin(np.arange(len(start)), process.counters) | process.whole
        return Box(start, np.where(is_count, margin, np.inf))

    @property
    def bounds(self) -> np.ndarray:
        return self.start + self.margin * _SIDES

    def grown_for(self, solve: Callable[["Box"], _Solution], tolerance: float) -> _Solution:
        """Solve in ever larger boxes, until no more than the `tolerance` spills."""
        while (solution := solve(self)).spilled.sum() > tolerance:
            spilled = solution.spilled.reshape(self.margin.shape)
            is_tight = spilled > max(tolerance / spilled.size, spilled.max() * _SLIGHT_LOSS)
            growth = _FAST_GROWTH if spilled.sum() > ROUGH else _GENTLE_GROWTH
            self.margin = np.where(is_tight, np.ceil(self.margin * growth + 1), self.margin)
        return solution

    def narrowed(self, spilled: np.ndarray, tolerance: float) -> "Box":
        """Return the box for a like question, a little smaller where this one was far too wide."""
        spilled = spilled.reshape(self.margin.shape)
        aim = _SPILL_AIMED_AT * tolerance
        # The log of a tail falls at most with the square of the margin. A side that no state reaches costs nothing.
        factor = np.sqrt(np.log(aim) / np.log(np.where(spilled > 0, spilled.clip(max=aim), aim)))
        box = Box(self.start, np.ceil(factor.clip(min=_MOST_NARROWING) * self.margin))
        box.reached = {span: states[:, box._holds(states)] for span, states in self.reached.items()}
        return box

    def for_process(self, process: Process) -> "Box":
        """Return a copy for other parameter values. An event's levels may then differ, so its states are not kept."""
        start = process.initial_state()
        keeps_states = np.array_equal(start, self.start) and not _has_levels_that_may_move(process)
        return Box(start, self.margin, dict(self.reached) if keeps_states else {})

    def _holds(self, states: np.ndarray) -> np.ndarray:
        lowest, highest = self.bounds[:, :, None]
        variables = states[: len(self.start)]
        return np.asarray(((lowest <= variables) & (variables <= highest)).all(axis=0))


def _has_levels_that_may_move(process: Process) -> bool:
    instructions = process.program.instructions
    assigned = [pair for event in process.events for pair in zip(event.targets, event.values, strict=True)]
    return any(not process.whole[target] and instructions[value][0] != "number" for target, value in assigned)


def box_around(states: np.ndarray) -> np.ndarray:
    """Return bounds (lowest or highest, variable) that should hold all but 1e-9 of the law of some `states`."""
    reach = _REACH_IN_DEVIATIONS * states.std(axis=2) + _REACH_IN_MOLECULES
    lowest = np.minimum(states.min(axis=2), states.mean(axis=2) - reach).min(axis=0).clip(min=0)
    highest = np.maximum(states.max(axis=2), states.mean(axis=2) + reach).max(axis=0)
    return np.array([np.floor(lowest), np.ceil(highest)])
