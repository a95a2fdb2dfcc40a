"""Compile a traced kernel, and call it through the scheduler."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from sbmlsens.engines.blocks import empty_block, lanes_in
from sbmlsens.engines.codegen.jit import KernelSource, compile_kernel, has_avx512
from sbmlsens.engines.codegen.lanes import Tracer
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.engine import SLICE_WORK, Engine, Mover, Slice
from sbmlsens.engines.exact.layout import STATUS, launch_cap, longest_window
from sbmlsens.engines.exact.traced import scheduler
from sbmlsens.engines.exact.traced.clocks import ClockStep, ThinnedClockStep
from sbmlsens.engines.exact.traced.layout import LAUNCH_WEIGHTS, TracedLayout
from sbmlsens.engines.exact.traced.step import Step
from sbmlsens.engines.exact.traced.thinning import ThinnedStep

# Once a lane has finished, the rest of its block go on for some steps, their patience, before it is refilled.
_IDLE_WORK = 40  # that such a lane may waste
_LEAST_PATIENCE = 3  # steps, however costly they are
_MOST_PATIENCE = 16  # steps, however cheap they are

# The work of a stop, from timings.
_IDLE_STEPS = 2  # that every stop wastes
_SLOWEST_LANE = 2.5  # a block waits for its slowest lane, which is about so many standard deviations late
_STEPS_PER_IDLE = 10  # if patience runs out first, one step in so many is lost to refilling
_COPYING_A_ROW = 1.2  # into a block and out of it
_PER_STOP = 2  # besides all that


class TracedEngine(Engine):
    """Evaluates every law at every step, for a block of paths at once."""

    layout: TracedLayout

    def __init__(self, layout: TracedLayout) -> None:
        self.layout = layout
        self.cost = layout.cost()
        self.lanes = min(layout.vectors(), 2) * 8
        self._patience = int(np.clip(_IDLE_WORK / self.cost, _LEAST_PATIENCE, _MOST_PATIENCE))
        self._description = f"{layout.description()} {layout.is_sparse} {layout.has_loops}"

    def _trace(self, tracer: Tracer) -> None:
        plain, thinned = (ClockStep, ThinnedClockStep) if self.layout.recipe.own_clocks else (Step, ThinnedStep)
        (thinned if self.layout.windowed else plain)(tracer, self.layout).trace()

    def _table(self, processes: Sequence[Process], horizon: float) -> np.ndarray:
        constants = [process.evaluate.constant(self.layout.constants) for process in processes]
        head = [longest_window(horizon), launch_cap(horizon)]
        return np.concatenate([head, np.zeros(len(self.layout.recipe.launch)), *constants])

    def mover(self, processes: Sequence[Process], horizon: float) -> Mover:
        layout = self.layout
        width = lanes_in(layout.vectors(has_avx512()))
        kernel = compile_kernel(KernelSource(self._description, width, layout.is_large, self._trace)).address
        table = self._table(processes, horizon)
        block_of = lru_cache(1)(partial(empty_block, width=width))  # a state gains rows as its queues grow
        owner = np.empty(width, dtype=np.intp)
        label = layout.label[0] if layout.label else STATUS  # where labels are not wanted, any row will do
        budget = int(SLICE_WORK / self.cost)

        def move(state: np.ndarray, until: float, launch_weights: np.ndarray, mode: int, log: np.ndarray) -> Slice:
            table[LAUNCH_WEIGHTS:][: len(launch_weights)] = launch_weights
            steps, *rest = scheduler.run_lanes(
                kernel, state, block_of(len(state)), owner, table, until, self._patience, budget, mode, label, log
            )
            return Slice(steps, steps * self.cost, *rest)

        return move

    def stop_cost(self, steps: float) -> float:
        """The work goes to idle lanes, and to copying."""
        waiting = _IDLE_STEPS + _SLOWEST_LANE * steps**0.5
        refilling = self._patience / 2 + _IDLE_STEPS + steps / _STEPS_PER_IDLE
        return float(min(waiting, refilling) * self.cost + _COPYING_A_ROW * self.layout.rows + _PER_STOP)
