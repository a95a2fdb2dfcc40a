"""Find where a table starts, under any titles and comments, and whether it has a header."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from sbmlsens.model.formats.tables.numbers import is_blank, is_number, text_of

Rows = Sequence[Sequence[Any]]

RESERVED_COLUMNS = ("time", "condition", "output", "value", "stderr")
COMMENT = re.compile(r"#(\s|$)")  # and not a cell such as #12 or #DIV/0!

_TIME = re.compile(r"time\s*([(\[].*[)\]])?", re.IGNORECASE)  # perhaps with a unit
_WORDS = re.compile(r"(?!inf$)([^\W\d]\w*([ .][^\W\d]\w*)*)?")
_STARTS_A_TIME = re.compile(r"[\d.,+]|inf|steady", re.IGNORECASE)


class Start(NamedTuple):
    """The number of the `header` row, or None, and that of the `first` row of data. There are `width` columns."""

    header: int | None
    first: int
    width: int


def column_name(cell: Any) -> str:
    name = text_of(cell).lstrip("#").strip()
    if _TIME.fullmatch(name):
        return "time"
    return name.lower() if name.lower() in RESERVED_COLUMNS else name


def start_by_time(rows: Rows) -> Start | None:
    """Find the row that names the time. A title may hold that word too, but has no time under it."""
    filled = _filled(rows)
    named = None
    for (number, row), (_, below) in zip(filled, [*filled[1:], (0, [])], strict=False):
        if places := [place for place, cell in enumerate(row) if column_name(cell) == "time" and len(row) > 1]:
            named = Start(number, number + 1, len(row))
            if _STARTS_A_TIME.match("".join(below[places[0] : places[0] + 1])):
                break
    return named


def start_by_numbers(rows: Rows) -> Start | None:
    """Find the first row with numbers where the last rows have theirs. The row above may name those columns."""
    filled = _filled(rows)
    data = [(number, row) for number, row in filled if not COMMENT.match(row[0])]
    last_rows = [row for _, row in data[len(data) // 2 :]]
    width = max(map(len, last_rows), default=0)
    numeric = [place for place in range(width) if _is_numeric([row[place] for row in last_rows if place < len(row)])]

    def is_data(row: list[str]) -> bool:
        cells = [row[place] for place in numeric if place < len(row) and not is_blank(row[place])]
        return bool(cells) and all(map(is_number, cells))

    first = next((number for number, row in data if is_data(row)), None)
    if first is None:
        return None
    above = [(number, row) for number, row in filled if number < first and not all(map(is_blank, row))]
    while above and _is_spoilt_data(above, numeric):
        first, _ = above.pop()
    is_header = bool(above) and _names_all(above[-1][1], numeric)
    if is_header and COMMENT.match(above[-1][1][0]):  # NumPy writes its header so
        is_header = len(above[-1][1]) == width
    return Start(above[-1][0] if is_header else None, first, width)


def _names_all(row: list[str], numeric: list[int]) -> bool:
    """Only a first column may go unnamed: pandas and R write row numbers there."""
    return len(row) > numeric[-1] and all(row[place] for place in numeric if place)


def _is_spoilt_data(above: list[tuple[int, list[str]]], numeric: list[int]) -> bool:
    """Whether the last row `above` the numbers is data with a bad entry, rather than a header such as M, 0, 10."""
    row = above[-1][1]
    if not _names_all(row, numeric) or not any(is_number(row[place]) for place in numeric):
        return False
    has_odd_text = not all(is_number(row[place]) or _WORDS.fullmatch(row[place]) for place in numeric)
    return has_odd_text or (len(above) > 1 and _names_all(above[-2][1], numeric) and len(row) == len(above[-2][1]))


def _is_numeric(cells: list[str]) -> bool:
    written = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(map(is_number, written)) > len(written)


def _filled(rows: Rows) -> list[tuple[int, list[str]]]:
    return [(number, [text_of(cell) for cell in row]) for number, row in enumerate(rows) if any(map(text_of, row))]
