"""From a user's table, or a PEtab problem, to experiments on a model."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbmlsens.analysis.model import Model
from sbmlsens.errors import SbmlsensError, listing, suggestion, warn
from sbmlsens.inference.reading.columns import Columns, Headers
from sbmlsens.inference.reading.description import Description, formulas_in
from sbmlsens.inference.reading.histograms import repeated
from sbmlsens.inference.reading.layouts import in_rows
from sbmlsens.inference.reading.observe import check_formulas, observation, observed_model
from sbmlsens.inference.reading.tracks import are_dependent, looks_like_an_id
from sbmlsens.model.conditions import Condition, Study
from sbmlsens.model.data import USUAL_NOISE, Data, Experiment, Observation
from sbmlsens.model.formats import petab, read_study
from sbmlsens.model.formats.tables import Sheet, read_sheet
from sbmlsens.model.network.dependence import indirect_inputs
from sbmlsens.model.network.network import Network
from sbmlsens.model.network.values import input_id
from sbmlsens.model.sbml import Reading, parse_formula

_MOST_SETTINGS = 1000  # of the parameters in a table's columns; each is simulated apart
_MOST_DOSES = 32  # a column with more values is taken for a property of each cell, such as its size
_MOST_GROUPS = 100  # of a parameter that varies


def read(source: Any, data: Any, values: Any, reading: Reading, description: Description) -> tuple[Model, Data]:
    """Return a model, with any new parameters of `observe`, and its data. The `values` are those for all groups."""
    if not isinstance(source, Model):
        source = read_study(source)
    if data is None:
        model = _petab_model(source, values, reading, description)
        return model, petab.read_data(model._study)
    sheet = read_sheet(data, description.named_columns)
    model = observed_model(source, values, reading, formulas_in(description.observe), sheet.columns)
    return model, _Table(model, sheet, description).data()


def _petab_model(source: Model | Study, values: Any, reading: Reading, description: Description) -> Model:
    """Return the model of a PEtab problem, with a start for every parameter."""
    study = source._study if isinstance(source, Model) else source
    if study.tables is None:
        raise SbmlsensError("There are no data. Give a table of cells or of summaries, or a PEtab problem.")
    if description != Description():
        raise SbmlsensError(
            "A PEtab problem describes its own data, so it takes no time, observe, vary, track or equilibrate. "
            "Put that in its tables."
        )
    started = petab.with_starts(study)
    if isinstance(source, Study):
        return Model(started, values, reading)
    model = source if started is study else Model(started, source._given, source._reading)
    return observed_model(model, values, reading, ())


class _Table:
    """Reads a table. Its `_rows` have one measurement each, and the index of the sheet's row that they came from."""

    def __init__(self, model: Model, sheet: Sheet, description: Description) -> None:
        self._model, self._description = model, description
        headers = Headers(model, description)
        sheet = headers.with_given_names(sheet)
        self._sheet, self._remarks = in_rows(sheet, description.time, headers.reader)
        self._is_of_cells = "output" not in self._sheet.columns
        if not self._is_of_cells:
            _check_summaries(self._sheet, description)
        self._columns = headers.sorted(self._sheet, self._is_of_cells)
        self._rows = _measurements(self._sheet, self._columns, self._is_of_cells)

    def data(self) -> Data:
        covariates = self._covariates()
        keys = self._keys(covariates)
        groups = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
        if groups.max() >= _MOST_SETTINGS:
            raise SbmlsensError(
                f"The columns {listing(self._columns.settings)} are parameters of the model, and set over "
                f"{_MOST_SETTINGS:,} conditions. Round their values, or rename them."
            )
        tracks, are_traces = self._tracks(groups)
        experiments = tuple(self._experiments(keys, covariates, tracks))
        self._warn_of_spare_columns()
        return Data(
            experiments, self._is_of_cells, are_traces=are_traces, reading=self._reading(), where=self._sheet.where
        )

    def _covariates(self) -> dict[str, str]:
        """Return the settings that differ from cell to cell. One that sets a count has no values in between."""
        stepwise = indirect_inputs(self._model._network)
        return {
            column: id_
            for column, id_ in self._columns.settings.items()
            if self._is_of_cells and self._rows[column].nunique() > _MOST_DOSES and id_ not in stepwise
        }

    def _texts(self, column: str) -> pd.Series:
        texts = self._sheet.texts(column)[self._rows.index]
        self._sheet.require(column, texts != "", "Give every row its label.")
        return texts

    def _keys(self, covariates: Mapping[str, str]) -> pd.DataFrame:
        """Return what tells one experiment's rows from another's: the condition, the groups and the settings."""
        network = self._model._network
        inputs = [given.id for given in network.inputs]
        keys = {("condition", ""): self._condition_names().to_numpy()}
        for name, column in self._description.vary.items():
            labels = self._texts(column)
            if labels.nunique() > _MOST_GROUPS:
                raise SbmlsensError(
                    f"'{name}' is to vary by '{column}', which has over {_MOST_GROUPS} values. Use fewer."
                )
            keys["group", input_id(name, inputs, network.symbols, network.names)] = labels.to_numpy()
        for column, id_ in self._columns.settings.items():
            if column not in covariates:
                keys["setting", id_] = self._rows[column].to_numpy()
        return pd.DataFrame(keys)

    def _condition_names(self) -> pd.Series:
        sheet = self._sheet
        conditions = [condition.name or "" for condition in self._model._study.conditions]
        if "condition" in sheet.columns and "" not in conditions:
            names = sheet.texts("condition")[self._rows.index]
            sheet.require("condition", names.isin(conditions), f"The model has {listing(conditions)}.")
            return names
        if len(conditions) > 1:
            raise SbmlsensError(
                f"The model has the conditions {listing(conditions)}. Give the data a column 'condition'."
            )
        differ = self._columns.settings or self._description.vary
        if "condition" in sheet.columns and not differ and sheet.texts("condition")[self._rows.index].nunique() > 1:
            raise SbmlsensError(
                f"{sheet.label} has several conditions, and the model has none. Add a column for each parameter that "
                "they set, or fit one for each with vary={'k': 'condition'} (--vary k=condition)."
            )
        return pd.Series(conditions[0], self._rows.index)

    def _experiments(
        self, keys: pd.DataFrame, covariates: Mapping[str, str], tracks: np.ndarray | None
    ) -> Iterator[Experiment]:
        conditions = {condition.name or "": condition for condition in self._model._study.conditions}
        for key, of_key in keys.groupby(list(keys), sort=not self._description.vary):
            by_kind = dict(zip(keys, key, strict=True))
            condition = conditions[by_kind["condition", ""]]
            rows = self._rows.iloc[of_key.index]
            table = rows.drop(columns=list(self._columns.settings)).dropna(axis=1, how="all")
            yield Experiment(
                self._equilibrated(condition),
                self._observations(condition, table),
                table,
                values={id_: value for (kind, id_), value in by_kind.items() if kind == "setting"},
                groups={id_: label for (kind, id_), label in by_kind.items() if kind == "group"},
                covariates={id_: rows[column].to_numpy() for column, id_ in covariates.items()},
                tracks=None if tracks is None else tracks[of_key.index],
            )

    def _equilibrated(self, condition: Condition) -> Condition:
        if self._description.equilibrate and condition.before is None:
            return replace(condition, before=condition)
        return condition

    def _observations(self, condition: Condition, table: pd.DataFrame) -> dict[str, Observation]:
        network = self._model._network
        observables = {observable.id or observable.label: observable.formula for observable in condition.observables}
        texts = self._columns.outputs if self._is_of_cells else {label: label for label in table["output"].unique()}
        observations = {}
        for label, text in texts.items():
            if label in table or not self._is_of_cells:
                observed = observation(observables.get(text, text), network.functions)
                formulas = tuple(_with_ids(formula, network) for formula in observed.formulas)
                observations[label] = observed._replace(formulas=formulas)
                if self._is_of_cells:
                    check_formulas(observations[label], text, network)
                elif not observed.is_exact:
                    raise SbmlsensError(f"The summary '{label}' holds a draw. Give single cells, and use observe.")
        return observations

    def _tracks(self, groups: np.ndarray) -> tuple[np.ndarray | None, bool]:
        """Return the number of each row's cell, if some rows share one, and whether each stays in one experiment."""
        times = self._rows["time"].to_numpy()
        column = self._description.track
        if column is None:
            return self._undeclared_tracks(times, groups), False
        cells = pd.factorize(self._texts(column))[0]
        if np.isinf(times).any():
            raise SbmlsensError("A trace needs finite times. For cells at the steady state, add equilibrate=True.")
        if self._columns.cells:
            raise SbmlsensError(
                f"A histogram has no traces. Leave track out, or remove the column '{self._columns.cells}'."
            )
        rows = pd.DataFrame({"cell": cells, "time": times, "group": groups}, self._rows.index)
        remedy = "That cell has another row at this time. Give each cell its own id, also across replicates."
        self._sheet.require(column, ~rows.duplicated(), remedy)
        if rows.duplicated(["cell", "time"]).any():  # each experiment numbers its cells anew
            return rows.groupby(["cell", "group"]).ngroup().to_numpy(), True
        return cells, bool(rows.groupby("cell")["group"].nunique().max() == 1)

    def _undeclared_tracks(self, times: np.ndarray, groups: np.ndarray) -> np.ndarray | None:
        """Look for traces that the user did not name: by a column of ids, or along the rows of a wide table."""
        if not self._is_of_cells or self._columns.cells:
            return None
        sheet, index = self._sheet, self._rows.index
        ids = {f"the same '{name}'": sheet.texts(name) for name in self._columns.spare if looks_like_an_id(name)}
        if sheet.sources is not None and not ids:
            ids["the same row of the table"] = pd.Series(sheet.rows)
        strata = pd.DataFrame({"time": times, "group": groups}).groupby(["time", "group"]).ngroup().to_numpy()
        for what, labels in ids.items():
            cells = pd.factorize(labels[index])[0]
            if are_dependent(cells, times, strata, self._rows[list(self._columns.outputs)]):
                warn(
                    f"In {sheet.label}, values with {what} go together in time, as one cell's do. The intervals allow "
                    "for that. If they are traces, give the column of their ids as track= (--track) for a sharper fit."
                )
                return cells
        return None

    def _warn_of_spare_columns(self) -> None:
        spare = list(self._columns.spare)
        if not spare:
            return
        hints = (
            "".join(suggestion(column, self._model._network.counts) for column in spare) if self._is_of_cells else ""
        )
        if self._is_of_cells and not self._description.track and (ids := list(filter(looks_like_an_id, spare))):
            hints += f" If '{ids[0]}' follows cells in time, give track='{ids[0]}' (--track)."
        warn(f"{self._sheet.label} has columns that are not fitted: {listing(map(repr, spare), len(spare))}.{hints}")

    def _reading(self) -> str:
        """Return a sentence on how the table was read."""
        columns, times = self._columns, self._rows["time"].unique()
        if len(times) > 1:
            when = f"at {len(times):,} times"
        else:
            when = "at the steady state" if times[0] == math.inf else f"at time {times[0]:g}"
        what = "measurements" if self._description.track else "cells" if self._is_of_cells else "summaries"
        remarks = list(self._remarks)
        if columns.cells:
            remarks.append(f"it is a histogram, with the numbers of cells in '{columns.cells}'")
        remarks += [f"{column!r} is {formula}" for column, formula in columns.outputs.items() if formula != column]
        remarks += [f"the column '{column}' sets {id_}" for column, id_ in columns.settings.items()]
        if self._description.track:
            remarks.append(f"'{self._description.track}' tells the traces apart")
        return f"The table was read as {len(self._rows):,} {what} {when}{': ' if remarks else ''}{'; '.join(remarks)}."


