"""Elasticities, as ranked bars or as curves in time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context

from sbmlsens.errors import listing, printable
from sbmlsens.questions.estimates import APPROXIMATE
from sbmlsens.results.plots.figure import (
    COLOURS,
    CURVES_HEIGHT,
    MOST_CURVES,
    STYLE,
    TITLE,
    checked_top,
    chosen,
    footnote,
    legend,
    panels_for,
    pen,
    shortened,
    when,
)

_MOST_BARS = 25


def plot_elasticities(table: pd.DataFrame, output: str | None, time: float | None, top: int | None) -> Any:
    table = chosen(table, output=output, time=time)
    checked_top(top)
    is_steady = table["time"] == np.inf
    omits_steady = bool(is_steady.any() and not is_steady.all())
    table = _with_margins(table[~is_steady] if omits_steady else table)
    has_curves = table["time"].nunique() > 1
    top = top or (MOST_CURVES if has_curves else _MOST_BARS)
    height = CURVES_HEIGHT if has_curves else 1.5 + 0.24 * min(table["label"].nunique(), top)
    with rc_context(STYLE):
        figure, panels, remarks = panels_for(table, height)
        for ax, title, rows in panels:
            sizes = rows["elasticity"].abs().groupby(rows["label"], sort=False).max()
            ranked = list(sizes.sort_values(ascending=False, kind="stable").index)
            (_curves if has_curves else _bars)(ax, rows, ranked, top)
            title += "" if has_curves else when(rows["time"].iloc[0])
            ax.set_title(title + f"  (largest {top} of {len(ranked)} named)" * (len(ranked) > top), **TITLE)
        if zeros := list(table["parameter"][table["value"] == 0]):
            remarks.append(f"A parameter at 0 has no elasticity; see the table for {printable(listing(zeros, 3))}.")
        if (table["mean"] == 0).any():
            remarks.append("There is no elasticity where the mean is 0.")
        if omits_steady:
            remarks.append("For the steady state, plot the time inf.")
        if approximations := list(table["method"][table["note"].str.startswith(APPROXIMATE)]):
            remarks.append(f"Approximate ({listing(approximations)}): the intervals hold the estimated error.")
        if not table["converged"].all():
            remarks.append("* not converged")
        footnote(figure, remarks)
    return figure


def _with_margins(table: pd.DataFrame) -> pd.DataFrame:
    """Add each row's label, and the half-width of its interval as an elasticity."""
    label, scale = table["parameter"], table["value"]
    if "parameter2" in table:
        values = dict(zip(table["parameter"], table["value"], strict=True))
        label, scale = label + ", " + table["parameter2"], scale * table["parameter2"].map(values)
    margin = ((table["ci_high"] - table["estimate"]) * scale / table["mean"]).abs()
    return table.assign(label=label, margin=margin.replace(np.inf, np.nan))


def _bars(ax: Any, rows: pd.DataFrame, ranked: list[str], top: int) -> None:
    rows = rows.set_index("label").loc[ranked[:top]]
    colours = np.where(rows["elasticity"] > 0, COLOURS[0], COLOURS[1])
    ax.barh(range(len(rows)), rows["elasticity"].fillna(0), xerr=rows["margin"].fillna(0), color=colours, capsize=2)
    ax.set_yticks(range(len(rows)), [shortened(name) + "*" * (not done) for name, done in rows["converged"].items()])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.set_xlabel("elasticity, with 95% interval")


def _curves(ax: Any, rows: pd.DataFrame, ranked: list[str], top: int) -> None:
    curves, lines, names = dict(list(rows.sort_values("time").groupby("label"))), [], []
    for rank, name in enumerate(ranked):
        time, value, margin = (curves[name][column] for column in ("time", "elasticity", "margin"))
        if rank >= top:
            ax.plot(time, value, color="0.8", linewidth=0.7, zorder=1)
            continue
        lines += ax.plot(time, value, **pen(rank), marker="o" if len(time) < 8 else "", markersize=4)
        ax.fill_between(time, value - margin, value + margin, color=pen(rank)["color"], alpha=0.2, linewidth=0)
        names.append(shortened(name, 24) + "*" * (not curves[name]["converged"].all()))
    legend(ax, lines, names)
    ax.axhline(0, color="0.2", linewidth=0.8)
    ax.set(xlabel="time", ylabel="elasticity, with 95% band")
