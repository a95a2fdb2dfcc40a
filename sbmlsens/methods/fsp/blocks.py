"""The blocks of the master equation, and how each one's rate of change reads the others.

A block holds, by state, the derivative by some parameters of E[monomial; X = state]. The first is the probability.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.failures import law_failure
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.fsp.accumulated import Monomial, accumulated, monomials, polynomials, splits
from sbmlsens.methods.fsp.states import StateSpace
from sbmlsens.problem.question import Question

Parameters = tuple[int, ...]

_COARSE_BITS = 40  # of the 53 in a float, which leaves room to add thousands of flows exactly
_TINY = 1e-200  # stands for the largest flow of a row that has none


class _Flow(NamedTuple):
    """Firings move the mass of the block `source`, and that adds to `block`.

    The mass moves at the rates' derivative `by` some parameters, times the jumps in the monomial `gained`.
    """

    block: int
    source: int
    by: Parameters
    gained: Monomial


class _Growth(NamedTuple):
    """The block `source`, times the integrand of a `variable`, adds to `block`."""

    block: int
    source: int
    variable: int


class Blocks:
    """Derivatives up to `order`. Each block is kept in `units` of about its size, so that one tolerance suits all."""

    def __init__(self, question: Question, process: Process, order: int) -> None:
        self.process = process
        self.accumulated = accumulated(process)
        self.derivatives: list[Parameters] = [()]
        if order > 0:
            self.derivatives += [(j,) for j in range(len(question.parameters))]
        if order > 1:
            self.derivatives += [tuple(pair) for pair in question.columns.tolist()]
        names = product(monomials(process, self.accumulated) if order else [()], self.derivatives)
        self.index = {name: block for block, name in enumerate(names)}
        self.units = np.array([1 / question.sizes[list(by)].prod() for _, by in self.index])
        self._parameter_units = self.units
        self._sizes = dict.fromkeys(self.accumulated, 0.0)  # how large each may have grown
        # By derivative, each channel that has it, with its node.
        self.laws: dict[Parameters, list[tuple[int, int]]] = defaultdict(list)
        self.laws[()] = [(k, channel.rate) for k, channel in enumerate(process.channels)]
        for partial in process.rate_partials:
            if partial.parameters in self.derivatives:
                self.laws[partial.parameters].append((partial.of, partial.node))
        # By derivative and channel, that of the odds of a burst.
        self._odds: dict[Parameters, dict[int, int]] = defaultdict(dict)
        for partial in process.odds_partials:
            if partial.parameters in self.derivatives:
                self._odds[partial.parameters][partial.of] = partial.node
                self.laws.setdefault(partial.parameters, [])
        self._jumps = process.jumps()
        self._integrands = {integral.variable: integral.value for integral in process.integrals}
        self._flows: list[_Flow] = []
        self._growths: list[_Growth] = []
        for monomial, by in self.index:
            self._connect(monomial, by)

    def _connect(self, monomial: Monomial, by: Parameters) -> None:
        """Add the flows and growths into one block, by the binomial theorem and Leibniz's rule."""
        block = self.index[monomial, by]
        for gained, rest in splits(monomial):
            if self._integrands.keys().isdisjoint(gained):
                for of_rates, of_source in splits(by):
                    if of_rates in self.laws:
                        self._flows.append(_Flow(block, self.index[rest, of_source], of_rates, gained))
            elif len(gained) == 1:
                self._growths.append(_Growth(block, self.index[rest, by], gained[0]))

    def __len__(self) -> int:
        return len(self.index)

    def rescale(self, space: StateSpace, time: float, span: float) -> np.ndarray:
        """Change the units to suit what may accumulate over a `span`, and return the factor on each block."""
        for i in self._sizes:
            by_jumps = self._jumps[i, space.channel] * self._rates(space, (), time)
            pace = self._integrand(space, i, time) if i in self._integrands else by_jumps
            self._sizes[i] += span * np.abs(pace).max(initial=0.0)
        sizes = [math.prod(self._sizes[i] or 1.0 for i in monomial) for monomial, _ in self.index]
        before, self.units = self.units, self._parameter_units * sizes
        return before / self.units

    def system(self, space: StateSpace, time: float) -> sparse.csr_array:
        """Return the matrix S of y' = Sy, where y holds all blocks."""
        kinds = dict.fromkeys((flow.by, flow.gained) for flow in self._flows)
        moves = {kind: space.generator(self._edge_rates(space, *kind, time), bool(kind[1])) for kind in kinds}
        parts: list[tuple[_Flow | _Growth, sparse.csr_array]] = []
        for flow in self._flows:
            parts.append((flow, moves[flow.by, flow.gained]))
        for growth in self._growths:
            parts.append((growth, sparse.diags_array(self._integrand(space, growth.variable, time))))
        grid: list[list[sparse.csr_array | None]] = [[None] * len(self) for _ in range(len(self))]
        for link, matrix in parts:
            block, source = link.block, link.source
            scaled = matrix * (self.units[source] / self.units[block])
            before = grid[block][source]
            grid[block][source] = scaled if before is None else before + scaled
        return sparse.block_array(grid, format="csr")

    def slope(self, space: StateSpace, conserving: bool = False) -> Callable[[float, np.ndarray], np.ndarray]:
        """Return Sy as a function of the time and y, which builds no matrix.

        If it is `conserving`, rounding takes no mass away: what leaves one state arrives in another.
        """
        kinds = dict.fromkeys((flow.by, flow.gained) for flow in self._flows)

        def slope(time: float, flat: np.ndarray) -> np.ndarray:
            rates = {kind: self._edge_rates(space, *kind, time) for kind in kinds}
            mass = flat.reshape(len(self), -1) * self.units[:, None]
            leaving = mass[:, space.source]
            moved, gains = np.zeros((2, *leaving.shape))
            for flow in self._flows:
                total = gains if flow.gained else moved
                total[flow.block] += rates[flow.by, flow.gained] * leaving[flow.source]
            parts = _coarse_and_fine(moved) if conserving else [moved]
            change = np.sum([(space.incidence @ part.T).T for part in parts], axis=0)
            if self.accumulated:
                change = change + (space.arrivals @ gains.T).T
            for growth in self._growths:
                change[growth.block] += self._integrand(space, growth.variable, time) * mass[growth.source]
            return (change / self.units[:, None]).ravel()

        return slope

    def moments(self, states: np.ndarray, mass: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the outputs' means and their derivatives as (output, derivative), and each output's extremes."""
        process = self.process
        held = np.abs(mass).max(axis=0) > 0
        states = states[:, held]
        mass = mass[:, held] * self.units[:, None]
        filled = states.copy()
        filled[self.accumulated] = np.array(list(self._sizes.values()))[:, None]
        values = process.read_outputs(np.hstack([states, filled]), time)
        parts: list[tuple[int, Parameters, int]] = [(o, (), node) for o, node in enumerate(process.outputs)]
        parts += [(partial.of, partial.parameters, partial.node) for partial in process.output_partials]
        expanded = polynomials(process, [node for *_, node in parts], self.accumulated, states, time)
        by_derivative: dict[Parameters, list[tuple[int, Monomial, np.ndarray]]] = defaultdict(list)
        for (o, by, _), polynomial in zip(parts, expanded, strict=True):
            by_derivative[by] += [(o, *term) for term in polynomial.items()]
        moments = np.zeros((len(process.outputs), len(self.derivatives)))
        for column, by in enumerate(self.derivatives):
            for of_output, of_mass in splits(by):
                for o, monomial, coefficient in by_derivative[of_output]:
                    if (monomial, of_mass) in self.index:
                        moments[o, column] += (coefficient * mass[self.index[monomial, of_mass]]).sum()
        # Lost mass counts as having the mean. As a 0 it would add the mean's square to a variance.
        lost = np.eye(1, len(self.derivatives))[0] - [mass[self.index[(), by]].sum() for by in self.derivatives]
        moments += np.outer(moments[:, 0], lost)
        return moments, np.array([values.min(axis=1), values.max(axis=1)])

    def _integrand(self, space: StateSpace, variable: int, time: float) -> np.ndarray:
        values = self.process.evaluate([self._integrands[variable]], space.states, time)[0]
        if not np.isfinite(values).all():
            where = self.process.describe(space.states[:, np.argmin(np.isfinite(values))], time)
            raise SbmlsensError(
                f"An integrand is not finite {where}. Define it there too, for example with piecewise()."
            )
        return np.pad(values, (0, space.size - len(values)))

    def _edge_rates(self, space: StateSpace, by: Parameters, gained: Monomial, time: float) -> np.ndarray:
        return self._rates(space, by, time) * self._jumps[list(gained)].prod(axis=0)[space.channel]

    def _rates(self, space: StateSpace, by: Parameters, time: float) -> np.ndarray:
        """Return a derivative of the rate along each edge."""
        rates = self._channel_rates(space, by, time)
        for k, own in space.bursts.items():
            chances, slopes = own.odds(time)
            rates[own.edges] *= chances
            if k in self._odds[by]:
                nodes = self.process.channels[k].rate, self._odds[by][k]
                rate, slope_of_odds = self.process.evaluate(nodes, space.states, time)
                rates[own.edges] += (rate * slope_of_odds)[space.source[own.edges]] * slopes
        return rates

    def _channel_rates(self, space: StateSpace, by: Parameters, time: float) -> np.ndarray:
        """Return a derivative of the rate of each edge's channel."""
        channels = [k for k, _ in self.laws[by]]
        nodes = [node for _, node in self.laws[by]]
        rates = np.zeros((len(self.process.channels), space.states.shape[1]))
        rates[channels] = self.process.evaluate(nodes, space.states, time)
        failed = np.flatnonzero(~np.isfinite(rates).all(axis=0))
        if failed.size:
            error = law_failure(self.process, space.states[:, failed[0]], time, 0.0)
            raise error or SbmlsensError("A second derivative of a law is not finite. Leave its parameter out.")
        return rates[space.channel, space.source]


def _coarse_and_fine(flows: np.ndarray) -> list[np.ndarray]:
    """Split each row into multiples of one power of 2, whose sums have no rounding, and a tiny rest."""
    _, exponent = np.frexp(np.abs(flows).max(axis=1, keepdims=True, initial=_TINY))
    unit = np.ldexp(1.0, exponent - _COARSE_BITS)
    coarse = np.round(flows / unit) * unit
    return [coarse, flows - coarse]
