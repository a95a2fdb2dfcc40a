"""COPASI, iBioSim and SimBiology, whose files need no editing."""

from typing import Any

from sbmlsens.model.sbml.dialects.dialect import Dialect
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.sources import Source


def _is_from_copasi(source: Source, model: Any) -> bool:
    return "COPASI" in source.signature or "http://www.copasi.org/static/sbml" in source.text


def _warn_of_constraints(model: Any, remarks: Remarks) -> None:
    if model.getNumConstraints():
        what = "iBioSim ends a path when one of the model's constraints fails, and here every path goes on"
        remarks.caution(what, "To stop the reactions, write an event that sets their rates to 0.")


# COPASI corrects A^2 unless a model's rate laws are marked as stochastic, which only a .cps file says.
COPASI = Dialect(
    "copasi",
    "COPASI",
    _is_from_copasi,
    powers="likely",
    power_caveat="COPASI's stochastic solver takes A*(A - 1) by default",
    trusts_units=True,
)
COPASI_STOCHASTIC = Dialect(
    "copasi-stochastic",
    "COPASI",
    power_caveat="COPASI does so only because the rate laws are marked as stochastic, as in any model that it imports",
    trusts_units=True,
)

_IBIOSIM_DRAWS = "uniform normal exponential gamma lognormal chisq laplace cauchy rayleigh poisson binomial bernoulli"
IBIOSIM = Dialect(
    "ibiosim",
    "iBioSim",
    lambda source, model: 'metaid="iBioSim' in source.text,
    _warn_of_constraints,
    in_counts=True,
    random_functions=frozenset(_IBIOSIM_DRAWS.split()),
)

# Its stochastic solvers take mass action only, and work the propensities out for themselves.
SIMBIOLOGY = Dialect(
    "simbiology",
    "SimBiology",
    lambda source, model: "<SimBiology" in source.text,
    powers="likely",
    power_caveat="SimBiology writes the ODE's law, and not the propensity",
)
