"""Check the times and outputs that a user asks for."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from sympy import Expr

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.conditions import evenly_spaced
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.episodes import markers_in
from sbmlsens.model.network.network import Network
from sbmlsens.model.sbml import parse_formula
from sbmlsens.support import limits

_NO_OUTPUTS = "There are no outputs. Give at least one formula, such as a species' id."


def as_list(given: Any) -> list[Any]:
    """Return the items of a collection, or else `given` as the only one."""
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes) and getattr(given, "shape", None) != ()
    return list(given) if is_many else [given]


def checked_times(times: Any) -> np.ndarray:
    """Return the distinct times in the order given. A string may be START:STOP:COUNT, or steady for infinity."""
    if times is None:
        raise SbmlsensError("No time was given. Say when to read the outputs, with times= (--time).")
    values: list[float] = []
    for item in as_list(times[: limits.TIMES + 1] if isinstance(times, range) else times):
        values += _times_in(item, room=limits.TIMES - len(values))
    if not values:
        raise SbmlsensError("The list of times is empty. Give at least one.")
    return np.array(list(dict.fromkeys(values))) + 0.0  # adding 0 turns -0 into 0


def times_for(outputs: Mapping[str, Expr], given: Any, of_file: list[float] | None) -> np.ndarray:
    """Return the times that the user has `given`, or else the file's. Cycles and lags are those of the steady state."""
    steady = [label for label, output in outputs.items() if markers_in(output)]
    if not steady:
        return checked_times(of_file if given is None else given)
    times = checked_times(math.inf if given is None else given)
    if times.min() < math.inf:
        raise SbmlsensError(
            f"The output '{steady[0]}' describes the steady state. Give only that time, or none, "
            "and ask about other times in another run."
        )
    return times


def _times_in(item: Any, room: int) -> list[float]:
    if isinstance(item, str) and item.strip().lower() == "steady":
        return [math.inf]
    try:
        parts = [float(part) for part in (item.split(":") if isinstance(item, str) else [item])]
    except (TypeError, ValueError, OverflowError):
        parts = []
    is_single = len(parts) == 1 and parts[0] >= 0
    is_range = len(parts) == 3 and all(0 <= part < math.inf for part in parts)
    has_count = is_range and parts[2] >= 1 and parts[2].is_integer()
    if not (is_single or has_count):
        raise SbmlsensError(f"The time {item!r} is not usable. Give a number from 0, START:STOP:COUNT, or steady.")
    count = int(parts[2]) if is_range else 1
    if count > room:
        raise SbmlsensError(f"There are over {limits.TIMES:,} times, the limit. Ask for fewer.")
    return evenly_spaced(parts[0], parts[1], count) if is_range else parts


def output_texts(outputs: Any) -> list[str] | None:
    if outputs is None:
        return None
    texts = as_list(outputs)
    for text in texts:
        if not isinstance(text, str):
            raise SbmlsensError(f"An output is a formula such as 'P' or 'P > 50', not {text!r}.")
    if not texts:
        raise SbmlsensError(_NO_OUTPUTS)
    return texts


def checked_outputs(formulas: Mapping[str, str] | None, network: Network, inputs: np.ndarray) -> dict[str, Expr]:
    """Return each output's expression by its label. The default is every species that has a value."""
    unset = {given.symbol: given.id for given, value in zip(network.inputs, inputs, strict=True) if math.isnan(value)}
    if formulas is None:
        outputs = {name: network.symbols[name] for name in network.counts}
        outputs = {name: expr for name, expr in outputs.items() if not unset.keys() & ex.symbols_in(expr)}
    else:
        outputs = {label: parse_formula(formula, network) for label, formula in formulas.items()}
    if not outputs:
        raise SbmlsensError(_NO_OUTPUTS)
    if missing := sorted(unset[symbol] for symbol in unset.keys() & ex.symbols_in(*outputs.values())):
        raise SbmlsensError(f"An output needs {listing(missing)}, which has no value. Give one with values= (--set).")
    return outputs


def check_rows(*sizes: int, what: str = "outputs, times or parameters") -> None:
    if math.prod(sizes) > limits.TABLE_ROWS:
        raise SbmlsensError(
            f"The table would have {math.prod(sizes):,} rows, and the limit is {limits.TABLE_ROWS:,}. "
            f"Ask for fewer {what}."
        )
