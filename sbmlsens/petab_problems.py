"""Sensitivities of a PEtab problem: each condition's observables, at their measurement times."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from sympy.printing.str import StrPrinter

from sbmlsens import limits
from sbmlsens.analysis import Analysis, Interrupted
from sbmlsens.arguments import Settings, as_list, checked_outputs, checked_times
from sbmlsens.errors import SbmlsensError, suggestion
from sbmlsens.estimators.base import Method
from sbmlsens.extras import require
from sbmlsens.model import Model
from sbmlsens.network.values import checked_values
from sbmlsens.petab_tables import read_problem
from sbmlsens.results import Result
from sbmlsens.sbml.editing import with_overrides

_ID = re.compile(r"[A-Za-z_]\w*", re.ASCII)


def is_problem(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return str(source).lower().endswith((".yaml", ".yml"))
    return type(source).__module__.split(".")[0] == "petab"


class PetabModel(Model):
    """A problem's model at its nominal values, which remembers the problem."""

    def __init__(self, problem: Any, values: Mapping[str, float] | None, system_size: Any, combinatorial: bool) -> None:
        self._plain, tables = read_problem(problem if not isinstance(problem, os.PathLike) else Path(problem))
        self._measurements = tables["measurement"]
        self._formulas = dict(
            zip(tables["observable"]["observableId"], tables["observable"]["observableFormula"], strict=True)
        )
        rows = tables["parameter"].to_dict("records")
        self._estimated = [r["parameterId"] for r in rows if _number(r["estimate"], f"estimate of {r['parameterId']}")]
        given = dict(values.items()) if values is not None and hasattr(values, "items") else {}
        nominal = {r["parameterId"]: given.get(r["parameterId"], r["nominalValue"]) for r in rows}
        self._nominal = {name: _number(value, f"nominalValue of {name}") for name, value in nominal.items()}
        self._conditions = {
            row.pop("conditionId"): {target: cell for target, cell in row.items() if target != "conditionName"}
            for row in tables["condition"].to_dict("records")
        }
        self._check_measurements()
        self._size_was_given = system_size is not None
        first = self._measurements["simulationConditionId"].iloc[0]
        super().__init__(self._source_for(first), values, system_size, combinatorial)
        self._given = given

    def _check_measurements(self) -> None:
        table = self._measurements
        if table.empty:
            raise SbmlsensError("The PEtab measurement table is empty, so there are no times. Add a row.")
        if "preequilibrationConditionId" in table and (table["preequilibrationConditionId"] != "").any():
            raise SbmlsensError(
                "The PEtab problem uses pre-equilibration (preequilibrationConditionId), but a jump process "
                "settles to no single state. Model it as a first phase that an event ends."
            )
        table["time"] = [_number(time, "time of a measurement", infinite=True) for time in table["time"]]
        if (table["time"] == math.inf).any():
            raise SbmlsensError("The PEtab problem has steady-state measurements (time inf). Give a long finite time.")
        for column, known in (("simulationConditionId", self._conditions), ("observableId", self._formulas)):
            for name in table[column].unique():
                if name not in known or not _ID.fullmatch(name):
                    raise SbmlsensError(
                        f"A measurement has the {column} '{name}', which is not defined.{suggestion(name, known)}"
                    )

    def _source_for(self, condition: str) -> Any:
        overrides: dict[str, float | str] = {}
        for target, cell in self._conditions[condition].items():
            if cell and cell.lower() != "nan":
                overrides[target] = (
                    cell if _ID.fullmatch(cell) else _number(cell, f"{target} of the condition {condition}")
                )
        # A condition may also set a name that only the observables use.
        extra = set(_ID.findall(" ".join(self._formulas.values())))
        return with_overrides(self._plain, self._nominal, overrides, extra)

    def _outputs_of(self, rows: pd.DataFrame) -> tuple[list[str], dict[str, str]]:
        """Return each measurement's label, and the labels' formulas."""
        labels, formulas = [], {}
        overrides = rows["observableParameters"] if "observableParameters" in rows else pd.Series("", rows.index)
        for name, given in zip(rows["observableId"], overrides, strict=True):
            varies = overrides[rows["observableId"] == name].nunique() > 1
            labels.append(f"{name}[{given}]" if varies else name)
            if labels[-1] not in formulas:
                formulas[labels[-1]] = _sbml_formula(
                    name, self._formulas[name], [p.strip() for p in given.split(";") if p.strip()]
                )
        return labels, formulas

    def _differentiate(
        self, outputs: Any, times: Any, parameters: Any, values: Any, method: Method, settings: Settings, order: int
    ) -> Result:
        """`outputs` picks observables by id, and `times` replaces the measurement times."""
        table = self._measurements
        for name in (
            name for name in (as_list(outputs) if outputs is not None else ()) if name not in set(table["observableId"])
        ):
            raise SbmlsensError(
                f"The PEtab problem measures no observable {name!r}.{suggestion(str(name), self._formulas)}"
            )
        table = table if outputs is None else table[table["observableId"].isin(as_list(outputs))]
        values = self._given | checked_values(values, self._values(), self._network.symbols)
        groups, parts = list(table.groupby("simulationConditionId", sort=False)), dict[str, Result]()
        for index, (condition, rows) in enumerate(groups):
            size = self.system_size if self._size_was_given else None
            model = Model(self._source_for(condition), values, size, self._network.combinatorial)
            (labels, formulas), inputs = self._outputs_of(rows), model._inputs(None)
            parsed = checked_outputs(list(formulas.values()), model._network, inputs)
            own = replace(
                settings,
                max_time=max(settings.seconds - sum(p.run["seconds"] for p in parts.values()), 0)
                / (len(groups) - index),
                seed=next(iter(parts.values())).seed if parts else settings.seed,
                checkpoint=None if settings.checkpoint is None else f"{os.fspath(settings.checkpoint)}.{condition}",
            )
            when = checked_times(sorted(set(rows["time"])) if times is None else times)
            analysis = Analysis(model._network, inputs, {label: parsed[f] for label, f in formulas.items()}, when, own)
            try:
                part = analysis.differentiate(
                    self._estimated if parameters is None else parameters, method, order, parameters is None
                )
            except Interrupted as stop:
                assert isinstance(stop.result, Result)
                part = stop.result
            frame = part.to_frame()
            measured = pd.MultiIndex.from_frame(frame[["output", "time"]]).isin(
                list(zip(labels, rows["time"], strict=True))
            )
            parts[condition] = Result(frame[measured | (times is not None)], part.run, part.skipped)
            if part.run["stopped"] == "interrupted":
                raise Interrupted(_joined(parts, settings))
        return _joined(parts, settings)


