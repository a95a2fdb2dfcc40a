"""Put a result's rows on one scale, on which parameters in different units compare."""

import numpy as np
import pandas as pd

from sbmlsens.problem.estimates import APPROXIMATE


def with_effects(table: pd.DataFrame) -> pd.DataFrame:
    """Add a `label` for each row's parameters, their `scale` θ, the `effect` θS, and its 95% half-width `margin`."""
    label, scale = table["parameter"], table["value"]
    if "parameter2" in table:
        conditions = [table["condition"]] if "condition" in table else []
        values = table["value"].groupby([*conditions, table["parameter"]]).first()
        second = list(zip(*conditions, table["parameter2"], strict=True)) if conditions else table["parameter2"]
        label = label + ", " + table["parameter2"]
        scale = scale * values[second].to_numpy()
    with np.errstate(invalid="ignore"):
        margin = (table["ci_high"] - table["estimate"]) * scale.abs()
    return table.assign(label=label, scale=scale, effect=table["estimate"] * scale, margin=margin)


def ranked(sizes: pd.Series, labels: pd.Series) -> list[str]:
    """Return the distinct labels, by the largest absolute size that each has."""
    largest = sizes.abs().groupby(labels, sort=False).max()
    return list(largest.sort_values(ascending=False, kind="stable").index)


def is_approximate(table: pd.DataFrame) -> pd.Series:
    return table["note"].str.startswith(APPROXIMATE)
