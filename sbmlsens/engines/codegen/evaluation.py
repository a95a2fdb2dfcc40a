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
_TEMPORARY_NUMBERS = 4_000_000  # paths are evaluated in chunks, so that about this many values are held at once
_FEWEST_PATHS = 256  # in a chunk: an operation on fewer is mostly Python's overhead
_MANY_NODES = 200  # from so many nodes on, a chunk that narrow is evaluated in layers
_FEWEST_IN_LAYERS = 16  # paths in a chunk, where layers share that overhead among many nodes


class Evaluator:
    """A program and the values of its inputs."""

    def __init__(self, program: Program, inputs: np.ndarray) -> None:
        self.program = program
        self.inputs = inputs
        self._constants = np.empty(0)
        self._layered: dict[tuple[Node, ...], Layers] = {}

    @property
    def constants(self) -> np.ndarray:
        """The value of each constant node. It is computed afresh when an estimator has added nodes."""
        if len(self._constants) != len(self.program.instructions):
            self._constants = self.program.constants(self.inputs)
        return self._constants

    def constant(self, nodes: Sequence[Node]) -> np.ndarray:
        return self.constants[np.asarray(nodes, dtype=np.intp)]

    def __call__(self, nodes: Sequence[Node], state: np.ndarray, time: Any) -> np.ndarray:
        """Return an array (node, path), given `state` (variable, path) and one time or one a path."""
        result = np.empty((len(nodes), state.shape[1]))
        layers = self._layers(nodes)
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
        """Return the nodes in layers, or None if they are too few or cannot be taken so."""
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
            by_node = self.program.run(nodes, _OVER_PATHS, lambda n: self.leaf(n, state, np.float64(time)), {})
        return np.array([np.mean(values) for values in by_node])

    def statistics(self, nodes: Sequence[Node], inside: Mapping[Node, np.ndarray], time: float) -> np.ndarray:
        """Return each node's statistic, given the values on some paths of all that its statistics hold `inside`."""
        with np.errstate(all="ignore"):
            by_node = self.program.run(nodes, _OVER_PATHS, lambda n: self.leaf(n, (), np.float64(time)), dict(inside))
        return np.array([np.mean(values) for values in by_node])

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
        nonzero = np.empty((len(nodes), len(window[0])), dtype=bool)
        for row, (low, high) in enumerate(self.bounds(nodes, box, window)):
            nonzero[row] = (low != 0) | (high != 0)
        return nonzero

    def leaf(self, node: Node, variables: Any, time: Any) -> Any:
        """Return the value of a constant, a variable or the time."""
        if self.program.is_constant(node):
            return self.constants[node]
        _, *index = self.program.instructions[node]
        return variables[index[0]] if index else time
