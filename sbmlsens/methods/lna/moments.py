"""The equations of the linear noise approximation, with the next order of the mean (van Kampen; Grima 2010).

With the drift F = Σ ζ λ, its Jacobian J and the noise B = Σ ζ ζᵀ λ, all at the mean field φ:

    φ' = F,    Σ' = JΣ + ΣJᵀ + B,    m' = Jm + ½ ∂²F : Σ.

The mean of any function f of the state is f + ∇f·m + ½ ∂²f : Σ, and its covariance with g is ∇f Σ ∇g.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.approximation.scope import Scope
from sbmlsens.methods.lna.layout import MomentLayout
from sbmlsens.methods.lna.maps import FACTORS, Map, Terms, Workspace

_WORK_PER_NODE = 3000  # to write it and its slopes, from timings
_TRACE = 0.01  # molecules: too few to matter once a species is present
_KINK_WIDTH = 1e-3  # of the rounded kink in |net rate|, as a share of the terms that cancel in that rate


class Moments:
    """Maps of the vector of moments, whose parameters are the inputs at these `places`. Without noise it is the ODE."""

    def __init__(self, scope: Scope, places: np.ndarray, noisy: bool, watch: Watch) -> None:
        self.scope = scope
        self.process = scope.process
        self._program = scope.program
        self.watch = watch
        self.layout = layout = MomentLayout(len(self.process.variables), len(places), noisy)
        self._leaves = [self._program.add("variable", i) for i in range(layout.parameters.start)]
        self._leaves += [self._program.add("input", place) for place in places.tolist()]
        self.space = Workspace(self.process.evaluate, self._leaves)
        self._slopes = self.space.slopes
        self._variables = {leaf: i for i, leaf in enumerate(self._leaves[layout.means])}
        self._constants = self.process.evaluate.constants
        self._events: dict[int, Map] = {}

    @cached_property
    def start(self) -> Map:
        """The moments at time 0, with counts not yet rounded."""
        terms = [self._terms(enumerate(self.process.initial)), self._parameters()]
        return Map(self.space, Terms.join(terms), self.layout.size)

    @cached_property
    def time_derivative(self) -> Map:
        """The moments' derivative in time."""
        drift: list[list[Node]] = [[] for _ in self.process.variables]
        noise: dict[tuple[int, int], list[Node]] = defaultdict(list)
        signed = {channel.id for channel in self.process.channels if channel.backward}
        for channel in self.process.channels:
            if channel.backward:  # the forward channel's unguarded law is the net rate
                continue
            rate = self._program.add("multiply", channel.scale, channel.unguarded)
            firings = self._smooth_abs(rate) if self.layout.noisy and channel.id in signed else rate
            means, products = channel.jump_moments(self._program)
            for i, mean in means:
                drift[i].append(self._slopes.times(mean, rate))
            for i, j, product in products if self.layout.noisy else ():
                noise[i, j].append(self._slopes.times(product, firings))
        nodes = [self._slopes.total(terms) for terms in drift]
        parts = [self._terms(enumerate(nodes))]
        if self.layout.noisy:
            nodes = [self._program.rewritten(node, self._softened) for node in nodes]
            parts.append(self._shifts(nodes))
            jacobian = self._gradients(nodes)
            identity = self._gradients(self._leaves[self.layout.means])
            parts += [self._sandwich(jacobian, identity), self._sandwich(identity, jacobian)]
            parts.append(self._terms((self._row(*pair), self._slopes.total(terms)) for pair, terms in noise.items()))
        return Map(self.space, Terms.join(parts), self.layout.size)

    def event(self, index: int) -> Map:
        """Return the moments after an event, with counts not rounded."""
        if index not in self._events:
            event = self.process.events[index]
            assigned = dict(zip(event.targets, event.values, strict=True))
            nodes = [assigned.get(i, leaf) for i, leaf in enumerate(self._leaves[self.layout.means])]
            parts = [self._terms(enumerate(nodes)), self._parameters()]
            if self.layout.noisy:
                parts += [self._shifts(nodes), self._sandwich(self._gradients(nodes), self._gradients(nodes))]
            self._events[index] = Map(self.space, Terms.join(parts), self.layout.size)
        return self._events[index]

    def reading(self, outputs: Sequence[Node]) -> Map:
        """Return the values of statistics, and the means of other `outputs`."""
        nodes = [
            self._program.rewritten(node, self._moment) if self.scope.statistics(node) else self._mean(node)
            for node in outputs
        ]
        return Map(self.space, self._terms(enumerate(nodes)), len(nodes))

    def _moment(self, node: Node) -> Node | None:
        """Return the value of a mean or a covariance, and None for any other node."""
        operation, *arguments = self._program.instructions[node]
        if operation == "cov":
            return self._covariance(*arguments)
        return self._mean(*arguments) if operation == "mean" else None

    def _softened(self, node: Node) -> Node | None:
        """Return a root or a fractional power with a trace added to its counts: at 0 its curvature is infinite."""
        program = self._program
        operation, *arguments = program.instructions[node]
        is_fractional = operation == "power" and self._constants[arguments[1]] % 1 != 0
        if not (is_fractional or operation == "sqrt"):
            return None
        counts = {self._leaves[i] for i in program.variables(node) if self.process.whole[i]}
        return program.rewritten(node, lambda n: program.add("add", n, program.number(_TRACE)) if n in counts else None)

    def _gradient(self, node: Node) -> dict[int, Node]:
        """Return the slopes by the variables."""
        before = len(self._program.instructions)
        slopes = self._slopes(node)
        self.watch.work += _WORK_PER_NODE * (len(self._program.instructions) - before)
        self.watch.check()
        return {self._variables[leaf]: slope for leaf, slope in slopes.items() if leaf in self._variables}

    def _shift(self, node: Node) -> Node:
        """Return what noise adds to a node's mean."""
        times = self._slopes.times
        shifts = self._leaves[self.layout.shifts]
        terms = []
        for i, slope in self._gradient(node).items():
            terms.append(times(slope, shifts[i]))
            for j, curvature in self._gradient(slope).items():
                if j >= i:
                    terms.append(times(self._scaled(0.5 if i == j else 1, curvature), self._leaves[self._row(i, j)]))
        return self._slopes.total(terms)

    def _smooth_abs(self, rate: Node) -> Node:
        """Return |rate| with its kink rounded off. A net rate comes to rest there, and a solver would stall on it."""
        add, times = self._program.add, self._slopes.times
        parts = [self._scaled(_KINK_WIDTH, times(slope, self._leaves[i])) for i, slope in self._gradient(rate).items()]
        squares = self._slopes.total([add("square", node) for node in (rate, *parts)])
        return times(add("square", rate), add("power", squares, self._program.number(-0.5)))

    def _mean(self, node: Node) -> Node:
        return self._slopes.total([node, self._shift(node)]) if self.layout.noisy else node

    def _covariance(self, first: Node, second: Node) -> Node:
        if not self.layout.noisy:
            return self._program.zero
        times = self._slopes.times
        left, right = self._gradient(first), self._gradient(second)
        terms = [times(times(left[i], right[j]), self._leaves[self._row(i, j)]) for i in left for j in right]
        return self._slopes.total(terms)

    def _shifts(self, nodes: Sequence[Node]) -> Terms:
        """Return the terms of m, given those of φ as a node for each variable."""
        return self._terms(enumerate(map(self._shift, nodes), self.layout.shifts.start))

    def _gradients(self, nodes: Sequence[Node]) -> np.ndarray:
        """Return a sparse matrix of slopes, as three arrays: its entries' rows, columns and nodes."""
        entries = [(i, j, slope) for i, node in enumerate(nodes) for j, slope in self._gradient(node).items()]
        return np.array(entries, dtype=np.intp).reshape(-1, 3).T

    def _sandwich(self, left: np.ndarray, right: np.ndarray) -> Terms:
        """Return the terms of left x Σ x rightᵀ."""
        from_left, from_right = np.nonzero(left[0][:, None] <= right[0])
        i, inner_left, a = left[:, from_left]
        j, inner_right, b = right[:, from_right]
        rows = self.layout.covariances.start + self.layout.packed
        return Terms(rows[i, j], np.column_stack([a, b, self.space.leaves[rows[inner_left, inner_right]]]))

    def _parameters(self) -> Terms:
        """Return the terms that carry the parameters over unchanged."""
        return self._terms(enumerate(self._leaves[self.layout.parameters], self.layout.parameters.start))

    def _terms(self, nodes_by_row: Iterable[tuple[int, Node]]) -> Terms:
        """Return terms that are each a single node."""
        rows, nodes = np.array(list(nodes_by_row), dtype=np.intp).reshape(-1, 2).T
        factors = np.full((len(rows), FACTORS), self._program.one, dtype=np.intp)
        factors[:, 0] = nodes
        return Terms(rows, factors)

    def _scaled(self, factor: float, node: Node) -> Node:
        return self._slopes.times(self._program.number(factor), node)

    def _row(self, i: int, j: int) -> int:
        return int(self.layout.covariances.start + self.layout.packed[i, j])
