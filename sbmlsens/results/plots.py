"""Plots of elasticities and of paths. Only this module imports matplotlib."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot, rc_context

from sbmlsens.errors import SbmlsensError, listing, printable
from sbmlsens.questions.estimates import APPROXIMATE

_MOST_PANELS, _MOST_BARS, _MOST_CURVES, _MOST_PATHS = 12, 25, 8, 100
_PANEL_WIDTH, _CURVES_HEIGHT = 6.4, 3.8  # inches
_TITLE: Any = {"loc": "left", "fontsize": 11}
# Okabe and Ito's colours, which stay apart under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "axes.spines.top": False, "axes.spines.right": False}


def plot_elasticities(table: pd.DataFrame, output: str | None, time: float | None, top: int | None) -> Any:
    table = _chosen(table, output=output, time=time)
    if top is not None and not (isinstance(top, int) and top > 0):
        raise SbmlsensError(f"top is {top!r}. Give a whole number from 1.")
    is_steady = table["time"] == np.inf
    omits_steady = bool(is_steady.any() and not is_steady.all())
    table = _with_margins(table[~is_steady] if omits_steady else table)
    has_curves = table["time"].nunique() > 1
    top = top or (_MOST_CURVES if has_curves else _MOST_BARS)
    height = _CURVES_HEIGHT if has_curves else 1.5 + 0.24 * min(table["label"].nunique(), top)
    with rc_context(_STYLE):
        figure, panels, remarks = _panels(table, height)
        for ax, title, rows in panels:
            sizes = rows["elasticity"].abs().groupby(rows["label"], sort=False).max()
            ranked = list(sizes.sort_values(ascending=False, kind="stable").index)
            (_curves if has_curves else _bars)(ax, rows, ranked, top)
            title += "" if has_curves else _when(rows["time"].iloc[0])
            ax.set_title(title + f"  (largest {top} of {len(ranked)} named)" * (len(ranked) > top), **_TITLE)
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
        _footnote(figure, remarks)
    return figure


def plot_trajectories(table: pd.DataFrame, output: str | None) -> Any:
    table, paths = _chosen(table, output=output), table["path"].nunique()
    with rc_context(_STYLE):
        figure, panels, remarks = _panels(table, _CURVES_HEIGHT)
        for ax, title, rows in panels:
            values = rows.pivot(index="time", columns="path", values="value")
            shown, marker = values.iloc[:, :_MOST_PATHS], "o" if len(values) == 1 else ""
            ax.set_prop_cycle(color=_COLOURS[:-2])
            ax.plot(
                shown.index,
                shown,
                drawstyle="steps-post",
                linewidth=0.9,
                alpha=min(0.9, 3 / shown.shape[1] ** 0.5),
                marker=marker,
            )
            if paths > 1:
                (mean,) = ax.plot(values.index, values.mean(axis=1), color="black", linewidth=1.8, marker=marker)
                ax.legend(
                    [mean],
                    [f"mean of {paths:,} paths"],
                    frameon=False,
                    fontsize=9,
                    loc="lower right",
                    bbox_to_anchor=(1, 1),
                    borderaxespad=0,
                )
            ax.set(xlabel="time", ylabel=_label(rows["output"].iloc[0]))
            ax.set_title(title, **_TITLE)
        _footnote(figure, remarks + [f"The first {_MOST_PATHS} paths are drawn."] * (paths > _MOST_PATHS))
    return figure


def _chosen(table: pd.DataFrame, **wanted: str | float | None) -> pd.DataFrame:
    for column, value in wanted.items():
        if value is not None and not (table[column] == value).any():
            raise SbmlsensError(f"The result has no {column} {value!r}. It has {listing(map(str, table[column]))}.")
        table = table if value is None else table[table[column] == value]
    return table


def _panels(table: pd.DataFrame, height: float) -> tuple[Any, list[tuple[Any, str, pd.DataFrame]], list[str]]:
    """Return a figure, the axes, title and rows of each output and condition, and a remark if some are left out."""
    groups = list(table.groupby([c for c in ("output", "condition") if c in table], sort=False))
    count = min(len(groups), _MOST_PANELS)
    across = min(count, 2 if count in (2, 4) else 3)
    down = math.ceil(count / across)
    size = (_PANEL_WIDTH * across, height * down)
    figure, axes = pyplot.subplots(down, across, figsize=size, squeeze=False, layout="constrained")
    for spare in axes.flat[count:]:
        spare.remove()
    titled = zip(axes.flat, groups[:count], strict=False)
    panels = [(ax, ", ".join(_label(name, 50) for name in names), rows) for ax, (names, rows) in titled]
    return figure, panels, [f"The first {count} of {len(groups)} panels."] * (count < len(groups))


def _footnote(figure: Any, remarks: list[str]) -> None:
    if remarks:
        characters = 100 * round(figure.get_figwidth() / _PANEL_WIDTH)
        figure.supxlabel(textwrap.fill("  ".join(remarks), characters), fontsize=8, color="0.35")


def _when(time: float) -> str:
    return f" at time {time:g}" if time < np.inf else " at the steady state"


def _with_margins(table: pd.DataFrame) -> pd.DataFrame:
    """Add each row's label, and the half-width of its interval as an elasticity."""
    label, scale = table["parameter"], table["value"]
    if "parameter2" in table:
        values = dict(zip(table["parameter"], table["value"], strict=True))
        label, scale = label + ", " + table["parameter2"], scale * table["parameter2"].map(values)
    margin = ((table["ci_high"] - table["estimate"]) * scale / table["mean"]).abs()
    return table.assign(label=label, margin=margin.replace(np.inf, np.nan))


def _label(text: str, most: int = 32) -> str:
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"


def _bars(ax: Any, rows: pd.DataFrame, ranked: list[str], top: int) -> None:
    rows = rows.set_index("label").loc[ranked[:top]]
    colours = np.where(rows["elasticity"] > 0, _COLOURS[0], _COLOURS[1])
    ax.barh(range(len(rows)), rows["elasticity"].fillna(0), xerr=rows["margin"].fillna(0), color=colours, capsize=2)
    ax.set_yticks(range(len(rows)), [_label(name) + "*" * (not done) for name, done in rows["converged"].items()])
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
        colour, dashes = _COLOURS[rank % len(_COLOURS)], ("-", "--", ":")[rank // len(_COLOURS) % 3]
        lines += ax.plot(time, value, color=colour, linestyle=dashes, marker="o" if len(time) < 8 else "", markersize=4)
        ax.fill_between(time, value - margin, value + margin, color=colour, alpha=0.2, linewidth=0)
        names.append(_label(name, 24) + "*" * (not curves[name]["converged"].all()))
    legend = ax.legend(lines, [""] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    for text, name in zip(
        legend.get_texts(), names, strict=True
    ):  # a label given directly is dropped if it starts with _
        text.set_text(name)
    ax.axhline(0, color="0.2", linewidth=0.8)
    ax.set(xlabel="time", ylabel="elasticity, with 95% band")
