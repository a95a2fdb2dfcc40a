"""Find the header and the rows in a DataFrame, a text file or a spreadsheet."""

import csv
import io
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.formats.tables import spreadsheet
from sbmlsens.model.formats.tables.numbers import NumberError, read_numbers, text_of
from sbmlsens.model.sbml.archives import read_limited, without_gzip
from sbmlsens.model.sbml.sources import read_file
from sbmlsens.model.sbml.xmltext import decode
from sbmlsens.support import limits

Rows = Sequence[Sequence[Any]]

_TIME = re.compile(r"time\s*([(\[].*[)\]])?", re.IGNORECASE)  # perhaps with a unit
_RESERVED_COLUMNS = ("condition", "output", "value", "stderr")
_STARTS_A_TIME = re.compile(r"[\d.,+]|inf|steady", re.IGNORECASE)
_COMMENT = re.compile(r"#(\s|$)")  # and not a cell such as #12 or #DIV/0!
_SEPARATORS = "\t;,| "
_HEAD_ROWS = 200  # the header must be among so many rows


class Sheet:
    """A table whose cells are as they were saved. Its index holds the numbers by which a user finds the rows."""

    def __init__(self, label: str, table: pd.DataFrame, separator: str = "") -> None:
        names = [_column_name(name) for name in table.columns]
        if twice := [name for name in names if name and names.count(name) > 1]:
            raise SbmlsensError(f"{label} has the column '{twice[0]}' twice. Keep one.")
        if "time" not in names:
            raise _no_header(label, f"Its columns are {listing(map(repr, names))}.")
        self.label = label
        self._separator = separator
        self._table = table.set_axis(names, axis=1).loc[:, [bool(name) for name in names]]
        self.columns: list[str] = list(self._table.columns)

    def texts(self, column: str) -> pd.Series:
        return self._table[column].map(text_of)

    def numbers(self, columns: Sequence[str]) -> pd.DataFrame:
        """Return some columns as floats, with NaN for an empty cell. They settle together what a comma means."""
        try:
            return read_numbers(self._table[list(columns)], self._separator)
        except NumberError as error:
            raise self.error(error.row, error.column, error.problem) from None

    def error(self, row: Any, column: str, problem: str) -> SbmlsensError:
        cell = text_of(self._table[column][row])
        return SbmlsensError(f"{self.label}, row {row}: the {column} is {repr(cell) if cell else 'empty'}. {problem}")


def read_sheet(data: Any) -> Sheet:
    """`data` is a DataFrame, a mapping of columns, a path, an open file, or "-" for standard input."""
    if isinstance(data, pd.DataFrame | Mapping):
        return _of_frame(data)
    label, content = _content(data)
    if content.startswith(spreadsheet.MARKS):
        return _of_spreadsheet(label, content)
    text = decode(content).replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
    lines = text.split("\n")
    head = [(separator, _header(_split(label, lines[:_HEAD_ROWS], separator))) for separator in _SEPARATORS]
    for separator, header in head:
        if header is not None:
            return _of_rows(label, _split(label, lines, separator), header, separator)
    raise _no_header(label, f"Its first line is {lines[0][:60]!r}.")


def _content(data: Any) -> tuple[str, bytes]:
    if isinstance(data, str | os.PathLike) and data != "-":
        label = f"'{data}'"
        content = read_file(Path(data))
    elif data == "-" or hasattr(data, "read"):
        label = "The data"
        stream = sys.stdin.buffer if data == "-" else data
        content = stream.read(limits.FILE_BYTES + 1)
        content = read_limited(io.BytesIO(content.encode() if isinstance(content, str) else content), label)
    else:
        raise SbmlsensError(f"Cannot read data from a {type(data).__name__}. Give a DataFrame, or the path of a table.")
    return label, without_gzip(content, label)


def _of_frame(data: Any) -> Sheet:
    try:
        table = pd.DataFrame(data)
    except ValueError as error:
        raise SbmlsensError(f"The data make no table ({error}). Give columns of one length.") from None
    reserved = ("time", *_RESERVED_COLUMNS)
    if labels := [name for name in table.index.names if name not in table and _column_name(name) in reserved]:
        table = table.reset_index(labels)
    return Sheet("The data", table.set_axis(np.arange(1, len(table) + 1)))


def _of_spreadsheet(label: str, content: bytes) -> Sheet:
    sheets = spreadsheet.read_spreadsheet(label, content)
    headers = {name: header for name, rows in sheets.items() if (header := _header(rows[:_HEAD_ROWS])) is not None}
    if not headers:
        raise _no_header(label, f"Its sheets are {listing(sheets)}.")
    if len(headers) > 1:
        raise SbmlsensError(f"{label} has data on the sheets {listing(headers)}. Put all that is to be fitted on one.")
    ((name, header),) = headers.items()
    return _of_rows(label, sheets[name], header)


def _split(label: str, lines: Sequence[str], separator: str) -> Rows:
    if len(lines) > limits.TABLE_ROWS:
        raise SbmlsensError(f"{label} has over {limits.TABLE_ROWS:,} rows, the limit. Use fewer.")
    ended = [f"{line.strip() if separator == ' ' else line}\n" for line in lines]
    try:
        return list(csv.reader(ended, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise SbmlsensError(f"{label} cannot be read as a table ({error}). Save it as CSV.") from None


def _header(rows: Rows) -> int | None:
    """Return the number of the row that names the time. A title may hold that word too, but has no time under it."""
    filled = [(number, [text_of(cell) for cell in row]) for number, row in enumerate(rows) if any(map(text_of, row))]
    named = []
    for (number, row), (_, below) in zip(filled, [*filled[1:], (0, [])], strict=False):
        if places := [place for place, cell in enumerate(row) if _column_name(cell) == "time" and len(row) > 1]:
            if _STARTS_A_TIME.match("".join(below[places[0] : places[0] + 1])):
                return number
            named.append(number)
    return named[-1] if named else None


def _of_rows(label: str, rows: Rows, header: int, separator: str = "") -> Sheet:
    """Blank rows go, and so do comments and the headers of files that were joined."""
    names = [text_of(cell) for cell in rows[header]]
    kept = {}
    for number, row in enumerate(rows[header + 1 :], header + 2):
        texts = [text_of(cell) for cell in row]
        if not any(texts) or texts == names or _COMMENT.match(texts[0]):
            continue
        if any(texts[len(names) :]):
            raise SbmlsensError(
                f"{label}, row {number}: there are more cells than the header has. "
                "If the numbers have decimal commas, save the table with semicolons or tabs."
            )
        kept[number] = [*row, *[""] * len(names)][: len(names)]
    table = pd.DataFrame(list(kept.values()), list(kept), names, dtype=object)
    for place, name in enumerate(names):
        # Only a first column may go unnamed: pandas and R write row numbers there.
        if place and not name and any(map(text_of, table.iloc[:, place])):
            raise SbmlsensError(f"{label} has no name for its column {place + 1}. Name it, or remove it.")
    return Sheet(label, table, separator)


def _column_name(cell: Any) -> str:
    name = text_of(cell).lstrip("#").strip()
    if _TIME.fullmatch(name):
        return "time"
    return name.lower() if name.lower() in _RESERVED_COLUMNS else name


def _no_header(label: str, what: str) -> SbmlsensError:
    return SbmlsensError(
        f"{label} has no column 'time' beside others. {what} Give a row for each cell, with its time and a column "
        "for each output; or the columns output, time, value and stderr."
    )
