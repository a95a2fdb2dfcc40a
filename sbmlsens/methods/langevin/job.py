"""Paths of the Langevin equation, and each one's derivatives, by one sweep backwards for each target."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.jit import KernelSource, call_kernel, compile_kernel, compiled, has_avx512
from sbmlsens.engines.codegen.lanes import Tracer
from sbmlsens.engines.exact.traced.scheduler import empty_block
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.langevin import step
from sbmlsens.methods.langevin.step import Step, StepLayout
from sbmlsens.runtime.jobs import Assessment, Job, Samples

_PER_PATH, _PER_TARGET = 200, 300  # the work in Python


class Paths(NamedTuple):
    """`slopes` is (target, parameter, path), and `firings` by path. The rest are (target, path); see `StepLayout`."""

    outputs: np.ndarray
    slopes: np.ndarray
    noise: np.ndarray
    scarce: np.ndarray
    firings: np.ndarray


class LangevinJob(Job):
    """Takes about so many `pairs` of steps up to the last of the `times`, or if it is `coarse` one for each pair."""

    method = "langevin"

    def __init__(self, layout: StepLayout, times: np.ndarray, pairs: int, coarse: bool = False) -> None:
        process = layout.equation.process
        self.layout, self.times, self.pairs = layout, times, pairs
        self.columns = np.arange(len(layout.equation.coefficients))
        self._grid, self._ends = _grid(layout, times, pairs, coarse)
        self._constants = process.evaluate.constant(layout.constants)
        targets, swept = len(times) * len(process.outputs), int(self._ends.sum()) * len(process.outputs)
        self.cost = len(self._grid) * layout.forward_cost + swept * layout.backward_cost
        self.cost += _PER_PATH + _PER_TARGET * targets
        self.footprint = len(self._grid) * len(layout.counts) + targets * (len(self.columns) + len(layout.scarce))
        self.unseen_size = np.zeros((targets, len(self.columns)))

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        paths = self.paths(stream, watch)
        return Samples(paths.slopes[:, self.columns], paths.outputs)

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        return Assessment(self.unseen_size[:, self.columns])

    def features(self) -> list[str]:
        return [f"{len(self._grid):,} steps"]

    def paths(self, stream: np.ndarray, watch: Watch) -> Paths:
        layout, equation = self.layout, self.layout.equation
        batch = _Batch(layout, stream, self._grid, self._constants)
        batch.write(layout.counts, equation.process.initial_state()[:, None])
        states = []
        for first, last in pairwise([0, *self._ends]):
            batch.sweep(first, last, watch)
            states.append(batch.read(layout.counts))
        outputs, slopes, noise, scarce = [], [], [], []
        for time, end, state in zip(self.times, self._ends, states, strict=True):
            outputs.append(equation.process.evaluate(equation.process.outputs, state, time))
            for output in range(len(equation.process.outputs)):
                by_variable, directly = equation.output_slopes(output, state, time)
                batch.write(range(step.NOISE, layout.rows), np.zeros((1, 1)))
                batch.write(layout.adjoints, by_variable)
                batch.sweep(end, 0, watch)
                by_laws = equation.coefficients @ batch.read(layout.sums)
                slopes.append(directly + by_laws + equation.start_slopes @ batch.read(layout.adjoints))
                noise.append(batch.row(step.NOISE))
                scarce.append(batch.read(layout.scarce))
        watch.steps += len(stream) * len(self._grid)
        watch.work += len(stream) * self.cost
        return Paths(np.vstack(outputs), np.array(slopes), np.array(noise), np.array(scarce), batch.row(step.FIRINGS))


def _grid(layout: StepLayout, times: np.ndarray, pairs: int, coarse: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the table's first entries for each step, and the number of steps before each of the `times`."""
    process, horizon = layout.equation.process, times[-1]
    alarms = process.evaluate.constant(process.alarms)
    edges = np.unique([0.0, *times, *alarms[(alarms > 0) & (alarms < horizon)]])
    counts = np.ceil(np.diff(edges) / horizon * pairs).astype(int) * (1 if coarse else 2)
    starts = (np.linspace(*leg, count, endpoint=False) for leg, count in zip(pairwise(edges), counts, strict=True))
    knots = np.concatenate([*starts, [horizon]])
    grid = np.empty((len(knots) - 1, step.CONSTANTS))
    # A law that switches at a step's end is read from the inside.
    grid[:, step.EARLY], grid[:, step.LATE] = np.nextafter(knots[:-1], np.inf), np.nextafter(knots[1:], 0)
    grid[:, step.LENGTH], grid[:, step.QUIET] = np.diff(knots), 1 / horizon  # a channel loses one firing's variance
    grid[:, step.AMPLITUDE] = 0.5**0.5 if coarse else 0.5
    numbers = np.arange(len(grid), dtype=np.uint64)
    draws = (2 * numbers, 2 * numbers + 1) if coarse else (numbers, numbers)
    for column, draw in zip((step.FIRST_DRAW, step.SECOND_DRAW), draws, strict=True):
        grid.view(np.uint64)[:, column] = draw * layout.words * streams.GOLDEN
    return grid, np.append(0, np.cumsum(counts))[np.searchsorted(edges, times)]


