"""A PEtab problem as data to fit: its measurements, their noise, and the parameters' scales and bounds."""

import contextlib
import math
from collections.abc import Mapping, Set
from typing import Any

import pandas as pd

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.conditions import Condition, Observable, Study
from sbmlsens.model.data import EXACT, SCALES, Data, Experiment, Observation, Range
from sbmlsens.model.formats.petab.formulas import sbml_formula
from sbmlsens.model.formats.petab.parameters import flag, number
from sbmlsens.model.formats.petab.priors import prior, support
from sbmlsens.model.formats.petab.problem import ID, by_condition, by_observable, placeholders, study_of
from sbmlsens.model.sbml import Editor

_DISTRIBUTIONS = ("normal", "laplace")


def with_starts(study: Study) -> Study:
    """Return the study with a value for each estimated parameter that has none, or one that its prior rules out.

    That is the middle of its bounds.
    """
    assert study.tables is not None
    rows = study.tables["parameter"].to_dict("records")
    in_model = Editor(study.source).ids()
    unset = [row for row in _estimated(rows) if not row.get("nominalValue") and row["parameterId"] not in in_model]
    unset += [row for row in _estimated(rows) if _starts_outside_its_prior(row)]
    if not unset:
        return study
    for row in unset:
        row["nominalValue"] = repr(_middle(row["parameterId"], _range(row)))
    return study_of(study.source, {**study.tables, "parameter": pd.DataFrame(rows, dtype=object).fillna("")})


def read_data(study: Study) -> Data:
    assert study.tables is not None
    rows = study.tables["parameter"].to_dict("records")
    estimated = _estimated(rows)
    observables = {row["observableId"]: row for row in study.tables["observable"].to_dict("records")}
    varying = Editor(study.source).ids() - {row["parameterId"] for row in rows}
    measured = zip(study.conditions, by_condition(study.tables["measurement"]), strict=True)
    experiments = tuple(_experiment(condition, group, observables, varying) for condition, (_, group) in measured)
    return Data(experiments, cells=False, ranges={row["parameterId"]: _range(row) for row in estimated})


def _estimated(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    return [row for row in rows if flag(row["estimate"], f"estimate of {row['parameterId']}")]


def _range(row: Mapping[str, str]) -> Range:
    name = row["parameterId"]
    scale = _one_of(row.get("parameterScale") or "lin", SCALES, f"parameterScale of {name}")
    lower = number(row.get("lowerBound") or -math.inf, f"lowerBound of {name}", infinite=True)
    upper = number(row.get("upperBound") or math.inf, f"upperBound of {name}", infinite=True)
    least, most = support(row, scale)
    return Range(scale, max(lower, least, -math.inf if scale == "lin" else 0.0), min(upper, most), prior(row, scale))


def _starts_outside_its_prior(row: Mapping[str, str]) -> bool:
    if not row.get("nominalValue"):
        return False
    least, most = support(row, _range(row).scale)
    return not least <= number(row["nominalValue"], f"nominalValue of {row['parameterId']}") <= most


def _middle(name: str, bounds: Range) -> float:
    middle = math.sqrt(bounds.lower * bounds.upper) if bounds.lower > 0 else (bounds.lower + bounds.upper) / 2
    if not math.isfinite(middle):
        raise SbmlsensError(f"The PEtab parameter '{name}' has nowhere to start. Give it a nominalValue, or bounds.")
    return middle


def _one_of(cell: str, choices: tuple[str, ...], what: str) -> str:
    if cell not in choices:
        raise SbmlsensError(f"In the PEtab tables, the {what} is {cell!r}. Give one of {', '.join(choices)}.")
    return cell


def _experiment(condition: Condition, rows: pd.DataFrame, table: Mapping[str, Any], varying: Set[str]) -> Experiment:
    """Return a condition's measurements. A noise that is no plain number becomes an output, with its own label."""
    formulas = {observable.label: observable.formula for observable in condition.observables}
    records = []
    for observable, ((name, overrides), measured) in zip(condition.observables, by_observable(rows), strict=True):
        shape = _noise_shape(table[name])
        noises: dict[str, str] = {}  # formulas, by the cell of noiseParameters
        for row in measured.to_dict("records"):
            given = row.get("noiseParameters", "")
            if given not in noises:
                noises[given] = _noise_formula(table[name], observable, overrides, given, varying)
            value = number(row.get("measurement", ""), f"measurement of {name} at time {row['time']:g}")
            record = {"output": observable.label, "time": row["time"], "value": value, "stderr": math.nan, "noise": ""}
            record |= shape
            with contextlib.suppress(ValueError):
                record["stderr"] = float(noises[given].strip("()"))
            if math.isnan(record["stderr"]):
                suffix = f" with {given}" if given else ""
                record["noise"] = f"noise of {observable.label}{suffix}"
                formulas[record["noise"]] = noises[given]
            _check_measurement(record)
            records.append(record)
    observations = {label: Observation(EXACT, (formula,)) for label, formula in formulas.items()}
    return Experiment(condition, observations, pd.DataFrame(records))


def _noise_shape(observable: Mapping[str, str]) -> dict[str, Any]:
    """Version 2 writes the transformation before the distribution, as in log-normal."""
    name = observable["observableId"]
    prefix, _, distribution = (observable.get("noiseDistribution") or "normal").rpartition("-")
    transformation = prefix or observable.get("observableTransformation") or "lin"
    return {
        "transformation": _one_of(transformation, SCALES, f"observableTransformation of {name}"),
        "laplace": _one_of(distribution, _DISTRIBUTIONS, f"noiseDistribution of {name}") == "laplace",
    }


def _noise_formula(
    row: Mapping[str, str], observable: Observable, overrides: str, given: str, varying: Set[str]
) -> str:
    """A measurement is of the mean over cells, so its noise reads means too."""
    name = row["observableId"]
    formula = row.get("noiseFormula", "")
    if not formula:
        raise SbmlsensError(f"The PEtab observable '{name}' has no noiseFormula, which a fit needs. Give one.")
    means = {id_: f"mean({id_})" for id_ in ID.findall(formula) if id_ in varying}
    means[name] = f"mean({observable.formula})"
    filled = means | placeholders(row, overrides) | placeholders(row, given, "noise")
    return sbml_formula(formula, f"the noise of '{name}'", filled)


def _check_measurement(row: Mapping[str, Any]) -> None:
    which = f"The PEtab measurement of '{row['output']}' at time {row['time']:g}"
    if row["stderr"] <= 0:
        raise SbmlsensError(f"{which} has the noise {row['stderr']:g}. Give a number above 0.")
    if row["transformation"] != "lin" and row["value"] <= 0:
        raise SbmlsensError(f"{which} is {row['value']:g}, which has no logarithm. Leave it out, or use lin.")
