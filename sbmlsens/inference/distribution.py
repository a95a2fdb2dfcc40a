"""The histogram of an output, and its derivatives.

The master equation gives every level at once. Any other method gets one indicator a level, as its outputs.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sbmlsens.analysis.arguments import check_rows
from sbmlsens.analysis.condition import Analysis, Outcome
from sbmlsens.analysis.reach import prepared
from sbmlsens.driver.run import Run
from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.inference.bins import bins_for
from sbmlsens.inference.cells import pilot_cells
from sbmlsens.inference.solving import check_snapshot, solved_laws
from sbmlsens.methods.contract import Method
from sbmlsens.methods.fsp.equation import Law
from sbmlsens.policy.registry import FSP
from sbmlsens.problem.estimates import Estimates, molecule_notes, with_remark
from sbmlsens.problem.question import Question
from sbmlsens.results import Result
from sbmlsens.results.tables import sensitivity_table
from sbmlsens.runtime.precision import SOLVER_ERROR
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.deadline import OutOfTimeError

_WORTH_SOLVING = 10 * SECOND  # sampling a histogram seldom takes less, where the master equation is that dear
_PILOT_CELLS = 4096  # the levels are those of so many cells, and a margin
_PILOT_WORK = 0.5 * SECOND  # the most for those cells
_PILOT_SEED = 0  # it is fixed, so that every run has the same levels
_SLIGHT = 1e-12  # a probability, or its change, for which a solved level at either end is left out


def histogram(parameters: Any, defaults: Sequence[str] | None, method: Method, analysis: Analysis) -> Result:
    """Return the chance of each level of the analysis's one output, with its derivatives."""
    if len(analysis.written) != 1:
        raise SbmlsensError(f"A distribution is of one output, not of {listing(analysis.written)}. Name one.")
    if method.approximate:
        raise SbmlsensError(f"Method {method.name} gives moments, and no distribution. Use method auto.")
    first = analysis.with_settings(seed=_PILOT_SEED, checkpoint=None)
    try:
        outcome = first.apply(partial(_laws_or_cells, method), parameters, defaults, method)
    except OutOfTimeError:
        raise SbmlsensError("max_time ended before the output's levels were known. Raise it.") from None
    if isinstance(outcome.answer, np.ndarray):
        return _sampled(analysis, outcome, parameters, method)
    return _solved(analysis, outcome, method)


def _laws_or_cells(method: Method, question: Question, run: Run) -> tuple[list[Law], str] | np.ndarray:
    """Return the output's laws and the solver's note, or else some cells from which to choose the levels."""
    check_snapshot(question)
    ready = prepared(question, method, run.runner())
    # An indicator makes a count of firings a part of the state, so fsp gets that as any method would.
    counts_firings = isinstance(method, FSP) and question.process.counters
    needs_indicators = counts_firings or ready.on_kinks.any()
    solver = method.never_solving() if run.budget.samples else method
    if not needs_indicators and (solved := solved_laws(ready, solver, run.runner(), _WORTH_SOLVING)):
        return solved
    return pilot_cells(_PILOT_CELLS, _PILOT_WORK, question, run)


def _solved(analysis: Analysis, outcome: Outcome[Any], method: Method) -> Result:
    laws, note = outcome.answer
    question = outcome.question
    levels = np.unique(np.concatenate([law.values[0] for law in laws]))
    solution = np.zeros((len(laws), len(levels), 1 + len(question.parameters)))  # the chance, then its slopes
    for at_time, law in zip(solution, laws, strict=True):
        at_time[np.searchsorted(levels, law.values[0])] = np.vstack([law.probability, law.slopes]).T
    effects = np.abs(solution) * np.append(1.0, question.sizes)
    kept = _between_first_and_last((effects > _SLIGHT).any(axis=(0, 2)))
    levels = levels[kept]
    by_target = np.concatenate(solution[:, kept])
    check_rows(len(by_target), len(question.parameters), what="times or parameters")

    estimate = by_target[:, 1:]
    largest = effects[:, :, 1:].max(axis=(1, 2)).repeat(len(levels))
    solver_error = 0.0 if isinstance(method, FSP) else SOLVER_ERROR
    allowance = solver_error * largest[:, None] / question.sizes
    estimates = Estimates(
        estimate=estimate,
        stderr=allowance,
        mean=by_target[:, 0],
        samples=np.zeros(estimate.shape, dtype=int),
        converged=np.ones(estimate.shape, dtype=bool),
        method=np.full(estimate.shape[1], FSP.name, dtype=object),
        note=np.full(estimate.shape, note, dtype=object),
    )
    for remark, applies in molecule_notes(question.process).items():
        estimates = with_remark(estimates, remark, applies)
    table = sensitivity_table(question, outcome.called, analysis.times, estimates, levels.tolist())
    seed = outcome.record["seed"] if analysis.settings.seed is None else analysis.settings.seed
    return Result(_by_level(table, table["output"], analysis), outcome.record | {"seed": seed}, outcome.skipped)


def _sampled(analysis: Analysis, outcome: Outcome[Any], parameters: Any, method: Method) -> Result:
    ((label, output),) = analysis.written.items()
    bins = bins_for(outcome.answer.ravel())
    levels = {f"{label} == {level!r}": level for level in bins.levels.tolist()}
    outputs = dict(zip(levels, bins.indicators(output), strict=True))
    indicators = Analysis(analysis.network, analysis.inputs, outputs, analysis.times, analysis.settings, histogram=True)
    result = indicators.differentiate(parameters, outcome.called, method.never_solving(), 1)

    table = result.to_frame()
    seen = (table[["mean", "estimate"]] != 0).any(axis=1).groupby(table["output"], sort=False).any()
    table = table[table["output"].isin(seen.index[_between_first_and_last(seen.to_numpy())])]
    if bins.width != bins.step:
        remark = f"the level stands for all values from it to under {bins.width:g} above"
        table["note"] = [f"{note}; {remark}" if note else remark for note in table["note"]]
    record = result.run | {"outputs": [label], "names": outcome.record["names"], "width": bins.width}
    record["seconds"] += outcome.record["seconds"]
    return Result(_by_level(table, table["output"].map(levels), analysis), record, outcome.skipped | result.skipped)


def _between_first_and_last(mask: np.ndarray) -> np.ndarray:
    return np.logical_or.accumulate(mask) & np.logical_or.accumulate(mask[::-1])[::-1]


def _by_level(table: pd.DataFrame, levels: pd.Series, analysis: Analysis) -> pd.DataFrame:
    """Return the table with its rows by time, then by level."""
    labelled = table.assign(output=next(iter(analysis.written)))
    labelled.insert(2, "level", levels.astype(float))
    by_time = np.argsort(pd.Index(analysis.times).get_indexer(table["time"]), kind="stable")
    return labelled.iloc[by_time].reset_index(drop=True)
