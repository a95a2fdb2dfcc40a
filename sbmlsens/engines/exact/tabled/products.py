"""Write formulas as constant x hub x spoke, where the hub is the factor that more of them share.

This is the idea of partial propensities (Ramaswamy, González-Segredo and Sbalzarini 2009), for laws of any form.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.codegen.program import Node, Program


class Products(NamedTuple):
    """Formulas as products. `constants` is an array (formula, any) of nodes.

    `hub` and `spoke` are registers. A formula with fewer than two factors has the register of 1 as its hub.
    """

    constants: np.ndarray
    hub: np.ndarray
    spoke: np.ndarray

    def scales(self, constants: np.ndarray) -> np.ndarray:
        """Return the constant of each formula, given the value of each node."""
        return np.prod(constants[self.constants], axis=1)

    def part(self, formulas: np.ndarray) -> "Products":
        return Products(*(array[formulas] for array in self))


class Registers:
    """The places of a side's values: its own rows, the number 1, the time, and the nodes in the order asked for."""

    def __init__(self, program: Program, side: int) -> None:
        self._program = program
        self.one, self.time = side, side + 1
        self._places = {program.one: self.one}
        self.count = self.time + 1

    def __call__(self, node: Node) -> int:
        if node not in self._places:
            operation, *arguments = self._program.instructions[node]
            if operation in ("variable", "time"):
                self._places[node] = arguments[0] if arguments else self.time
            else:
                self._places[node] = self.count
                self.count += 1
        return self._places[node]

    def nodes(self) -> dict[Node, int]:
        return dict(self._places)


def as_products(program: Program, formulas: Sequence[Node], registers: Registers) -> Products:
    distinct, inverse = np.unique(np.array(formulas, dtype=np.intp), return_inverse=True)
    split = [_split(program, node) for node in distinct.tolist()]
    width = max((len(constants) for constants, _ in split), default=0)
    constants = [nodes + [program.one] * (width - len(nodes)) for nodes, _ in split]
    factors = np.array([(registers(a), registers(b)) for _, (a, b) in split], dtype=np.intp).reshape(-1, 2)

    sharing = np.bincount(np.unique(factors, axis=0).ravel(), minlength=registers.count)
    sharing[registers.one] = sharing.max() + 1
    rank = sharing * registers.count + np.arange(registers.count)
    hub, spoke = np.take_along_axis(factors, np.argsort(-rank[factors], axis=1), axis=1).T
    return Products(
        np.array(constants, dtype=np.intp).reshape(len(split), width)[inverse], hub[inverse], spoke[inverse]
    )


def _split(program: Program, node: Node) -> tuple[list[Node], tuple[Node, Node]]:
    """Return the constant factors of `node`, and two others."""
    constants: list[Node] = []
    core = _without_constants(program, node, constants)
    operation, *factors = program.instructions[core]
    if operation != "multiply":
        return constants, (core, program.one)
    first, second = (_without_constants(program, factor, constants) for factor in factors)
    return constants, (first, second)


def _without_constants(program: Program, node: Node, constants: list[Node]) -> Node:
    """Return `node` without the constants that multiply it, which join the list."""
    if program.is_constant(node):
        constants.append(node)
        return program.one
    operation, *factors = program.instructions[node]
    if operation != "multiply":
        return node
    for constant, rest in (factors, factors[::-1]):
        if program.is_constant(constant):
            constants.append(constant)
            return _without_constants(program, rest, constants)
    return node
