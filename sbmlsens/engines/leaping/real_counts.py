"""Rewrite a process so that its formulas keep their meaning where a count is a fraction, or negative."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from sbmlsens.engines.codegen.degree import degree
from sbmlsens.engines.codegen.process import ChannelCode, EventCode, Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.model.network.expressions import STEPS
from sbmlsens.support import limits

_LARGE = np.float64(limits.COUNT)


def for_real_counts(process: Process, whole_outputs: bool = False) -> Process:
    """Return the process for leaping. A condition or an event reads the nearest whole count.

    So does every output if `whole_outputs`, as suits single paths but not their means.
    """
    rewrite = _Rewriter(process)
    return replace(
        process,
        channels=tuple(map(rewrite.channel, process.channels)),
        events=tuple(map(rewrite.event, process.events)),
        functionals=tuple(functional.mapped(rewrite.reading) for functional in process.functionals),
        outputs=tuple(map(rewrite.nearest if whole_outputs else rewrite.reading, process.outputs)),
    )


class _Rewriter:
    def __init__(self, process: Process) -> None:
        self._process = process
        self._program = program = process.program
        self._counts = {program.add("variable", i): i for i, whole in enumerate(process.whole) if whole}
        self._start = process.initial_state()[:, None]
        self._channels_by_id = defaultdict(list)
        for channel in process.channels:
            self._channels_by_id[channel.id].append(channel)

    def channel(self, channel: ChannelCode) -> ChannelCode:
        """Join the rate linearly from where a reactant is short to where it just suffices.

        A fraction of a molecule then acts as the chance of one. The kernel gives a law no negative count.
        """
        program = self._program
        is_signed = any(other.backward for other in self._channels_by_id[channel.id])
        needed = {i: -change for i, change in channel.jump if change < 0 and self._process.whole[i]}
        if is_signed:  # a net rate balances between two whole counts, and must stay as it is there
            ramped = {i: n for i, n in needed.items() if not self._vanishes(channel, i, n)}
        else:
            ramped = {i: n for i, n in needed.items() if n > 1 or not self._is_proportional(channel, i)}

        def at_least_needed(count: Node) -> Node:
            i = self._counts[count]
            return program.add("maximum", program.number(ramped[i]), count) if i in ramped else count

        shape = self._with_whole_conditions(channel.unguarded, at_least_needed)
        shape = shape if is_signed else self._joined(shape, ramped)
        if is_signed or not self._bounds(channel, {i: (np.float64(n), _LARGE) for i, n in ramped.items()})[0] >= 0:
            # Where a net rate is 0, only its forward direction gets a slope.
            shape = program.add("maximum", *((program.zero, shape) if channel.backward else (shape, program.zero)))
        for i, n in ramped.items():
            spare = program.add("variable", i)
            if n > 1:
                spare = program.add("maximum", program.add("subtract", spare, program.number(n - 1)), program.zero)
            shape = program.add("times", shape, program.add("minimum", spare, program.one))
        rate = program.add("multiply", channel.scale, shape)
        return replace(channel, shape=shape, unguarded=shape, rate=rate, incidents={})

    def _joined(self, root: Node, except_for: Collection[int]) -> Node:
        """Make each part of a law that bends with one count alone a line, between the counts 0 and 1."""
        program = self._program
        done: dict[Node, Node] = {}

        def joined(node: Node) -> Node:
            if node not in done:
                done[node] = by_kind(node)
            return done[node]

        def by_kind(node: Node) -> Node:
            read = self._counts_in(node)
            operation = program.instructions[node][0]
            if not read or operation in STEPS or node in self._counts:
                return node
            if len(read) == 1:
                return node if read[0] in except_for else self._line_up_to_one(node, read[0])
            if operation not in ("multiply", "divide"):
                return program.add(operation, *map(joined, program.arguments(node)))
            groups = defaultdict(list)
            for factor, is_divisor in self._factors(node):
                counts = self._counts_in(factor)
                groups[("count", *counts) if len(counts) <= 1 else ("factor", factor)].append((factor, is_divisor))
            parts = []
            for (kind, *_), factors in groups.items():
                if kind == "count":
                    parts.append((joined(self._product(factors)), False))
                else:
                    parts += [(joined(factor), is_divisor) for factor, is_divisor in factors]
            return self._product(parts)

        return joined(root)

    def _counts_in(self, node: Node) -> list[int]:
        return [i for i in self._program.variables(node) if self._process.whole[i]]

    def _factors(self, node: Node, is_divisor: bool = False) -> list[tuple[Node, bool]]:
        operation, *arguments = self._program.instructions[node]
        if operation not in ("multiply", "divide") or len(self._counts_in(node)) < 2:
            return [(node, is_divisor)]
        return self._factors(arguments[0], is_divisor) + self._factors(
            arguments[1], is_divisor ^ (operation == "divide")
        )

    def _product(self, factors: list[tuple[Node, bool]]) -> Node:
        program = self._program
        above = below = program.one
        for factor, is_divisor in factors:
            if is_divisor:
                below = program.add("multiply", below, factor)
            else:
                above = program.add("multiply", above, factor)
        return above if below == program.one else program.add("divide", above, below)

    def _line_up_to_one(self, node: Node, i: int) -> Node:
        program, count = self._program, self._program.add("variable", i)
        if degree(program, node, [i]) <= 1:
            return node
        at_zero, at_one = (program.rewritten(node, {count: value}.get) for value in (program.zero, program.one))
        if not np.isfinite(self._process.evaluate([at_zero, at_one], self._start, 0.0)).all():
            return node
        line = program.add("add", at_zero, program.add("multiply", count, program.add("subtract", at_one, at_zero)))
        return program.add("select", program.add("less", count, program.one), line, node)

    def event(self, event: EventCode) -> EventCode:
        if event.restarts:  # a rate rule compares a count with its own copy of it
            return event.mapped(lambda node: self._with_counts(node, self._not_negative))
        return event.mapped(self.nearest)

    def reading(self, root: Node) -> Node:
        """Rewrite an output. A linear one reads negative crumbs too, as they have a mean of 0."""
        is_linear = degree(self._program, root, self._counts.values()) <= 1
        return self._with_whole_conditions(root, self._without_whole_debts if is_linear else self._not_negative)

    def nearest(self, root: Node) -> Node:
        return self._with_counts(root, self._nearest)

    def _with_whole_conditions(self, root: Node, read: Callable[[Node], Node]) -> Node:
        """Return a formula whose steps read the nearest whole counts, and whose other parts `read` the counts."""
        program = self._program

        def rule(node: Node) -> Node | None:
            if program.instructions[node][0] in STEPS:
                return self.nearest(node)
            return read(node) if node in self._counts else None

        return program.rewritten(root, rule)

    def _with_counts(self, root: Node, read: Callable[[Node], Node]) -> Node:
        return self._program.rewritten(root, lambda node: read(node) if node in self._counts else None)

    def _not_negative(self, count: Node) -> Node:
        return self._program.add("maximum", count, self._program.zero)

    def _nearest(self, count: Node) -> Node:
        program = self._program
        return program.add("floor", program.add("add", self._not_negative(count), program.number(0.5)))

    def _without_whole_debts(self, count: Node) -> Node:
        program = self._program
        return program.add("subtract", count, program.add("minimum", program.add("trunc", count), program.zero))

    def _is_proportional(self, channel: ChannelCode, reactant: int) -> bool:
        return degree(self._program, channel.unguarded, [reactant]) == 1 and self._vanishes(channel, reactant, 1)

    def _vanishes(self, channel: ChannelCode, reactant: int, needed: int) -> bool:
        """Whether a law needs no guard, since it is not positive while the reactant is short."""
        if "blocked" not in channel.incidents:
            return True
        _, high = self._bounds(channel, {reactant: (np.float64(0), np.float64(needed - 1))})
        return high <= 0

    def _bounds(self, channel: ChannelCode, ranges: dict[int, tuple[np.float64, np.float64]]) -> tuple[float, float]:
        """Return the range of a law without its guard, where some variables are in narrower `ranges` than usual."""
        zero = np.float64(0)
        whole = self._process.whole
        box = {i: (zero if whole[i] else -_LARGE, _LARGE) for i in self._program.variables(channel.unguarded)}
        low, high = self._process.evaluate.bounds([channel.unguarded], box | ranges, (zero, _LARGE))[0]
        return float(low), float(high)
