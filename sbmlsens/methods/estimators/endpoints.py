"""The terms of a sensitivity that do not go through the laws, the same for every unbiased estimator."""

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.exact.events import empty_queue
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Paths, Simulator, initial_side
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.estimators.doses import MOST_INCREMENTS, Doses
from sbmlsens.problem.question import Question

_FIRST_BRANCH = 2**40  # of a sample's stream, for these pairs: far above any that a method takes


class EndpointTerms:
    """Adds E[∂f] for an output that holds a parameter, the effect of an initial count, and that of `Doses`.

    The second is d(count)/dθ x [Ψ(x₀ + one molecule) - Ψ(x₀)], from a coupled pair.
    `molecule_effect` is, by target, the change that one molecule makes to the output.
    """

    def __init__(self, question: Question, molecule_effect: np.ndarray) -> None:
        self.process, self.times, self.structure = question.process, question.times, question.structure
        self._count_slopes = np.zeros((len(self.process.variables), len(question.parameters)))
        for partial in self.process.initial_partials:
            self._count_slopes[partial.of, partial.parameters[0]] = self.process.evaluate.constants[partial.node]
        self._pairs = None
        if self._count_slopes.any():
            self._pairs = Simulator(self.process, Recipe(sides=2, merge=True), self.times[-1])
        self._doses = Doses(self.process, self.times) if self.process.increments else None
        self._increments = np.zeros(len(question.parameters), dtype=int)  # about how many a sample follows
        for event, increment in self.process.increments:
            self._increments[list(increment.parameters)] += 1 if event.once else MOST_INCREMENTS
        self.values = question.values
        self._unseen_size = self._unseen_size_of_terms(molecule_effect, np.abs(question.values))

    def _unseen_size_of_terms(self, molecule_effect: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return, by entry, what these terms could add to a sample of a kind not seen yet."""
        steepest = np.abs(self._count_slopes).max(axis=0, initial=0.0)
        for event, increment in self.process.increments:
            extras = self.process.evaluate(event.extras, self.process.initial_state()[:, None], self.times[-1])
            for j, weight in zip(increment.parameters, np.abs(increment.parts(extras)[0][:, 0]), strict=True):
                steepest[j] = max(steepest[j], weight if 0 < weight < np.inf else 1 / (values[j] or 1.0))
        size = molecule_effect[:, None] * steepest * self.structure.initial
        by_time = size.reshape(len(self.times), len(self.process.outputs), len(values))
        effects = molecule_effect.reshape(by_time.shape[:2])
        for partial in self.process.output_partials:
            if self.process.program.variables(partial.node):  # otherwise ∂f is the same on every path
                o, j = partial.of, partial.parameters[0]
                by_time[:, o, j] += effects[:, o] / (values[j] or 1.0) * (self.times > 0)
        return size

    def adds_to(self) -> np.ndarray:
        """Return the entries that have such a term."""
        in_output = np.zeros((len(self.process.outputs), self._count_slopes.shape[1]), dtype=bool)
        for partial in self.process.output_partials:
            in_output[partial.of, partial.parameters[0]] = True
        return self.structure.initial | np.tile(in_output, (len(self.times), 1))

    def pairs(self, columns: np.ndarray) -> int:
        """Return the number of coupled pairs in one sample."""
        increments = min(self._increments[columns].sum(), MOST_INCREMENTS)
        return int(self._count_slopes[:, columns].any(axis=1).sum() + increments)

    def unseen_size(self, through_laws: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the size of an unseen sample, given that of its part through the laws."""
        return np.where(self.structure.dynamic[:, columns], through_laws, 0.0) + self._unseen_size[:, columns]

    def apply(
        self, values: np.ndarray, columns: np.ndarray, states: list[np.ndarray], stream: np.ndarray, watch: Watch
    ) -> None:
        """Complete `values` in place. `states` holds the base paths at each time, a sample's side by side."""
        values[~self.structure.dynamic[:, columns]] = 0.0
        by_time = values.reshape(len(self.times), len(self.process.outputs), *values.shape[1:])
        self._add_output_slopes(by_time, columns, states)
        for species in np.flatnonzero(self._count_slopes[:, columns].any(axis=1)).tolist():
            effect = self._one_more(species, streams.branch(stream, _FIRST_BRANCH + species), watch)
            reached, slopes = self.structure.influence[species], self._count_slopes[species, columns]
            for column in np.flatnonzero(slopes):
                by_time[:, reached, column] += slopes[column] * effect[:, reached]
        if self._doses and self._increments[columns].any():
            doses = self._doses.sample(columns, streams.branch(stream, _FIRST_BRANCH - 1), watch)
            values += doses.reshape(values.shape) * self.structure.initial[:, columns, None]

    def _add_output_slopes(self, by_time: np.ndarray, columns: np.ndarray, states: list[np.ndarray]) -> None:
        place = {j: column for column, j in enumerate(columns.tolist())}
        partials = [p for p in self.process.output_partials if p.parameters[0] in place]
        if not partials:
            return
        samples = by_time.shape[-1]
        for i, time in enumerate(self.times):
            slopes = self.process.evaluate([p.node for p in partials], states[i], time)
            for partial, slope in zip(partials, slopes, strict=True):
                by_time[i, partial.of, place[partial.parameters[0]]] += slope.reshape(samples, -1).mean(axis=1)

    def _one_more(self, species: int, stream: np.ndarray, watch: Watch) -> np.ndarray:
        """Return the effect (time, output, sample) of one more molecule at time 0."""
        assert self._pairs is not None
        sides = np.tile(initial_side(self.process)[None, :, None], (2, 1, len(stream)))
        sides[1, species] += 1
        queue = empty_queue(self.process, len(stream))
        paths = Paths(self._pairs, [self.process] * 2, stream, np.zeros(len(stream)), list(sides), [queue] * 2, watch)
        effects = []
        for time in self.times:
            paths.advance(time)
            effects.append(paths.difference(time))
        return np.stack(effects)
