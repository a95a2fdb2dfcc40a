"""Check the values that a user asks to scan, and list the points of their grid."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sbmlsens.analysis.arguments import as_list
from sbmlsens.analysis.model import Model
from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.conditions import evenly_spaced, logarithmically_spaced
from sbmlsens.model.network.values import input_id
from sbmlsens.support import limits

Point = dict[str, float]  # a value for each scanned id

_FORMS = "Give numbers, LOW:HIGH:COUNT for even steps, or LOW:HIGH:COUNT:log for even factors."


@dataclass(frozen=True)
class Grid:
    """The `values` of each scanned id. Its points are all their combinations, with the last id moving fastest."""

    values: Mapping[str, list[float]]

    def __len__(self) -> int:
        return math.prod(map(len, self.values.values()))

    def __iter__(self) -> Iterator[Point]:
        for combination in itertools.product(*self.values.values()):
            yield dict(zip(self.values, combination, strict=True))


def checked_grid(scan: Any, model: Model, values: Mapping[str, float]) -> Grid:
    """`values` are those that the call sets besides, by id."""
    if not hasattr(scan, "items"):
        raise SbmlsensError(f"scan is {scan!r}. Give a mapping from id to values, as in {{'k': [0.1, 1, 10]}}.")
    network = model._network
    inputs = [given.id for given in network.inputs]
    by_id: dict[str, list[float]] = {}
    for name, given in scan.items():
        id_ = input_id(name, inputs, network.symbols, network.names)
        if id_ in by_id or id_ in values:
            raise SbmlsensError(f"'{name}' is scanned, and is also given elsewhere in this call. Keep one of the two.")
        numbers = [number for item in _items(name, given) for number in _numbers_in(name, item)]
        if not numbers:
            raise SbmlsensError(f"The scan of '{name}' has no values. {_FORMS}")
        by_id[id_] = list(dict.fromkeys(number + 0.0 for number in numbers))  # adding 0 turns -0 into 0
    grid = Grid(by_id)
    _check_size(math.prod(map(len, by_id.values())), listing(by_id))
    return grid


def _items(name: str, given: Any) -> list[Any]:
    if isinstance(given, str):
        return given.split(",")
    if isinstance(given, range):
        _check_size(len(given[: limits.SCAN_POINTS + 1]), name)
    return as_list(given)


def _numbers_in(name: str, item: Any) -> list[float]:
    """Return the one number, or the range, that an item stands for."""
    parts = [part.strip() for part in item.split(":")] if isinstance(item, str) else [item]
    is_logarithmic = len(parts) == 4 and parts[3].lower() == "log"
    try:
        numbers = [float(part) for part in (parts[:3] if is_logarithmic else parts)]
    except (TypeError, ValueError, OverflowError):
        numbers = []
    is_range = len(numbers) == 3 and numbers[2] >= 1 and numbers[2].is_integer()
    if not (len(numbers) == 1 or is_range) or not all(map(math.isfinite, numbers)):
        raise SbmlsensError(f"The scan of '{name}' holds {item!r}, which is not usable. {_FORMS}")
    if not is_range:
        return numbers
    low, high, count = numbers
    _check_size(count, name)
    if not is_logarithmic:
        return evenly_spaced(low, high, int(count))
    if not (low > 0 and high > 0):
        raise SbmlsensError(
            f"The logarithmic scan of '{name}' must stay above 0. To add 0 itself, write 0,LOW:HIGH:COUNT:log."
        )
    return logarithmically_spaced(low, high, int(count))


def _check_size(points: float, names: str) -> None:
    if points > limits.SCAN_POINTS:
        raise SbmlsensError(f"The scan of {names} has over {limits.SCAN_POINTS:,} points, the limit. Ask for fewer.")
