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
_LEAST_EXPECTED, _MOST_CLASSES = 10, 100  # in the test of the fit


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
        self.formulas, self.times, self._planning = experiment.formulas, np.unique(experiment.table["time"]), planning
        self._experiment = experiment

    @cached_property
    def _counted(self) -> list[_Counted]:
        return list(_counted(self._experiment))

    def local(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> Local:
        laws = analysis.apply(partial(self._laws, effort), parameters, None, self._planning.method).found
        return Local.joined([_compared(marginal(laws[own.time], own.outputs), own) for own in self._counted])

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
        return solved[0]


def _counted(experiment: Experiment) -> Iterator[_Counted]:
    for time, cells in enumerate(experiment.cells_by_time()):
        patterns, pattern = np.unique(np.isfinite(cells), axis=0, return_inverse=True)
        for number, present in enumerate(patterns):
            values, counts = np.unique(cells[pattern.ravel() == number][:, present], axis=0, return_counts=True)
            yield _Counted(time, np.flatnonzero(present).tolist(), values.T, counts)


def _compared(law: Law, cells: _Counted) -> Local:
    """Pearson's residuals over all levels have the score as their gradient, and Fisher's information."""
    level, total = _levels(law, cells), cells.counts.sum()
    seen = np.bincount(level[level >= 0], cells.counts[level >= 0], len(law.probability))
    own_chances = np.where(level >= 0, law.probability[level], 0.0)
    value = -(cells.counts * np.log(own_chances + LEAST_CHANCE)).sum()

    expected = total * (law.probability + LEAST_CHANCE)
    residuals, jacobian = (expected - seen) / np.sqrt(expected), total * law.slopes.T / np.sqrt(expected)[:, None]
    # A few rows with the same products take the place of one for each level.
    short = np.linalg.qr(np.column_stack([jacobian, residuals])).R
    local = Local.exact(value, short[:, -1], short[:, :-1], _pearson(total * law.probability, seen, total))
    return local._replace(outliers=int(cells.counts[own_chances < LEAST_CHANCE].sum()))


def _levels(law: Law, cells: _Counted) -> np.ndarray:
    """Return the place in the law of each of the cells' values, or -1."""
    snapped, is_between = [], np.zeros(len(cells.counts), dtype=bool)
    for possible, own in zip(map(np.unique, law.values), cells.values, strict=True):
        nearest = possible[np.searchsorted((possible[:-1] + possible[1:]) / 2, own)]
        are_whole = (possible == np.round(possible)).all()
        is_same = np.abs(nearest - own) <= _SAME_VALUE * (1.0 if are_whole else np.abs(own))
        is_between |= ~is_same & (own != np.round(own) if are_whole else (possible[0] < own) & (own < possible[-1]))
        snapped.append(np.where(is_same, nearest, own))
    if cells.counts[is_between].sum() > _MOST_BETWEEN * cells.counts.sum():
        odd = ", ".join(f"{value:g}" for value in cells.values[:, is_between.argmax()])
        raise NoLikelihoodError(f"The cells have values that the model cannot give, such as {odd}.")
    kinds = np.unique(np.hstack([law.values, snapped]), axis=1, return_inverse=True)[1].ravel()
    places = np.full(kinds.max() + 1, -1)
    places[kinds[: len(law.probability)]] = np.arange(len(law.probability))
    return places[kinds[len(law.probability) :]]


def _pearson(expected: np.ndarray, seen: np.ndarray, total: int) -> Misfit:
    """Neighbouring levels are pooled until enough cells are expected. The last class takes all the rest."""
    so_far, least, ends = np.cumsum(expected), max(_LEAST_EXPECTED, total / _MOST_CLASSES), list[int]()
    while (end := int(np.searchsorted(so_far, (so_far[ends[-1]] if ends else 0.0) + least))) < len(so_far):
        if total - so_far[end] < least:
            break
        ends.append(end)
    wanted, found = (np.diff(own[ends], prepend=0.0, append=total) for own in (so_far, np.cumsum(seen)))
    return Misfit(float(((found - wanted) ** 2 / wanted).sum()), len(ends))
