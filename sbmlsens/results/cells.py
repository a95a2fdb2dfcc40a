"""Turn a table's numbers and notes into text for a person."""

import math

import pandas as pd

from sbmlsens.errors import printable

TEXT_COLUMNS = ("condition", "output", "parameter", "parameter2", "method", "scale", "note", "fit", "model")
_EXACT_DIGITS = 7  # shown of a number with no margin of error
_MOST_DIGITS = 10  # shown of any number, however small its margin
_MOST_DECIMALS = 5  # beyond which zeros are hard to count
_FINEST_MARGIN = 1e-6  # a margin under this share of a value earns it no more digits
_WRITTEN_OUT_BELOW = 1e7  # 1200 reads better than 1.2e+03


class Footnotes:
    """Numbers each distinct note as it is first met."""

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}

    def mark(self, note: str) -> str:
        return self._marks.setdefault(note, f"[{len(self._marks) + 1}]") if note else ""

    def lines(self) -> list[str]:
        return [f"{mark} {printable(note)}" for note, mark in self._marks.items()]


def written(table: pd.DataFrame) -> dict[str, list[str]]:
    """Return the cells of each column but the notes. An estimate's errors become one column."""
    cells = {
        column: [printable(cell) if column in TEXT_COLUMNS else short(cell) for cell in table[column]]
        for column in table
        if column != "note"
    }
    if "estimate" in table:
        margins = table["ci_high"] - table["estimate"]
        for column in ("estimate", "ci_low", "ci_high"):
            cells[column] = list(map(rounded, table[column], margins))
        cells["ci_low"] = list(map("[{}, {}]".format, cells["ci_low"], cells.pop("ci_high")))
        cells = {
            "95% interval" if name == "ci_low" else name: texts for name, texts in cells.items() if name != "stderr"
        }
    for column in cells.keys() & {"elasticity", "relative_error", "sampling_error"}:
        cells[column] = [f"{cell:.3g}" for cell in table[column]]
    if "converged" in table:
        cells["converged"] = ["yes" if done else "NO" for done in table["converged"]]
    return cells


def short(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def rounded(value: float, margin: float) -> str:
    """Show `value` down to about the second digit of its `margin` of error."""
    digits = _EXACT_DIGITS
    if value != 0 and math.isfinite(value) and 0 < margin < math.inf:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(margin)) + 2
    text = f"{value:.{min(max(digits, 2), _MOST_DIGITS)}g}"
    return f"{float(text):.{_MOST_DIGITS}g}" if abs(value) < _WRITTEN_OUT_BELOW else text


def with_margin(value: float, margin: float) -> tuple[str, str]:
    """Show a value and its positive margin of error, both down to the margin's second digit."""
    decimals = 1 - math.floor(math.log10(margin))
    if 0 <= decimals <= _MOST_DECIMALS and abs(value) < _WRITTEN_OUT_BELOW:
        return f"{value:z.{decimals}f}", f"{margin:.{decimals}f}"
    return rounded(value, max(margin, _FINEST_MARGIN * abs(value))), rounded(margin, margin)


def when(time: float) -> str:
    return f" at time {time:g}" if time < math.inf else " at the steady state"
