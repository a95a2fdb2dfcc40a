"""GillesPy2. Its laws are propensities in counts, whatever the volume, and it flags every one as reversible."""

from typing import Any

import libsbml

from sbmlsens.model.sbml.dialects.dialect import AS_WRITTEN, Dialect, define_keywords, nodes_in, read_as_concentrations
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.sources import Source


def _recognises(source: Source, model: Any) -> bool:
    """It signs nothing, but it always writes the same things."""
    compartments = [compartment.getId() for compartment in model.getListOfCompartments()]
    if compartments != ["vol"] or model.isSetId() or model.getLevel() != 3:
        return False
    in_moles = all(s.isSetInitialAmount() and s.getSubstanceUnits() == "mole" for s in model.getListOfSpecies())
    return in_moles and all(reaction.getReversible() for reaction in model.getListOfReactions())


def _adapt(model: Any, remarks: Remarks) -> None:
    if read_as_concentrations(model):
        remarks.caution("GillesPy2's formulas are in counts, so no species is divided by the volume", AS_WRITTEN)
        remarks.departures.add("in counts")
    for species in model.getListOfSpecies():
        species.setHasOnlySubstanceUnits(True)
    if any(node.getType() == libsbml.AST_FUNCTION_LOG for node in nodes_in(model)):
        what = "GillesPy2 writes both log() and log10() as the logarithm to base 10, which is how they are read"
        remarks.caution(what, "If the natural logarithm was meant, change the file's <log/> to <ln/>.")
    define_keywords(model, {"t": "time"})


GILLESPY2 = Dialect("gillespy2", "GillesPy2", _recognises, _adapt, in_counts=True, flags_mean_nothing=True)
