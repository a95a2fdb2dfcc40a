"""Check the names and numbers that a user gives for a model's inputs."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from sbmlsens.errors import SbmlsensError, suggestion
from sbmlsens.model.network.names import Names


def input_id(name: Any, inputs: Collection[str], ids: Collection[str], names: Names) -> str:
    """Return the one of `inputs` that `name` stands for. `ids` holds all the model's ids, for the message."""
    if not isinstance(name, str):
        raise SbmlsensError(f"A parameter is named by its id, not by {name!r}.")
    if id_ := names.find(name, inputs):
        return id_
    element = names.find(name, ids)
    if f"init({element})" in inputs:
        raise SbmlsensError(f"'{name}' is a species. For its initial value, write 'init({name})'.")
    if name.startswith("init(") and name.endswith(")"):
        element = names.find(name.removeprefix("init(").removesuffix(")").strip('" '), ids)
        if f"init({element})" in inputs:
            return f"init({element})"
    if element is not None and element not in inputs:
        raise SbmlsensError(f"The model computes '{name}' from other values. Use those; `inspect` lists them.")
    local = [known for known in inputs if known.endswith(f"_{name}")]
    hint = f" Did you mean '{local[0]}'?" if local else suggestion(name, [*inputs, *names.all()])
    raise SbmlsensError(f"The model has no parameter '{name}'.{hint or ' `sbmlsens inspect` lists them.'}")


def checked_values(values: Any, inputs: Collection[str], ids: Collection[str], names: Names) -> dict[str, float]:
    """Return `values` as finite floats by input id."""
    if values is None:
        return {}
    if not isinstance(values, Mapping) and not hasattr(values, "items"):
        raise SbmlsensError(f"values is {values!r}. Give a mapping from id to number, as in {{'k': 0.5}}.")
    checked = {}
    for name, value in values.items():
        id_ = input_id(name, inputs, ids, names)
        try:
            checked[id_] = float(value)
        except (TypeError, ValueError, OverflowError):
            checked[id_] = math.nan
        if not math.isfinite(checked[id_]):
            raise SbmlsensError(f"The value of '{name}' is {value!r}. Give a finite number.")
    return checked
