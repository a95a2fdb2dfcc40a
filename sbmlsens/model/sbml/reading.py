"""A user's say in how a file is read."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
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

    def __post_init__(self) -> None:
        if self.combinatorial is not None:
            object.__setattr__(self, "combinatorial", bool(self.combinatorial))
        if self.split is None:
            return
        if not isinstance(self.split, Mapping) or not all(isinstance(v, bool | np.bool_) for v in self.split.values()):
            raise SbmlsensError(f"split is {self.split!r}. Give True or False by reaction, as in {{'R1': True}}.")
        object.__setattr__(self, "split", dict(self.split))

    def over(self, earlier: "Reading") -> "Reading":
        """Return these options, with `earlier` ones for what they leave open."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if earlier.split and self.split:
            given["split"] = {**earlier.split, **self.split}
        return dataclasses.replace(earlier, **given)
