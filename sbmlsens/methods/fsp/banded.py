"""Implicit steps of the master equation and its first derivatives, for states that lie along a narrow band.

One species with a few gene states gives such a band. A step then costs little more than an explicit one, so laws may be
both stiff and varying in time. The error is controlled state by state, which keeps the far tails accurate.

The method is the L-stable SDIRK of order 4 in Hairer and Wanner, Solving Ordinary Differential Equations II.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sbmlsens.engines.codegen.jit import compiled, subroutine
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.fsp.blocks import Blocks
from sbmlsens.methods.fsp.exponential import NEXT_TO_NOTHING
from sbmlsens.methods.fsp.states import StateSpace

_WIDEST = 16  # states on either side of the diagonal: a factorisation's work grows with the square of this

_DIAGONAL = 1 / 4
_COEFFICIENTS = np.array(
    [
        [_DIAGONAL, 0, 0, 0, 0],
        [1 / 2, _DIAGONAL, 0, 0, 0],
        [17 / 50, -1 / 25, _DIAGONAL, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, _DIAGONAL, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, _DIAGONAL],
    ]
)
_ERROR_WEIGHTS = _COEFFICIENTS[-1] - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]  # less the method of order 3
_STAGE_TIMES = _COEFFICIENTS.sum(axis=1)

# Of the method of order 3. The steps that are taken are of order 4, and far more accurate.
USUAL_RTOL = 1e-6
_LEAST_EXCESS = 1e-6  # stands for a step with no error at all
_SAFETY = 0.85  # on the length that would just meet the tolerance
_LEAST_CHANGE = 0.2  # of the length, from one step to the next
_MOST_CHANGE = 4.0
_FIRST_LENGTH = 1e-3  # of the time between firings at the fastest rate
_SHORTEST = 1e-14  # of the time: a shorter step would not move it

# Work, from timings.
_WORK_PER_STEP = 3e5  # Python's part
_WORK_PER_NUMBER = 20  # of each block, for each diagonal of the band

_index: Any = np.uint64  # an unsigned index needs no check for its sign


class BandedSteps:
    """Steps through one span. Probabilities are held to `rtol`, down to the absolute `accuracy`."""

    def __init__(self, blocks: Blocks, space: StateSpace, accuracy: float, rtol: float, watch: Watch) -> None:
        self._rtol = rtol
        self._blocks, self._space, self._accuracy, self._watch = blocks, space, accuracy, watch
        count = space.states.shape[1]
        is_inner = space.target < count
        edges = (np.ones(is_inner.sum()), (space.source[is_inner], space.target[is_inner]))
        along_the_band = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(edges, shape=(count, count)))
        self._order = np.append(along_the_band, np.arange(count, space.size))
        place = np.argsort(self._order)
        self._states = space.states[:, along_the_band]
        self._width = int(np.abs(place[space.source] - place[space.target])[is_inner].max(initial=0))
        self._targets = np.full((len(blocks.process.channels), count), -1)
        self._targets[space.channel, place[space.source]] = place[space.target]
        self._length = 0.0  # of the next step

    @property
    def applies(self) -> bool:
        is_first_order = all(len(by) < 2 for by in self._blocks.derivatives)
        return (
            self._width <= _WIDEST
            and is_first_order
            and not (self._blocks.accumulated or self._blocks.process.bursting)
        )

    def advance(self, mass: np.ndarray, begin: float, end: float, longest: Callable[[float], float]) -> np.ndarray:
        """Return `mass` (block, state) at the time `end`. No step is longer than the `longest` for its time."""
        blocks, watch = self._blocks, self._watch
        rates = _Rates(blocks, self._space, self._states, begin, end)
        now = np.ascontiguousarray((mass * (blocks.units / blocks.units[0])[:, None])[:, self._order].T)
        later, error = np.empty((2, *now.shape))
        changes = np.empty((len(_STAGE_TIMES), *now.shape))
        band = np.empty((self._states.shape[1], 2 * self._width + 1))
        weights = blocks.units[0] / blocks.units
        time = begin
        while time < end:
            watch.work += _WORK_PER_STEP + _WORK_PER_NUMBER * now.size * (1 + self._width)
            watch.check()
            self._length = min(self._length or _FIRST_LENGTH / rates.fastest, longest(time))
            length = min(self._length, end - time)
            table = rates.at(time + length * _STAGE_TIMES)
            _step(table, rates.rows, self._targets, length, now, later, changes, band)
            excess = _excess(changes, band, now, later, error, weights, self._accuracy, self._rtol)
            is_cut_short = length < self._length and excess <= 1
            if excess <= 1:
                time = end if length == end - time else time + length
                now, later = later, now
            if not is_cut_short:
                self._length = length * min(
                    max(_SAFETY * max(excess, _LEAST_EXCESS) ** -0.25, _LEAST_CHANGE), _MOST_CHANGE
                )
            if not self._length > _SHORTEST * time:
                raise SbmlsensError(f"The master equation cannot be integrated past time {time:g}. Use method auto.")
        return now[np.argsort(self._order)].T * weights[:, None]


class _Rates:
    """The rates and their derivatives as (stage, row, state). `rows` has the block and the channel of each."""

    def __init__(self, blocks: Blocks, space: StateSpace, states: np.ndarray, begin: float, end: float) -> None:
        self._blocks, self._space = blocks, space
        self._inside = np.nextafter(begin, end), np.nextafter(end, begin)  # a law may switch at either end
        process = blocks.process
        listed = [(blocks.index[(), by], *law) for by, laws in blocks.laws.items() for law in laws]
        self.rows = np.array([(block, channel) for block, channel, _ in listed], dtype=np.intp).reshape(-1, 2)
        self._varying = [row for row, (_, channel, _) in enumerate(listed) if process.channels[channel].curved]
        self._nodes = [listed[row][2] for row in self._varying]
        # A law that reads the time seldom reads many counts, so most states share its value.
        read = states[process.program.variables(*self._nodes)]
        _, firsts, self._kinds = np.unique(read, axis=1, return_index=True, return_inverse=True)
        self._distinct = states[:, firsts]
        middle = (begin + end) / 2
        self._table = np.tile(
            process.evaluate([node for *_, node in listed], states, middle), (len(_STAGE_TIMES), 1, 1)
        )
        self._check(self._table, [middle])
        self.fastest = max(self._table[0, self.rows[:, 0] == 0].sum(axis=0).max(), 1 / (end - begin))

    def at(self, times: np.ndarray) -> np.ndarray:
        if self._varying:
            times = times.clip(*self._inside)
            values = np.empty((len(times), len(self._nodes), self._distinct.shape[1]))
            for row, by_stage in enumerate(
                self._blocks.process.evaluate.run(self._nodes, self._distinct, times[:, None])
            ):
                values[:, row] = by_stage
            self._check(values, times.tolist())
            self._table[:, self._varying] = values.take(self._kinds.ravel(), axis=2)
        return self._table

    def _check(self, table: np.ndarray, times: list[float]) -> None:
        if not np.isfinite(table.sum()):
            for time in times:
                self._blocks.system(self._space, time)  # which raises an error that names the law


@compiled
def _step(
    rates: np.ndarray,
    rows: np.ndarray,
    targets: np.ndarray,
    length: float,
    now: np.ndarray,
    later: np.ndarray,
    changes: np.ndarray,
    band: np.ndarray,
) -> None:
    """Set `later` (state, block), and each stage's slope times the `length` in `changes`."""
    flat_now, flat_later = now.reshape(-1), later.reshape(-1)
    flat_changes = changes.reshape(len(changes), -1)
    for stage in range(len(changes)):
        known = flat_changes[stage]  # what the earlier stages add up to, until the stage is solved
        for i in range(len(known)):
            known[i] = flat_now[i]
        for earlier in range(stage):
            for i in range(len(known)):
                known[i] += _COEFFICIENTS[stage, earlier] * flat_changes[earlier, i]
        for i in range(len(known)):
            flat_later[i] = known[i]
        _solve_stage(rates[stage], rows, targets, length * _DIAGONAL, later, band)
        for i in range(len(known)):
            flat_later[i] = flat_later[i] if abs(flat_later[i]) > NEXT_TO_NOTHING else 0.0
            known[i] = (flat_later[i] - known[i]) / _DIAGONAL


