"""Turn a table of any layout into one with a header, a column for the time, and a row for each measurement."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbmlsens.errors import SbmlsensError, listing, warn
from sbmlsens.inference.reading.histograms import CELLS, is_smooth, is_whole
from sbmlsens.inference.reading.tracks import looks_like_an_id
from sbmlsens.model.formats.tables import Sheet
from sbmlsens.model.formats.tables.numbers import is_blank, text_of

# A header of each unit of time, and the seconds in that unit.
_UNITS = {
    "s|secs?|seconds?": ("seconds", 1),
    "m|mins?|minutes?|'": ("minutes", 60),
    "h|hrs?|hours?": ("hours", 3600),
    "d|days?": ("days", 86400),
}
_ANY_UNIT = "|".join(_UNITS)
_TIME_IN_HEADER = re.compile(rf"(?:(?:time|t|x)[ _=:.]*)?(\d+(?:[.,]\d+)?)[ _]*({_ANY_UNIT})?", re.IGNORECASE)
_OTHER_NAME_OF_TIME = re.compile(
    rf"(t|zt|ct|times?|time[ _.-]?points?)([ _.-]*[(\[]?({_ANY_UNIT})[)\]]?)?"
    r"|secs?|seconds|mins?|minutes?|hrs?|hours?|days?",
    re.IGNORECASE,
)
_FEWEST_BARE_TIMES = 3  # in a first row of numbers, for it to be a header
_MANY_COLUMNS = 50  # a table with more, and with text in its first, is a matrix
_ADD_A_HEADER = "Add a header: 'time', the name of each output, and 'cells' for a number of cells."


class Reader(NamedTuple):
    """What a layout needs to know of the model.

    `is_known` says whether a header means something. `is_output` whether it is an output. `sole_output` returns the
    label for a table that names none.
    """

    is_known: Callable[[str], bool]
    is_output: Callable[[str], bool]
    sole_output: Callable[[], str]


def in_rows(sheet: Sheet, time: float | None, reader: Reader) -> tuple[Sheet, list[str]]:
    """Return the sheet with a row for each measurement, and what was done to it."""
    remarks: list[str] = []
    if not sheet.has_header:
        sheet = _with_a_header(sheet, reader, remarks)
    if "time" not in sheet.columns:
        sheet = _with_its_times(sheet, reader, remarks)
    if "time" in sheet.columns:
        if time is not None:
            raise SbmlsensError(f"{sheet.label} has times of its own. Leave time= (--time) out.")
        return sheet, remarks
    if time is None:
        remarks.append("it has no times")
    return replace(sheet, table=sheet.table.assign(time=math.inf if time is None else time)), remarks


def _with_a_header(sheet: Sheet, reader: Reader, remarks: list[str]) -> Sheet:
    columns = {name: sheet.numbers_if_any(name) for name in sheet.columns}
    numeric = {name: numbers for name, numbers in columns.items() if numbers is not None}
    if _starts_with_times(numeric):
        names = {name: text_of(sheet.table[name][0]) for name in sheet.columns}
        warn(f"{sheet.label} starts with a row of rising numbers, which were read as the times of its columns.")
        return replace(sheet, table=sheet.table[1:].reset_index(drop=True), rows=sheet.rows[1:]).renamed(names)
    _refuse_a_matrix(sheet)
    if len(columns) == 1:
        ((name, numbers),) = columns.items()
        if numbers is not None and is_smooth(numbers):
            raise SbmlsensError(
                f"{sheet.label} is one column with no header, and may hold a histogram's numbers of cells. "
                "If so, add a column for the count, and a header. If each row is a cell, name the output above them."
            )
        remarks.append("it has no header, and each row is a cell")
        return sheet.renamed({name: reader.sole_output()})
    if len(columns) == len(numeric) == 2:
        ordered = [name for name, numbers in numeric.items() if _is_in_order(numbers)]
        if len(ordered) == 1:
            (cells,) = numeric.keys() - ordered
            if is_whole(numeric[ordered[0]]) and is_smooth(numeric[cells], if_short=True):
                remarks.append(f"it has no header, and {cells} was taken for 'cells'")
                return sheet.renamed({ordered[0]: reader.sole_output(), cells: CELLS})
    raise SbmlsensError(f"{sheet.label} has no header, and it is not clear what its columns are. {_ADD_A_HEADER}")


def _starts_with_times(numeric: dict[str, pd.Series]) -> bool:
    """A column that is in order would be a time or a count itself, under no header."""
    if len(numeric) < _FEWEST_BARE_TIMES:
        return False
    first_row = np.array([numbers.iloc[0] for numbers in numeric.values()])
    is_sorted = any(numbers.dropna().is_monotonic_increasing for numbers in numeric.values())
    return bool(first_row[0] >= 0 and (np.diff(first_row) > 0).all() and not is_sorted)


def _is_in_order(numbers: pd.Series) -> bool:
    return bool(numbers.is_unique and (numbers.is_monotonic_increasing or _falls_by_one(numbers)))


def _falls_by_one(numbers: pd.Series) -> bool:
    return bool((numbers.diff()[1:] == -1).all())


def _refuse_a_matrix(sheet: Sheet) -> None:
    if len(sheet.columns) > _MANY_COLUMNS:
        raise matrix_error(sheet)


def matrix_error(sheet: Sheet) -> SbmlsensError:
    return SbmlsensError(
        f"{sheet.label} looks like a matrix of genes by cells. Pick the rows of the genes that the model describes, "
        "and turn the table so that it has a row for each cell and a column for each of those genes."
    )


def _with_its_times(sheet: Sheet, reader: Reader, remarks: list[str]) -> Sheet:
    """Find the times under another name, or in the headers. A table with neither stays as it is."""
    unknown = [name for name in sheet.columns if not reader.is_known(name)]
    if aliases := [name for name in unknown if _OTHER_NAME_OF_TIME.fullmatch(name)]:
        if len(aliases) > 1:
            raise SbmlsensError(f"{sheet.label} may have its times in {listing(map(repr, aliases))}. Name one 'time'.")
        remarks.append(f"the column '{aliases[0]}' is the time")
        return sheet.renamed({aliases[0]: "time"})
    timed = {name: match for name in unknown if (match := _TIME_IN_HEADER.fullmatch(name))}
    if len(timed) > 1 or any(match[2] for match in timed.values()):
        return _stacked(sheet, _times_of(sheet, timed, remarks), reader, remarks)
    if len(unknown) == len(sheet.columns):
        _refuse_a_matrix(sheet)
    return sheet


def _times_of(sheet: Sheet, timed: dict[str, re.Match[str]], remarks: list[str]) -> dict[str, float]:
    """Return each column's time. A model's own unit is seldom stated truly, so the table's finest is taken for it."""
    numbers = {name: float(match[1].replace(",", ".")) for name, match in timed.items()}
    units = {name: _unit(match[2]) for name, match in timed.items() if match[2] and numbers[name]}
    if not units:
        return numbers
    word, seconds = min(units.values(), key=lambda unit: unit[1])
    remarks.append(f"the model's time is taken to be in {word}")
    if len(set(units.values())) > 1:
        warn(f"The columns of {sheet.label} have several units of time. All were read in {word}, for the model's unit.")
    return {name: number * units.get(name, (word, seconds))[1] / seconds for name, number in numbers.items()}


