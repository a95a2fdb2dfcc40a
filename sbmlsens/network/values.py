"""Check the names and numbers that a user gives for a model's inputs."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from sbmlsens.errors import SbmlsensError, suggestion


def check_name(name: Any, inputs: Collection[str], ids: Collection[str]) -> None:
    """Raise unless `name` is one of `inputs`. `ids` holds all the model's ids, for the message."""
    if not isinstance(name, str):
        raise SbmlsensError(f"A parameter is named by its id, not by {name!r}.")
    if name in inputs:
        return
    if f"init({name})" in inputs:
        raise SbmlsensError(f"'{name}' is a species. For its initial value, write 'init({name})'.")
    if name in ids or name.removeprefix("init(").removesuffix(")") in set(ids) - set(inputs):
        raise SbmlsensError(f"The model computes '{name}' from other values. Use those; `inspect` lists them.")
    local = [known for known in inputs if known.endswith(f"_{name}")]
    hint = f" Did you mean '{local[0]}'?" if local else suggestion(name, inputs)
    raise SbmlsensError(f"The model has no parameter '{name}'.{hint or ' `sbmlsens inspect` lists them.'}")


def checked_values(values: Any, inputs: Collection[str], ids: Collection[str]) -> dict[str, float]:
    """Return `values` as finite floats by input id."""
    if values is None:
        return {}
    if not isinstance(values, Mapping) and not hasattr(values, "items"):
        raise SbmlsensError(f"values is {values!r}. Give a mapping from id to number, as in {{'k': 0.5}}.")
    checked = {}
    for name, value in values.items():
        check_name(name, inputs, ids)
        try:
            checked[name] = float(value)
        except (TypeError, ValueError, OverflowError):
            checked[name] = math.nan
        if not math.isfinite(checked[name]):
            raise SbmlsensError(f"The value of '{name}' is {value!r}. Give a finite number.")
    return checked
