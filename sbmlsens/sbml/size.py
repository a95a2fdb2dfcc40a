"""Choose the system size: the number of molecules in one of the model's units of substance."""

import math
import numbers
from typing import Any

import libsbml

from sbmlsens.errors import SbmlsensError, listing, warn
from sbmlsens.sbml.scope import Scope

_AVOGADRO = 6.02214076e23
_LARGEST_AUTO_COUNT = 1000
_PER_UNIT = {"mole": _AVOGADRO, "avogadro": _AVOGADRO, "item": 1.0, "dimensionless": 1.0}


def choose_system_size(request: Any, amounts: dict[str, float], scope: Scope, notes: list[str]) -> float:
    """Return the size that `request` asks for, given the initial `amounts` of reacting species."""
    largest = max(amounts.values(), default=0.0)
    automatic = float(f"{_LARGEST_AUTO_COUNT / (largest if largest > 1e-300 else 1.0):.4g}")
    if request is None:
        _check_counts(amounts, automatic, scope)
        notes.append("Initial amounts are whole, so they are read as molecule counts (system size 1).")
        return 1.0
    if request == "auto":
        size, reason = automatic, f"the largest initial count is about {_LARGEST_AUTO_COUNT}"
        reason = reason if largest > 0 else "an arbitrary choice, as every reacting species starts at 0"
    elif request == "units":
        size, reason = _from_units(scope), "from the declared units"
    elif isinstance(request, numbers.Real) and 0 < float(request) < math.inf:
        size, reason = float(request), "as given"
    else:
        raise SbmlsensError(f"The system size is {request!r}. Give a positive number, 'auto' or 'units'.")
    notes.append(f"The system size is {size:g} molecules per unit of substance ({reason}).")
    return size


def _check_counts(amounts: dict[str, float], automatic: float, scope: Scope) -> None:
    remedy = f"system_size (--system-size): a number such as {automatic:g}, 'auto' or 'units'"
    if broken := [f"{s} = {a:g}" for s, a in amounts.items() if abs(a - round(a)) > 1e-9 * abs(a)]:
        raise SbmlsensError(
            f"Initial amounts are not whole numbers ({listing(broken, 3)}), so they are not molecule counts. "
            f"Say how many molecules make one unit with {remedy}."
        )
    given = [s for s in amounts if scope.species[s].isSetInitialConcentration()]
    if given and 0 < max(amounts.values()) <= 10 and any(_molecules_per_unit(scope, s) != 1 for s in given):
        warn(
            f"{listing(given, 3)}: the initial values are small concentrations, and are read as molecule "
            f"counts. If they are not counts, set {remedy}."
        )


def _from_units(scope: Scope) -> float:
    sizes = {name: _molecules_per_unit(scope, name) for name in scope.species if name in scope.reacting}
    remedy = "Give system_size (--system-size) a number, or 'auto'."
    if unknown := [name for name, size in sizes.items() if not 0 < size < math.inf]:
        raise SbmlsensError(f"The units of {listing(unknown)} are not declared as moles or items. {remedy}")
    first = next(iter(sizes.values()), 1.0)
    if differing := [name for name, size in sizes.items() if not math.isclose(size, first)]:
        raise SbmlsensError(f"{listing(differing)} and {next(iter(sizes))} differ in their units. {remedy}")
    return first


def _molecules_per_unit(scope: Scope, species: str) -> float:
    """Return the molecules in a species' declared unit of substance, or NaN."""
    model = scope.model
    default = "substance" if model.getLevel() < 3 else model.getSubstanceUnits()
    name = scope.species[species].getSubstanceUnits() or default
    definition = model.getUnitDefinition(name)
    if definition is None:
        return _PER_UNIT.get("mole" if name == "substance" else name, math.nan)
    size = 1.0
    for unit in definition.getListOfUnits():
        plain = unit.getExponentAsDouble() == 1 and abs(unit.getScale()) < 100
        base = _PER_UNIT.get(libsbml.UnitKind_toString(unit.getKind()), math.nan)
        size *= base * unit.getMultiplier() * 10.0 ** unit.getScale() if plain else math.nan
    return size
