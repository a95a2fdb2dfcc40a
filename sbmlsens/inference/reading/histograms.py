"""Find the column that says how many cells a row stands for."""

import re

import numpy as np
import pandas as pd

from sbmlsens.errors import SbmlsensError
from sbmlsens.inference.bins import is_on_a_lattice
from sbmlsens.model.formats.tables import Sheet
from sbmlsens.support import limits

CELLS = "cells"

_OF_CELLS = re.compile(
    r"((n|no|nr|num|number)[ _.]*(of)?[ _.]*)?cells|cells?[ _.]*counts?|freq(uency|uencies)?|occurrences|multiplicity",
    re.IGNORECASE,
)
_PERHAPS_OF_CELLS = re.compile(r"counts?|n|num|number|weights?|w|events", re.IGNORECASE)
_OF_SHARES = re.compile(r"(prob(ability)?|fraction|proportion|share|percent(age)?|density|pmf|pdf|%).*", re.IGNORECASE)
_FEWEST_LEVELS = 8  # in a table, to tell from its shape that it is a histogram
_FILLED = 0.7  # of the steps from one count to the next are 1, in a histogram
_DENSE = 0.2  # of the levels in their range: so many cells would not all differ
_SMOOTH = 0.6  # the correlation of neighbouring numbers of cells


def is_whole(numbers: pd.Series) -> bool:
    numbers = numbers.dropna()
    return bool(((numbers >= 0) & (numbers % 1 == 0)).all())


def is_smooth(numbers: pd.Series, if_short: bool = False) -> bool:
    """Whether neighbours are alike, as a histogram's are and as independent cells are not. Sorted cells are no sign."""
    if len(numbers) < 2 * _FEWEST_LEVELS:
        return if_short
    if numbers.is_monotonic_increasing:
        return False
    return bool(np.sqrt(numbers.abs()).autocorr() > _SMOOTH)


def column_of_cells(
    sheet: Sheet, outputs: list[str], keys: list[str], spare: list[str], settings: list[str]
) -> str | None:
    """Return the one of the `spare` columns that counts cells, if any does. Raise where that is not clear.

    In a histogram, no two rows agree in all the `keys` and `outputs`. The `settings` are named after parameters.
    """
    numeric = {name: numbers for name in (*spare, *settings) if (numbers := sheet.numbers_if_any(name)) is not None}
    for name in filter(_OF_CELLS.fullmatch, spare):
        is_empty = (sheet.texts(name) == "").all()
        if is_empty or (name in numeric and not _numbers_the_rows(numeric[name])):
            return name
    if not numeric:
        return None
    if not _could_be_a_histogram(sheet, outputs, keys):
        perhaps = [name for name in spare if name in numeric and _PERHAPS_OF_CELLS.fullmatch(name)]
        if perhaps and _holds_several_histograms(sheet, outputs):
            raise _unclear(sheet, perhaps[0], numeric[perhaps[0]])
        return None
    for name in numeric:
        if _PERHAPS_OF_CELLS.fullmatch(name) and _could_count_cells(sheet, outputs, numeric[name]):
            if name in settings:
                raise SbmlsensError(
                    f"In {sheet.label}, the column '{name}' may count cells, or set the parameter of that name. "
                    f"For a histogram, rename it '{CELLS}'. For the parameter, fit each value on its own."
                )
            return name
    if _is_filled(sheet, outputs):
        for name in spare:
            if name in numeric and numeric[name].nunique() > 2 and not _numbers_the_rows(numeric[name]):
                raise _unclear(sheet, name, numeric[name])
    return None


def _unclear(sheet: Sheet, name: str, numbers: pd.Series) -> SbmlsensError:
    if _OF_SHARES.fullmatch(name) or not is_whole(numbers):
        remedy = (
            f"If '{name}' holds shares, multiply them by the number of cells measured, and name the column '{CELLS}'."
        )
    else:
        remedy = f"If '{name}' holds numbers of cells, rename it '{CELLS}'."
    return SbmlsensError(f"{sheet.label} looks like a histogram. {remedy} If each row is one cell, remove that column.")


def _numbers_the_rows(numbers: pd.Series) -> bool:
    return len(numbers) >= _FEWEST_LEVELS and bool((numbers.diff()[1:] == 1).all())


def _could_be_a_histogram(sheet: Sheet, outputs: list[str], keys: list[str]) -> bool:
    levels = sheet.numbers(outputs).dropna(how="all")
    rows = levels.assign(**{f" {key}": sheet.texts(key) for key in keys})
    if levels.empty or rows.duplicated().any():
        return False
    return all(is_on_a_lattice(levels[name].dropna().to_numpy()) for name in outputs)


def _holds_several_histograms(sheet: Sheet, outputs: list[str]) -> bool:
    """Whether most rows are one count above the row before, at the same time, which cells in any order are not."""
    times = sheet.texts("time")
    is_next = (sheet.numbers(outputs).diff() == 1).any(axis=1) & (times == times.shift())
    return len(is_next) >= _FEWEST_LEVELS and bool(is_next.mean() > _FILLED)


def _could_count_cells(sheet: Sheet, outputs: list[str], numbers: pd.Series) -> bool:
    """Cells with large counts all differ too, but they are neither in order nor close together."""
    levels = sheet.numbers(outputs).dropna(how="all")
    is_in_order = (levels.iloc[:, 0].diff()[1:] >= 0).mean() > _FILLED or numbers.is_monotonic_decreasing
    room = (levels.max() - levels.min() + 1).prod() * sheet.texts("time").nunique()
    return numbers.nunique() > 1 and bool(is_in_order or len(levels) > _DENSE * room)


def _is_filled(sheet: Sheet, outputs: list[str]) -> bool:
    """Whether the rows go through the counts one by one, as cells that all differ would not."""
    levels = sheet.numbers(outputs).dropna(how="all")
    return len(levels) >= _FEWEST_LEVELS and bool((levels.diff().abs() == 1).any(axis=1).mean() > _FILLED)


def repeated(sheet: Sheet, table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return a row for each cell of a histogram."""
    cells = table[column].fillna(0)
    remedy = "Give a whole number of cells. For shares, multiply them by the number of cells that were measured."
    sheet.require(column, (cells >= 0) & (cells % 1 == 0), remedy)
    if not 0 < cells.sum() <= limits.TABLE_ROWS:
        raise SbmlsensError(f"{sheet.label} counts {cells.sum():,.0f} cells. Give from 1 to {limits.TABLE_ROWS:,}.")
    return table.loc[table.index.repeat(cells.astype(int))].drop(columns=column)
