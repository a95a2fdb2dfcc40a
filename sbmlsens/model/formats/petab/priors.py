"""The priors of a PEtab problem's parameters, in either version's words."""

import math
from collections.abc import Mapping

import numpy as np

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.data import Prior
from sbmlsens.model.formats.petab.parameters import number

_ON_ITS_SCALE = "parameterscale"  # starts the name of a prior for the value on the parameter's own scale
_OF_THE_LOGARITHM = "log"
# By name: SciPy's law, and its arguments in the order in which PEtab gives them.
_LAWS = {
    "normal": ("norm", ("loc", "scale")),
    "laplace": ("laplace", ("loc", "scale")),
    "cauchy": ("cauchy", ("loc", "scale")),
    "gamma": ("gamma", ("a", "scale")),
    "exponential": ("expon", ("scale",)),
    "rayleigh": ("rayleigh", ("scale",)),
    "chisquare": ("chi2", ("df",)),
    "uniform": ("uniform", ("low", "high")),
}


def support(row: Mapping[str, str], scale: str) -> tuple[float, float]:
    """Return the values that a prior allows, which bound the parameter too."""
    start, name = _kind(row)
    if name != "uniform":
        return 0.0 if start == _OF_THE_LOGARITHM or "loc" not in _LAWS[name][1] else -math.inf, math.inf
    if not _cell(row):
        return -math.inf, math.inf
    ends = _numbers(row, 2)
    if start == _ON_ITS_SCALE and scale != "lin":
        with np.errstate(over="ignore"):
            ends = np.power(10.0 if scale == "log10" else math.e, ends).tolist()
    return ends[0], ends[1]


def prior(row: Mapping[str, str], scale: str) -> Prior | None:
    """Return a prior that does more than bound its parameter."""
    start, name = _kind(row)
    if name == "uniform" and start != _OF_THE_LOGARITHM:
        return None
    from scipy import stats  # slow to import

    law_name, arguments = _LAWS[name]
    numbers = _numbers(row, len(arguments))
    if name == "uniform":
        law = stats.loguniform(*numbers)
    elif name == "laplace":  # the log density of SciPy's own underflows
        law = stats.laplace_asymmetric(1.0, *numbers)
    else:
        law = getattr(stats, law_name)(**dict(zip(arguments, numbers, strict=True)))
    if not np.isfinite(law.median()):
        raise SbmlsensError(f"The PEtab prior of '{row['parameterId']}' is {_cell(row)!r}. Give it a scale above 0.")
    if start == _ON_ITS_SCALE:
        return Prior(law, scale, has_jacobian=False)
    return Prior(law, "log" if start and name != "uniform" else "lin", has_jacobian=True)


def _kind(row: Mapping[str, str]) -> tuple[str, str]:
    """Return how a prior's name starts, and the law."""
    written = row.get("priorDistribution") or row.get("objectivePriorType") or "parameterScaleUniform"
    plain = written.lower().replace("-", "")
    start = next((start for start in (_ON_ITS_SCALE, _OF_THE_LOGARITHM) if plain.startswith(start)), "")
    if (name := plain.removeprefix(start)) not in _LAWS:
        raise SbmlsensError(
            f"The PEtab prior of '{row['parameterId']}' is the unknown {written!r}. Use one of {', '.join(_LAWS)}."
        )
    return start, name


def _cell(row: Mapping[str, str]) -> str:
    return row.get("priorParameters") or row.get("objectivePriorParameters") or ""


def _numbers(row: Mapping[str, str], count: int) -> list[float]:
    parts = _cell(row).split(";")
    if len(parts) != count:
        wanted = "two numbers, as in 2;4" if count == 2 else "one number"
        raise SbmlsensError(f"The PEtab prior of '{row['parameterId']}' is {_cell(row)!r}. Give {wanted}.")
    return [number(part, f"prior of {row['parameterId']}", infinite=True) for part in parts]
