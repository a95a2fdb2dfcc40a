"""Compile a traced kernel, and call it through the scheduler."""

from collections.abc import Sequence

import numpy as np

from sbmlsens.engines.blocks import empty_block, lanes_in
from sbmlsens.engines.codegen.jit import KernelSource, compile_kernel, has_avx512
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.engine import SLICE, Engine, Mover, Slice
from sbmlsens.engines.exact.layout import STATUS, Recipe, launch_cap, longest_window
from sbmlsens.engines.exact.traced import scheduler
from sbmlsens.engines.exact.traced.clocks import ClockStep
from sbmlsens.engines.exact.traced.layout import LAUNCH_WEIGHTS, TracedLayout
from sbmlsens.engines.exact.traced.step import Step

# A finished lane may idle for this much work, and so many steps, before the block is refilled.
_REFILLING, _LEAST_PATIENCE, _MOST_PATIENCE = 40, 3, 16
# The work of a stop, from timings. A block waits for its slowest lane, about 2.5 standard deviations
# late, unless patience runs out first; then a tenth of the steps is lost to refilling.
_IDLE_STEPS, _SLOWEST_LANE, _STEPS_PER_IDLE = 2, 2.5, 10
_COPYING_A_ROW, _PER_STOP = 1.2, 2


class TracedEngine(Engine):
    """Evaluates every law at every step, for a block of paths at once."""

    layout: TracedLayout

    def __init__(self, process: Process, recipe: Recipe) -> None:
        self.layout = layout = TracedLayout(process, recipe)
        self.cost = layout.cost()
        self.lanes = min(layout.vectors(), 2) * 8
        self._patience = int(np.clip(_REFILLING / self.cost, _LEAST_PATIENCE, _MOST_PATIENCE))
        self._description = f"{layout.description()} {layout.is_sparse}"

    def _kernel(self) -> tuple[int, int]:
        """Return the address of the kernel, and the number of its lanes."""
        layout = self.layout
        width = lanes_in(layout.vectors(has_avx512()))
        step = ClockStep if layout.recipe.own_clocks else Step
        source = KernelSource(self._description, width, layout.is_large, lambda tracer: step(tracer, layout).trace())
        return compile_kernel(source).address, width

    def mover(self, processes: Sequence[Process], horizon: float) -> Mover:
        layout, (kernel, width) = self.layout, self._kernel()
        constants = [process.evaluate.constant(layout.constants) for process in processes]
        head = [longest_window(horizon), launch_cap(horizon)]
        table = np.concatenate([head, np.zeros(len(layout.recipe.launch)), *constants])
        block, owner = empty_block(layout.rows, width), np.empty(width, dtype=np.intp)
        label, budget = layout.label[0] if layout.label else STATUS, int(SLICE / self.cost)

        def move(state: np.ndarray, until: float, launch_weights: np.ndarray, mode: int, log: np.ndarray) -> Slice:
            table[LAUNCH_WEIGHTS:][: len(launch_weights)] = launch_weights
            steps, *rest = scheduler.run_lanes(
                kernel, state, block, owner, table, until, self._patience, budget, mode, label, log
            )
            return Slice(steps, steps * self.cost, *rest)

        return move

    def stop_cost(self, steps: float) -> float:
        """It goes to idle lanes, and to copying."""
        waiting = _IDLE_STEPS + _SLOWEST_LANE * steps**0.5
        refilling = self._patience / 2 + _IDLE_STEPS + steps / _STEPS_PER_IDLE
        return float(min(waiting, refilling) * self.cost + _COPYING_A_ROW * self.layout.rows + _PER_STOP)
