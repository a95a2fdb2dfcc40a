"""How a scan appears in a table: a column for each scanned id, and a note on the rows of a point that failed."""

from collections.abc import Mapping, Sequence

import pandas as pd

FAILED = "failed"  # the first word of such a note

# The names that mean something of their own in some table, view or plot.
_TAKEN = (
    "approximate bar ci_high ci_low condition converged effect elasticity estimate fit group is_zero label level "
    "margin mean method model name negligible note output parameter parameter2 path place point relative_error samples "
    "sampling_error scale sd smallness start stderr time value what"
)


def column_for(id_: str) -> str:
    return f"scan({id_})" if id_ in _TAKEN.split() else id_


def in_words(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in point.items())


def points_in_words(table: pd.DataFrame, scanned: Mapping[str, str]) -> pd.Series:
    """Return each row's point as text. `scanned` gives the name to show for each of its columns."""
    names: Sequence[str] = list(scanned.values())
    rows = table[list(scanned)].itertuples(index=False)
    return pd.Series([in_words(dict(zip(names, values, strict=True))) for values in rows], table.index, dtype=object)
