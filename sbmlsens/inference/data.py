"""From a user's table, or a PEtab problem, to experiments on a model."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sbmlsens.analysis.model import Model
from sbmlsens.errors import SbmlsensError, listing, suggestion, warn
from sbmlsens.model.conditions import Condition
from sbmlsens.model.data import USUAL_NOISE, Data, Experiment
from sbmlsens.model.formats import petab, read_study
from sbmlsens.model.formats.tables import Sheet, read_sheet
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.network import Network
from sbmlsens.model.sbml import Reading, parse_formula

_MOST_SETTINGS = 1000  # of the parameters in a table's columns; each is simulated apart


def model_for(source: Any, data: Any, values: Any, reading: Reading) -> Model:
    """Load a model. A PEtab problem that is fitted to its observable data gets a start for every parameter."""
    loaded = source if isinstance(source, Model) else None
    study = loaded._study if loaded else read_study(source)
    if data is None and study.tables:
        study = petab.with_starts(study)
    if loaded is None:
        return Model(study, values, reading)
    if study is not loaded._study:
        loaded = Model(study, loaded._given, loaded._reading)
    return loaded if reading == Reading() else loaded._reloaded(None, reading)


def read_data(model: Model, data: Any) -> Data:
    if data is None:
        if model._study.tables is None:
            raise SbmlsensError("There are no data. Give a table of cells or of summaries, or a PEtab problem.")
        return petab.read_data(model._study)
    sheet = read_sheet(data)
    cells = "output" not in sheet.columns
    missing = [column for column in ("value", "stderr") if column not in sheet.columns]
    if missing and not cells:
        raise SbmlsensError(
            f"{sheet.label} has a column 'output', as summaries do, and none named '{missing[0]}'. "
            "Add it; or for single cells, give each output a column of its observable."
        )
    outputs, settings = _sorted_columns(sheet, model, cells)
    table = sheet.numbers(["time", *(outputs if cells else ["value", "stderr"]), *settings])
    table = _checked(sheet, table, outputs if cells else ["value"])
    if not cells:
        table = table.assign(output=sheet.texts("output"), **USUAL_NOISE)
        _require(sheet, "output", table["output"] != "", "Give a formula, such as a species' id.")
        _require(sheet, "stderr", (table["stderr"] > 0) & (table["stderr"] < math.inf), "Give a number above 0.")

    experiments = []
    for condition, values, rows in _by_condition(sheet, model, table, settings):
        rows = rows.dropna(axis=1, how="all")
        observed = {observable.id or observable.label: observable.formula for observable in condition.observables}
        labels = [name for name in outputs if name in rows] if cells else rows["output"].unique()
        formulas = {label: observed.get(label) or _with_ids(label, model._network) for label in labels}
        experiments.append(Experiment(condition, formulas, rows, values))
    return Data(tuple(experiments), cells)


def _with_ids(label: str, network: Network) -> str:
    """Return the id for a label that is a name. A name that stands alone needs no quotes, but would inside var()."""
    id_ = network.names.find(label, network.symbols)
    return id_ if id_ and parse_formula(label, network) == network.symbols[id_] else label


def _sorted_columns(sheet: Sheet, model: Model, cells: bool) -> tuple[list[str], dict[str, str]]:
    """Return the columns that are outputs, and the ids of those that are parameters. A warning names the rest."""
    network = model._network
    known = ("time", "condition") if cells else ("time", "condition", "output", "value", "stderr")
    observables = {observable.id for condition in model._study.conditions for observable in condition.observables}
    settable = [given.id for given in network.inputs if given.kind in ("parameter", "initial", "variable")]
    outputs, settings, reasons = [], {}, {}
    for column in sheet.columns:
        if column in known:
            continue
        reason = "" if column in observables else _why_no_output(column, network)
        if cells and not reason:
            outputs.append(column)
        elif id_ := network.names.find(column, settable):
            settings[column] = id_
        else:
            reasons[column] = reason
    if cells and not outputs:
        first = next(iter(reasons.values()), "")
        raise SbmlsensError(f"{sheet.label} has no column for an output of the model. {first or 'Add one.'}")
    if reasons:
        hints = "".join(suggestion(column, network.counts) for column in reasons) if cells else ""
        warn(f"{sheet.label} has columns that are not fitted: {listing(map(repr, reasons))}.{hints}")
    return outputs, settings


def _why_no_output(column: str, network: Network) -> str:
    try:
        output = parse_formula(column, network)
    except SbmlsensError as error:
        return str(error)
    if ex.has_statistic(output):
        raise SbmlsensError(
            f"The column '{column}' is a statistic, which one cell does not have. "
            "Give summaries, with the columns output, time, value and stderr."
        )
    is_constant = ex.symbols_in(output) <= {given.symbol for given in network.inputs} and not ex.functionals_in(output)
    return f"'{column}' is the same in every cell." if is_constant else ""


def _checked(sheet: Sheet, table: pd.DataFrame, measured: list[str]) -> pd.DataFrame:
    """Return the rows in which something was measured."""
    table = table.dropna(subset=measured, how="all")
    if table.empty:
        raise SbmlsensError(f"{sheet.label} holds no measurement. Add some rows.")
    _require(sheet, "time", table["time"] >= 0, "Give every row its time: a number from 0, or steady.")
    for column in table.columns.drop("time"):
        is_fine = np.isfinite(table[column]) | (table[column].isna() & (column in measured))
        _require(sheet, column, is_fine, "Give a finite number.")
    return table


def _require(sheet: Sheet, column: str, holds: pd.Series, remedy: str) -> None:
    if not holds.all():
        raise sheet.error(holds.idxmin(), column, remedy)


def _by_condition(
    sheet: Sheet, model: Model, table: pd.DataFrame, settings: dict[str, str]
) -> Iterator[tuple[Condition, dict[str, float], pd.DataFrame]]:
    """Yield each condition and setting of the parameter columns that the table has, with its rows."""
    conditions = {condition.name or "": condition for condition in model._study.conditions}
    names = pd.Series(next(iter(conditions)), table.index)
    if "condition" in sheet.columns and "" not in conditions:
        names = sheet.texts("condition")[table.index]
        _require(sheet, "condition", names.isin(conditions), f"The model has {listing(conditions)}.")
    elif len(conditions) > 1:
        raise SbmlsensError(f"The model has the conditions {listing(conditions)}. Give the data a column 'condition'.")
    elif "condition" in sheet.columns and not settings and sheet.texts("condition")[table.index].nunique() > 1:
        raise SbmlsensError(
            f"{sheet.label} has several conditions, and the model has none. "
            "Add a column for each parameter in which they differ, or fit each on its observable."
        )
    groups = table.groupby([names, *settings])
    if len(groups) > _MOST_SETTINGS:
        raise SbmlsensError(
            f"The columns {listing(settings)} are parameters of the model, and set over {_MOST_SETTINGS:,} "
            "conditions. Round their values, or rename them."
        )
    for (name, *values), rows in groups:
        yield conditions[name], dict(zip(settings.values(), values, strict=True)), rows.drop(columns=list(settings))
