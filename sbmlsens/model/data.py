"""What was measured, and where the parameters may lie."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbmlsens.model.conditions import Condition

SCALES = ("lin", "log", "log10")
# The defaults for the optional columns of summaries. Where the stderr is NaN, `noise` labels the output that gives it.
USUAL_NOISE = {"noise": "", "transformation": "lin", "laplace": False}
EXACT = "exact"


class Observation(NamedTuple):
    """How something was measured: the name of its `noise`, and the `formulas` of that noise's arguments."""

    noise: str
    formulas: tuple[str, ...]

    @property
    def is_exact(self) -> bool:
        return self.noise == EXACT


@dataclass(frozen=True, eq=False)
class Experiment:
    """The data from one condition, in which some parameters have other `values`. `observations` are by label.

    A table of cells has a column for the time and one for each label. A table of summaries has
    output, time, value, stderr and those of USUAL_NOISE.

    Attributes:
        groups: For each parameter that varies between groups of cells, the label of this one.
        covariates: For each parameter that differs from cell to cell, its value in each row.
        tracks: The number of each row's cell, if cells were measured more than once.
        offsets: How far each row's covariates (row, covariate) are from the `values` that stand for them.
        shares: How much each row counts, if it also counts in other experiments.
    """

    condition: Condition
    observations: Mapping[str, Observation]
    table: pd.DataFrame
    values: Mapping[str, float] = field(default_factory=dict)
    groups: Mapping[str, str] = field(default_factory=dict)
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    tracks: np.ndarray | None = None
    offsets: np.ndarray | None = None
    shares: np.ndarray | None = None

    @property
    def formulas(self) -> dict[str, str]:
        """The formula of each summary."""
        return {label: observed.formulas[0] for label, observed in self.observations.items()}

    @property
    def times(self) -> np.ndarray:
        return np.unique(self.table["time"])

    @property
    def cells(self) -> np.ndarray:
        """The array (label, row)."""
        return self.table[list(self.observations)].to_numpy().T

    def rows_by_time(self) -> list[np.ndarray]:
        """Return the places of the rows at each of the `times`."""
        times = self.table["time"].to_numpy()
        order = np.argsort(times, kind="stable")
        return np.split(order, np.unique(times[order], return_index=True)[1][1:])

    def at(self, rows: np.ndarray, covariates: Mapping[str, float]) -> "Experiment":
        """Return some rows, with the same value of each covariate in all of them."""
        table = self.table.iloc[rows].dropna(axis=1, how="all")
        return replace(
            self,
            observations={label: observed for label, observed in self.observations.items() if label in table},
            table=table,
            values={**self.values, **covariates},
            covariates={},
            tracks=None if self.tracks is None else self.tracks[rows],
        )

    @property
    def name(self) -> str:
        settings = (f"{name} = {value:g}" for name, value in self.values.items())
        return ", ".join(filter(None, [self.condition.name, *dict.fromkeys(self.groups.values()), *settings]))


class Prior(NamedTuple):
    """A `law` of SciPy's for a parameter's value on a `scale`.

    It is a density of the value itself if it `has_jacobian`, and else of the value on that scale.
    """

    law: Any
    scale: str
    has_jacobian: bool


@dataclass(frozen=True)
class Range:
    """A parameter's bounds, the scale on which it is estimated, which is one of SCALES, and any prior."""

    scale: str
    lower: float = -math.inf
    upper: float = math.inf
    prior: Prior | None = None


@dataclass(frozen=True)
class Data:
    """Experiments, which are all of `cells` or all summaries. `ranges` are those that a file gives.

    If their tracks `are_traces`, each is known to follow one cell within one experiment. `reading` says how a table was
    read, and `where` finds a row for the user by its index.
    """

    experiments: tuple[Experiment, ...]
    cells: bool
    ranges: Mapping[str, Range] = field(default_factory=dict)
    are_traces: bool = False
    reading: str = ""
    where: Callable[[int], str] = str

    @property
    def tracks(self) -> int:
        """The number of cells that were followed in time."""
        numbers = [experiment.tracks.max() for experiment in self.experiments if experiment.tracks is not None]
        return int(max(numbers, default=-1)) + 1
