"""A user's say in how a file is read."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sbmlsens.errors import SbmlsensError


@dataclass(frozen=True)
class Reading:
    """The options of `sbmlsens.load`, which describes them. None leaves the choice to the file."""

    system_size: Any = None
    combinatorial: bool | None = None
    split: Mapping[str, bool] | None = None
    dialect: str | None = None
    bursts: Mapping[str, Any] | None = None
    delays: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.combinatorial is not None:
            object.__setattr__(self, "combinatorial", bool(self.combinatorial))
        for option, example in (("bursts", "geometric(b)"), ("delays", "tau")):
            if getattr(self, option) is not None:
                object.__setattr__(self, option, _formulas(option, getattr(self, option), example))
        if self.split is None:
            return
        if not isinstance(self.split, Mapping) or not all(isinstance(v, bool | np.bool_) for v in self.split.values()):
            raise SbmlsensError(f"split is {self.split!r}. Give True or False by reaction, as in {{'R1': True}}.")
        object.__setattr__(self, "split", dict(self.split))

    def over(self, earlier: "Reading") -> "Reading":
        """Return these options, with `earlier` ones for what they leave open."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        for option in ("split", "bursts", "delays"):
            if getattr(earlier, option) and getattr(self, option):
                given[option] = {**getattr(earlier, option), **getattr(self, option)}
        return dataclasses.replace(earlier, **given)


def _formulas(option: str, given: Any, example: str) -> dict[str, str]:
    """Return the text of each reaction's formula, which may be given as a number."""
    if not isinstance(given, Mapping) or not all(isinstance(text, str | Real) for text in given.values()):
        raise SbmlsensError(f"{option} is {given!r}. Give a formula by reaction, as in {{'R1': '{example}'}}.")
    return {reaction: str(text).strip() for reaction, text in given.items()}