@subroutine
def _solve_stage(
    rates: np.ndarray, rows: np.ndarray, targets: np.ndarray, shift: float, mass: np.ndarray, band: np.ndarray
) -> None:
    """Apply (I - shift x S)⁻¹ to the `mass`: to the probability first, as its derivatives read that."""
    count, blocks = len(band), mass.shape[1]
    _factorise(rates, targets, shift, band)
    _substitute(band, mass, 0, 1)
    for row in range(len(rows)):
        block, channel = rows[row, 0], rows[row, 1]
        if block > 0:
            for state in range(count):
                if targets[channel, state] >= 0:
                    flow = shift * rates[row, state] * mass[state, 0]
                    mass[state, block] -= flow
                    mass[targets[channel, state], block] += flow
    _substitute(band, mass, 1, blocks)
    for row in range(len(targets)):  # the first rows are the rates themselves
        for state in range(count):
            if targets[row, state] >= count:
                for block in range(blocks):
                    mass[targets[row, state], block] += shift * rates[row, state] * mass[state, block]


@subroutine
def _factorise(rates: np.ndarray, targets: np.ndarray, shift: float, band: np.ndarray) -> None:
    """Set `band` (row, diagonal) to the LU factors of I - shift x A, with the pivots inverted.

    Its columns are diagonally dominant, so it needs no pivoting.
    """
    count, width = len(band), band.shape[1] // 2
    for state in range(count):
        for diagonal in range(band.shape[1]):
            band[state, diagonal] = 1.0 if diagonal == width else 0.0
    for channel in range(len(targets)):
        for state in range(count):
            target = targets[channel, state]
            if target >= 0:
                band[state, width] += shift * rates[channel, state]
                if target < count:
                    band[target, width + state - target] -= shift * rates[channel, state]
    for pivot in range(count):
        band[pivot, width] = 1 / band[pivot, width]
        reach = min(width, count - 1 - pivot)
        for below in range(1, reach + 1):
            factor = band[pivot + below, width - below] * band[pivot, width]
            band[pivot + below, width - below] = factor
            for right in range(1, reach + 1):
                band[pivot + below, width - below + right] -= factor * band[pivot, width + right]


