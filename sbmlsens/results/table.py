"""What every result is: a table, with the record of its run."""

import importlib
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from sbmlsens.errors import listing, printable
from sbmlsens.results import formats
from sbmlsens.results.effects import second_values
from sbmlsens.results.scans import column_for
from sbmlsens.results.views.blocks import Block, View
from sbmlsens.results.views.notebook import as_html
from sbmlsens.results.views.plain import plain_blocks
from sbmlsens.results.views.terminal import as_text
from sbmlsens.support import files
from sbmlsens.support.extras import require

_SHOWN_ROWS = 60  # in a result's repr, as in pandas
# In the order of the arrays. A condition, and then any scanned ids, come before them.
_AXES = ("path", "time", "parameter", "parameter2", "output", "level")


def plots(module: str) -> Any:
    """Return a module of `plots`, whose matplotlib is optional."""
    require("matplotlib", "plot", "Plotting")
    return importlib.import_module(f"sbmlsens.results.plots.{module}")


class Table:
    """A table, and in `run` a record that is enough to repeat the run that made it."""

    _FORMAT: ClassVar[str]
    _COLUMNS: ClassVar[frozenset[str]] = frozenset({"output", "time", "mean"})  # that a saved one must have

    def __init__(
        self, table: pd.DataFrame, run: dict[str, Any], skipped: dict[str, str] | None = None, details: Any = None
    ) -> None:
        """`details` is what else a kind of result needs, as JSON holds it."""
        self._table = table
        self.run = run
        self._skipped = skipped or {}
        self._details = details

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
        table, saved = formats.decode(path, cls._FORMAT, cls._COLUMNS)
        return cls(table, saved["run"], saved.get("skipped"), saved.get("details"))

    def _encode(self, kind: str) -> bytes:
        head = {"format": self._FORMAT, "version": formats.FORMAT_VERSION, "run": self.run, "skipped": self._skipped}
        if self._details is not None:
            head["details"] = self._details
        return formats.encode(kind, self._shown() if kind == "table" else self._table, head)

    def _shown(self, rows: int | None = None) -> pd.DataFrame:
        """Return the table for a person to read, in which opaque ids give way to names."""
        return self._named(self._table.iloc[:rows])

    def _name(self, id_: str | None) -> Any:
        return self.run.get("names", {}).get(id_, id_)

    @property
    def _statistics(self) -> list[str]:
        return [self._name(label) for label in self.run.get("statistics", ())]

    @property
    def _scanned(self) -> dict[str, str]:
        """The name to show for each column of scanned values."""
        return {column_for(id_): self._name(id_) for id_ in self.run.get("scan", ())}

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        labels = [column for column in ("output", "parameter", "parameter2") if column in table]
        return table.assign(**{column: table[column].map(self._name) for column in labels})

    def _axes(self) -> dict[str, np.ndarray]:
        """Return the labels along each axis that the table has. The two parameter axes have the same labels."""
        names = [name for name in ("condition", *self._scanned, *_AXES) if name in self._table]
        sources = {name: "parameter" if name == "parameter2" else name for name in names}
        return {name: np.array(self._table[source].unique().tolist()) for name, source in sources.items()}

    def _array(self, column: str) -> np.ndarray:
        """Return a column as an array. What the table lacks is NaN, or else empty."""
        axes = self._axes()
        values = self._table[column].to_numpy()
        places = {name: pd.Index(labels).get_indexer(self._table[name]) for name, labels in axes.items()}
        blank = {"f": np.nan, "O": ""}.get(values.dtype.kind, 0)
        array = np.full([len(labels) for labels in axes.values()], blank, dtype=values.dtype)
        array[tuple(places.values())] = values
        if "parameter2" in places:  # the table holds each pair once, and the array is symmetric
            places["parameter"], places["parameter2"] = places["parameter2"], places["parameter"]
            if column == "value":  # it is that of the first parameter
                values = second_values(self._table, self._scanned)
            array[tuple(places.values())] = values
        return array

    def _blocks(self, most: int | None) -> Iterator[Block]:
        """Yield the view's blocks: all of them, or more than enough for the `most` rows."""
        return plain_blocks(self._shown(None if most is None else most + 1))

    def _skips(self, most: int) -> Iterator[str]:
        """Yield each reason for skipping, with up to the `most` parameters that it applies to."""
        for why in dict.fromkeys(self._skipped.values()):
            names = [name for name, reason in self._skipped.items() if reason == why]
            yield printable(f"{listing(names, most)}: {why}.")

    def _remarks(self) -> list[str]:
        return [*(f"Skipped {skip}" for skip in self._skips(_SHOWN_ROWS)), f"Seed {self.seed}."]

    def _report(self) -> str:
        """Return the whole view, for the command line."""
        return as_text(View(self._blocks(None)))

    def _view(self) -> View:
        return View(self._blocks(_SHOWN_ROWS), _SHOWN_ROWS, self._remarks())

    def __repr__(self) -> str:
        return as_text(self._view())

    def _repr_html_(self) -> str:
        return as_html(self._view())
