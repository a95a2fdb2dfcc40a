"""The view of a table whose rows have no rank: means, paths, errors and fitted values."""

from collections.abc import Iterator

import pandas as pd

from sbmlsens.errors import printable
from sbmlsens.results.cells import written
from sbmlsens.results.views.blocks import Block, Row

_SPARE_COLUMNS = ("samples", "start", "value")  # these go, in this order, where room is short


def plain_blocks(table: pd.DataFrame) -> Iterator[Block]:
    """Yield a block for each condition. An output or a parameter labels each row."""
    label = "output" if "output" in table else "parameter"
    columns = [label, *(column for column in table if column not in (label, "condition"))]
    parts = table.groupby("condition", sort=False) if "condition" in table else [("", table)]
    for condition, part in parts:
        cells = written(part[columns])
        notes = part.get("note", [""] * len(part))
        rows = [Row(texts, note) for texts, note in zip(zip(*cells.values(), strict=True), notes, strict=True)]
        title = f"Condition {printable(condition)}" if condition else ""
        yield Block(title, list(cells), rows, spare=() if "path" in table else _SPARE_COLUMNS)
