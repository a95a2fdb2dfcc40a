"""Make changed copies of a model, as a PEtab condition, a SED-ML file or a live simulator asks."""

import contextlib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import libsbml

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.equilibration import LATER_PERIOD
from sbmlsens.model.network.starting import ROUNDING_ERROR
from sbmlsens.model.sbml.dialects.dialect import nodes_in
from sbmlsens.model.sbml.document import read_document
from sbmlsens.model.sbml.mathml import FormulaError
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.scope import Scope
from sbmlsens.model.sbml.sources import Source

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
    names that the model lacks, only the `extra` ones may be given one. `later` holds the values that PEtab 2 sets
    once the model has equilibrated, and is None for anything else.
    """

    parameters: Mapping[str, float]
    initial: Mapping[str, float | str]
    extra: Collection[str]
    later: Mapping[str, float | str] | None = None


class Editor:
    """A model's document, to look at and to change."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._remarks = Remarks(source.notes)
        self._document = read_document(source, self._remarks)
        self.model = self._document.getModel()

    def edited(self) -> Source:
        return replace(self._source, text=libsbml.writeSBMLToString(self._document), notes=self._remarks.notes())

    def ids(self) -> set[str]:
        """Return the ids that an output can read."""
        scope = Scope(self.model, Remarks())
        return {*scope.ids, *scope.inputs}

    def constant_ids(self) -> set[str]:
        """Return the parameters and compartments that keep the value which the file gives them."""
        scope = Scope(self.model, Remarks())
        changed = scope.assigned | {rule.getVariable() for rule in self.model.getListOfRules()}
        return {given.id for given in scope.inputs.values() if given.kind in ("parameter", "compartment")} - changed

    def read_ids(self) -> set[str]:
        """Return the ids that the model's formulas read."""
        return {node.getName() for node in nodes_in(self.model) if node.getType() == libsbml.AST_NAME}

    def set_attribute(self, path: Sequence[str], attribute: str, value: float) -> str | None:
        """Set a number of the element at a `path` of ids, and return its public id, or None if there is none."""
        reaction = self.model.getReaction(path[-2]) if len(path) > 1 else None
        if reaction is not None and reaction.isSetKineticLaw():
            element = reaction.getKineticLaw().getParameter(path[-1])
            public = "_".join(path[-2:])
        else:
            element = self._element(path[-1])
            public = path[-1]
        setter = getattr(element, _SETTERS.get(attribute, ""), None)
        if setter is None or self.model.getInitialAssignment(public) or self.model.getAssignmentRuleByVariable(public):
            return None
        setter(value)
        return f"init({public})" if isinstance(element, libsbml.Species) else public

    def input_at(self, path: Sequence[str], attribute: str) -> str | None:
        """Return the id of the input that a number at a `path` of ids sets, or None if it sets none in its own units.

        With no `attribute`, the number is the element's value as a formula reads it.
        """
        inputs = Scope(self.model, Remarks()).inputs
        species = self.model.getSpecies(path[-1])
        if species is None:
            is_value = attribute in ("", "value", "size")
            return next((id_ for id_ in ("_".join(path[-2:]), path[-1]) if is_value and id_ in inputs), None)
        is_amount = attribute == "initialAmount" if attribute else species.getHasOnlySubstanceUnits()
        has_unit_size = self.model.getCompartment(species.getCompartment()).getSize() == 1
        id_ = f"init({path[-1]})"
        return id_ if id_ in inputs and (is_amount == species.isSetInitialAmount() or has_unit_size) else None

    def override(self, overrides: Overrides) -> None:
        if (self._document.getLevel(), self._document.getVersion()) == (2, 1):  # which has no initial assignments
            self._document.setLevelAndVersion(2, 4, False)
            self.model = self._document.getModel()
        for name, value in (*overrides.parameters.items(), *overrides.initial.items()):
            element = self._target(name, name in overrides.parameters or name in overrides.extra)
            self._start_at(element, value)
        if overrides.later:
            self._change_later(overrides.later, overrides.extra)

    def _target(self, name: str, may_be_new: bool) -> Any:
        if self.model.getAssignmentRuleByVariable(name) is not None:
            raise SbmlsensError(f"The PEtab tables set '{name}', which a rule of the model sets too. Remove one.")
        if self._element(name) is None and not may_be_new:
            raise SbmlsensError(f"A PEtab condition sets '{name}', which the model does not define. Mend the column.")
        return self._element(name) or self._new_parameter(name)

    def _change_later(self, changes: Mapping[str, float | str], extra: Collection[str]) -> None:
        """Write the changes as an event that never triggers. `network.equilibration` gives it its time."""
        values = {}
        for name, value in changes.items():
            is_new = self._element(name) is None
            element = self._target(name, name in extra)
            if is_new:
                element.setValue(0.0)
            values[name] = _node(value)
        # PEtab keeps a concentration in a resized compartment, whereas an event keeps the amount.
        for species in self.model.getListOfSpecies():
            name, compartment = species.getId(), species.getCompartment()
            is_ruled = self.model.getAssignmentRuleByVariable(name) is not None
            if compartment in changes and not (species.getHasOnlySubstanceUnits() or is_ruled):
                amount = _applied(libsbml.AST_TIMES, values.get(name) or _node(name), values[compartment])
                values[name] = _applied(libsbml.AST_DIVIDE, amount, _node(compartment))
        event = self.model.createEvent()
        event.setId(LATER_PERIOD)
        event.setUseValuesFromTriggerTime(False)
        trigger = event.createTrigger()
        trigger.setMath(libsbml.ASTNode(libsbml.AST_CONSTANT_FALSE))
        trigger.setInitialValue(False)
        trigger.setPersistent(True)
        for name, formula in values.items():
            self._element(name).setConstant(False)
            assignment = event.createEventAssignment()
            assignment.setVariable(name)
            assignment.setMath(formula)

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
            self.assign(element.getId(), _node(value))
        elif isinstance(element, libsbml.Species) and element.getHasOnlySubstanceUnits():
            element.setInitialAmount(value)
        elif isinstance(element, libsbml.Species):
            element.setInitialConcentration(value)
        elif isinstance(element, libsbml.Compartment):
            element.setSize(value)
        else:
            element.setValue(value)

    def assign(self, name: str, formula: Any) -> None:
        assignment = self.model.createInitialAssignment()
        assignment.setSymbol(name)
        assignment.setMath(formula)


