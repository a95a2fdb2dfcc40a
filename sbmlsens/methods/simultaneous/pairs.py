"""Run pairs of paths whose sides have their own parameter values, exactly or by leaps."""

from typing import NamedTuple

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.per_path import PerPathInputs
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.leaping.engine import leaping
from sbmlsens.engines.leaping.layout import Fineness, LeapLayout
from sbmlsens.engines.leaping.real_counts import for_real_counts
from sbmlsens.engines.watch import Watch
from sbmlsens.problem.question import Question
from sbmlsens.problem.structure import is_linear
from sbmlsens.runtime.work import WORK_PER_NUMBER

_ROUNDING = 1 << 32  # the first branch of a stream that rounds an initial count


class Ends(NamedTuple):
    """What some pairs gave. The first axis is the side, and the last the pair."""

    outputs: np.ndarray  # (side, target, pair)
    counts: np.ndarray  # (side, count, pair), at the last time
    firings: np.ndarray  # by pair: about those of an exact path

    @property
    def difference(self) -> np.ndarray:
        """Half the upper side's outputs less the lower's."""
        return np.asarray(self.outputs[1] - self.outputs[0]) / 2


class Pairs:
    """Exact pairs for a question, under the split coupling. It pickles."""

    def __init__(self, question: Question) -> None:
        self.times, self.values = question.times, question.values
        self.inputs = self._per_path_inputs(question)
        process = self.inputs.process
        self._start = process.initial_state()[:, None]
        self._unrounded = self.inputs.initial_values(self.values[:, None])
        self._counts = np.flatnonzero(process.whole)
        self.footprint = 4 * len(process.variables) + 2 * (len(self.values) + question.targets)

    def _per_path_inputs(self, question: Question) -> PerPathInputs:
        return PerPathInputs(question.translation.process(), question.places, question.parameters)

    def simulator(self, leaps: int) -> Simulator:
        return Simulator(self.inputs.process, Recipe(sides=2), self.times[-1])

    def run(self, leaps: int, lower: np.ndarray, upper: np.ndarray, stream: np.ndarray, watch: Watch) -> Ends:
        """Run a pair for each stream. Its sides add `lower` and `upper` (parameter, pair) to the parameters."""
        starts = self._initial_states(lower, upper, stream)
        steps_before = watch.steps
        paths = self.simulator(leaps).start_from(starts, stream, watch)
        by_time = []
        for time in self.times:
            paths.advance(time)
            by_time.append([paths.outputs(time, side) for side in range(2)])
        watch.work += WORK_PER_NUMBER * self.footprint * len(stream) * len(self.times)
        counts = np.array([paths.variables(side)[self._counts] for side in range(2)])
        if isinstance(paths.layout, LeapLayout):
            firings = paths.state[paths.layout.firings]
        else:
            firings = np.full(len(stream), (watch.steps - steps_before) / len(stream))
        return Ends(np.concatenate(by_time, axis=1), counts, firings)

    def _initial_states(self, lower: np.ndarray, upper: np.ndarray, stream: np.ndarray) -> list[np.ndarray]:
        """A count's change is rounded at random, so that a small one is not lost.

        Where the sides differ by less than one molecule, neither loses one. That gives the effect of one more molecule,
        as the unbiased methods do.
        """
        sides = [self.inputs.initial_values(self.values[:, None] + offsets) for offsets in (lower, upper)]
        for i in self._counts.tolist():
            changes = np.array([side[i] - self._unrounded[i] for side in sides])
            if changes.any():
                changes -= np.where(np.ptp(changes, axis=0) <= 1, changes.min(axis=0), 0.0)
                changes = np.floor(changes + streams.uniform(streams.branch(stream, _ROUNDING + i)))
            for side, change in zip(sides, changes, strict=True):
                side[i] = (self._start[i] + change).clip(min=0)
        return sides


class LeapingPairs(Pairs):
    """Pairs that take so many `leaps` in a span."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self.layout = LeapLayout(self.inputs.process, sides=2)
        plain = question.translation.process()
        self._resolves_stops = not all(is_linear(plain, output) for output in plain.outputs)

    def _per_path_inputs(self, question: Question) -> PerPathInputs:
        return PerPathInputs(
            for_real_counts(question.translation.process(smooth=True)), question.places, question.parameters
        )

    def simulator(self, leaps: int) -> Simulator:
        return leaping(self.layout, Fineness(leaps, self._resolves_stops), self.times[-1])
