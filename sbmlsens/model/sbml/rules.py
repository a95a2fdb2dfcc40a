"""Check a model's rules, and read its rate rules."""

from typing import Any

from sympy import Expr

from sbmlsens.model.sbml.dialects.dialect import nodes_in
from sbmlsens.model.sbml.obstacles import Obstacles
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.scope import Scope


def check_rules(scope: Scope, obstacles: Obstacles) -> None:
    """Record the rules that are at fault, and tell the scope which ids algebraic rules leave unknown."""
    for index, rule in enumerate(scope.model.getListOfRules()):
        if not rule.isAlgebraic():
            continue
        if unknowns := _unknowns(rule, scope):
            scope.algebraic |= unknowns
        else:
            cause = "is not supported. Solve it for one variable, as an assignment rule"
            obstacles.add("The algebraic rule", rule.getId() or f"number {index + 1}", cause)
    for name in (*scope.rules, *scope.assignments):
        if name not in scope.ids or name in scope.reactions:
            obstacles.add("The assignment to", name, "sets no species, parameter or compartment. Define it")
    listed = {participant.species for participants in scope.participants.values() for participant in participants}
    for name in scope.rate_rules:
        if name not in scope.variables:
            obstacles.add("The rate rule for", name, "sets no species, parameter or compartment. Remove it")
        elif name in listed and not scope.species[name].getBoundaryCondition():
            obstacles.add("The rate rule for", name, "changes what reactions change too. Make it a boundary species")
    if not scope.reacting and (scope.rate_rules or not scope.variables):
        reason = "Only rate rules change it" if scope.rate_rules else "No reaction or event changes anything in it"
        obstacles.add("", "", f"{reason}, so nothing jumps. Use an ODE solver, or write its changes as reactions.")


def _unknowns(rule: Any, scope: Scope) -> set[str]:
    """Return the ids in an algebraic rule that may vary and that nothing else sets."""
    elements = scope.species | scope.compartments | scope.parameters
    read = {node.getName() for node in nodes_in(rule)} & elements.keys()
    return {
        name for name in read if not (elements[name].getConstant() or name in scope.rules or name in scope.variables)
    }


def read_flows(scope: Scope, obstacles: Obstacles, remarks: Remarks) -> tuple[tuple[int, Expr], ...]:
    """Return the index of each variable that has a rate rule, with its rate of change."""
    flows = []
    for index, name in enumerate(scope.variables):
        if name in scope.rate_rules:
            with obstacles.at("The rate rule for", name, [name]):
                flows.append((index, scope.without_draws(scope.translate(scope.rate_rules[name].getMath()))))
            remarks.note_of("A rate rule changes it smoothly between firings, with no noise of its own", name)
    return tuple(flows)
