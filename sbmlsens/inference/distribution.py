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
from sbmlsens.inference.cells import scouted_cells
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
# The levels are those of so many paths, and a margin. Their seed is fixed, so that every run has the same levels.
_SCOUTS, _SCOUTS_WORK, _SCOUTS_SEED = 4096, 0.5 * SECOND, 0
_SLIGHT = 1e-12  # a probability, or its change, for which a solved level at either end is left out


def histogram(parameters: Any, defaults: Sequence[str] | None, method: Method, analysis: Analysis) -> Result:
    if len(analysis.written) != 1:
        raise SbmlsensError(f"A distribution is of one output, not of {listing(analysis.written)}. Name one.")
    if method.approximate:
        raise SbmlsensError(f"Method {method.name} gives moments, and no distribution. Use method auto.")
    first = analysis.with_settings(seed=_SCOUTS_SEED, checkpoint=None)
    try:
        outcome = first.apply(partial(_solved_or_scouted, method), parameters, defaults, method)
    except OutOfTimeError:
        raise SbmlsensError("max_time ended before the output's levels were known. Raise it.") from None
    if isinstance(outcome.found, np.ndarray):
        return _sampled(analysis, outcome, parameters, method)
    return _solved(analysis, outcome, method)


def _solved_or_scouted(method: Method, question: Question, run: Run) -> tuple[list[Law], str] | np.ndarray:
    check_snapshot(question)
    ready = prepared(question, method, run.runner())
    # An indicator makes a count of firings a part of the state, so fsp gets that as any method would.
    counts_firings = isinstance(method, FSP) and question.process.counters
    needs_indicators = counts_firings or ready.on_kinks.any()
    solver = method.never_solving() if run.budget.samples else method
    if not needs_indicators and (solved := solved_laws(ready, solver, run.runner(), _WORTH_SOLVING)):
        return solved
    return scouted_cells(_SCOUTS, _SCOUTS_WORK, question, run)


def _solved(analysis: Analysis, outcome: Outcome[Any], method: Method) -> Result:
    (laws, note), question = outcome.found, outcome.question
    levels = np.unique(np.concatenate([law.values[0] for law in laws]))
    found = np.zeros((len(laws), len(levels), 1 + len(question.parameters)))
    for own, law in zip(found, laws, strict=True):
        own[np.searchsorted(levels, law.values[0])] = np.vstack([law.probability, law.slopes]).T
    effects = np.abs(found) * np.append(1.0, question.sizes)
    kept = _between_first_and_last((effects > _SLIGHT).any(axis=(0, 2)))
    levels, by_target = levels[kept], np.concatenate(found[:, kept])
    check_rows(len(by_target), len(question.parameters), what="times or parameters")

    estimate = by_target[:, 1:]
    largest = effects[:, :, 1:].max(axis=(1, 2)).repeat(len(levels))
    allowance = SOLVER_ERROR * largest[:, None] / question.sizes * (not isinstance(method, FSP))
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
    ((label, output),), bins = analysis.written.items(), bins_for(outcome.found.ravel())
    levels = {f"{label} == {level!r}": level for level in bins.levels.tolist()}
    outputs = dict(zip(levels, bins.indicators(output), strict=True))
    indicators = Analysis(analysis.network, analysis.inputs, outputs, analysis.times, analysis.settings, histogram=True)
    sampling = method.never_solving()
    result = indicators.differentiate(parameters, outcome.called, sampling, 1)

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