def _node(value: float | str) -> Any:
    """Return the formula for a number or an id."""
    if isinstance(value, str):
        node = libsbml.ASTNode(libsbml.AST_NAME)
        node.setName(value)
    else:
        node = libsbml.ASTNode(libsbml.AST_REAL)
        node.setValue(value)
    return node


def _applied(operator: int, *arguments: Any) -> Any:
    node = libsbml.ASTNode(operator)
    for argument in arguments:
        node.addChild(argument.deepCopy())
    return node


def with_overrides(source: Source, overrides: Overrides) -> Source:
    editor = Editor(source)
    editor.override(overrides)
    return editor.edited()


def with_initial_assignments(current: Source, original: Source) -> tuple[Source, list[str]]:
    """Give `current` those of `original`'s initial assignments that still hold, and list the others."""
    editor, earlier = Editor(current), Editor(original)
    scope = Scope(editor.model, Remarks())
    values = {given.symbol: given.value for given in scope.inputs.values()} | {ex.TIME: 0.0}
    holding, stale = [], []
    for assignment in earlier.model.getListOfInitialAssignments():
        name = assignment.getSymbol()
        if name in scope.assignments or not assignment.isSetMath():
            continue
        holds = False
        with contextlib.suppress(FormulaError):
            assigned = ex.evaluate(scope.translate(assignment.getMath(), scope.initial), values)
            holds = math.isclose(assigned, ex.evaluate(scope.initial(name), values), rel_tol=ROUNDING_ERROR)
        if holds:
            holding.append(assignment)
        else:
            stale.append(name)
    for assignment in holding:
        editor.assign(assignment.getSymbol(), assignment.getMath())
    source = editor.edited() if holding else current
    return source, stale
