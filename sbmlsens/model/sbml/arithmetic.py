"""Parameters whose value a file writes as arithmetic on numbers, as in `mu := 1/(2*365)`."""

from typing import Any

import libsbml

from sbmlsens.model.sbml.mathml import subtrees
from sbmlsens.model.sbml.remarks import Remarks

_ARITHMETIC_OPERATORS = (
    libsbml.AST_PLUS,
    libsbml.AST_MINUS,
    libsbml.AST_TIMES,
    libsbml.AST_DIVIDE,
    libsbml.AST_FUNCTION_POWER,
    libsbml.AST_POWER,
)


def written_as_arithmetic(model: Any) -> dict[str, Any]:
    """Return the rule or initial assignment of each such parameter."""
    setters = {a.getSymbol(): a for a in model.getListOfInitialAssignments()}
    setters |= {rule.getVariable(): rule for rule in model.getListOfRules() if rule.isAssignment()}
    return {
        name: setter
        for name, setter in setters.items()
        if model.getParameter(name) is not None and setter.isSetMath() and _is_arithmetic(setter.getMath())
    }


def replace_by_values(model: Any, remarks: Remarks) -> None:
    """Give each such parameter the value of its formula, and remove the formula."""
    for name, setter in written_as_arithmetic(model).items():
        model.getParameter(name).setValue(libsbml.SBMLTransforms.evaluateASTNode(setter.getMath()))
        model.getParameter(name).setConstant(True)
        setter.removeFromParentAndDelete()
        remarks.note_of("A formula of numbers alone is read as the value of a parameter", name)


def _is_arithmetic(root: Any) -> bool:
    return all(node.isNumber() or node.getType() in _ARITHMETIC_OPERATORS for node in subtrees(root))
