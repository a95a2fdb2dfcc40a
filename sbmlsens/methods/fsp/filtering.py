"""The master equation for cells that are measured again and again: each has its own law, given what it has shown."""

import math
from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.fsp.blocks import Blocks
from sbmlsens.methods.fsp.box import ROUGH, Box
from sbmlsens.methods.fsp.equation import Equation, Law
from sbmlsens.methods.fsp.exponential import poisson_weights
from sbmlsens.methods.fsp.states import StateSpace, settled
from sbmlsens.support.text import significant

_DIGITS = 12  # in which two intervals must agree to share their transition matrix
_STEPS_BEFORE_SQUARING = 16  # of uniformisation
_NO_ENTRY = 1e-150  # is set to 0, so that no product of two entries is subnormal, which is very slow
_MOST_NUMBERS = 10_000_000  # in an array of all cells' laws, or of transition matrices: 80 MB

# Work, from timings.
_WORK_PER_SPARSE_PRODUCT = 1.0
_WORK_PER_DENSE_PRODUCT = 0.08
_WORK_PER_NUMBER = 10  # of the laws, at each time
_WORK_PER_TIME = 1e6  # Python's part

# Given the number of a time, and the laws there with a probability (cell, state), it returns the probability and its
# slopes as (block, cell, state), given what each cell showed.
Update = Callable[[int, Law], np.ndarray]


class Filtered(NamedTuple):
    """By sink, the most that any cell `spilled` between two of its measurements."""

    spilled: np.ndarray


class Filter(Equation):
    """Takes the laws of many cells from one time to the next. No law may vary between alarms."""

    def follow(self, box: Box, cells: int, update: Update) -> Filtered:
        blocks = self.blocks = Blocks(self._question, self.process, self._order)
        states, start = self._start()
        mass = start[:, None]  # the cells share one law until the first time
        if self.times[0] == 0:
            mass = self._updated(update, states, mass, 0.0)
        spilled = np.zeros(box.margin.size)
        for span in pairwise(self._stops()):
            space, mass = self._space(box, span, states, mass)
            states, count = space.states, space.states.shape[1]
            if len(blocks) * cells * count > _MOST_NUMBERS:
                self.watch.expect(math.inf)
            intervals = list(pairwise(self._times_in(span)))
            transitions = _Transitions(blocks, space, intervals, self._accuracy, self.watch)
            for begin, end in intervals:
                if end == self._settled_by:
                    ((_, limit),) = self._through(space, mass[:, 0], span)
                    mass = limit[:, None]
                else:
                    mass = transitions.applied(mass, end - begin)
                spilled = np.maximum(spilled, mass[0, :, count:].max(axis=0))
                if spilled.sum() > ROUGH:
                    return Filtered(spilled.clip(max=1))
                mass = mass[..., :count]
                if end == span[1]:
                    states = settled(self.process, states, end)
                if end in self.times:
                    mass = self._updated(update, states, mass, end)
                mass = np.pad(mass, ((0, 0), (0, 0), (0, space.size - count)))
            mass = mass[..., :count]
        return Filtered(spilled)

    def _updated(self, update: Update, states: np.ndarray, mass: np.ndarray, time: float) -> np.ndarray:
        units = self.blocks.units[:, None, None]
        self.watch.work += _WORK_PER_TIME + _WORK_PER_NUMBER * mass.size
        self.watch.check()
        return update(int(np.searchsorted(self.times, time)), self._law_of(states, mass * units, time)) / units


class _Transitions:
    """Applies exp(S t) to the cells' mass (block, cell, state): directly, or as a matrix where that serves often."""

    def __init__(
        self,
        blocks: Blocks,
        space: StateSpace,
        intervals: list[tuple[float, float]],
        accuracy: float,
        watch: Watch,
    ) -> None:
        self._system = blocks.system(space, space.inside)
        self._shape = len(blocks), space.size
        self._fastest = -self._system.diagonal().min()
        self._uses = Counter(significant(end - begin, _DIGITS) for begin, end in intervals)
        self._accuracy, self._watch = accuracy, watch
        self._matrices: dict[float, np.ndarray] = {}

    def applied(self, mass: np.ndarray, length: float) -> np.ndarray:
        length = significant(length, _DIGITS)
        if length not in self._matrices:
            if not self._matrix_pays(length, mass.shape[1]):
                return self._uniformised(mass, length)
            if len(self._matrices) * self._shape[0] * self._shape[1] ** 2 > _MOST_NUMBERS:
                self._matrices.clear()
            self._matrices[length] = self._matrix(length)
        return self._product(mass, self._matrices[length])

    def _matrix_pays(self, length: float, cells: int) -> bool:
        blocks, size = self._shape
        halvings = self._halvings(length)
        rows = self._uses[length] * cells
        by_matrix = self._sparse_work(size, length / 2**halvings) + self._dense_work(halvings * size + rows)
        return by_matrix < self._sparse_work(rows, length) and blocks * size**2 <= _MOST_NUMBERS

    def _halvings(self, length: float) -> int:
        return math.ceil(math.log2(max(self._fastest * length / _STEPS_BEFORE_SQUARING, 1)))

    def _matrix(self, length: float) -> np.ndarray:
        """Return the mass (block, first state, state) after the time `length`."""
        blocks, size = self._shape
        halvings = self._halvings(length)
        matrix = np.zeros((blocks, size, size))
        matrix[0] = np.eye(size)
        matrix = self._uniformised(matrix, length / 2**halvings)
        for _ in range(halvings):
            matrix = self._product(matrix, matrix)
        return matrix

    def _product(self, mass: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        self._spend(self._dense_work(mass.shape[1]))
        mass = _without_crumbs(mass)
        matrix = _without_crumbs(matrix)
        product = mass @ matrix[0]
        product[1:] += mass[0] @ matrix[1:]
        return product

    def _uniformised(self, mass: np.ndarray, length: float) -> np.ndarray:
        self._spend(self._sparse_work(mass.shape[1], length))
        steps = max(self._fastest * length, 1.0)
        step = self._system * (length / steps) + sparse.eye_array(self._system.shape[0], format="csr")
        power = mass.transpose(0, 2, 1).reshape(-1, mass.shape[1])
        total = np.zeros(power.shape)
        for weight in poisson_weights(steps, self._accuracy):
            total += weight * power
            power = step @ power
        return np.ascontiguousarray(total.reshape(*self._shape, -1).transpose(0, 2, 1))

    def _sparse_work(self, rows: int, length: float) -> float:
        steps = self._fastest * length
        terms = len(poisson_weights(min(max(steps, 1.0), _STEPS_BEFORE_SQUARING), self._accuracy)) + steps
        return float(_WORK_PER_SPARSE_PRODUCT * self._system.nnz * rows * terms)

    def _dense_work(self, rows: int) -> float:
        blocks, size = self._shape
        return _WORK_PER_DENSE_PRODUCT * 2 * blocks * rows * size**2

    def _spend(self, work: float) -> None:
        self._watch.work += work
        self._watch.check()


def _without_crumbs(numbers: np.ndarray) -> np.ndarray:
    return np.where(np.abs(numbers) > _NO_ENTRY, numbers, 0.0)
