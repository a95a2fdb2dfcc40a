"""Check what a user passes to `sensitivity`, `hessian` and `simulate`."""

import math
import numbers
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Expr

from sbmlsens import files, limits
from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.estimators.precision import Precision
from sbmlsens.network import expressions as ex
from sbmlsens.network.network import Network
from sbmlsens.sbml import parse_formula


@dataclass(frozen=True)
class Settings:
    """How to run, as opposed to what to compute. `seed` is None until one is drawn."""

    rtol: float = 0.05
    atol: float | None = None
    samples: int | None = None
    max_time: float | None = None
    seed: int | None = None
    workers: int | None = None
    executor: Any = None
    progress: bool | None = None
    checkpoint: files.PathLike | None = None

    def __post_init__(self) -> None:
        for name, least, most in (("samples", 1, 2**53), ("seed", 0, math.inf), ("workers", 1, 4096)):
            if (value := getattr(self, name)) is not None:
                whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
                if not whole or not least <= value <= most:
                    raise SbmlsensError(f"{name} is {value!r}. Give a whole number from {least}.")
                object.__setattr__(self, name, int(value))
        for name in ("rtol", "atol", "max_time"):
            if (value := getattr(self, name)) is not None:
                if (
                    not isinstance(value, numbers.Real)
                    or not float(value) >= 0
                    or (name != "max_time" and value == math.inf)
                ):
                    raise SbmlsensError(f"{name} is {value!r}. Give a number above 0.")
                object.__setattr__(self, name, float(value))
        if not (self.rtol or self.atol or self.samples):
            raise SbmlsensError("No run reaches a precision of 0. Give rtol or atol above 0, or a number of samples.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise SbmlsensError("executor must be a concurrent.futures.Executor or a Dask Client.")

    @property
    def precision(self) -> Precision:
        return Precision(self.rtol or 0.0, self.atol)

    @property
    def seconds(self) -> float:
        return math.inf if self.max_time is None else self.max_time


def new_seed() -> int:
    """Return a seed that survives a trip through JSON or a spreadsheet."""
    return secrets.randbits(48)


def as_list(given: Any) -> list[Any]:
    """Return the items of a collection, or else `given` as the only one."""
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes) and getattr(given, "shape", None) != ()
    return list(given) if is_many else [given]


def checked_times(times: Any) -> np.ndarray:
    """Return the distinct times in the order given. A string may be START:STOP:COUNT."""
    if times is None:
        raise SbmlsensError("No time was given. Say when to read the outputs, with times= (--time).")
    found: list[float] = []
    for item in as_list(times[: limits.TIMES + 1] if isinstance(times, range) else times):
        try:
            parts = [float(part) for part in (item.split(":") if isinstance(item, str) else [item])]
        except (TypeError, ValueError, OverflowError):
            parts = []
        is_range = len(parts) == 3 and parts[2] >= 1 and parts[2].is_integer()
        if not (len(parts) == 1 or is_range) or not all(0 <= part < math.inf for part in parts):
            raise SbmlsensError(f"The time {item!r} is not usable. Give a finite number from 0, or START:STOP:COUNT.")
        if len(found) + (parts[2] if is_range else 1) > limits.TIMES:
            raise SbmlsensError(f"There are over {limits.TIMES:,} times, the limit. Ask for fewer.")
        # Twelve digits make 0:1:11 hold 0.3, where an event may be, and not 0.30000000000000004.
        found += [float(f"{t:.12g}") for t in np.linspace(parts[0], parts[1], int(parts[2]))] if is_range else parts
    if not found:
        raise SbmlsensError("The list of times is empty. Give at least one.")
    return np.array(list(dict.fromkeys(found))) + 0.0


def checked_outputs(outputs: Any, network: Network, inputs: np.ndarray) -> dict[str, Expr]:
    """Return each output's expression by its text. The default is every species that has a value."""
    unset = {given.symbol: given.id for given, value in zip(network.inputs, inputs, strict=True) if math.isnan(value)}
    if outputs is None:
        found = {name: network.symbols[name] for name in network.counts}
        found = {name: expr for name, expr in found.items() if not unset.keys() & ex.symbols_in(expr)}
    else:
        found = {text: expr for text in as_list(outputs) for expr in [parse_formula(text, network)]}
    if not found:
        raise SbmlsensError("There are no outputs. Give at least one formula, such as a species' id.")
    if missing := sorted(unset[symbol] for symbol in unset.keys() & ex.symbols_in(*found.values())):
        raise SbmlsensError(f"An output needs {listing(missing)}, which has no value. Give one with values= (--set).")
    return found


def check_rows(*sizes: int) -> None:
    if math.prod(sizes) > limits.TABLE_ROWS:
        raise SbmlsensError(
            f"The table would have {math.prod(sizes):,} rows, and the limit is {limits.TABLE_ROWS:,}. "
            "Ask for fewer outputs, times or parameters."
        )