@subroutine
def _substitute(band: np.ndarray, mass: np.ndarray, first: int, end: int) -> None:
    """Solve with the factors, for the blocks from `first` up to `end`."""
    count, width = _index(len(band)), _index(band.shape[1] // 2)
    one = _index(1)
    blocks = range(_index(first), _index(end))
    for state in range(count):
        for left in range(one, min(width, state) + one):
            factor = band[state, width - left]
            for block in blocks:
                mass[state, block] -= factor * mass[state - left, block]
        for block in blocks:
            mass[state, block] = mass[state, block] if abs(mass[state, block]) > NEXT_TO_NOTHING else 0.0
    for done in range(count):
        state = count - one - done
        for right in range(one, min(width, done) + one):
            factor = band[state, width + right]
            for block in blocks:
                mass[state, block] -= factor * mass[state + right, block]
        for block in blocks:
            mass[state, block] *= band[state, width]


@compiled
def _excess(
    changes: np.ndarray,
    band: np.ndarray,
    now: np.ndarray,
    later: np.ndarray,
    error: np.ndarray,
    weights: np.ndarray,
    accuracy: float,
    rtol: float,
) -> float:
    """Return the step's largest error over what is allowed. The last factors damp the error of stiff modes."""
    flat_error, flat_changes = error.reshape(-1), changes.reshape(len(changes), -1)
    for i in range(len(flat_error)):
        flat_error[i] = 0.0
    for stage in range(len(changes)):
        for i in range(len(flat_error)):
            flat_error[i] += _ERROR_WEIGHTS[stage] * flat_changes[stage, i]
    _substitute(band, error, 0, error.shape[1])
    largest = 0.0
    for state in range(len(band)):
        probability = max(abs(now[state, 0]), abs(later[state, 0]))
        for block in range(error.shape[1]):
            allowed = accuracy + rtol * (probability + weights[block] * abs(later[state, block]))
            largest = max(largest, weights[block] * abs(error[state, block]) / allowed)
    return largest
