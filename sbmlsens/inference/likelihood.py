"""The likelihood of measured cells, from the master equation."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sbmlsens.analysis.condition import Analysis
from sbmlsens.driver.run import Run
from sbmlsens.errors import SbmlsensError
from sbmlsens.inference.criteria import Misfit
from sbmlsens.inference.local import Effort, Local
from sbmlsens.inference.predictions import Planning
from sbmlsens.inference.solving import marginal, solved_laws
from sbmlsens.methods.fsp.equation import Law
from sbmlsens.model.data import Experiment
from sbmlsens.problem.estimates import in_whole_molecules
from sbmlsens.problem.question import Question

# Every value gets this much more probability: the solver knows no less, and one odd cell must not decide a fit.
LEAST_CHANCE = 1e-9
_SAME_VALUE = 1e-5  # relative, for a fraction: a file holds about six digits
_MOST_BETWEEN = 0.01  # of the cells, with values between those that the model gives
_LEAST_EXPECTED = 10  # cells in each class of the chi-square test of the fit
_MOST_CLASSES = 100  # in that test


class NoLikelihoodError(SbmlsensError):
    """The master equation cannot give it, or not within the work allowed."""


class _Counted(NamedTuple):
    """The distinct `values` (output, value) of the cells at one `time` with these `outputs`, and their `counts`."""

    time: int
    outputs: list[int]
    values: np.ndarray
    counts: np.ndarray


class ByLikelihood:
    """A `Part` for cells. Each counts with the law of those outputs that it has."""

    def __init__(self, experiment: Experiment, planning: Planning) -> None:
        self.formulas = experiment.formulas
        self.times = np.unique(experiment.table["time"])
        self._planning = planning
        self._experiment = experiment

    @cached_property
    def _counted(self) -> list[_Counted]:
        return list(_counted(self._experiment))

    def local(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> Local:
        laws = analysis.apply(partial(self._laws, effort), parameters, None, self._planning.method).answer
        return Local.joined([_compared(marginal(laws[cells.time], cells.outputs), cells) for cells in self._counted])

    def gradient(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> tuple[float, np.ndarray]:
        local = self.local(analysis, parameters, effort)
        return local.value, local.residuals @ local.jacobian

    def _laws(self, effort: Effort, question: Question, run: Run) -> list[Law]:
        if question.process.output_partials or in_whole_molecules(question.process).any():
            raise NoLikelihoodError("A parameter scales an output or sets a count, so the likelihood has no gradient.")
        question = self._planning.ready(question, run)
        solved = solved_laws(question, self._planning.method, run.runner(), effort.solving)
        if solved is None:
            raise NoLikelihoodError("The master equation is too large here.")
        laws, _ = solved
        return laws


def _counted(experiment: Experiment) -> Iterator[_Counted]:
    for time, cells in enumerate(experiment.cells_by_time()):
        patterns, pattern = np.unique(np.isfinite(cells), axis=0, return_inverse=True)
        for number, present in enumerate(patterns):
            values, counts = np.unique(cells[pattern.ravel() == number][:, present], axis=0, return_counts=True)
            yield _Counted(time, np.flatnonzero(present).tolist(), values.T, counts)


def _compared(law: Law, cells: _Counted) -> Local:
    """Return the cells' negative log-likelihood, with Pearson's residuals r over all levels.

    For those, Jᵀr is the likelihood's gradient and JᵀJ is Fisher's information.
    """
    level = _levels(law, cells)
    total = cells.counts.sum()
    seen = np.bincount(level[level >= 0], cells.counts[level >= 0], len(law.probability))
    chances = np.where(level >= 0, law.probability[level], 0.0)
    value = -(cells.counts * np.log(chances + LEAST_CHANCE)).sum()

    expected = total * (law.probability + LEAST_CHANCE)
    residuals = (expected - seen) / np.sqrt(expected)
    jacobian = total * law.slopes.T / np.sqrt(expected)[:, None]
    # A few rows with the same products take the place of one for each level.
    short = np.linalg.qr(np.column_stack([jacobian, residuals])).R
    local = Local.exact(value, short[:, -1], short[:, :-1], _pearson(total * law.probability, seen, total))
    return local._replace(outliers=int(cells.counts[chances < LEAST_CHANCE].sum()))


def _levels(law: Law, cells: _Counted) -> np.ndarray:
    """Return the place in the law of each of the cells' values, or -1."""
    snapped = []
    is_between = np.zeros(len(cells.counts), dtype=bool)
    for possible, measured in zip(map(np.unique, law.values), cells.values, strict=True):
        nearest = possible[np.searchsorted((possible[:-1] + possible[1:]) / 2, measured)]
        if (possible == np.round(possible)).all():
            is_same = np.abs(nearest - measured) <= _SAME_VALUE
            is_between |= ~is_same & (measured != np.round(measured))
        else:
            is_same = np.abs(nearest - measured) <= _SAME_VALUE * np.abs(measured)
            is_between |= ~is_same & (possible[0] < measured) & (measured < possible[-1])
        snapped.append(np.where(is_same, nearest, measured))
    if cells.counts[is_between].sum() > _MOST_BETWEEN * cells.counts.sum():
        odd = ", ".join(f"{value:g}" for value in cells.values[:, is_between.argmax()])
        raise NoLikelihoodError(f"The cells have values that the model cannot give, such as {odd}.")
    kinds = np.unique(np.hstack([law.values, snapped]), axis=1, return_inverse=True)[1].ravel()
    places = np.full(kinds.max() + 1, -1)
    places[kinds[: len(law.probability)]] = np.arange(len(law.probability))
    return places[kinds[len(law.probability) :]]


def _pearson(expected: np.ndarray, seen: np.ndarray, total: int) -> Misfit:
    """Return the chi-square. Neighbouring levels are pooled until enough cells are expected, and the rest go last."""
    cumulative = np.cumsum(expected)
    least = max(_LEAST_EXPECTED, total / _MOST_CLASSES)
    ends: list[int] = []  # the last level of each class
    end = int(np.searchsorted(cumulative, least))
    while end < len(cumulative) and total - cumulative[end] >= least:
        ends.append(end)
        end = int(np.searchsorted(cumulative, cumulative[end] + least))
    pooled_expected = np.diff(cumulative[ends], prepend=0.0, append=total)
    pooled_seen = np.diff(np.cumsum(seen)[ends], prepend=0.0, append=total)
    return Misfit(float(((pooled_seen - pooled_expected) ** 2 / pooled_expected).sum()), len(ends))
