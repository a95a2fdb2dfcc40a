"""The parts of a sensitivity that do not go through the laws, the same for every unbiased estimator."""

import numpy as np

from sbmlsens.estimators.base import Question
from sbmlsens.simulation import streams
from sbmlsens.simulation.events import empty_queue
from sbmlsens.simulation.layout import Recipe
from sbmlsens.simulation.paths import Paths, Simulator, Watch, initial_side

INITIAL_NOTE = "includes the effect of one more molecule at time 0"


class Completion:
    """Adds E[∂f] for an output that holds a parameter, and the effect of an initial count.

    The latter is d(count)/dθ x [Ψ(x₀ + one molecule) - Ψ(x₀)], from a coupled pair.
    """

    def __init__(self, question: Question, grain: np.ndarray) -> None:
        self.process, self.times, self.structure = question.process, question.times, question.structure
        self._initial = np.zeros((len(self.process.variables), len(question.parameters)))
        for partial in self.process.initial_partials:
            self._initial[partial.of, partial.parameters[0]] = self.process.evaluate.constants[partial.node]
        self._pairs = (
            Simulator(self.process, Recipe(sides=2, merge=True), self.times[-1]) if self._initial.any() else None
        )
        self._unit = grain[:, None] * np.abs(self._initial).max(axis=0, initial=0.0) * self.structure.initial
        by_time = self._unit.reshape(len(self.times), len(self.process.outputs), len(question.parameters))
        grains, sizes = grain.reshape(by_time.shape[:2]), np.abs(question.values)
        for partial in self.process.output_partials:
            if self.process.program.variables(partial.node):
                o, j = partial.of, partial.parameters[0]
                by_time[:, o, j] += grains[:, o] / (sizes[j] or 1.0) * (self.times > 0)

    def pairs(self, columns: np.ndarray) -> int:
        """Return the number of coupled pairs in one sample."""
        return int(self._initial[:, columns].any(axis=1).sum())

    def unit(self, dynamic: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the size of an unseen sample, given that of the part through the laws."""
        return np.where(self.structure.dynamic[:, columns], dynamic, 0.0) + self._unit[:, columns]

    def apply(
        self, values: np.ndarray, columns: np.ndarray, states: list[np.ndarray], stream: np.ndarray, watch: Watch
    ) -> None:
        """Complete `values` in place. `states` holds the base paths at each time, a sample's side by side."""
        values[~self.structure.dynamic[:, columns]] = 0.0
        by_time = values.reshape(len(self.times), len(self.process.outputs), *values.shape[1:])
        place = {j: column for column, j in enumerate(columns.tolist())}
        partials = [p for p in self.process.output_partials if p.parameters[0] in place]
        for i, time in enumerate(self.times if partials else ()):
            slopes = self.process.evaluate([p.node for p in partials], states[i], time)
            for partial, slope in zip(partials, slopes, strict=True):
                by_time[i, partial.of, place[partial.parameters[0]]] += slope.reshape(len(stream), -1).mean(axis=1)
        for species in np.flatnonzero(self._initial[:, columns].any(axis=1)).tolist():
            effect = self._one_more(species, streams.branch(stream, 2**40 + species), watch)
            for column in np.flatnonzero(self._initial[species, columns]):
                reached = self.structure.influence[species]
                by_time[:, reached, column] += self._initial[species, columns[column]] * effect[:, reached]

    def _one_more(self, species: int, stream: np.ndarray, watch: Watch) -> np.ndarray:
        assert self._pairs is not None
        sides = np.tile(initial_side(self.process)[None, :, None], (2, 1, len(stream)))
        sides[1, species] += 1
        queue = empty_queue(self.process, len(stream))
        paths = Paths(self._pairs, [self.process] * 2, stream, np.zeros(len(stream)), list(sides), queue, watch)
        effects = []
        for time in self.times:
            paths.advance(time)
            effects.append(paths.difference(time))
        return np.stack(effects)
