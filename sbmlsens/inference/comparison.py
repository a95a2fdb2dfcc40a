"""Compare models that were fitted to the same data."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
from scipy import special

from sbmlsens.errors import SbmlsensError
from sbmlsens.results import Fit

_READING = ("model", "system_size", "combinatorial", "readings", "observations", "equilibrate")  # what a model is
_NO_WORSE = 0.01  # in the log-likelihood: a search ends so near its optimum


def compare(fits: Sequence[Any]) -> pd.DataFrame:
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise SbmlsensError("compare takes two or more results of fit. Give each as an argument of its own.")
    for number, fit in enumerate(fits, 1):
        _check(number, fit, fits[0])
    rows = []
    for number, fit in enumerate(fits):
        sizes = {"parameters": len(fit.values), "log_likelihood": fit.run["log_likelihood"]}
        test = _test(number, fits)
        rows.append({"model": fit.run["model_name"], **sizes, "aic": fit.aic, "bic": fit.bic, **test})
    table = pd.DataFrame(rows)
    table.insert(table.columns.get_loc("bic") + 1, "delta_aic", table["aic"] - table["aic"].min())
    return table


def _check(number: int, fit: Fit, first: Fit) -> None:
    if "data" not in fit.run:
        raise SbmlsensError(f"Fit {number} is from a version that did not count every cell. Fit it again.")
    if fit.run["objective"] is None:
        raise SbmlsensError(
            f"Fit {number} did not reach its optimum. Fit it again, with more time or from other values."
        )
    if math.isnan(fit.aic):
        raise SbmlsensError(
            f"Fit {number} is by {fit.run['criterion']}, which gives no likelihood to compare. Use method fsp if the "
            "model is small enough, or compare the fits' plots."
        )
    if fit.run["data"] != first.run["data"]:
        raise SbmlsensError(f"Fits 1 and {number} are not of the same measurements. Fit both to the same cells.")
    if fit.run["densities"] != first.run["densities"]:
        raise SbmlsensError(
            f"Of the fits 1 and {number}, one has chances of counts where the other has densities, as normal noise "
            "gives. Give both the same kind of noise."
        )


def _test(number: int, fits: Sequence[Fit]) -> dict[str, Any]:
    """Return the likelihood-ratio test of a fit against the largest other one that is a special case of it."""
    fit = fits[number]
    nested = [other for other, candidate in enumerate(fits) if _is_special_case(candidate, fit)]
    if not nested:
        return {"nested": math.nan, "statistic": math.nan, "p_value": math.nan, "note": ""}
    other = max(nested, key=lambda other: len(fits[other].values))
    gain = fit.run["log_likelihood"] - fits[other].run["log_likelihood"]
    freedom = len(fit.values) - len(fits[other].values)
    if gain < -_NO_WORSE:
        note = (
            f"it fits worse than its special case in row {other}, so it missed its optimum or its bounds exclude that"
        )
        return {"nested": other, "statistic": 2 * gain, "p_value": math.nan, "note": note}
    statistic = 2 * max(gain, 0.0)
    note = f"tested against row {other}, with {freedom} more parameter{'s' * (freedom > 1)}"
    return {"nested": other, "statistic": statistic, "p_value": float(special.chdtrc(freedom, statistic)), "note": note}


def _is_special_case(small: Fit, large: Fit) -> bool:
    """Whether one model, with the same values of all that neither fits, frees more parameters in the `large` fit."""
    if len(small.values) >= len(large.values) or any(small.run[key] != large.run[key] for key in _READING):
        return False
    free_in_small, free_in_large = small.run["fitted"], large.run["fitted"]  # by id, the column that it varies by
    if any(id_ not in free_in_large or by not in (None, free_in_large[id_]) for id_, by in free_in_small.items()):
        return False
    held = [id_ for id_ in large.run["values"] if id_ not in free_in_large]
    return all(small.run["values"].get(id_) == large.run["values"][id_] for id_ in held)
