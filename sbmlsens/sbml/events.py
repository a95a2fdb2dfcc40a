"""Read SBML events."""

from typing import Any

from sympy import Expr

from sbmlsens.network import expressions as ex
from sbmlsens.network.network import Event
from sbmlsens.sbml.mathml import FormulaError
from sbmlsens.sbml.scope import Scope


def read_event(name: str, element: Any, scope: Scope) -> Event:
    def optional(part: Any) -> Expr | None:
        return scope.translate(part.getMath()) if part is not None and part.isSetMath() else None

    index_of = {variable: index for index, variable in enumerate(scope.variables)}
    state, early = {*scope.variables.values(), ex.TIME}, element.getUseValuesFromTriggerTime()
    assignments, sizes = [], []
    for assignment in (a for a in element.getListOfEventAssignments() if a.isSetMath()):
        target, value = assignment.getVariable(), scope.translate(assignment.getMath())
        if target not in scope.variables:
            raise FormulaError(f"assigns '{target}', which is no free species, parameter or compartment. Mend it")
        if target in scope.species and target not in scope.rate_rules:
            size = scope.size(target, scope.running)
            value = value * size * scope.system_size
            if early and not state.isdisjoint(ex.symbols_in(size)):
                sizes.append((scope.variables[target], size))
        assignments.append((index_of[target], value))
    trigger, delay = element.getTrigger(), optional(element.getDelay())
    return Event(
        id=name,
        trigger=ex.truth(scope.without_draws(scope.translate(trigger.getMath()))),
        assignments=tuple(assignments),
        delay=None if delay == 0 else delay,
        priority=optional(element.getPriority()),
        initial_value=trigger.getInitialValue(),
        persistent=trigger.getPersistent(),
        values_from_trigger_time=early,
        late_sizes=tuple(sizes),
    )
