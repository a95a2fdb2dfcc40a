"""Read SBML events."""

from collections.abc import Mapping
from typing import Any

from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.network import Event
from sbmlsens.model.sbml.mathml import FormulaError
from sbmlsens.model.sbml.scope import Scope


def read_event(name: str, element: Any, scope: Scope) -> Event:
    def optional(part: Any) -> Expr | None:
        return scope.translate(part.getMath()) if part is not None and part.isSetMath() else None

    index_of = {variable: index for index, variable in enumerate(scope.variables)}
    state = {*scope.variables.values(), ex.TIME}
    values_from_trigger_time = element.getUseValuesFromTriggerTime()
    assignments: dict[str, Expr] = {}
    late_sizes = []
    for assignment in element.getListOfEventAssignments():
        if not assignment.isSetMath():
            continue
        target = assignment.getVariable()
        value = scope.translate(assignment.getMath())
        if target not in scope.variables:
            raise FormulaError(f"assigns '{target}', which is no free species, parameter or compartment. Mend it")
        if target in scope.species and target not in scope.rate_rules:
            size = scope.size(target, scope.running)
            value = value * size * scope.system_size
            if values_from_trigger_time and not state.isdisjoint(ex.symbols_in(size)):
                late_sizes.append((scope.variables[target], size))
        assignments[target] = value
    for species, (amount, size) in _diluted(assignments, scope).items():
        is_assigned = species in assignments
        assignments[species] = amount / size
        if values_from_trigger_time:
            read_late = scope.size(species, scope.running) if is_assigned else amount
            late_sizes.append((scope.variables[species], read_late))
    trigger = element.getTrigger()
    delay = optional(element.getDelay())
    return Event(
        id=name,
        trigger=ex.truth(scope.without_draws(scope.translate(trigger.getMath()))),
        assignments=tuple((index_of[target], value) for target, value in assignments.items()),
        delay=None if delay == 0 else delay,
        priority=optional(element.getPriority()),
        initial_value=trigger.getInitialValue(),
        persistent=trigger.getPersistent(),
        values_from_trigger_time=values_from_trigger_time,
        late_sizes=tuple(late_sizes),
    )


def _diluted(assignments: Mapping[str, Expr], scope: Scope) -> dict[str, tuple[Expr, Expr]]:
    """Return the amount and the new size of each concentration under a rate rule whose compartment is resized.

    The amount is kept. One that the event assigns too is taken in the old size.
    """
    changes = {scope.variables[target]: value for target, value in assignments.items()}
    diluted = {}
    for species in (name for name in scope.variables if name in scope.species and name in scope.rate_rules):
        size = scope.size(species, scope.running)
        new_size = ex.substitute(size, changes)
        if new_size != size:
            diluted[species] = assignments.get(species, scope.variables[species]) * size, new_size
    return diluted
