"""The formulas of the chemical Langevin equation, dX = Σ ζ (λ dt + √λ dW), and their slopes (Gillespie 2000)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbmlsens.engines.codegen.parts import ChannelCode
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.codegen.slopes import Slopes
from sbmlsens.model.network.products import Jump


@dataclass(frozen=True)
class Flow:
    """A channel's `rate`, which is negative where it runs backwards, and its slopes.

    The slopes are keyed by the number of a variable, or of a constant. `counts` are those that it reads or changes.
    """

    jump: Jump
    rate: Node
    by_variable: Mapping[int, Node]
    by_constant: Mapping[int, Node]
    counts: tuple[int, ...]


class Equation:
    """The equation of a smooth `process`, with its slopes by the parameters at some `places` among the inputs.

    Parameters reach the laws through a few constants, whose slopes are the `coefficients` (parameter, constant).
    `start_slopes` (parameter, variable) are those of the initial state. `largest_jumps` holds, for each count that
    channels change, the most that one firing changes it by.
    """

    def __init__(self, process: Process, places: np.ndarray) -> None:
        self.process = process
        self.program = program = process.program
        self._variables = [program.add("variable", i) for i in range(len(process.variables))]
        self._parameters = [program.add("input", place) for place in places.tolist()]
        self._slopes = Slopes(program, [*self._variables, *self._parameters])

        channels = [channel for channel in process.channels if not channel.backward]
        self.largest_jumps = {i: size for i, size in enumerate(np.abs(process.jumps()).max(axis=1, initial=0)) if size}
        rates = [program.add("multiply", channel.scale, channel.unguarded) for channel in channels]
        constants = [n for n in program.schedule(rates, program.is_constant) if program.is_constant(n)]
        constants = [node for node in constants if self._slopes(node)]
        slopes = Slopes(program, [*self._variables, *constants])
        self.flows = [
            self._flow(channel, rate, slopes(rate), constants) for channel, rate in zip(channels, rates, strict=True)
        ]
        self.coefficients = self._by_parameter(constants)
        self.start_slopes = self._by_parameter(process.initial)
        self._gradients = [self._gradient(output, [*self._variables, *self._parameters]) for output in process.outputs]

    def output_slopes(self, output: int, state: np.ndarray, time: float) -> list[np.ndarray]:
        """Return an output's slopes as (variable, path), and as (parameter, path)."""
        return np.split(self.process.evaluate(self._gradients[output], state, time), [len(self._variables)])

    def _flow(self, channel: ChannelCode, rate: Node, slopes: Mapping[Node, Node], constants: Sequence[Node]) -> Flow:
        by_variable = {i: slopes[leaf] for i, leaf in enumerate(self._variables) if leaf in slopes}
        by_constant = {c: slopes[leaf] for c, leaf in enumerate(constants) if leaf in slopes}
        counts = sorted(self.largest_jumps.keys() & {*by_variable, *dict(channel.jump)})
        return Flow(channel.jump, rate, by_variable, by_constant, tuple(counts))

    def _gradient(self, node: Node, leaves: Sequence[Node]) -> list[Node]:
        return [self._slopes(node).get(leaf, self.program.zero) for leaf in leaves]

    def _by_parameter(self, constants: Sequence[Node]) -> np.ndarray:
        nodes = [slope for node in constants for slope in self._gradient(node, self._parameters)]
        return self.process.evaluate.constant(nodes).reshape(len(constants), len(self._parameters)).T
