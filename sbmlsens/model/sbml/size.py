"""Choose the system size: the number of molecules in one of the model's units of substance."""

import math
import numbers
from typing import Any

import libsbml

from sbmlsens.errors import SbmlsensError, listing, warn
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.network import SYSTEM_SIZE
from sbmlsens.model.sbml.dialects import Dialect
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.scope import Scope
from sbmlsens.support.text import significant

_AVOGADRO = 6.02214076e23  # the SI value; a formula's `avogadro` is the older one that SBML fixes
_LARGEST_AUTO_COUNT = 1000  # the initial count that the size 'auto' gives the most abundant species
_NEARLY_0 = 1e-300  # dividing by a smaller amount could overflow
# An amount is whole to within this share: tools store counts through Avogadro's number, which has been revised.
_WHOLE_TOLERANCE = 1e-5
_SMALL_CONCENTRATION = 10  # a model in moles whose values are all under this is seldom in counts
_TINY_VOLUME = 1e-3  # one molecule is then a concentration that no law was written for
_MOST_COUNTABLE = 1e9  # molecules; declared units that give more are not used unasked
_LARGEST_SCALE = 100  # a unit with a larger power of ten counts as undeclared
_MOLECULES_PER_UNIT = {"mole": _AVOGADRO, "avogadro": _AVOGADRO, "item": 1.0, "dimensionless": 1.0}


def choose_system_size(
    request: Any, amounts: dict[str, float], scope: Scope, dialect: Dialect, remarks: Remarks
) -> float:
    """Return the size that `request` asks for, given the initial `amounts` of reacting species."""
    largest = max(amounts.values(), default=0.0)
    automatic = significant(_LARGEST_AUTO_COUNT / (largest if largest > _NEARLY_0 else 1.0), 4)
    if request is None:
        return _size_of_the_file(amounts, automatic, scope, dialect, remarks)
    if request == "auto":
        size = automatic
        if largest > 0:
            reason = f"the largest initial count is about {_LARGEST_AUTO_COUNT}"
        else:
            reason = "an arbitrary choice, as every reacting species starts at 0"
    elif request == "units":
        size, reason = _from_units(scope), "from the declared units"
    elif isinstance(request, numbers.Real) and 0 < float(request) < math.inf:
        size, reason = float(request), "as given"
    else:
        raise SbmlsensError(f"The system size is {request!r}. Give a positive number, 'auto' or 'units'.")
    remarks.note(f"{SYSTEM_SIZE} {size:g} molecules per unit of substance ({reason}).")
    return size


def _size_of_the_file(
    amounts: dict[str, float], automatic: float, scope: Scope, dialect: Dialect, remarks: Remarks
) -> float:
    """Return the size where the user asks for none: by the units if the file's tool goes by them, or else 1."""
    fractional = [f"{s} = {a:g}" for s, a in amounts.items() if abs(a - round(a)) > _WHOLE_TOLERANCE * a]
    largest = max(amounts.values(), default=0.0)
    if dialect.trusts_units and (fractional or not largest) and (size := _countable_size(largest, scope)):
        what = f"{SYSTEM_SIZE} {size:g} molecules per unit of substance, by the units, as in {dialect.tool}"
        remarks.caution(what, "system_size (--system-size) gives another.")
        return size

    remedy = f"system_size (--system-size): a number such as {automatic:g}, 'auto' or 'units'"
    if fractional:
        raise SbmlsensError(
            f"Initial amounts are not whole numbers ({listing(fractional, 3)}), so they are not molecule counts. "
            f"Say how many molecules make one unit with {remedy}."
        )
    remarks.note("Initial amounts are whole, so they are read as molecule counts (system size 1).")
    if dialect.in_counts:
        return 1.0
    concentrations = [s for s in amounts if scope.species[s].isSetInitialConcentration()]
    if 0 < largest <= _SMALL_CONCENTRATION and any(_molecules_per_unit(scope, s) > 1 for s in concentrations):
        warn(
            f"{listing(concentrations, 3)}: the initial values are small concentrations, and are read as molecule "
            f"counts. If they are not counts, set {remedy}."
        )
    elif not largest and (tiny := [s for s in amounts if _volume(scope, s) < _TINY_VOLUME]):
        what = f"One molecule of {tiny[0]} is read as a concentration of {1 / _volume(scope, tiny[0]):g}"
        remarks.caution(
            what, "Set system_size (--system-size), or the compartment's size to 1 if the laws are in counts."
        )
    return 1.0


def _volume(scope: Scope, species: str) -> float:
    """Return a species' amount over its symbol at time 0, or 1 where that is not a usable number."""
    values = {given.symbol: given.value for given in scope.inputs.values()}
    volume = ex.evaluate(scope.size(species, scope.initial), values)
    return volume if 0 < volume < math.inf else 1.0


def _countable_size(largest: float, scope: Scope) -> float | None:
    """Return the size by the declared units, unless it is 1, or makes more molecules than anyone simulates."""
    try:
        size = _from_units(scope)
    except SbmlsensError:
        return None
    # Where all starts at 0, a concentration of 1 stands for what is to come.
    amount = largest or max((_volume(scope, species) for species in scope.reacting), default=1.0)
    return size if size != 1 and size * amount < _MOST_COUNTABLE else None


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
        return _MOLECULES_PER_UNIT.get("mole" if name == "substance" else name, math.nan)
    size = 1.0
    for unit in definition.getListOfUnits():
        if unit.getExponentAsDouble() != 1 or abs(unit.getScale()) >= _LARGEST_SCALE:
            return math.nan
        base = _MOLECULES_PER_UNIT.get(libsbml.UnitKind_toString(unit.getKind()), math.nan)
        size *= base * unit.getMultiplier() * 10.0 ** unit.getScale()
    return size