def _unit(text: str) -> tuple[str, int]:
    return next(unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, text, re.IGNORECASE))


def _stacked(sheet: Sheet, times: dict[str, float], reader: Reader, remarks: list[str]) -> Sheet:
    """Put the columns of all `times` under each other. Beside an output's column, they are histograms."""
    others = [name for name in sheet.columns if name not in times and not sheet.texts(name).map(is_blank).all()]
    if any(map(reader.is_output, others)):
        name = CELLS
        remarks.append("each time has a column, with its numbers of cells")
    else:
        _refuse_unnamed_levels(sheet, list(times), [name for name in others if not reader.is_known(name)])
        name = reader.sole_output()
        remarks.append("each time has a column, with one entry for each cell")
    if name in others:
        raise SbmlsensError(f"{sheet.label} has a column for each time, and one named '{name}'. Rename that.")
    table = pd.concat(
        [sheet.table[others].assign(**{"time": time, name: sheet.table[column]}) for column, time in times.items()],
        ignore_index=True,
    )
    sources = np.repeat(list(times), len(sheet.table))
    return replace(sheet, table=table, rows=np.tile(sheet.rows, len(times)), sources=sources)


def _refuse_unnamed_levels(sheet: Sheet, timed: list[str], unknown: list[str]) -> None:
    def is_levels(name: str) -> bool:
        numbers = sheet.numbers_if_any(name)
        return numbers is not None and _is_in_order(numbers) and not looks_like_an_id(name)

    numbers = sheet.numbers(timed)
    smooth = sum(is_smooth(numbers[name].dropna()) for name in timed)
    if 2 * smooth > len(timed) or any(map(is_levels, unknown)):
        raise SbmlsensError(
            f"{sheet.label} has a column for each time, and they may be histograms. If so, give the counts a column "
            "that is named after the output. If each entry is a cell, give the table a column 'time' and stack them."
        )
