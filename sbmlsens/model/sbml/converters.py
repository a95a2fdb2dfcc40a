"""Turn other tools' model files into SBML, with those tools' own libraries."""

import re
from pathlib import Path

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.sbml.xmltext import check_plain, root_name
from sbmlsens.support import limits
from sbmlsens.support.extras import require, run_apart

# Antimony wants every function defined, so our own draw gets a stand-in, which is taken out of the SBML again.
_GEOMETRIC = "function geometric(mean) mean; end; "
_GEOMETRIC_IN_SBML = re.compile(r'<functionDefinition [^>]*\bid="geometric".*?</functionDefinition>', re.DOTALL)


def is_antimony(text: str) -> bool:
    """Every Antimony model assigns or reacts something; an error page that is saved as text does not."""
    return not text.lstrip("\ufeff \t\r\n").startswith("<") and bool(re.search("=|->", text))


def from_antimony(text: str, label: str) -> str:
    if re.search(r"\bimport\s*\"", text):
        raise SbmlsensError(f"{label} imports another file, which is not followed. Paste that file in.")
    if any(len(line) > limits.FORMULA_CHARACTERS for line in text.splitlines()):
        raise SbmlsensError(f"{label} has a line of over {limits.FORMULA_CHARACTERS:,} characters. Split it.")
    script = Path(__file__).with_name("antimony_script.py")
    text = text.lstrip("\ufeff")
    lacks_geometric = re.search(r"\bgeometric\s*\(", text) and not re.search(r"\bfunction\s+geometric\b", text)
    reply = run_apart(
        script, _GEOMETRIC + text if lacks_geometric else text, "antimony", "antimony", "Reading Antimony"
    )
    if "error" in reply:
        raise SbmlsensError(f"{label} is neither SBML nor valid Antimony: {reply['error']}")
    return _GEOMETRIC_IN_SBML.sub("", reply["sbml"]) if lacks_geometric else str(reply["sbml"])


def is_copasi(text: str) -> bool:
    return root_name(text) == "COPASI"


def from_copasi(text: str, label: str) -> tuple[str, str, float]:
    """Return the SBML of a .cps file, its dialect and its initial time. COPASI's current model is left alone."""
    plain = check_plain(text, label)
    copasi = require("COPASI", "copasi", "Reading a COPASI model")
    model = copasi.CRootContainer.addDatamodel()
    try:
        if not model.loadModelFromString(plain, ""):
            raise SbmlsensError(f"COPASI cannot read {label}. Open it there, and save it again.")
        corrects_powers = model.getModel().getModelType() == copasi.CModel.ModelType_deterministic
        origin = float(model.getModel().getInitialTime())
        sbml = str(model.exportSBMLToString(3, 1))
    except copasi.CCopasiException:
        sbml = ""
    finally:
        copasi.CRootContainer.removeDatamodel(model)
    if not sbml:
        raise SbmlsensError(f"COPASI cannot write {label} as SBML. Export it there, to see why.")
    return sbml, "copasi" if corrects_powers else "copasi-stochastic", origin
