"""The parts of a `Process`: its channels, events and functionals, and the pieces of their derivatives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from sbmlsens.engines.codegen.products import BurstCode, DelayCode
from sbmlsens.engines.codegen.program import Node, Program
from sbmlsens.model.network.products import Jump


@dataclass(frozen=True)
class ChannelCode:
    """A channel whose rate, scale x shape, is guarded and never negative.

    A law that may be negative gives two: the second runs `backward`. Each node in `incidents` is
    positive where its kind of incident happens: "blocked" where the guard on counts stops a channel
    that its law would fire, "backward" where it can fire so, and "halved" where a count is read as ½.
    One with a `burst` or a `delay` cannot fire backwards, and has the incident "negative" in place of that.
    `unguarded` is the shape without that guard, and negative where the law runs the other way. A `curved` one
    holds time in a way that is not constant between alarms. `jump` leaves out the products of a burst or a delay.
    """

    id: str
    jump: Jump
    scale: Node
    shape: Node
    unguarded: Node
    rate: Node
    incidents: Mapping[str, Node]
    backward: bool
    curved: bool
    burst: BurstCode | None = None
    delay: DelayCode | None = None

    def mapped(self, change: Callable[[Node], Node]) -> "ChannelCode":
        """Return the channel with a `change` to each of its nodes."""
        nodes: dict[str, Any] = {name: change(getattr(self, name)) for name in ("scale", "shape", "unguarded", "rate")}
        nodes |= {"burst": self.burst and self.burst.mapped(change), "delay": self.delay and self.delay.mapped(change)}
        return replace(self, incidents={kind: change(node) for kind, node in self.incidents.items()}, **nodes)

    def jump_moments(self, program: Program) -> tuple[list[tuple[int, Node]], list[tuple[int, int, Node]]]:
        """Return the terms of the mean jump by variable, and those of its mean square by variables i <= j."""
        parts = [(i, change, program.one) for i, change in self.jump]
        if self.burst:
            parts += [(i, change, self.burst.mean) for i, change in self.burst.products]

        def term(factor: int, first: Node, second: Node = program.one) -> Node:
            return program.add("multiply", program.number(factor), program.add("multiply", first, second))

        means = [(i, term(change, size)) for i, change, size in parts]
        squares = [(i, j, term(n * m, a, b)) for (i, n, a), (j, m, b) in product(parts, parts) if i <= j]
        if self.burst:
            pairs = product(self.burst.products, self.burst.products)
            squares += [(i, j, term(n * m, self.burst.variance)) for (i, n), (j, m) in pairs if i <= j]
        return means, squares

    @property
    def parts(self) -> list[Jump]:
        """The jump, and then the products of any burst and of any delay."""
        return [self.jump, *(part.products for part in (self.burst, self.delay) if part)]

    @property
    def changes(self) -> Jump:
        """All that a firing changes, sooner or later, with a burst of size 1. A variable may be listed twice."""
        return tuple(pair for part in self.parts for pair in part)

    @property
    def at_a_firing(self) -> list[Node]:
        """The size of its burst and the time of its delay, if it has those."""
        return ([self.burst.size] if self.burst else []) + ([self.delay.time] if self.delay else [])


@dataclass(frozen=True)
class IncrementCode:
    """Where an `Increment` finds its numbers among its event's `extras`.

    From number `first`, they hold the weight for each of its `parameters`, then the lower value of each of its
    `variables`, and then the upper.
    """

    parameters: tuple[int, ...]
    variables: tuple[int, ...]
    first: int
    stepwise: bool

    def parts(self, extras: np.ndarray) -> list[np.ndarray]:
        """Return the weights, the lower values and the upper."""
        sizes = [0, len(self.parameters), len(self.variables), len(self.variables)]
        return np.split(extras, self.first + np.cumsum(sizes))[1:-1]


@dataclass(frozen=True)
class EventCode:
    """An event. A `curved` trigger holds time in a way that gives no switching time in closed form.

    Where `values_from_trigger_time`, each of `values` is its `stored` part, read then, times its
    compartment's size in `sizes`, read at execution. `extras` are read with the values, for the `increments`.
    The variables in `chances` are drawn for each reading. One that `restarts` a rate rule's solution is our own.
    One that fires `once` can do so at one time only.
    """

    id: str
    trigger: Node
    curved: bool
    delay: Node | None
    priority: Node | None
    targets: tuple[int, ...]
    values: tuple[Node, ...]
    stored: tuple[Node, ...]
    sizes: tuple[Node, ...]
    initial_value: bool
    persistent: bool
    values_from_trigger_time: bool
    extras: tuple[Node, ...]
    increments: tuple[IncrementCode, ...]
    chances: tuple[int, ...]
    restarts: bool
    once: bool

    def mapped(self, change: Callable[[Node], Node]) -> "EventCode":
        """Return the event with a `change` to each of its nodes."""
        return replace(
            self,
            trigger=change(self.trigger),
            delay=None if self.delay is None else change(self.delay),
            priority=None if self.priority is None else change(self.priority),
            values=tuple(map(change, self.values)),
            stored=tuple(map(change, self.stored)),
            sizes=tuple(map(change, self.sizes)),
            extras=tuple(map(change, self.extras)),
        )


@dataclass(frozen=True)
class FunctionalCode:
    """A `network.Functional`. A `curved` integrand holds time in a way that is not constant between alarms.

    Outputs are linear in an `additive` one, so a pair that differs in nothing else keeps its difference.
    """

    variable: int
    kind: str
    argument: Node
    value: Node
    curved: bool
    additive: bool

    def mapped(self, change: Callable[[Node], Node]) -> "FunctionalCode":
        return replace(self, argument=change(self.argument), value=change(self.value))


@dataclass(frozen=True)
class Term:
    """One piece of a derivative: ∂λ_channel/∂θ_j holds slope x the coefficient listed for j.

    The slope of a `proportional` term is the channel's shape. A term may instead move the odds of a firing's draw.
    The rate of the firings with a given draw then has the slope x its `surprise`, whose mean is 0. The `gain` is the
    mean of the surprise times the burst's share.
    """

    channel: int
    slope: Node
    proportional: bool
    coefficients: tuple[tuple[int, Node], ...]
    surprise: Node | None = None
    gain: Node | None = None


@dataclass(frozen=True)
class Partial:
    """The derivative of channel, output or variable number `of`, by the `parameters` with these indices."""

    of: int
    parameters: tuple[int, ...]
    node: Node
