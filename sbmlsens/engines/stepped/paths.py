"""A population of paths that take the steps of one grid together."""

import math

import numpy as np

from sbmlsens.engines.blocks import empty_block, lanes_in
from sbmlsens.engines.codegen.jit import KernelSource, call_kernel, compile_kernel, compiled
from sbmlsens.engines.codegen.lanes import Tracer
from sbmlsens.engines.stepped.grid import Grid
from sbmlsens.engines.stepped.scheme import STREAM, Kernel, Scheme
from sbmlsens.engines.watch import Watch

_VECTORS = 2  # in a block, so that each hides the other's latency


class SteppedPaths:
    """Paths from time 0, one for each stream. They stay in their blocks, since all take the same steps."""

    def __init__(self, scheme: Scheme, grid: Grid, stream: np.ndarray, watch: Watch) -> None:
        self._scheme, self._grid, self._watch = scheme, grid, watch
        self._paths = len(stream)
        self._steps_taken = 0

        self._width = lanes_in(_VECTORS)
        blocks = math.ceil(len(stream) / self._width)
        self._blocks = empty_block(blocks * scheme.rows, self._width).reshape(blocks, scheme.rows, self._width)
        self._history = np.empty((blocks, len(grid), len(scheme.remembered) * self._width))
        constants = scheme.process.evaluate.constant(scheme.constants)
        self._table = np.append(np.zeros(grid.table.shape[1]), constants).view(np.uint64)
        self.write(range(STREAM, STREAM + 1), stream.view(np.float64)[None])
        self.write(scheme.variables, scheme.process.initial_state()[:, None])

    def advance(self, until: float) -> None:
        """Run every path to `until`, which is a knot of the grid."""
        last = self._grid.steps_before(until)
        self._sweep(self._scheme.forwards, self._steps_taken, last)
        self._watch.steps += self._paths * (last - self._steps_taken)
        self._steps_taken = last

    def sweep_backwards(self, kernel: Kernel, time: float) -> None:
        """Run `kernel` over the steps from `time` back to 0, with the remembered rows as they were at each one's start.

        The paths must have passed `time`. They cannot advance any further after this.
        """
        self._sweep(kernel, self._grid.steps_before(time), 0)

    def variables(self) -> np.ndarray:
        """Return a copy (variable, path) of the present state."""
        return self.read(self._scheme.variables)

    def outputs(self, time: float) -> np.ndarray:
        """Return the outputs (output, path) at `time`, which the paths have reached.

        An undefined output is an error, as on exact paths. But a path that has blown up gives NaN, since that is the
        fault of the steps and not of the output.
        """
        process, state = self._scheme.process, self.variables()
        is_finite = np.isfinite(state).all(axis=0)
        values = np.full((len(process.outputs), self._paths), np.nan)
        values[:, is_finite] = process.read_outputs(state.compress(is_finite, axis=1), time)
        return values

    def read(self, rows: range) -> np.ndarray:
        """Return a copy (row, path) of some rows."""
        by_row = self._blocks[:, rows].swapaxes(0, 1)
        return by_row.reshape(len(rows), len(self._blocks) * self._width)[:, : self._paths]

    def write(self, rows: range, values: np.ndarray) -> None:
        """Set some rows to `values` (row, path). Any lanes beyond the last path given repeat that path."""
        lanes = np.arange(len(self._blocks) * self._width).reshape(-1, self._width)
        self._blocks[:, rows.start : rows.stop] = values.take(lanes, axis=1, mode="clip").swapaxes(0, 1)

    def _sweep(self, kernel: Kernel, first: int, last: int) -> None:
        """Go from the start of the step `first` to that of the `last`, which may be earlier."""

        def trace(tracer: Tracer) -> None:
            tracer.once(lambda: kernel.trace(tracer))

        address = compile_kernel(KernelSource(kernel.description, self._width, self._scheme.is_large, trace)).address
        rows = self._scheme.remembered
        for block, history in zip(self._blocks, self._history, strict=True):
            self._watch.check()
            remembered = block[rows.start : rows.stop].reshape(-1)
            _run_steps(address, block, remembered, history, self._table, self._grid.table, first, last)
        self._watch.work += self._paths * abs(last - first) * kernel.cost


@compiled
def _run_steps(
    kernel: int,
    block: np.ndarray,
    remembered: np.ndarray,
    history: np.ndarray,
    table: np.ndarray,
    grid: np.ndarray,
    first: int,
    last: int,
) -> None:
    """`remembered` is a part of the `block`. Going forwards it is noted in the `history`, and going back restored."""
    for taken in range(abs(last - first)):
        number = first + taken if first < last else first - taken - 1
        source, target = (remembered, history[number]) if first < last else (history[number], remembered)
        for place in range(np.uint64(len(remembered))):
            target[place] = source[place]
        for column in range(np.uint64(grid.shape[1])):
            table[column] = grid[number, column]
        call_kernel(kernel, block.ctypes.data, table.ctypes.data, 0.0, 0, 0)
