"""What `sensitivity`, `hessian`, `simulate` and `trajectories` return."""

import html
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from sbmlsens import files
from sbmlsens.extras import require
from sbmlsens.results import formats

_SHOWN_ROWS = 60


class _Table:
    """A table, and in `run` a record that is enough to repeat the run that made it."""

    _FORMAT: ClassVar[str]

    def __init__(self, table: pd.DataFrame, run: dict[str, Any], skipped: dict[str, str] | None = None) -> None:
        self._table, self.run, self._skipped = table, run, skipped or {}

    @property
    def seed(self) -> int:
        """The seed used, also when none was given."""
        return int(self.run["seed"])

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the table."""
        return self._table.copy()

    def to_xarray(self) -> Any:
        """Return the table as an `xarray.Dataset`, with dimensions in the order of the arrays."""
        xarray = require("xarray", "xarray", "to_xarray()")
        axes = self._axes()
        data = {column: (list(axes), self._array(column)) for column in self._table if column not in axes}
        return xarray.Dataset(data, axes, {"seed": str(self.seed), "model": self.run["model"]})

    def save(self, path: files.PathLike) -> None:
        """Write .json (everything, for `load`), or the table alone as .csv, .tsv, .parquet or .txt."""
        files.save(path, self._encode(formats.format_for(path)))

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Read a file that `save` wrote as .json, in this or any earlier version."""
        table, saved = formats.decode(path, cls._FORMAT)
        return cls(table, saved["run"], saved.get("skipped"))

    def _encode(self, kind: str) -> bytes:
        head = {"format": self._FORMAT, "version": formats.FORMAT_VERSION, "run": self.run, "skipped": self._skipped}
        return formats.encode(kind, self._shown() if kind == "table" else self._table, head)

    def _shown(self, rows: int | None = None) -> pd.DataFrame:
        """Return the table for a person to read, in which opaque ids give way to names."""
        table, names = self._table.iloc[:rows], self.run.get("names", {})
        labels = [column for column in ("output", "parameter", "parameter2") if column in table]
        return table.assign(**{column: table[column].map(lambda id_: names.get(id_, id_)) for column in labels})

    def _axes(self) -> dict[str, np.ndarray]:
        names = [
            name for name in ("condition", "path", "time", "parameter", "parameter2", "output") if name in self._table
        ]
        return {name: np.array(self._table[name.removesuffix("2")].unique().tolist()) for name in names}

    def _array(self, column: str) -> np.ndarray:
        """Return a column as an array. What the table lacks is NaN, or else empty."""
        axes, values = self._axes(), self._table[column].to_numpy()
        places = {name: pd.Index(labels).get_indexer(self._table[name]) for name, labels in axes.items()}
        blank = {"f": np.nan, "O": ""}.get(values.dtype.kind, 0)
        array = np.full([len(labels) for labels in axes.values()], blank, dtype=values.dtype)
        array[tuple(places.values())] = values
        if "parameter2" in places:
            places["parameter"], places["parameter2"] = places["parameter2"], places["parameter"]
            if column == "value":  # it is that of the first parameter
                values = (
                    self._table["parameter2"].map(dict(zip(self._table["parameter"], values, strict=True))).to_numpy()
                )
            array[tuple(places.values())] = values
        return array

    def _remarks(self) -> list[str]:
        more = [f"... and {len(self._table) - _SHOWN_ROWS:,} more rows"] * (len(self._table) > _SHOWN_ROWS)
        return [*more, *(f"Skipped {name}: {why}." for name, why in self._skipped.items()), f"Seed {self.seed}."]

    def __repr__(self) -> str:
        return "\n".join([formats.readable(self._shown(_SHOWN_ROWS)), *self._remarks()])

    def _repr_html_(self) -> str:
        table = self._shown(_SHOWN_ROWS).to_html(index=False, float_format="{:.4g}".format)
        return str(table) + "".join(f"<p>{html.escape(remark)}</p>" for remark in self._remarks())


class Simulation(_Table):
    """Means and standard deviations. The table has: output, time, mean, sd, stderr, samples.

    For a statistic, `mean` is its value and `sd` is empty. Passage times and the steady state add a `note`.
    """

    _FORMAT = "sbmlsens simulation"


class Trajectories(_Table):
    """Single paths. The table has: path, time, output, value."""

    _FORMAT = "sbmlsens trajectories"

    def plot(self, output: str | None = None) -> Any:
        """Return a matplotlib figure of the paths, with a panel for each output, up to 12, unless one is named."""
        require("matplotlib", "plot", "Plotting")
        from sbmlsens.results.plots import plot_trajectories

        return plot_trajectories(self._shown(), self.run.get("names", {}).get(output, output))


class Result(_Table):
    """Sensitivities with their intervals.

    The table has a row for each output, time and parameter, and the columns: output, time,
    parameter, value, method, estimate, stderr, ci_low, ci_high, mean, elasticity, samples,
    converged, note. `hessian` adds parameter2, and a PEtab problem adds condition.
    """

    _FORMAT = "sbmlsens result"

    @property
    def estimate(self) -> np.ndarray:
        """The estimates as (time, parameter, output), each in the table's order.

        Second derivatives have two parameter axes, and a PEtab problem has the condition in front.
        """
        return self._array("estimate")

    @property
    def stderr(self) -> np.ndarray:
        """The standard errors, in the shape of `estimate`."""
        return self._array("stderr")

    @property
    def skipped(self) -> dict[str, str]:
        """Why each parameter that has no rows was left out."""
        return dict(self._skipped)

    def plot(self, output: str | None = None, time: float | None = None, top: int | None = None) -> Any:
        """Return a matplotlib figure of the elasticities, with their 95% intervals.

        One time gives ranked bars, and several give curves with bands. There is a panel for each
        output, up to 12, unless one is named. `top` is how many of the largest parameters to name.
        """
        require("matplotlib", "plot", "Plotting")
        from sbmlsens.results.plots import plot_elasticities

        return plot_elasticities(self._shown(), self.run.get("names", {}).get(output, output), time, top)
