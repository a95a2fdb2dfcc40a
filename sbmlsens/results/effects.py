"""Put a result's rows on one scale, on which parameters in different units compare."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sbmlsens.problem.estimates import APPROXIMATE


def with_effects(table: pd.DataFrame, scanned: Collection[str] = ()) -> pd.DataFrame:
    """Add a `label` for each row's parameters, their `scale` θ, the `effect` θS, and its 95% half-width `margin`."""
    label, scale = table["parameter"], table["value"]
    if "parameter2" in table:
        label = label + ", " + table["parameter2"]
        scale = scale * second_values(table, scanned)
    with np.errstate(invalid="ignore"):
        margin = (table["ci_high"] - table["estimate"]) * scale.abs()
    return table.assign(label=label, scale=scale, effect=table["estimate"] * scale, margin=margin)


def second_values(table: pd.DataFrame, scanned: Collection[str]) -> np.ndarray:
    """Return the value of each row's second parameter, which may differ by condition and by `scanned` column."""
    keys = [column for column in ("condition", *scanned) if column in table]
    values = table[[*keys, "parameter", "value"]].drop_duplicates([*keys, "parameter"])
    wanted = table[keys].assign(parameter=table["parameter2"])
    return np.asarray(wanted.merge(values, how="left", on=[*keys, "parameter"])["value"])


def ranked(sizes: pd.Series, labels: pd.Series) -> list[str]:
    """Return the distinct labels, by the largest absolute size that each has."""
    largest = sizes.abs().groupby(labels, sort=False).max()
    return list(largest.sort_values(ascending=False, kind="stable").index)


def is_approximate(table: pd.DataFrame) -> pd.Series:
    return table["note"].str.startswith(APPROXIMATE)
