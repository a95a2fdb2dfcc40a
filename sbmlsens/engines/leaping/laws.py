"""Give a law a value between whole counts, such that a fraction of a molecule acts as the chance of one.

Two things are done to it. The kernel itself gives a law no negative count.

1. The guard, which stops a channel while a reactant is short, becomes a ramp. If the channel needs n molecules, its
   rate rises in a line from 0 at n - 1 to the law's value at n. A law such as k X is such a ramp already.
2. A part that bends with one count, such as 1/(1 + X²), becomes a line from its value at 0 to its value at 1.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.codegen.degree import degree
from sbmlsens.engines.codegen.parts import ChannelCode
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.leaping.rounding import Rounding
from sbmlsens.model.network.expressions import STEPS
from sbmlsens.support import limits

_PRODUCTS = ("multiply", "divide")


def net_laws(process: Process) -> set[str]:
    """Return the ids of the laws that may be negative. Each has a forward channel and a backward one."""
    return {channel.id for channel in process.channels if channel.backward}


class LawRewriter:
    def __init__(self, process: Process, rounding: Rounding) -> None:
        self._process, self._program, self._rounding = process, process.program, rounding
        self._net_laws = net_laws(process)
        self._start = process.initial_state()

    def rewritten(self, channel: ChannelCode) -> ChannelCode:
        program = self._program
        is_net = channel.id in self._net_laws
        ramped = self._ramped_reactants(channel, is_net)

        def at_least_needed(count: Node) -> Node:
            i = self._rounding.counts[count]
            return program.add("maximum", program.number(ramped[i]), count) if i in ramped else count

        shape = self._rounding.in_conditions(channel.unguarded, at_least_needed)
        if not is_net:  # a net rate balances between two whole counts, and must stay as it is there
            shape = _Straightener(self._process, self._start, except_for=ramped).straightened(shape)
        if channel.backward:  # a maximum has its first argument's slope at a tie, and only one direction may have it
            shape = program.add("maximum", program.zero, shape)
        elif is_net or self._may_be_negative(channel, ramped):
            shape = program.add("maximum", shape, program.zero)
        for i, needed in ramped.items():
            shape = program.add("times", shape, self._ramp(i, needed))
        if self._process.stands_still is not None:
            shape = program.add("select", self._process.stands_still, program.zero, shape)
        rate = program.add("multiply", channel.scale, shape)
        return replace(channel, shape=shape, unguarded=shape, rate=rate, incidents={})

    def _ramped_reactants(self, channel: ChannelCode, is_net: bool) -> dict[int, int]:
        """Return the reactants that need a ramp, each with the molecules that a firing takes."""
        ramped = {}
        for i, change in channel.jump:
            if change >= 0 or not self._process.whole[i]:
                continue
            is_own_ramp = is_net or (change == -1 and degree(self._program, channel.unguarded, [i]) == 1)
            if not (is_own_ramp and self._stops_when_short(channel, i, -change)):
                ramped[i] = -change
        return ramped

    def _ramp(self, reactant: int, needed: int) -> Node:
        program = self._program
        excess = program.add("variable", reactant)
        if needed > 1:
            excess = program.add("subtract", excess, program.number(needed - 1))
            excess = program.add("maximum", excess, program.zero)
        return program.add("minimum", excess, program.one)

    def _stops_when_short(self, channel: ChannelCode, reactant: int, needed: int) -> bool:
        """Whether a law needs no guard, since it is not positive while the reactant is short."""
        if "blocked" not in channel.incidents:
            return True
        _, high = self._bounds(channel, {reactant: (0, needed - 1)})
        return high <= 0

    def _may_be_negative(self, channel: ChannelCode, ramped: Mapping[int, int]) -> bool:
        """A law that is not negative at whole counts may be so between them."""
        low, _ = self._bounds(channel, {i: (needed, limits.COUNT) for i, needed in ramped.items()})
        return not low >= 0

    def _bounds(self, channel: ChannelCode, narrowed: Mapping[int, tuple[float, float]]) -> tuple[float, float]:
        """Return the range of a law without its guard, where some variables are `narrowed` to a range."""
        box = {}
        for i in self._program.variables(channel.unguarded):
            usual = (0 if self._process.whole[i] else -limits.COUNT, limits.COUNT)
            least, most = narrowed.get(i, usual)
            box[i] = np.float64(least), np.float64(most)
        all_times = np.float64(0), np.float64(limits.COUNT)
        low, high = self._process.evaluate.bounds([channel.unguarded], box, all_times)[0]
        return float(low), float(high)


class _Factor(NamedTuple):
    node: Node
    is_divisor: bool


class _Straightener:
    """Makes each largest part of a law that reads one count alone a line, between the counts 0 and 1."""

    def __init__(self, process: Process, start: np.ndarray, except_for: Collection[int]) -> None:
        self._process, self._program = process, process.program
        self._start, self._except_for = start, except_for
        self._done: dict[Node, Node] = {}

    def straightened(self, node: Node) -> Node:
        if node not in self._done:
            self._done[node] = self._by_kind(node)
        return self._done[node]

    def _by_kind(self, node: Node) -> Node:
        program = self._program
        counts = self._counts_in(node)
        operation = program.instructions[node][0]
        if not counts or operation in STEPS or operation == "variable":
            return node
        if len(counts) == 1:
            return node if counts[0] in self._except_for else self._line_up_to_one(node, counts[0])
        if operation in _PRODUCTS:
            return self._by_factors(node)
        return program.add(operation, *map(self.straightened, program.arguments(node)))

    def _by_factors(self, product: Node) -> Node:
        """Factors that read the same count are taken together: X Y / (K + X) is Y times a function of X."""
        groups: dict[tuple[int, ...], list[_Factor]] = defaultdict(list)
        for factor in self._factors(product):
            groups[self._counts_in(factor.node)].append(factor)
        parts = []
        for counts, factors in groups.items():
            if len(counts) <= 1:
                parts.append(_Factor(self.straightened(self._product(factors)), is_divisor=False))
            else:
                parts += [_Factor(self.straightened(node), is_divisor) for node, is_divisor in factors]
        return self._product(parts)

    def _factors(self, node: Node, is_divisor: bool = False) -> list[_Factor]:
        operation, *arguments = self._program.instructions[node]
        if operation not in _PRODUCTS or len(self._counts_in(node)) < 2:
            return [_Factor(node, is_divisor)]
        first, second = arguments
        second_is_divisor = is_divisor != (operation == "divide")
        return self._factors(first, is_divisor) + self._factors(second, second_is_divisor)

    def _product(self, factors: list[_Factor]) -> Node:
        program = self._program
        above = below = program.one
        for node, is_divisor in factors:
            if is_divisor:
                below = program.add("multiply", below, node)
            else:
                above = program.add("multiply", above, node)
        return above if below == program.one else program.add("divide", above, below)

    def _line_up_to_one(self, node: Node, i: int) -> Node:
        program = self._program
        if degree(program, node, [i]) <= 1:
            return node
        count = program.add("variable", i)
        at_zero = program.rewritten(node, {count: program.zero}.get)
        at_one = program.rewritten(node, {count: program.one}.get)
        if not np.isfinite(self._process.evaluate([at_zero, at_one], self._start[:, None], 0.0)).all():
            return node
        rise = program.add("multiply", count, program.add("subtract", at_one, at_zero))
        line = program.add("add", at_zero, rise)
        return program.add("select", program.add("less", count, program.one), line, node)

    def _counts_in(self, node: Node) -> tuple[int, ...]:
        return tuple(i for i in self._program.variables(node) if self._process.whole[i])
