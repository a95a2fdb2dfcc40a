"""What all plots share: the style, the panels, labels and footnotes."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot

from sbmlsens.errors import SbmlsensError, listing, printable

_MOST_PANELS, MOST_CURVES = 12, 8
PANEL_WIDTH, CURVES_HEIGHT = 6.4, 3.8  # inches
TITLE: Any = {"loc": "left", "fontsize": 11}
# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
STYLE: Any = {"text.parse_math": False, "text.usetex": False, "axes.spines.top": False, "axes.spines.right": False}


def chosen(table: pd.DataFrame, **wanted: str | float | None) -> pd.DataFrame:
    for column, value in wanted.items():
        if value is not None and not (table[column] == value).any():
            raise SbmlsensError(f"The result has no {column} {value!r}. It has {listing(map(str, table[column]))}.")
        table = table if value is None else table[table[column] == value]
    return table


def panels_for(
    table: pd.DataFrame, height: float, by: Sequence[str] = ("output", "condition"), width: float = PANEL_WIDTH
) -> tuple[Any, list[tuple[Any, str, pd.DataFrame]], list[str]]:
    """Return a figure, the axes, title and rows of each group, and a remark if some are left out."""
    groups = list(table.groupby([column for column in by if column in table], sort=False))
    count = min(len(groups), _MOST_PANELS)
    across = min(count, 2 if count in (2, 4) else 3)
    down = math.ceil(count / across)
    size = (width * across, height * down)
    figure, axes = pyplot.subplots(down, across, figsize=size, squeeze=False, layout="constrained")
    for spare in axes.flat[count:]:
        spare.remove()
    titled = zip(axes.flat, groups[:count], strict=False)
    panels = [(ax, ", ".join(shortened(name, 50) for name in names), rows) for ax, (names, rows) in titled]
    return figure, panels, [f"The first {count} of {len(groups)} panels."] * (count < len(groups))


def footnote(figure: Any, remarks: list[str]) -> None:
    if remarks:
        characters = 100 * round(figure.get_figwidth() / PANEL_WIDTH, 1)
        figure.supxlabel(textwrap.fill("  ".join(remarks), int(characters)), fontsize=8, color="0.35")


def when(time: float) -> str:
    return f" at time {time:g}" if time < np.inf else " at the steady state"


def shortened(text: str, most: int = 32) -> str:
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"


def pen(rank: int) -> dict[str, Any]:
    """Return the colour and dashes of a curve."""
    return {"color": COLOURS[rank % len(COLOURS)], "linestyle": ("-", "--", ":")[rank // len(COLOURS) % 3]}


def legend(ax: Any, lines: Sequence[Any], names: Sequence[str]) -> None:
    """Name some lines beside the axes. A label given directly would be dropped if it started with an underscore."""
    box = ax.legend(lines, [""] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)


def checked_top(top: Any) -> None:
    if top is not None and not (isinstance(top, int) and top > 0):
        raise SbmlsensError(f"top is {top!r}. Give a whole number from 1.")
