"""The view of Sobol's indices: a block for each output and time, with the largest total index first."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import pandas as pd

from sbmlsens.errors import printable
from sbmlsens.results.effects import is_approximate
from sbmlsens.results.views.blocks import Block, Row
from sbmlsens.results.views.ranked import source_in_words, target_in_words
from sbmlsens.runtime.precision import Z95
from sbmlsens.support.text import significant

_HEADER = ("parameter", "first-order", "95% interval", "total", "95% interval")


def index_blocks(table: pd.DataFrame, statistics: Collection[str]) -> Iterator[Block]:
    table = table.assign(approximate=is_approximate(table))
    for _, group in table.groupby([key for key in ("condition", "output", "time") if key in table], sort=False):
        rows: list[Any] = list(group.sort_values("total", ascending=False, kind="stable").itertuples(index=False))
        first = rows[0]
        what = f"{target_in_words(first)}: {'' if first.output in statistics else 'mean '}{first.mean:.4g}"
        shown = [] if math.isnan(first.total) else [Row(_cells(row), "", row.total, row.converged) for row in rows]
        yield Block(what, _HEADER, shown, f"({source_in_words(rows)})", first.note, _summary(first))


def _cells(row: Any) -> Sequence[str]:
    numbers = [
        f"{row.first:.3f}",
        f"± {Z95 * row.first_stderr:.3f}",
        f"{row.total:.3f}",
        f"± {Z95 * row.total_stderr:.3f}",
    ]
    return [printable(row.parameter), *numbers]


def _summary(row: Any) -> str:
    if not row.sd > 0:
        return ""
    text = f"Over the ranges, 95% of the predictions lie between {row.low:.3g} and {row.high:.3g}."
    if math.isnan(row.from_parameters):
        return text
    shares = (
        f"{_percent(row.from_parameters)} comes from the parameters and {_percent(1 - row.from_parameters)} from chance"
    )
    return f"{text} Of the variance between cells, {shares}."


def _percent(share: float) -> str:
    return f"{significant(100 * share, 2):g}%"
