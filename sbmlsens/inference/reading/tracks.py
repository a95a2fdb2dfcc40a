"""Find out whether the same cells were measured several times."""

import math
import re

import numpy as np
import pandas as pd

_ID = re.compile(
    r"(cell|track|trace|trajectory|path|object|lineage|nucleus|particle|roi)"
    r"[ _.-]*(id|no\.?|nr|num|number|index|label|name|#)?|id",
    re.IGNORECASE,
)
_FEWEST_AT_A_TIME = 5  # cells, for their ranks to say which are high
_BEYOND_CHANCE = 3.5  # standard errors


def looks_like_an_id(column: str) -> bool:
    return bool(_ID.fullmatch(column))


def are_dependent(ids: np.ndarray, times: np.ndarray, groups: np.ndarray, values: pd.DataFrame) -> bool:
    """Whether a cell that is high at one time is also high at its next, in any column of `values`.

    Cells are ranked within their `groups`, which share a time and a condition.
    """
    if np.median(np.bincount(groups)) < _FEWEST_AT_A_TIME:
        groups = np.zeros_like(groups)
    ranks = values.reset_index(drop=True).groupby(groups).rank(pct=True)
    ranks = np.nan_to_num((ranks - ranks.groupby(groups).transform("mean")).to_numpy())
    order = np.lexsort((times, ids))
    earlier, later = order[:-1], order[1:]
    is_pair = (ids[earlier] == ids[later]) & (times[earlier] != times[later])
    products = ranks[earlier[is_pair]] * ranks[later[is_pair]]
    spreads = np.sqrt(np.square(products).sum(axis=0))
    return bool((products.sum(axis=0) > _BEYOND_CHANCE * np.where(spreads > 0, spreads, math.inf)).any())
