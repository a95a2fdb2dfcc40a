"""Rewrite a process so that its formulas keep their meaning where a count is a fraction, or negative.

No formula changes where the counts are whole and not negative. Elsewhere, each kind of formula reads them its own way:

- A law is joined up between whole counts, as `laws` explains.
- A condition, wherever it stands, reads the nearest whole counts. So does an event.
- An output reads a debt as 0. A linear one keeps the fraction of a debt, since such fractions have a mean of 0.
"""

from collections.abc import Iterator
from dataclasses import replace

from sbmlsens.engines.codegen.degree import degree
from sbmlsens.engines.codegen.parts import ChannelCode, EventCode
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.leaping.bursts import with_products_apart
from sbmlsens.engines.leaping.laws import LawRewriter
from sbmlsens.engines.leaping.rounding import Rounding
from sbmlsens.model.network.expressions import STEPS


def for_real_counts(process: Process, whole_outputs: bool = False) -> Process:
    """Return the process for leaping.

    With `whole_outputs`, every output reads the nearest whole counts. That suits single paths, but not their means.
    """
    assert not process.delayed  # the methods that leap refuse those
    rounding = Rounding(process)
    laws = LawRewriter(process, rounding)

    def output(root: Node) -> Node:
        is_linear = degree(process.program, root, rounding.counts.values()) <= 1
        return rounding.in_conditions(root, rounding.without_whole_debts if is_linear else rounding.without_debts)

    def channel(code: ChannelCode) -> Iterator[ChannelCode]:
        burst = code.burst and code.burst.mapped(lambda root: rounding.in_conditions(root, lambda count: count))
        return with_products_apart(replace(laws.rewritten(code), burst=burst), process.program)

    def event(code: EventCode) -> EventCode:
        if code.restarts:
            return code.mapped(lambda root: _in_rate_rule(root, rounding))
        return code.mapped(rounding.everywhere)

    return replace(
        process,
        channels=tuple(part for code in process.channels for part in channel(code)),
        events=tuple(map(event, process.events)),
        alarms=tuple(map(rounding.everywhere, process.alarms)),
        functionals=tuple(functional.mapped(output) for functional in process.functionals),
        outputs=tuple(map(rounding.everywhere if whole_outputs else output, process.outputs)),
    )


def _in_rate_rule(root: Node, rounding: Rounding) -> Node:
    """Rewrite a formula of the event that restarts a rate rule.

    The rule reads real counts, and its conditions read whole ones. But the event notices a change by comparing a count
    with its own copy of it, and that comparison must see the fraction too.
    """
    program = rounding.program

    def compares_with_copy(node: Node) -> bool:
        if program.instructions[node][0] != "equal":
            return False
        sides = program.arguments(node)
        are_variables = all(program.instructions[side][0] == "variable" for side in sides)
        return are_variables and sum(side in rounding.counts for side in sides) == 1

    def rule(node: Node) -> Node | None:
        if node in rounding.counts:
            return rounding.without_debts(node)
        if program.instructions[node][0] not in STEPS:
            return None
        parts = program.schedule([node], program.is_constant)
        return None if any(map(compares_with_copy, parts)) else rounding.everywhere(node)

    return program.rewritten(root, rule)
