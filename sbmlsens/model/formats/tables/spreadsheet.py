"""Read the cells of a spreadsheet. A formula that failed, or was never worked out, does not pass for an empty cell."""

import io
import re
import zipfile
from typing import Any

from sbmlsens.errors import SbmlsensError, warn
from sbmlsens.model.sbml.archives import read_limited, unpacking
from sbmlsens.support.extras import require

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # the first bytes of .xlsx and .ods, and of .xls

Cells = list[list[Any]]

_PURPOSE = "Reading a spreadsheet"
_FAILED_OR_FORMULA = re.compile(rb"""\bt=["']e["']|<(\w+:)?f[ >/]""")  # in a sheet of an .xlsx file
_FAILED_IN_ODS = re.compile(rb'calcext:value-type="error"[^>]*>\s*<text:p>(?!#N/A)([^<]*)')


def read_spreadsheet(label: str, content: bytes) -> dict[str, Cells]:
    """Return the rows of each sheet, by its name."""
    calamine = require("python_calamine", "spreadsheets", _PURPOSE)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except calamine.CalamineError as error:
        raise SbmlsensError(f"{label} is no spreadsheet that can be read ({error}). Save it as .xlsx or CSV.") from None
    if zipfile.is_zipfile(io.BytesIO(content)):
        with unpacking(label):
            _restore_failures(label, content, sheets)
    else:
        _restore_failures_in_xls(label, content, sheets)
    return sheets


def _restore_failures(label: str, content: bytes, sheets: dict[str, Cells]) -> None:
    """Put the text of failed formulas into `sheets`. calamine, which is quick, gives empty cells for them."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if re.fullmatch(r"content\.xml|xl/worksheets/[^/]*\.xml", name)]
        parts = {name: read_limited(archive.open(name), label) for name in names}
    if failed := _FAILED_IN_ODS.search(parts.pop("content.xml", b"")):
        shown = failed[1].decode(errors="replace")
        raise SbmlsensError(f"{label} has a cell that shows {shown!r}. Give a number, or leave the cell empty.")
    if not any(map(_FAILED_OR_FORMULA.search, parts.values())):
        return
    load = require("openpyxl", "spreadsheets", _PURPOSE).load_workbook
    stored = load(io.BytesIO(content), read_only=True, data_only=True)
    written = load(io.BytesIO(content), read_only=True, data_only=False)
    for sheet in written.worksheets:
        for values, formulas in zip(stored[sheet.title].iter_rows(), sheet.iter_rows(), strict=True):
            for value, formula in zip(values, formulas, strict=True):
                has_no_value = formula.data_type == "f" and value.value is None and value.data_type == "n"
                if value.data_type == "e" or has_no_value:
                    _put(sheets[sheet.title], formula.row - 1, formula.column - 1, str(value.value or formula.value))


def _restore_failures_in_xls(label: str, content: bytes, sheets: dict[str, Cells]) -> None:
    xlrd = require("xlrd", "spreadsheets", _PURPOSE)
    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ignore_workbook_corruption=True)
    except Exception:  # xlrd is stricter than calamine, and raises errors of many types
        warn(f"A cell of {label} that shows an error is read as empty. Save the file as .xlsx to have that checked.")
        return
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    _put(sheets[sheet.name], row, column, xlrd.error_text_from_code[cell.value])


def _put(rows: Cells, row: int, column: int, text: str) -> None:
    rows.extend([] for _ in range(row + 1 - len(rows)))
    rows[row].extend([""] * (column + 1 - len(rows[row])))
    rows[row][column] = text