class _Batch:
    """The blocks of some paths, and their counts at the start of every step."""

    def __init__(self, layout: StepLayout, stream: np.ndarray, grid: np.ndarray, constants: np.ndarray) -> None:
        self._layout, self._paths, self._grid = layout, len(stream), grid.view(np.uint64)
        self._table = np.append(np.zeros(step.CONSTANTS), constants).view(np.uint64)
        self._width = width = 16 if has_avx512() else 8
        blocks = -(-len(stream) // width)
        self._blocks = empty_block(blocks * layout.rows, width).reshape(blocks, layout.rows, width)
        self._history = np.empty((blocks, len(grid), len(layout.counts) * width))
        self.write(range(step.STREAM, step.STREAM + 1), stream.view(np.float64)[None])

    def write(self, rows: range, values: np.ndarray) -> None:
        """`values` is (row, path). Spare lanes repeat the last path."""
        lanes = np.arange(len(self._blocks) * self._width).reshape(-1, self._width)
        self._blocks[:, rows.start : rows.stop] = values.take(lanes, axis=1, mode="clip").swapaxes(0, 1)

    def read(self, rows: range) -> np.ndarray:
        by_row = self._blocks[:, rows].swapaxes(0, 1)
        return by_row.reshape(len(rows), len(self._blocks) * self._width)[:, : self._paths]

    def row(self, index: int) -> np.ndarray:
        return self.read(range(index, index + 1))[0]

    def sweep(self, first: int, last: int, watch: Watch) -> None:
        """Go from the start of one step to that of another, which may be earlier."""
        layout, way = self._layout, Step.forwards if first <= last else Step.backwards
        trace = partial(_trace, layout, way)
        kernel = compile_kernel(KernelSource(layout.description + way.__name__, self._width, layout.is_large, trace))
        for block, history in zip(self._blocks, self._history, strict=True):
            watch.check()
            counts = block[layout.counts.start : layout.counts.stop].reshape(-1)
            _sweep(kernel.address, block, counts, history, self._table, self._grid, first, last)


def _trace(layout: StepLayout, way: Callable[[Step], None], tracer: Tracer) -> None:
    tracer.once(partial(way, Step(tracer, layout)))


@compiled
def _sweep(
    kernel: int,
    block: np.ndarray,
    counts: np.ndarray,
    history: np.ndarray,
    table: np.ndarray,
    grid: np.ndarray,
    first: int,
    last: int,
) -> None:
    """`counts` are a part of the `block`. Going forwards they are noted in the `history`, and going back read."""
    for taken in range(abs(last - first)):
        number = first + taken if first < last else first - taken - 1
        source, target = (counts, history[number]) if first < last else (history[number], counts)
        for place in range(np.uint64(len(counts))):
            target[place] = source[place]
        for column in range(step.CONSTANTS):
            table[column] = grid[number, column]
        call_kernel(kernel, block.ctypes.data, table.ctypes.data, 0.0, 0, 0)
