"""From a PEtab problem's tables to conditions."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Set
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sbmlsens.errors import SbmlsensError, suggestion
from sbmlsens.model.conditions import Condition, Observable, Study
from sbmlsens.model.formats.petab.formulas import sbml_formula
from sbmlsens.model.formats.petab.parameters import number, read_parameters
from sbmlsens.model.formats.petab.tables import read_tables
from sbmlsens.model.formats.petab.version2 import CHANGES_STATE
from sbmlsens.model.sbml import Editor, Overrides, Source, self_contained

ID = re.compile(r"\b[A-Za-z_]\w*", re.ASCII)
_PREEQUILIBRATION = "preequilibrationConditionId"


def is_problem(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return str(source).lower().endswith((".yaml", ".yml"))
    return type(source).__module__.split(".")[0] == "petab"


def read_problem(problem: Any) -> Study:
    """Return the study of a `petab.Problem`, or of its YAML file."""
    source, tables = read_tables(Path(problem) if isinstance(problem, os.PathLike) else problem)
    return study_of(self_contained(source), tables)


def study_of(source: Source, tables: Mapping[str, pd.DataFrame]) -> Study:
    observables = {row["observableId"]: row for row in tables["observable"].to_dict("records")}
    cells = {row["conditionId"]: row for row in tables["condition"].to_dict("records")}
    measurements = _checked_measurements(tables["measurement"], cells, observables)
    settings = {name: _settings(name, row) for name, row in cells.items()}
    # A condition may also set a name that only the observables use.
    observed = _names_in(tables["observable"], "observableFormula")
    set_from = {value for targets in settings.values() for value in targets.values() if isinstance(value, str)}
    in_means = observed | set_from | _names_in(measurements, "observableParameters")
    in_noise = _names_in(tables["observable"], "noiseFormula") | _names_in(measurements, "noiseParameters")
    editor = Editor(source)
    parameters = read_parameters(tables["parameter"], editor.ids(), in_means, in_noise)
    read_by_model = editor.read_ids()

    conditions = []
    pairs = by_condition(measurements)
    uses = Counter(name for name, _ in pairs.groups)
    for (name, first), rows in pairs:
        initial = settings[name] | _placeholders_in_model(name, rows, observables, read_by_model)
        overrides = Overrides(parameters.nominal, initial, observed | in_noise)
        before = None
        resets: frozenset[str] = frozenset()
        if first and CHANGES_STATE in measurements:
            overrides = replace(overrides, initial=settings[first], later=initial)
            before = Condition(f"{first}, to equilibrate", overrides)
        elif first:
            before = Condition(f"{first}, to equilibrate", replace(overrides, initial=settings[first]))
            carried = {key: value for key, value in settings[first].items() if editor.model.getSpecies(key)}
            overrides = replace(overrides, initial=carried | initial)
            resets = frozenset(initial)
        label = f"{name}_after_{first}" if first and uses[name] > 1 else name
        times = tuple(sorted(set(rows["time"])))
        conditions.append(Condition(label, overrides, _observables(rows, observables), times, before, resets))
    checked = {**tables, "measurement": measurements}
    return Study(source, tuple(conditions), parameters.estimated, parameters.notes, parameters.warnings, checked)


def by_condition(measurements: pd.DataFrame) -> Any:
    """Group checked measurements, in the order of a study's conditions."""
    return measurements.groupby(["simulationConditionId", _PREEQUILIBRATION], sort=False)


def by_observable(rows: pd.DataFrame) -> Any:
    """Group a condition's measurements, in the order of its observables."""
    return rows.groupby(["observableId", "observableParameters"], sort=False)


def _names_in(table: pd.DataFrame, column: str) -> frozenset[str]:
    return frozenset(ID.findall(" ".join(table[column].unique()))) if column in table else frozenset()


def _checked_measurements(table: pd.DataFrame, conditions: Mapping[str, Any], observables: Mapping[str, Any]) -> Any:
    """Return the table with its times as numbers."""
    if table.empty:
        raise SbmlsensError("The PEtab measurement table is empty, so there are no times. Add a row.")
    times = [number(time, "time of a measurement", infinite=True) for time in table["time"]]
    table = table.assign(**{column: table.get(column, "") for column in (_PREEQUILIBRATION, "observableParameters")})
    references = {"simulationConditionId": conditions, _PREEQUILIBRATION: conditions, "observableId": observables}
    for column, known in references.items():
        for name in table[column].unique():
            if column == _PREEQUILIBRATION and not name:
                continue
            if name not in known or not ID.fullmatch(name):
                hint = suggestion(name, known)
                raise SbmlsensError(f"A measurement has the {column} '{name}', which is not defined.{hint}")
    return table.assign(time=times)


def _settings(condition: str, row: Mapping[str, str]) -> dict[str, float | str]:
    return {
        target: _number_or_id(cell, f"{target} of the condition {condition}")
        for target, cell in row.items()
        if target not in ("conditionId", "conditionName") and cell
    }


def _observables(rows: pd.DataFrame, table: Mapping[str, Mapping[str, str]]) -> tuple[Observable, ...]:
    """Return one observable for each id and set of overrides among a condition's measurements."""
    variants = rows.groupby("observableId")["observableParameters"].nunique()
    observables = []
    for (name, given), measured in by_observable(rows):
        label = f"{name}[{given}]" if variants[name] > 1 else name
        formula = sbml_formula(
            table[name]["observableFormula"], f"the observable '{name}'", placeholders(table[name], given)
        )
        observables.append(Observable(name, label, formula, tuple(sorted(set(measured["time"])))))
    return tuple(observables)


def _placeholders_in_model(
    condition: str, rows: pd.DataFrame, table: Mapping[str, Mapping[str, str]], read_by_model: Set[str]
) -> dict[str, float | str]:
    """Return the overrides of the placeholders that the model's own formulas read."""
    overrides: dict[str, float | str] = {}
    for name, given in dict.fromkeys(zip(rows["observableId"], rows["observableParameters"], strict=True)):
        for placeholder, value in placeholders(table[name], given).items():
            if placeholder in read_by_model and overrides.setdefault(placeholder, value) != value:
                raise SbmlsensError(
                    f"The model reads '{placeholder}', which has several overrides in the condition '{condition}'. "
                    "Give each its own condition."
                )
    return overrides


def placeholders(observable: Mapping[str, str], overrides: str, kind: str = "observable") -> dict[str, float | str]:
    """Version 2 lists an observable's placeholders of either `kind`, and version 1 numbers them."""
    name = observable["observableId"]
    cells = _items(overrides)
    listed = _items(observable.get(f"{kind}Placeholders", ""))
    names = listed or [f"{kind}Parameter{n}_{name}" for n in range(1, len(cells) + 1)]
    if len(names) != len(cells):
        raise SbmlsensError(
            f"A measurement of '{name}' has {len(cells)} overrides for {len(names)} placeholders. Mend it."
        )
    return {
        placeholder: _number_or_id(cell, f"override for {placeholder}")
        for placeholder, cell in zip(names, cells, strict=True)
    }


def _items(cell: str) -> list[str]:
    return [item.strip() for item in cell.split(";") if item.strip()]


def _number_or_id(cell: str, what: str) -> float | str:
    return cell if ID.fullmatch(cell) else number(cell, what)
