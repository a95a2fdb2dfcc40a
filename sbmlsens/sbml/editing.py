"""Make changed copies of a model, as a PEtab condition, a SED-ML file or a live simulator asks."""

import contextlib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import libsbml

from sbmlsens.errors import SbmlsensError
from sbmlsens.network import expressions as ex
from sbmlsens.network.starting import ROUNDING_ERROR
from sbmlsens.sbml.dialects.dialect import nodes_in
from sbmlsens.sbml.document import read_document
from sbmlsens.sbml.mathml import FormulaError
from sbmlsens.sbml.remarks import Remarks
from sbmlsens.sbml.scope import Scope
from sbmlsens.sbml.sources import Source

_SETTERS = {
    "value": "setValue",
    "size": "setSize",
    "initialAmount": "setInitialAmount",
    "initialConcentration": "setInitialConcentration",
}


@dataclass(frozen=True)
class Overrides:
    """Global `parameters` to set, which are added if the model lacks them, and then `initial` values.

    An initial value is a number, or the id of a parameter. A species' is in its symbol's units. Of the
    names that the model lacks, only the `extra` ones may be given one.
    """

    parameters: Mapping[str, float]
    initial: Mapping[str, float | str]
    extra: Collection[str]


class Editor:
    """A model's document, to look at and to change."""

    def __init__(self, source: Source) -> None:
        self._source, self._remarks = source, Remarks(source.notes)
        self._document = read_document(source, self._remarks)
        self.model = self._document.getModel()

    def edited(self) -> Source:
        return replace(self._source, text=libsbml.writeSBMLToString(self._document), notes=self._remarks.notes())

    def ids(self) -> set[str]:
        """Return the ids that an output can read."""
        scope = Scope(self.model, Remarks())
        return {*scope.ids, *scope.inputs}

    def read_ids(self) -> set[str]:
        """Return the ids that the model's formulas read."""
        return {node.getName() for node in nodes_in(self.model) if node.getType() == libsbml.AST_NAME}

    def set_attribute(self, path: Sequence[str], attribute: str, value: float) -> str | None:
        """Set a number of the element at a `path` of ids, and return its public id, or None if there is none."""
        reaction = self.model.getReaction(path[-2]) if len(path) > 1 else None
        if reaction is not None and reaction.isSetKineticLaw():
            element, public = reaction.getKineticLaw().getParameter(path[-1]), "_".join(path[-2:])
        else:
            element, public = self._element(path[-1]), path[-1]
        setter = getattr(element, _SETTERS.get(attribute, ""), None)
        if setter is None or self.model.getInitialAssignment(public) or self.model.getAssignmentRuleByVariable(public):
            return None
        setter(value)
        return f"init({public})" if isinstance(element, libsbml.Species) else public

    def override(self, overrides: Overrides) -> None:
        if (self._document.getLevel(), self._document.getVersion()) == (2, 1):  # which has no initial assignments
            self._document.setLevelAndVersion(2, 4, False)
            self.model = self._document.getModel()
        for name, value in (*overrides.parameters.items(), *overrides.initial.items()):
            if self.model.getAssignmentRuleByVariable(name) is not None:
                raise SbmlsensError(f"The PEtab tables set '{name}', which a rule of the model sets too. Remove one.")
            element = self._element(name)
            if element is None and name not in overrides.parameters and name not in overrides.extra:
                raise SbmlsensError(
                    f"A PEtab condition sets '{name}', which the model does not define. Mend the column."
                )
            self._start_at(element or self._new_parameter(name), value)

    def _element(self, name: str) -> Any:
        return self.model.getParameter(name) or self.model.getSpecies(name) or self.model.getCompartment(name)

    def _new_parameter(self, name: str) -> Any:
        element = self.model.createParameter()
        element.setConstant(True)
        if element.setId(name) != libsbml.LIBSBML_OPERATION_SUCCESS or not name:
            raise SbmlsensError(f"'{name}' in the PEtab tables is no valid id. Rename it.")
        return element

    def _start_at(self, element: Any, value: float | str) -> None:
        self.model.removeInitialAssignment(element.getId())
        if isinstance(value, str):
            node = libsbml.ASTNode(libsbml.AST_NAME)
            node.setName(value)
            self.assign(element.getId(), node)
        elif isinstance(element, libsbml.Species):
            (element.setInitialAmount if element.getHasOnlySubstanceUnits() else element.setInitialConcentration)(value)
        else:
            (element.setSize if isinstance(element, libsbml.Compartment) else element.setValue)(value)

    def assign(self, name: str, formula: Any) -> None:
        assignment = self.model.createInitialAssignment()
        assignment.setSymbol(name)
        assignment.setMath(formula)


def with_overrides(source: Source, overrides: Overrides) -> Source:
    editor = Editor(source)
    editor.override(overrides)
    return editor.edited()


def with_initial_assignments(current: Source, original: Source) -> tuple[Source, list[str]]:
    """Give `current` those of `original`'s initial assignments that still hold, and list the others."""
    editor, earlier = Editor(current), Editor(original)
    scope = Scope(editor.model, Remarks())
    values = {given.symbol: given.value for given in scope.inputs.values()} | {ex.TIME: 0.0}
    holding, stale = list[Any](), list[Any]()
    for assignment in earlier.model.getListOfInitialAssignments():
        name = assignment.getSymbol()
        if name in scope.assignments or not assignment.isSetMath():
            continue
        holds = False
        with contextlib.suppress(FormulaError):
            assigned = ex.evaluate(scope.translate(assignment.getMath(), scope.initial), values)
            holds = math.isclose(assigned, ex.evaluate(scope.initial(name), values), rel_tol=ROUNDING_ERROR)
        (holding if holds else stale).append(assignment)
    for assignment in holding:
        editor.assign(assignment.getSymbol(), assignment.getMath())
    return editor.edited() if holding else current, [assignment.getSymbol() for assignment in stale]
