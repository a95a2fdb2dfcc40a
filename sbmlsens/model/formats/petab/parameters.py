"""A PEtab problem's parameter table, checked against what reads it."""

import math
from collections.abc import Set
from typing import Any, NamedTuple

import pandas as pd

from sbmlsens.errors import SbmlsensError, listing, suggestion


class Parameters(NamedTuple):
    """The `nominal` values to set, the parameters to differentiate by, and what to say about them."""

    nominal: dict[str, float]
    estimated: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_parameters(table: pd.DataFrame, in_model: Set[str], in_means: Set[str], in_noise: Set[str]) -> Parameters:
    """The sets hold the model's ids, the names that observables and conditions read, and those that noise reads."""
    nominal = {}
    estimated, valued_by_model = [], []
    notes, warnings = [], []
    for row in table.to_dict("records"):
        name = row["parameterId"]
        cell = row.get("nominalValue", "")
        is_estimated = flag(row["estimate"], f"estimate of {name}")
        if name not in in_model and name not in in_means and name not in in_noise:
            what = "estimates" if is_estimated else "sets"
            hint = suggestion(name, in_model) or " Check its spelling."
            warnings.append(f"The PEtab problem {what} '{name}', which nothing in it reads.{hint}")
        if cell or not is_estimated:
            if "nominalValue" not in row:
                raise SbmlsensError("The PEtab parameter table has no column nominalValue. Add it, spelt exactly so.")
            nominal[name] = number(cell, f"nominalValue of {name}")
        elif name in in_model:
            valued_by_model.append(name)
        elif name in in_means:
            nominal[name] = math.nan  # a run that needs it asks for it
        else:
            notes.append(f"{name} has no nominal value, and is left out: it moves no mean.")
            continue
        if is_estimated:
            estimated.append(name)
    if valued_by_model:
        warnings.append(f"With no nominalValue, the model's own value is used for {listing(valued_by_model)}.")
    return Parameters(nominal, tuple(estimated), tuple(notes), tuple(warnings))


def flag(cell: str, what: str) -> bool:
    """Read true, false or a number as a truth value."""
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    return bool(number(cell, what))


def number(cell: Any, what: str, infinite: bool = False) -> float:
    try:
        value = float(cell)
    except (TypeError, ValueError):
        value = math.nan
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise SbmlsensError(f"In the PEtab tables, the {what} is {cell!r}. Give a number, with a point for decimals.")
    return value