def _joined(parts: dict[str, Result], settings: Settings) -> Result:
    table = pd.concat({name: part.to_frame() for name, part in parts.items()}, names=["condition", None])
    runs = {name: part.run for name, part in parts.items()}
    first, stops = next(iter(runs.values())), [run["stopped"] for run in runs.values()]
    run = first | {key: sum(run[key] for run in runs.values()) for key in ("seconds", "steps", "work")}
    run |= {
        "stopped": next((stop for stop in ("interrupted", "max_time") if stop in stops), stops[0]),
        "conditions": runs,
    }
    skipped = {name: why for part in parts.values() for name, why in part.skipped.items()}
    return Result(table.reset_index("condition").reset_index(drop=True), run, skipped)


def _number(cell: Any, what: str, infinite: bool = False) -> float:
    try:
        value = float(cell)
    except (TypeError, ValueError):
        value = math.nan
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise SbmlsensError(f"In the PEtab tables, the {what} is {cell!r}. Give a number, with a point for decimals.")
    return value


def _sbml_formula(observable: str, formula: str, overrides: list[str]) -> str:
    """Parse PEtab's syntax with PEtab's parser, and write the result in SBML's, placeholders filled in."""
    names = {f"observableParameter{n}_{observable}": given for n, given in enumerate(overrides, 1)}
    for name, given in names.items():
        names[name] = given if _ID.fullmatch(given) else f"({_number(given, f'override for {name}')!r})"
    parse = require("petab.v1.math", "petab", "Reading a PEtab problem").sympify_petab
    try:
        if len(formula) > limits.FORMULA_CHARACTERS:
            raise ValueError("it is too long")
        return str(_SbmlPrinter(names).doprint(parse(formula.replace("**", "^"), evaluate=False))).replace("**", "^")
    except (ValueError, TypeError, RecursionError) as error:
        raise SbmlsensError(f"The formula of the observable '{observable}' cannot be read: {error}. Mend it.") from None


class _SbmlPrinter(StrPrinter):
    """Differs from sympy's own printer where SBML reads a name another way."""

    def __init__(self, names: dict[str, str]) -> None:
        super().__init__()
        self._names = names

    def _call(self, name: str, args: Any) -> str:
        return f"{name}({', '.join(self._print(a) for a in args)})"

    def _print(self, expr: Any, **options: Any) -> str:
        kind = type(expr).__name__
        if kind in ("Symbol", "Dummy"):
            return self._names.get(expr.name, expr.name)
        if kind == "Float":
            return repr(float(expr))
        if kind == "Exp1":
            return "exp(1)"
        if kind == "log":
            return self._call("ln" if len(expr.args) == 1 else "log", expr.args[::-1])
        if kind == "sign":
            return "piecewise(1, ({0}) > 0, -1, ({0}) < 0, 0)".format(self._print(expr.args[0]))
        if kind == "Piecewise":
            return self._call("piecewise", [part for piece in expr.args for part in piece])
        if kind in _RENAMED:
            return self._call(_RENAMED[kind], expr.args)
        return str(super()._print(expr, **options))


_RENAMED = {"And": "and", "Or": "or", "Not": "not", "Equality": "eq", "Unequality": "neq"}
_RENAMED |= {
    name: f"arc{name[1:]}" for name in ("asinh", "acosh", "atanh", "acot", "acoth", "asec", "asech", "acsc", "acsch")
}
