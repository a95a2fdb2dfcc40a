"""BioNetGen, and PySB, which simulates with it. Both write A^2 for what their stochastic solver reads as A(A - 1)."""

import re
from typing import Any

import libsbml

from sbmlsens.model.sbml.dialects.dialect import AS_WRITTEN, Dialect, read_as_concentrations
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.sources import Source


def _count_outside_laws(model: Any, remarks: Remarks) -> None:
    """A species is a concentration in BioNetGen's laws, but a count in its initial values and observables."""
    species = read_as_concentrations(model)
    if not species:
        return
    compartment_of = {element.getId(): element.getCompartment() for element in species}
    for reaction in model.getListOfReactions():
        law = reaction.getKineticLaw()
        if law is not None and law.isSetMath():
            law.setMath(_divided(law.getMath(), compartment_of))
    for element in species:
        element.setHasOnlySubstanceUnits(True)
    remarks.caution("BioNetGen's initial values and observables are counts, whatever the volume", AS_WRITTEN)
    remarks.departures.add("in counts")


def _divided(formula: Any, compartment_of: dict[str, str]) -> Any:
    """Return a copy of `formula` in which each of these species is divided by its compartment."""
    top = libsbml.ASTNode(libsbml.AST_TIMES)  # so that the formula itself can be replaced
    top.addChild(formula.deepCopy())
    stack = [top]
    while stack:
        node = stack.pop()
        for index in range(node.getNumChildren()):
            child = node.getChild(index)
            if child.getType() == libsbml.AST_NAME and child.getName() in compartment_of:
                quotient = libsbml.ASTNode(libsbml.AST_DIVIDE)
                for name in (child.getName(), compartment_of[child.getName()]):
                    operand = libsbml.ASTNode(libsbml.AST_NAME)
                    operand.setName(name)
                    quotient.addChild(operand)
                node.replaceChild(index, quotient)
            else:
                stack.append(child)
    return top.getChild(0).deepCopy()


def _is_from_pysb(source: Source, model: Any) -> bool:
    ids = [species.getId() for species in model.getListOfSpecies()]
    return bool(ids) and all(re.fullmatch(r"__s\d+", name) for name in ids)


BIONETGEN = Dialect(
    "bionetgen",
    "BioNetGen",
    lambda source, model: "BioNetGen" in source.signature,
    _count_outside_laws,
    powers="falling",
    in_counts=True,
)
PYSB = Dialect("pysb", "PySB", _is_from_pysb, powers="falling", in_counts=True)