def _check_summaries(sheet: Sheet, description: Description) -> None:
    if missing := [column for column in ("value", "stderr") if column not in sheet.columns]:
        raise SbmlsensError(
            f"{sheet.label} has a column 'output', as summaries do, and none named '{missing[0]}'. "
            "Add it; or for single cells, give each output a column of its own."
        )
    if description.observe or description.track:
        raise SbmlsensError(
            f"{sheet.label} holds summaries, and observe and track are for single cells. "
            "Write what was measured in the column 'output'."
        )


def _measurements(sheet: Sheet, columns: Columns, is_of_cells: bool) -> pd.DataFrame:
    """Return the rows in which something was measured, with one for each cell of a histogram."""
    measured = list(columns.outputs) if is_of_cells else ["value"]
    beside = list(filter(None, [columns.cells])) if is_of_cells else ["stderr"]
    table = sheet.numbers(["time", *measured, *beside, *columns.settings]).dropna(subset=measured, how="all")
    if table.empty:
        raise SbmlsensError(f"{sheet.label} holds no measurement. Add some rows.")
    sheet.require("time", table["time"] >= 0, "Give every row its time: a number from 0, or steady.")
    for column in table.columns.drop("time"):
        may_be_empty = column in (*measured, columns.cells)
        sheet.require(
            column, np.isfinite(table[column]) | (table[column].isna() & may_be_empty), "Give a finite number."
        )
    if is_of_cells:
        return repeated(sheet, table, columns.cells) if columns.cells else table
    table = table.assign(output=sheet.texts("output"), **USUAL_NOISE)
    sheet.require("output", table["output"] != "", "Give a formula, such as a species' id.")
    sheet.require("stderr", table["stderr"] > 0, "Give a number above 0.")
    return table


def _with_ids(label: str, network: Network) -> str:
    """Return the id for a label that is a name. A name that stands alone needs no quotes, but would inside var()."""
    id_ = network.names.find(label, network.symbols)
    return id_ if id_ and parse_formula(label, network) == network.symbols[id_] else label
