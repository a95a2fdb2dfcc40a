"""Elasticities of many outputs to many parameters, at one time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, pyplot

from sbmlsens.results.cells import when
from sbmlsens.results.effects import ranked
from sbmlsens.results.plots import figure as shared

_MOST_ROWS, _MOST_COLUMNS = 60, 40
_ASTERISK: Any = (6, 2, 0)  # points, style and angle
_LABELS_WIDTH, _COLUMN_WIDTH, _LABELS_HEIGHT = 3.5, 0.26, 0.8  # inches


def heat_map(table: pd.DataFrame, top: int | None, quantity: str) -> tuple[Any, list[str]]:
    """Return a figure of each output at its last time, and remarks. The `top` parameters are drawn."""
    name = table["output"] + (", " + table["condition"] if "condition" in table else "")
    is_last = table["time"] == table["time"].groupby(name).transform("max")
    remarks = ["For curves in time, plot one output."] * (not is_last.all())
    table = table.assign(name=name)[is_last]

    # A wide interval must not decide what is drawn, or the scale of the colours.
    sure = (table["elasticity"].abs() - table["margin"]).clip(lower=0).fillna(0)
    labels, names = ranked(sure, table["label"]), ranked(sure, table["name"])
    columns, largest = labels[: top or _MOST_COLUMNS], set(names[:_MOST_ROWS])
    rows = [name for name in table["name"].unique() if name in largest]
    remarks += [f"The largest {len(columns)} of {len(labels)} parameters."] * (len(columns) < len(labels))
    remarks += [f"The {len(rows)} most sensitive of {len(names)} outputs."] * (len(rows) < len(names))

    def grid(column: str) -> np.ndarray:
        by_cell = table.pivot(index="name", columns="label", values=column)
        return np.array(by_cell.loc[rows, columns], dtype=float)

    width = max(_LABELS_WIDTH + _COLUMN_WIDTH * len(columns), shared.PANEL_WIDTH)
    figure, ax = pyplot.subplots(figsize=(width, shared.in_rows(len(rows)) + _LABELS_HEIGHT), layout="constrained")
    values = grid("elasticity")
    limit = abs(table["elasticity"][sure.idxmax()]) if sure.any() else 1.0
    is_dark = np.abs(values) > limit / 2
    colours = colormaps["RdBu"].with_extremes(bad="0.75")
    image = ax.imshow(values, cmap=colours, vmin=-limit, vmax=limit, aspect="auto")
    down, across = np.nonzero(grid("converged") == 0)
    ax.scatter(across, down, marker=_ASTERISK, s=16, color=np.where(is_dark[down, across], "w", "k"), linewidths=0.6)
    is_clipped = (np.abs(values) > limit).any()
    figure.colorbar(image, label=quantity.replace(", for", ",\nfor"), extend="both" if is_clipped else "neither")
    ax.set_xticks(range(len(columns)), [shared.shortened(label) for label in columns], rotation=90)
    shared.label_rows(ax, [shared.shortened(name) for name in rows])
    moment = when(table["time"].iloc[0]) if table["time"].nunique() == 1 else " at its last time"
    ax.set_title(f"Each output{moment}", **shared.TITLE)
    ax.set_xlabel("parameters" if "parameter2" in table else "parameter")
    return figure, remarks + ["Grey cells have no elasticity."] * bool(np.isnan(values).any())
