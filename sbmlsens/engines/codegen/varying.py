"""Formulas with one variable changed at a time. Each change costs what reads that variable, however long a sum is."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sbmlsens.engines.codegen.evaluation import Evaluator
from sbmlsens.engines.codegen.program import ARRAY_OPERATIONS, Node


class Varying:
    """Some `nodes` about a `state`, which is an array (variable, ...), at a `time`."""

    def __init__(self, evaluate: Evaluator, nodes: Sequence[Node], state: np.ndarray, time: Any) -> None:
        self._program = evaluate.program
        self._nodes = nodes
        self.state = state
        self._leaf = partial(evaluate.leaf, variables=state, time=time)
        self._unchanged: dict[Node, Any] = {}
        self._steps: dict[int, list[Node]] = defaultdict(list)  # by variable, all that changes with it, in order
        self._readers: dict[int, list[int]] = defaultdict(list)
        for node in self._program.plan(nodes):
            for i in self._program.variables(node):
                self._steps[i].append(node)
        for place, node in enumerate(nodes):
            for i in self._program.variables(node):
                self._readers[i].append(place)

    def readers(self, i: int) -> list[int]:
        """Return the places of the nodes that read variable i."""
        return self._readers[i]

    @np.errstate(all="ignore")
    def at(self, i: int, value: np.ndarray) -> np.ndarray:
        """Return the values of those nodes, as (reader, ...), where that variable alone has another `value`."""
        changed: dict[Node, Any] = {}
        for node in self._steps[i]:
            operation = self._program.instructions[node][0]
            arguments = self._program.arguments(node)
            given = [changed[a] if a in changed else self._as_before(a) for a in arguments]
            changed[node] = ARRAY_OPERATIONS[operation](*given) if arguments else value
        return np.array([changed[self._nodes[place]] for place in self._readers[i]])

    def _as_before(self, node: Node) -> Any:
        if node not in self._unchanged:
            self._program.run([node], ARRAY_OPERATIONS, self._leaf, self._unchanged)
        return self._unchanged[node]
