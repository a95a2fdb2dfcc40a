"""Give each path its own values of some inputs.

The constants that hold those inputs become variables that nothing changes. Kernels, events and outputs then read them
as they read any other variable, and need to know nothing of this.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sbmlsens.engines.codegen.parts import ChannelCode
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import ARRAY_OPERATIONS, Node
from sbmlsens.errors import listing

_MAY_TURN_NEGATIVE = ("subtract", "negate", "log", "sin", "cos", "tan")  # though their arguments are positive


class PerPathInputs:
    """`process` is the given one, with a variable for each constant that holds an input at one of the `places`.

    The given process must have no derivatives. Messages name such a variable by the `ids` of those inputs.
    """

    def __init__(self, process: Process, places: np.ndarray, ids: Sequence[str]) -> None:
        process = process.with_own_program()
        self._program = program = process.program
        self._inputs = [program.add("input", place) for place in places.tolist()]
        self._varying = set(self._inputs)
        for node in range(len(program.instructions)):
            if program.is_constant(node) and not self._varying.isdisjoint(program.arguments(node)):
                self._varying.add(node)
        self._constants = process.evaluate.constants
        self._first_variable = len(process.variables)
        self._variables: dict[Node, Node] = {}

        process = replace(
            process,
            channels=tuple(map(self._channel, process.channels)),
            events=tuple(event.mapped(self._rewritten) for event in process.events),
            functionals=tuple(functional.mapped(self._rewritten) for functional in process.functionals),
            alarms=tuple(map(self._rewritten, process.alarms)),
            outputs=tuple(map(self._rewritten, process.outputs)),
            step_bounds=tuple(map(self._rewritten, process.step_bounds)),
        )
        names = dict(zip(self._inputs, ids, strict=True))
        self.process = replace(
            process,
            variables=process.variables + tuple(self._name(node, names) for node in self._variables),
            whole=process.whole + (False,) * len(self._variables),
            initial=(*process.initial, *self._variables),
        )
        self._schedule = program.schedule(self.process.initial, lambda node: node not in self._varying)

    def initial_values(self, values: np.ndarray) -> np.ndarray:
        """Return the variables (variable, path) at time 0, given the `values` (input, path). No count is rounded."""
        known = dict(zip(self._inputs, values, strict=True))
        with np.errstate(all="ignore"):
            for node in self._schedule:
                if node not in self._varying:
                    known[node] = self._constants[node]
                elif node not in known:
                    operation, *arguments = self._program.instructions[node]
                    known[node] = ARRAY_OPERATIONS[operation](*(known[argument] for argument in arguments))
        state = np.empty((len(self.process.initial), values.shape[1]))
        for row, node in enumerate(self.process.initial):
            state[row] = known[node]
        return state

    def _name(self, root: Node, names: dict[Node, str]) -> str:
        held = self._program.schedule([root], lambda node: node not in self._varying)
        return names.get(root) or f"a formula of {listing(names[node] for node in held if node in names)}"

    def _channel(self, channel: ChannelCode) -> ChannelCode:
        """A rate was proved to keep its sign only at the given values. Where others make it negative, it is now 0."""
        program = self._program
        nodes = program.schedule([channel.rate], lambda node: program.is_constant(node) and node not in self._varying)
        may_turn = any(program.instructions[node][0] in _MAY_TURN_NEGATIVE for node in nodes)
        has_negative = bool((self._constants[nodes] < 0).any())
        changed = channel.mapped(self._rewritten)
        if changed.rate == channel.rate or not (may_turn or has_negative):
            return changed
        rate = program.add("maximum", changed.rate, program.zero)
        return replace(changed, scale=program.one, shape=rate, rate=rate)

    def _rewritten(self, root: Node) -> Node:
        return self._program.rewritten(root, self._variable_for)

    def _variable_for(self, node: Node) -> Node | None:
        # One that is not finite sits in a branch that is never taken, or else fails the run in any case.
        if node not in self._varying or not np.isfinite(self._constants[node]):
            return None
        if node not in self._variables:
            self._variables[node] = self._program.add("variable", self._first_variable + len(self._variables))
        return self._variables[node]
