"""Functions of a vector whose every row is a sum of products of nodes, with their sparse Jacobians."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbmlsens.engines.codegen.evaluation import Evaluator
from sbmlsens.engines.codegen.jit import compiled
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.codegen.slopes import Slopes
from sbmlsens.engines.codegen.tape import Tape
from sbmlsens.support import deadline

FACTORS = 3  # in a term; the node 1 fills those that are not needed


class Terms(NamedTuple):
    """Products of `factors` (term, FACTORS), each of which adds to one of the `rows`."""

    rows: np.ndarray
    factors: np.ndarray

    @staticmethod
    def join(parts: Sequence["Terms"]) -> "Terms":
        return Terms(*map(np.concatenate, zip(*parts, strict=True)))


class Workspace:
    """The values of a program's nodes. The vector that maps read has an entry for each of the `leaves`."""

    def __init__(self, evaluate: Evaluator, leaves: Sequence[Node]) -> None:
        self.evaluate = evaluate
        self.program = evaluate.program
        self.leaves = np.array(leaves, dtype=np.intp)
        self.slopes = Slopes(self.program, leaves)
        self.columns = {leaf: column for column, leaf in enumerate(leaves)}
        self._time = self.program.add("time")
        self._values = np.empty(0)

    def use(self, inputs: np.ndarray) -> None:
        """Evaluate all maps with other `inputs` from now on."""
        self.evaluate = Evaluator(self.program, inputs)
        self._values = np.empty(0)

    def add_up(self, tape: Tape, terms: Terms, time: float, vector: np.ndarray, sums: np.ndarray) -> None:
        """Write the sums of the `terms` into `sums`. The `tape` computes their factors."""
        if len(self._values) != len(self.program.instructions):  # the program has grown, or the inputs are new
            self._values = self.evaluate.constants.copy()
        self._values[self.leaves] = vector
        self._values[self._time] = time
        tape.run(self._values)
        _add_up(self._values, terms.rows, terms.factors, sums)


class Map:
    """A function of the time and the workspace's vector, with so many `rows`."""

    def __init__(self, space: Workspace, terms: Terms, rows: int) -> None:
        self._space = space
        self._terms = terms
        self._shape = (rows, len(space.leaves))
        self._nodes = np.unique(terms.factors).tolist()
        self._tape = Tape(space.program, self._nodes)

    def __call__(self, time: float, vector: np.ndarray) -> np.ndarray:
        sums = np.empty(self._shape[0])
        self._space.add_up(self._tape, self._terms, time, vector, sums)
        return sums

    def jacobian(self, time: float, vector: np.ndarray, into: sparse.csr_array | None = None) -> sparse.csr_array:
        """Return the slopes, written `into` an earlier Jacobian if one is given.

        A slope that is not finite, as a root's is while its count is still 0, counts as 0.
        """
        tape, terms, pattern = self._derivative
        matrix = pattern.copy() if into is None else into
        self._space.add_up(tape, terms, time, vector, matrix.data)
        _keep_finite(matrix.data)
        return matrix

    @property
    def size(self) -> int:
        """The instructions and terms that one Jacobian takes."""
        tape, terms, _ = self._derivative
        return len(tape) + len(terms.rows)

    @cached_property
    def _derivative(self) -> tuple[Tape, Terms, sparse.csr_array]:
        """The Jacobian's tape, the terms of its stored entries, and its sparsity pattern.

        By the product rule, each factor of a term gives way in turn to each of its slopes.
        """
        space = self._space
        rows, factors = self._terms
        table = []
        for node in self._nodes:
            deadline.check()  # the third derivatives of some published laws take half a minute to write
            table += [(node, space.columns[by], slope) for by, slope in space.slopes(node).items()]
        owner, column, slope = np.array(table, dtype=np.intp).reshape(-1, 3).T
        parts = []
        for place in range(FACTORS):
            # A factor's slopes are a run of the table. Its term is repeated once for each entry of that run.
            first = np.searchsorted(owner, factors[:, place], "left")
            after = np.searchsorted(owner, factors[:, place], "right")
            term = np.repeat(np.arange(len(rows)), after - first)
            entry = first[term] + np.arange(len(term)) - np.searchsorted(term, term)
            replaced = factors[term]
            replaced[:, place] = slope[entry]
            parts.append(Terms(rows[term] * self._shape[1] + column[entry], replaced))
        cells, replaced = Terms.join(parts)
        filled, slots = np.unique(cells, return_inverse=True)
        starts = np.searchsorted(filled, np.arange(self._shape[0] + 1) * self._shape[1])
        pattern = sparse.csr_array((np.zeros(len(filled)), filled % self._shape[1], starts), shape=self._shape)
        return Tape(space.program, np.unique(replaced).tolist()), Terms(slots, replaced), pattern


@compiled
def _add_up(values: np.ndarray, rows: np.ndarray, factors: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(sums)):
        sums[row] = 0.0
    for term in range(len(rows)):
        a, b, c = values[factors[term, 0]], values[factors[term, 1]], values[factors[term, 2]]
        if a != 0 and b != 0 and c != 0:  # 0 wins over infinity
            sums[rows[term]] += a * b * c


@compiled
def _keep_finite(values: np.ndarray) -> None:
    for place in range(len(values)):
        if not abs(values[place]) < np.inf:
            values[place] = 0.0
