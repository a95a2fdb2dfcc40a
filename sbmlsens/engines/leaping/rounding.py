"""The ways in which a formula can read a count that is a fraction, or negative."""

from collections.abc import Callable

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.model.network.expressions import STEPS


def whole_variables(process: Process) -> list[int]:
    """Return the variables that are whole on an exact path: the counts of molecules, and those of firings."""
    counters = process.counters
    return [i for i, whole in enumerate(process.whole) if whole or i in counters]


class Rounding:
    """Adds nodes to a process's `program`. `counts` gives the variable that each count's node reads."""

    def __init__(self, process: Process) -> None:
        self.program = process.program
        self.counts = {self.program.add("variable", i): i for i in whole_variables(process)}

    def everywhere(self, root: Node) -> Node:
        """Return a formula that reads the nearest whole counts."""
        return self.program.rewritten(root, lambda node: self._nearest(node) if node in self.counts else None)

    def in_conditions(self, root: Node, elsewhere: Callable[[Node], Node]) -> Node:
        """Return a formula whose conditions and other steps read the nearest whole counts.

        Its other parts read `elsewhere(count)` in place of a count.
        """

        def rule(node: Node) -> Node | None:
            if self.program.instructions[node][0] in STEPS:
                return self.everywhere(node)
            return elsewhere(node) if node in self.counts else None

        return self.program.rewritten(root, rule)

    def without_debts(self, count: Node) -> Node:
        return self.program.add("maximum", count, self.program.zero)

    def without_whole_debts(self, count: Node) -> Node:
        """Read -2.3 as -0.3."""
        program = self.program
        whole_debt = program.add("minimum", program.add("trunc", count), program.zero)
        return program.add("subtract", count, whole_debt)

    def _nearest(self, count: Node) -> Node:
        program = self.program
        return program.add("floor", program.add("add", self.without_debts(count), program.number(0.5)))
