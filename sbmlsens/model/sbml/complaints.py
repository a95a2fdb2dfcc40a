"""Say what libsbml found wrong with a file, in terms of the file and with a remedy."""

import re
from typing import Any

import libsbml

# These errors are about notes, annotations, SBO terms, metaids and the names of units. None alters the dynamics.
_HARMLESS = {*range(10307, 10310), 10311, *range(10401, 10405), *range(10801, 10806)}
_LONGEST_DETAIL = 300  # characters of a message that has no translation
_MEND = "Mend it, or export the model again."
_NO_LEVEL = "The xmlns, level and version of <sbml> name no known SBML. Export the model as Level 2 or 3."

# libsbml gives one number to several faults, so most are told by their words. The groups fill the text.
_BY_WORDS = {
    r"(\w+) (\w+) attribute must be a double": "The {1} of a <{0}> is no number. Write it as 0.5 or 1e-3.",
    r"(\w+) (\w+) attribute must be an integer": "The {1} of a <{0}> is no whole number. Write it with digits alone.",
    r"(\w+) (\w+) attribute must have a value of": "A <{0}> needs true or false, in small letters, for '{1}'.",
    r"Attribute '(\S+)' is not part of .* <(\w+)>": "A <{1}> has no attribute '{0}' here. Remove or respell it.",
    r"Element '(\S+)' is not part of": "An element <{0}> does not belong here. Move it, remove it, or respell it.",
    r"attribute '(\w+)' is missing|missing the '(\w+)' attribute": "The attribute '{0}' is missing. Add it.",
    r"<(\w+)> is not valid in SBML Level": "SBML at this level has no <{0}> in its formulas. Write it another way.",
    r"The MathML namespace '(\S+)' was not found": 'A formula lacks its namespace. Write <math xmlns="{0}">.',
    r"should not be encountered here|cannot be used directly following": (
        "A <math> holds text, or more than one value. Write the formula in MathML, inside one <apply>."
    ),
}
_BY_NUMBER = {
    libsbml.InvalidIdSyntax: "An id has other than letters, digits and _, or starts with a digit. Rename it.",
    libsbml.BadCsymbolDefinitionURLValue: "A <csymbol> is none that SBML defines. Check its definitionURL.",
    libsbml.InvalidNamespaceOnSBML: _NO_LEVEL,
    libsbml.InvalidSBMLLevelVersion: _NO_LEVEL,
    libsbml.FailedMathMLReadOfInteger: "A <cn> is empty, or too large for an integer. Write it with the type real.",
    libsbml.FailedMathMLReadOfDouble: "A <cn> is empty, or its number is out of range. Write a finite number.",
    libsbml.OneOfEachListOf: "The model has two lists of one kind. Join them.",
    libsbml.IncorrectOrderInModel: "The model's lists are out of the order that Level 2 needs. Export it again.",
    libsbml.EmptyListElement: "A list is empty, which this level does not allow. Remove it.",
    libsbml.EmptyListInReaction: "A reaction has an empty list or an empty <kineticLaw>. Remove or fill it.",
}


def complaints(document: Any) -> list[str]:
    """Return a message for each error that bears on the dynamics."""
    errors = (document.getError(index) for index in range(document.getNumErrors()))
    return [f"Line {error.getLine()}: {_translated(error)}" for error in errors if _is_serious(error)]


def _is_serious(error: Any) -> bool:
    is_package_read = error.getPackage() in ("core", "comp", "")
    return is_package_read and error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getErrorId() not in _HARMLESS


def _translated(error: Any) -> str:
    detail = " ".join(error.getMessage().strip().splitlines()[-1].split())
    for pattern, text in _BY_WORDS.items():
        if match := re.search(pattern, detail):
            return text.format(*filter(None, match.groups()))
    if error.getErrorId() in _BY_NUMBER:
        return _BY_NUMBER[error.getErrorId()]
    detail = "" if detail.startswith("Reference:") else f"{detail[:_LONGEST_DETAIL]} "
    return f"{error.getShortMessage()}. {detail}{_MEND}"
