"""What was measured, and where the parameters may lie."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sbmlsens.model.conditions import Condition

SCALES = ("lin", "log", "log10")
# The defaults for the optional columns of summaries. Where the stderr is NaN, `noise` labels the output that gives it.
USUAL_NOISE = {"noise": "", "transformation": "lin", "laplace": False}


@dataclass(frozen=True)
class Experiment:
    """The data from one condition, in which some parameters have other `values`. `formulas` are by label.

    A table of cells has a column for the time and one for each label. A table of summaries has
    output, time, value, stderr and those of USUAL_NOISE.
    """

    condition: Condition
    formulas: Mapping[str, str]
    table: pd.DataFrame
    values: Mapping[str, float] = field(default_factory=dict)

    def cells_by_time(self) -> list[np.ndarray]:
        """Return the array (cell, label) at each distinct time, in rising order."""
        times = self.table["time"].to_numpy()
        order = np.argsort(times, kind="stable")
        firsts = np.unique(times[order], return_index=True)[1]
        return np.split(self.table[list(self.formulas)].to_numpy()[order], firsts[1:])

    @property
    def name(self) -> str:
        settings = (f"{name} = {value:g}" for name, value in self.values.items())
        return ", ".join(filter(None, [self.condition.name, *settings]))


@dataclass(frozen=True)
class Range:
    """A parameter's bounds, and the scale on which it is estimated, which is one of SCALES."""

    scale: str
    lower: float = -math.inf
    upper: float = math.inf


@dataclass(frozen=True)
class Data:
    """Experiments, which are all of `cells` or all summaries. `ranges` are those that a file gives."""

    experiments: tuple[Experiment, ...]
    cells: bool
    ranges: Mapping[str, Range] = field(default_factory=dict)
