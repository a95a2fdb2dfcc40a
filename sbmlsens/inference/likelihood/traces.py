"""The likelihood of cells that were followed in time: each measurement's chance, given the earlier ones."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbmlsens.driver.run import Run
from sbmlsens.inference.criteria import NO_TEST
from sbmlsens.inference.likelihood.chances import posterior, scores_of
from sbmlsens.inference.likelihood.snapshots import ERROR_OF_A_LOG, Likelihood
from sbmlsens.inference.likelihood.solver import NoLikelihoodError
from sbmlsens.inference.local import Effort, Local
from sbmlsens.methods.fsp.box import Box
from sbmlsens.methods.fsp.equation import Law, varies
from sbmlsens.methods.fsp.filtering import Filter
from sbmlsens.problem.question import Question


@dataclass
class _Reading:
    """By row: the `logs` of its chance, its `scores` and its `depths`, as in `Chances`."""

    logs: np.ndarray
    scores: np.ndarray
    depths: np.ndarray
    resolved: float
    spilled: np.ndarray

    @property
    def least(self) -> float:
        return math.exp(self.depths.min())


class ByTraces(Likelihood):
    """The information is the sum of each measurement's squared score. Given the past, those scores are independent."""

    @cached_property
    def _traces(self) -> np.ndarray:
        """The number of each row's trace among this experiment's."""
        return np.asarray(np.unique(np.asarray(self.experiment.tracks), return_inverse=True)[1])

    @cached_property
    def _rows_by_time(self) -> list[np.ndarray]:
        return self.experiment.rows_by_time()

    def _evaluated(self, effort: Effort, question: Question, run: Run) -> Local:
        question = self.solver.prepare(question, run, effort.solving)
        if varies(question.process):
            raise NoLikelihoodError("A law varies with the time, so the likelihood of a trace takes too long.")
        reading = self.solver.solved(Filter, question, self._read, effort, run)
        if reading.least < reading.resolved:
            raise NoLikelihoodError("A trace takes a step that the model all but rules out.")
        shares, scores = self._shares, reading.scores
        local = Local.of_likelihood(
            -float(shares @ reading.logs), -shares @ scores, (scores.T * shares) @ scores, NO_TEST
        )
        outliers = self._outliers(np.arange(len(shares)), reading.depths, reading.resolved)
        return local._replace(value_error=ERROR_OF_A_LOG * len(shares), outliers=outliers)

    def _read(self, equation: Filter, resolved: float, box: Box) -> _Reading:
        rows, traces = len(self._traces), int(self._traces.max()) + 1
        scores = np.zeros((rows, len(equation.process.parameters)))
        reading = _Reading(np.zeros(rows), scores, np.zeros(rows), resolved, np.zeros(0))
        reading.spilled = equation.follow(box, traces, lambda time, law: self._update(reading, time, law)).spilled
        return reading

    def _update(self, reading: _Reading, time: int, law: Law) -> np.ndarray:
        """Note the chances of the rows at one time, and return each trace's law given those."""
        rows = self._rows_by_time[time]
        traces = self._traces[rows]
        mass = np.concatenate([law.probability[None], law.slopes])
        mass = np.array(np.broadcast_to(mass, (len(mass), self._traces.max() + 1, mass.shape[2])))
        own = law._replace(probability=mass[0, traces], slopes=mass[1:, traces])
        for detector in self.solver.detectors:
            detector.check(law.values)
        chances, probability, by_noise = posterior(own, self.solver.detectors, self.experiment.cells[:, rows])
        by_level = scores_of(own)
        for slope, moves in by_noise:
            by_level += slope * moves[:, None]
        scores = np.einsum("cl,pcl->pc", probability, by_level)
        reading.logs[rows], reading.scores[rows], reading.depths[rows] = chances.logs, scores.T, chances.depths
        mass[0, traces] = probability
        mass[1:, traces] = probability * (by_level - scores[..., None])
        return mass
