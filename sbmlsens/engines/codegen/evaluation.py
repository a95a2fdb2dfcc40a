"""Run a program on NumPy arrays, at given parameter values."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sbmlsens.engines.codegen.intervals import Interval, interval_operations, point
from sbmlsens.engines.codegen.layers import Layers
from sbmlsens.engines.codegen.program import ARRAY_OPERATIONS, Node, Operations, Program

_INTERVAL_OPERATIONS = interval_operations(ARRAY_OPERATIONS)
_OVER_PATHS: Operations = {
    **ARRAY_OPERATIONS,
    "mean": np.mean,
    "cov": lambda a, b: np.mean((a - np.mean(a)) * (b - np.mean(b))),
}
_TEMPORARY_NUMBERS = 4_000_000
# An operation on fewer paths is mostly Python's overhead, so from so many nodes on they are taken in layers.
_FEWEST_PATHS, _MANY_NODES, _FEWEST_IN_LAYERS = 256, 200, 16


class Evaluator:
    """A program and the values of its inputs."""

    def __init__(self, program: Program, inputs: np.ndarray) -> None:
        self.program = program
        self.inputs = inputs
        self._constants = np.empty(0)
        self._layered: dict[tuple[Node, ...], Layers] = {}

    @property
    def constants(self) -> np.ndarray:
        """The value of each constant node. Estimators add nodes of their own, so this keeps up."""
        if len(self._constants) != len(self.program.instructions):
            self._constants = self.program.constants(self.inputs)
        return self._constants

    def constant(self, nodes: Sequence[Node]) -> np.ndarray:
        return self.constants[np.asarray(nodes, dtype=np.intp)]

    def __call__(self, nodes: Sequence[Node], state: np.ndarray, time: Any) -> np.ndarray:
        """Return an array (node, path), given `state` (variable, path) and one time or one a path."""
        result, layers = np.empty((len(nodes), state.shape[1])), self._layers(nodes)
        width = max(_TEMPORARY_NUMBERS // len(self.constants), _FEWEST_IN_LAYERS if layers else _FEWEST_PATHS)
        for start in range(0, state.shape[1], width):
            part = slice(start, start + width)
            times = time[part] if isinstance(time, np.ndarray) else np.float64(time)
            if layers and state[:, part].shape[1] <= _FEWEST_PATHS:
                leaf = partial(self.leaf, variables=state[:, part], time=times)
                with np.errstate(all="ignore"):
                    result[:, part] = layers.values(ARRAY_OPERATIONS, self.constants, leaf, state[:, part].shape[1:])
                continue
            for row, value in enumerate(self.run(nodes, state[:, part], times)):
                result[row, part] = value
        return result

    def _layers(self, nodes: Sequence[Node]) -> Layers | None:
        if len(nodes) < _MANY_NODES:
            return None
        if (key := tuple(nodes)) not in self._layered:
            self._layered[key] = Layers(self.program, key)
        return self._layered[key] if self._layered[key].are_usable else None

    def run(self, nodes: Sequence[Node], variables: Any, time: Any) -> list[Any]:
        """Evaluate with broadcasting. `variables` is anything indexed by variable."""
        with np.errstate(all="ignore"):
            return self.program.run(nodes, ARRAY_OPERATIONS, lambda n: self.leaf(n, variables, time), {})

    def over_paths(self, nodes: Sequence[Node], state: np.ndarray, time: float) -> np.ndarray:
        """Return each node's statistic over the paths of `state`, or its mean if it holds none."""
        with np.errstate(all="ignore"):
            found = self.program.run(nodes, _OVER_PATHS, lambda n: self.leaf(n, state, np.float64(time)), {})
        return np.array([np.mean(values) for values in found])

    def statistics(self, nodes: Sequence[Node], inside: Mapping[Node, np.ndarray], time: float) -> np.ndarray:
        """Return each node's statistic, given the values on some paths of all that its statistics hold `inside`."""
        with np.errstate(all="ignore"):
            found = self.program.run(nodes, _OVER_PATHS, lambda n: self.leaf(n, (), np.float64(time)), dict(inside))
        return np.array([np.mean(values) for values in found])

    def bounds(self, nodes: Sequence[Node], box: Any, time: Interval) -> list[Interval]:
        """Bound `nodes` over a `box` that holds an interval for each variable."""

        def leaf(node: Node) -> Interval:
            value = self.leaf(node, box, time)
            return point(value) if self.program.is_constant(node) else value

        with np.errstate(all="ignore"):
            return self.program.run(nodes, _INTERVAL_OPERATIONS, leaf, {})

    def may_be_nonzero(self, nodes: Sequence[Node], box: Any, window: Interval) -> np.ndarray:
        """Return an array (node, case) that says where a node may be other than 0, given arrays by case."""
        if layers := self._layers(nodes):
            leaf = partial(self.leaf, variables=box, time=window)
            with np.errstate(all="ignore"):
                low, high = layers.bounds(_INTERVAL_OPERATIONS, self.constants, leaf, window[0].shape)
            return (low != 0) | (high != 0)
        found = np.empty((len(nodes), len(window[0])), dtype=bool)
        for row, (low, high) in enumerate(self.bounds(nodes, box, window)):
            found[row] = (low != 0) | (high != 0)
        return found

    def leaf(self, node: Node, variables: Any, time: Any) -> Any:
        """Return the value of a constant, a variable or the time."""
        if self.program.is_constant(node):
            return self.constants[node]
        _, *index = self.program.instructions[node]
        return variables[index[0]] if index else time
