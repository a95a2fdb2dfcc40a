"""Sums of the score Z that cost no more for many levels or data than for one. Sample n is in group n mod GROUPS."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.estimators.tallies import Scorer
from sbmlsens.runtime.work import GROUPS

# An output is multiplied by the score at the next of so many readings. Later noise in it adds a sixteenth or so.
_READINGS = 16


class Scored(NamedTuple):
    """A batch's `sums`, and by parameter the `information` in its whole paths."""

    sums: np.ndarray
    information: np.ndarray

    @property
    def invalid(self) -> np.ndarray:
        """By parameter, whether a path has shown the score to be invalid."""
        return np.isinf(self.information)


class _Scores:
    def __init__(self, process: Process, times: np.ndarray) -> None:
        self._scorer, self._times = Scorer(process, times), times
        self._derivatives = self._scorer.derivatives(np.arange(len(process.parameters)))
        self.footprint = self._scorer.simulator.layout.rows + len(process.outputs) + 2 * len(process.parameters)


class ScoresByClass(_Scores):
    """Sorts paths into classes by their `outputs`, each of which is cut at its `edges` for that time.

    The sums are (time, class, group, 1 + parameter): the number of paths, and then their scores.
    """

    def __init__(
        self, process: Process, times: np.ndarray, outputs: np.ndarray, edges: Sequence[Sequence[np.ndarray]]
    ) -> None:
        super().__init__(process, times)
        self._outputs, self._edges = outputs, edges
        classes = max(np.prod([len(cuts) + 1 for cuts in by_output]) for by_output in edges)
        self.shape = (len(times), int(classes), GROUPS, 1 + len(process.parameters))
        self.footprint += len(times) * (1 + len(process.parameters))

    def __call__(self, stream: np.ndarray, watch: Watch) -> Scored:
        """Return, as (time, 1 + parameter, path), each path's place among (class, group) and its score."""
        paths = self._scorer.simulator.start(stream, watch)
        by_time = []
        for time, edges in zip(self._times, self._edges, strict=True):
            paths.advance(time)
            values = paths.outputs(time)[self._outputs]
            places = [np.searchsorted(cuts, row) for cuts, row in zip(edges, values, strict=True)]
            classes = np.ravel_multi_index(places, [len(cuts) + 1 for cuts in edges])
            place = classes * GROUPS + np.arange(len(stream)) % GROUPS
            by_time.append(np.vstack([place, self._scorer.score(paths, self._derivatives)]))
        return Scored(np.array(by_time), self._scorer.exposure(paths, self._derivatives).information)

    def add(self, sums: np.ndarray, batch: np.ndarray) -> None:
        """Add a `batch` that a call has returned to the `sums`."""
        for total, rows in zip(sums, batch, strict=True):
            places, scores = rows[0].astype(np.intp), rows[1:]
            terms = np.vstack([np.ones(len(places)), scores])
            np.add.at(total.reshape(-1, len(terms)), places, terms.T)


class WeightedScores(_Scores):
    """Samples the gradient of Σ w E[f], with `weights` w by target: Σ w (f - c) Z + Σ w ∂f.

    The outputs are added up before they meet the score, so a path's work is that for the targets plus that
    for the parameters. The sums are by parameter. Those that move an initial count, a dose or a fixed delay are
    `left_out`.
    """

    def __init__(self, process: Process, times: np.ndarray, weights: np.ndarray, centres: np.ndarray) -> None:
        super().__init__(process, times)
        self._weights, self._centres = weights.reshape(len(times), -1), centres.reshape(len(times), -1)
        indirect = [partial.parameters[0] for partial in process.initial_partials]
        indirect += [j for _, increment in process.increments for j in increment.parameters]
        self.left_out = np.isin(np.arange(len(process.parameters)), [*indirect, *process.differenced])
        evenly = np.searchsorted(times, np.linspace(0, times[-1], _READINGS + 1))
        by_number = np.linspace(0, len(times) - 1, _READINGS).astype(np.intp)
        self._readings = {*evenly.tolist(), *by_number.tolist()}

    def __call__(self, stream: np.ndarray, watch: Watch) -> Scored:
        scorer, process = self._scorer, self._scorer.process
        paths = scorer.simulator.start(stream, watch)
        gradient = np.zeros(len(process.parameters))
        deviation = np.zeros(len(stream))  # Σ w (f - c) since the score was last read
        for i, (time, weights, centres) in enumerate(zip(self._times, self._weights, self._centres, strict=True)):
            paths.advance(time)
            deviation += (weights[:, None] * (paths.outputs(time) - centres[:, None])).sum(axis=0)
            if weighed := [partial for partial in process.output_partials if weights[partial.of]]:
                slopes = process.evaluate([partial.node for partial in weighed], paths.variables(), time).sum(axis=1)
                parameters = [partial.parameters[0] for partial in weighed]
                np.add.at(gradient, parameters, weights[[partial.of for partial in weighed]] * slopes)
            if i in self._readings:
                gradient += (scorer.score(paths, self._derivatives) * deviation).sum(axis=1)
                deviation[:] = 0.0
        return Scored(gradient, scorer.exposure(paths, self._derivatives).information)
