"""The likelihood of cells that are each taken on their own."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sbmlsens.analysis.condition import Analysis
from sbmlsens.driver.run import Run
from sbmlsens.inference.bins import distinct_columns
from sbmlsens.inference.criteria import NO_TEST
from sbmlsens.inference.likelihood import typical
from sbmlsens.inference.likelihood.chances import Chances, MeasuredLaw
from sbmlsens.inference.likelihood.far_cells import FarCells
from sbmlsens.inference.likelihood.solver import NoLikelihoodError, Solver
from sbmlsens.inference.local import UNLIKELY, Effort, Local, Outlier
from sbmlsens.methods.fsp.box import Box
from sbmlsens.methods.fsp.equation import Equation, Solution
from sbmlsens.model.data import Experiment
from sbmlsens.problem.question import Question

_MOST_RULED_OUT = 0.01  # of the cells after time 0: with more, the likelihood is not what the data need
_CELLS_FOR_INFORMATION = 1024  # they give it to about 1%, where there is noise
ERROR_OF_A_LOG = 1e-7  # of a cell's chance, from the solver
_ERROR_OF_A_TAIL = 0.02  # of the log of a chance, where the tail was continued
_MAIN_SHARE = 0.5  # a row that counts in several experiments is named in the one where it has more


class _Sample(NamedTuple):
    """The cells at one `time` that the same `detectors` measured: their `rows`, and the `kinds` of their `values`."""

    time: int
    detectors: list[int]
    rows: np.ndarray
    values: np.ndarray
    kinds: np.ndarray


class _Weighed(NamedTuple):
    """A sample's `law`, the `chances` of its values, and which of those `are_ruled_out`."""

    law: MeasuredLaw
    chances: Chances
    are_ruled_out: np.ndarray


