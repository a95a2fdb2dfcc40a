"""Read numbers with either decimal sign, and with or without marks between thousands."""

import math
import numbers
import re
from typing import Any

import pandas as pd

_BLANKS = frozenset({"", "-", "--", "–", "—", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d."})
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f")) | {0xA0: " "}
_OTHER_SIGN = {".": ",", ",": "."}
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ \u00a0\u2009\u202f'’](?=\d{3}(?!\d))")


def _written_with(decimal: str) -> re.Pattern[str]:
    point, thousands = re.escape(decimal), re.escape(_OTHER_SIGN[decimal])
    whole = rf"(\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}({point}\d*)?|{point}\d+)(e[-+]?\d+)?", re.ASCII)


_WRITTEN_WITH = {decimal: _written_with(decimal) for decimal in _OTHER_SIGN}


class NumberError(Exception):
    """A cell that is no number, or may be either of two."""

    def __init__(self, row: Any, column: str, problem: str) -> None:
        super().__init__(problem)
        self.row, self.column = row, column
        self.problem = problem


def text_of(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.translate(_INVISIBLE).strip()
    return "" if pd.isna(cell) is True else str(cell).removesuffix(".0")


def is_blank(text: str) -> bool:
    return _normalised(text) in _BLANKS


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(_normalised(text)) for pattern in _WRITTEN_WITH.values())


def read_numbers(table: pd.DataFrame, separator: str) -> pd.DataFrame:
    """Return the table as floats. Every cell that is text must have the same decimal sign."""
    places: dict[str, tuple[Any, str]] = {}  # where each distinct text first is
    for column in table:
        if not pd.api.types.is_numeric_dtype(table[column]):
            for row, cell in table[column].drop_duplicates().items():
                if not isinstance(cell, numbers.Real):
                    places.setdefault(_normalised(cell), (row, column))
    fixed = {"inf": math.inf, "infinity": math.inf, "steady": math.inf, "true": 1.0, "false": 0.0}
    fixed |= dict.fromkeys(_BLANKS, math.nan)
    written = {text: place for text, place in places.items() if text not in fixed}
    decimal = _decimal_sign(written, separator)
    read = fixed | {text: float(text.replace(_OTHER_SIGN[decimal], "").replace(",", ".")) for text in written}

    def number(cell: Any) -> float:
        return float(cell) if isinstance(cell, numbers.Real) else read[_normalised(cell)]

    return table.apply(lambda cells: cells if pd.api.types.is_numeric_dtype(cells) else cells.map(number)).astype(float)


def _normalised(cell: Any) -> str:
    return _THOUSANDS_SPACE.sub("", text_of(cell).lower().replace("−", "-").removeprefix("'"))


def _decimal_sign(written: dict[str, tuple[Any, str]], separator: str) -> str:
    """Return the table's decimal sign. A number such as 1,234 fits both, so another must settle it, as 0,5 does."""
    shown_by: dict[str, str] = {}
    ambiguous = []
    for text, place in written.items():
        fits = [decimal for decimal, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(text)]
        if not fits:
            raise NumberError(*place, "Give a number, or leave the cell empty.")
        if len(fits) == 1:
            if other := shown_by.get(_OTHER_SIGN[fits[0]]):
                raise NumberError(*place, f"Another number is written as {other!r}. Use one decimal sign.")
            shown_by.setdefault(fits[0], text)
        # A point is taken for a decimal one, but for a file with semicolons, whose locale may put it between thousands.
        elif "," in text or ("." in text and separator == ";"):
            ambiguous.append(place)
    if ambiguous and not shown_by:
        raise NumberError(
            *ambiguous[0],
            "That may be a fraction or thousands. Save the table with decimal points, commas between cells, "
            "and no marks between thousands.",
        )
    return next(iter(shown_by), ".")
