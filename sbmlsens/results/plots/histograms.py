"""A distribution, above its change with each parameter."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot, rc_context

from sbmlsens.errors import listing, printable
from sbmlsens.results.plots.figure import (
    CURVES_HEIGHT,
    MOST_CURVES,
    PANEL_WIDTH,
    STYLE,
    TITLE,
    checked_top,
    chosen,
    footnote,
    legend,
    pen,
    shortened,
    when,
)

_MOST_COLUMNS = 4
_VISIBLE = 1e-3  # of the highest probability: levels beyond the last such one are cut off


def plot_distribution(table: pd.DataFrame, time: float | None, top: int | None) -> Any:
    checked_top(top)
    table, top = chosen(table, time=time), top or MOST_CURVES
    table = table.assign(**{column: table[column] * table["value"] for column in ("estimate", "ci_low", "ci_high")})
    sizes = table["estimate"].abs().groupby(table["parameter"], sort=False).max()
    ranked = list(sizes.sort_values(ascending=False, kind="stable").index)
    groups = [rows for _, rows in table.groupby([c for c in ("condition", "time") if c in table], sort=False)]
    shown = [groups[i] for i in np.unique(np.linspace(0, len(groups) - 1, _MOST_COLUMNS).round().astype(int))]
    with rc_context(STYLE):
        size = (PANEL_WIDTH * (1 + len(shown)) / 2, 1.5 * CURVES_HEIGHT)
        figure, axes = pyplot.subplots(2, len(shown), figsize=size, sharex="col", squeeze=False, layout="constrained")
        for (above, below), rows in zip(axes.T, shown, strict=True):
            _probabilities(above, rows[rows["parameter"] == ranked[0]])
            lines = _changes(below, rows, ranked[:top])
        axes[0, 0].set_ylabel("probability")
        axes[1, 0].set_ylabel("θ ∂p/∂θ, with 95% band")
        legend(axes[1, -1], lines, [shortened(name, 24) for name in ranked[:top]])
        remarks = [f"{len(shown)} of {len(groups)} times are drawn."] * (len(shown) < len(groups))
        remarks += [f"The largest {top} of {len(ranked)} parameters."] * (len(ranked) > top)
        if zeros := list(table["parameter"][table["value"] == 0]):
            remarks.append(f"A parameter at 0 has no scale; see the table for {printable(listing(zeros, 3))}.")
        footnote(figure, remarks + ["Not converged."] * (not table["converged"].all()))
    return figure


def _probabilities(ax: Any, rows: pd.DataFrame) -> None:
    width = np.diff(rows["level"]).min() if len(rows) > 1 else 1.0
    ax.bar(rows["level"], rows["mean"], width, color="0.6", linewidth=0)
    visible = rows["level"][rows["mean"] >= _VISIBLE * rows["mean"].max()]
    if len(visible):
        ax.set_xlim(visible.min() - width, visible.max() + width)
    first = rows.iloc[0]
    condition = f", {shortened(first['condition'])}" if "condition" in first else ""
    ax.set_title(shortened(first["output"]) + condition + when(first["time"]), **TITLE)


def _changes(ax: Any, rows: pd.DataFrame, names: list[str]) -> list[Any]:
    lines = []
    for rank, name in enumerate(names):
        own = rows[rows["parameter"] == name]
        lines += ax.plot(own["level"], own["estimate"], **pen(rank), marker="o" if len(own) < 8 else "")
        ax.fill_between(own["level"], own["ci_low"], own["ci_high"], color=pen(rank)["color"], alpha=0.2, linewidth=0)
    ax.axhline(0, color="0.2", linewidth=0.8)
    ax.set_xlabel(shortened(rows["output"].iloc[0]))
    return lines