class Likelihood:
    """What the two criteria share. It is a `Part` once it has `_evaluated`."""

    def __init__(self, experiment: Experiment, solver: Solver, tracks: int) -> None:
        self.experiment = experiment
        self.formulas: Mapping[str, str] = solver.formulas
        self.times = experiment.times
        self.solver = solver
        self._tracks = tracks
        self._shares = np.ones(len(experiment.table)) if experiment.shares is None else experiment.shares

    def local(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> Local:
        return analysis.apply(partial(self._evaluated, effort), parameters, None, self.solver.method).answer

    def gradient(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> tuple[float, np.ndarray]:
        local = self.local(analysis, parameters, effort)
        return local.value, local.gradient

    def _evaluated(self, effort: Effort, question: Question, run: Run) -> Local:
        raise NotImplementedError

    def _outliers(self, rows: np.ndarray, depths: np.ndarray, resolved: float) -> tuple[Outlier, ...]:
        is_named = (depths < math.log(UNLIKELY)) & (self._shares[rows] > _MAIN_SHARE)
        table = self.experiment.table.iloc[rows[is_named]]
        return tuple(
            Outlier(int(index), cell.dropna().to_dict(), depth, depth >= math.log(resolved))
            for (index, cell), depth in zip(table.iterrows(), depths[is_named].tolist(), strict=True)
        )


class BySnapshots(Likelihood):
    """Each cell counts with the law of those outputs that it has.

    The cells that the model rules out at the first point are left out at all points, so that none gains by losing one.
    """

    _ruled_out: list[np.ndarray] | None = None

    @cached_property
    def _samples(self) -> list[_Sample]:
        return list(_samples(self.experiment))

    def _evaluated(self, effort: Effort, question: Question, run: Run) -> Local:
        question = self.solver.prepare(question, run, effort.solving)
        reading = self.solver.solved(Equation, question, self._read, effort, run)
        self._ruled_out = [weighed.are_ruled_out for weighed in reading.weighed]
        by_sample = zip(self._samples, reading.weighed, strict=True)
        return Local.joined([self._compared(sample, weighed, reading.resolved) for sample, weighed in by_sample])

    def _read(self, equation: Equation, resolved: float, box: Box) -> "_Reading":
        return _Reading(self, equation.solve(box, keeps_laws=True), resolved)

    def weighed(self, solution: Solution, resolved: float) -> list[_Weighed]:
        found = []
        for number, sample in enumerate(self._samples):
            law = MeasuredLaw(solution.laws[sample.time], [self.solver.detectors[d] for d in sample.detectors])
            are_ruled_out = law.is_between(sample.values)
            self._check_share(sample, are_ruled_out, len(sample.rows))
            chances = law.chances(sample.values)
            if self._ruled_out is not None:
                are_ruled_out = self._ruled_out[number]
            elif (has_none := np.isinf(chances.logs) & ~are_ruled_out).any():
                are_ruled_out[has_none] = FarCells(law, sample.values[:, has_none], resolved).are_ruled_out()
                if self.times[sample.time] > 0:
                    self._check_share(sample, are_ruled_out, len(self._shares))
            found.append(_Weighed(law, chances, are_ruled_out))
        return found

    @staticmethod
    def _check_share(sample: _Sample, are_ruled_out: np.ndarray, cells: int) -> None:
        if are_ruled_out[sample.kinds].sum() > max(_MOST_RULED_OUT * cells, 1) or (are_ruled_out.all() and cells == 1):
            odd = ", ".join(f"{value:g}" for value in sample.values[:, are_ruled_out.argmax()])
            raise NoLikelihoodError(f"The cells have values that the model cannot give, such as {odd}.")

    def _compared(self, sample: _Sample, weighed: _Weighed, resolved: float) -> Local:
        law, (logs, scores, depths), are_ruled_out = weighed
        is_far = (depths < math.log(resolved)) & ~are_ruled_out
        logs, scores, depths = logs.copy(), scores.copy(), np.where(are_ruled_out, -np.inf, depths)
        if is_far.any():
            far = FarCells(law, sample.values[:, is_far], resolved)
            for cell, kind in enumerate(np.flatnonzero(is_far)):
                logs[kind], scores[kind], depths[kind] = far.continued(cell)
        logs[are_ruled_out], scores[are_ruled_out] = 0.0, 0.0

        shares = self._shares[sample.rows] * ~are_ruled_out[sample.kinds]
        counts = np.bincount(sample.kinds, shares)
        information = max(counts.sum(), 0.0) * typical.information(law, _CELLS_FOR_INFORMATION)
        can_test = self.experiment.shares is None and counts.any()
        misfit = typical.misfit(law, sample.values, counts) if can_test else NO_TEST
        local = Local.of_likelihood(-float(counts @ logs), -counts @ scores, information, misfit)
        return local._replace(
            value_error=float(np.abs(counts) @ np.where(is_far, _ERROR_OF_A_TAIL * np.abs(logs), ERROR_OF_A_LOG)),
            outliers=self._outliers(sample.rows, depths[sample.kinds], resolved),
            by_track=self._by_track(sample.rows, shares[:, None], scores[sample.kinds]),
        )

    def _by_track(self, rows: np.ndarray, shares: np.ndarray, scores: np.ndarray) -> np.ndarray | None:
        if self.experiment.tracks is None:
            return None
        by_track = np.zeros((self._tracks, scores.shape[1]))
        np.add.at(by_track, self.experiment.tracks[rows], shares * scores)
        return by_track


class _Reading:
    """A solution that has `resolved` so small a chance. The cells are weighed only if its box proves wide enough."""

    def __init__(self, part: BySnapshots, solution: Solution, resolved: float) -> None:
        self._part, self._solution = part, solution
        self.spilled = solution.spilled
        self.resolved = resolved

    @cached_property
    def weighed(self) -> list[_Weighed]:
        return self._part.weighed(self._solution, self.resolved)

    @property
    def least(self) -> float:
        return math.exp(min(each.chances.depths[~each.are_ruled_out].min(initial=0.0) for each in self.weighed))


def _samples(experiment: Experiment) -> Iterator[_Sample]:
    cells = experiment.cells
    for time, rows in enumerate(experiment.rows_by_time()):
        patterns, pattern = distinct_columns(np.isfinite(cells[:, rows]))
        for number, present in enumerate(patterns.T):
            of_pattern = rows[pattern == number]
            values, kinds = distinct_columns(cells[:, of_pattern][present])
            yield _Sample(time, np.flatnonzero(present).tolist(), of_pattern, values, kinds)
