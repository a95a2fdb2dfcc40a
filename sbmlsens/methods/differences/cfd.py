"""Coupled finite differences."""

from dataclasses import dataclass

from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.methods.differences.quotient import FiniteDifference


@dataclass(frozen=True, kw_only=True)
class CFD(FiniteDifference):
    """Finite differences under the split coupling (Anderson 2012). The first choice among them.

    The options are `step`, `relative` and `central`; see `FiniteDifference`.
    """

    name = "cfd"
    recipe = Recipe(sides=2)
