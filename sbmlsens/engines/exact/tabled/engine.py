"""Price the tables of a network, and fill them with one run's numbers."""

from collections.abc import Sequence

import numpy as np

from sbmlsens.engines.codegen.jit import clock
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.engine import SLICE_WORK, Engine, Mover, Slice
from sbmlsens.engines.exact.events import just_after
from sbmlsens.engines.exact.layout import STREAM, TIME, Recipe, StateLayout, launch_cap
from sbmlsens.engines.exact.tabled.lists import INDEX
from sbmlsens.engines.exact.tabled.loop import NO_ROW, Settings, run_paths
from sbmlsens.engines.exact.tabled.tables import Tables
from sbmlsens.engines.exact.tabled.tree import empty_sums
from sbmlsens.support.garbage import uncollected

# The work of a step, from timings.
_PER_STEP = 45
_PER_ROW = 1.5  # of the tape that it runs again
_PER_FACTOR = 5.0  # that it renews
_PER_AREA = 1.0  # an integral of a product that it brings up to date

_PER_ENTRY = 2.0  # the work of a visit to a path, for each entry of the tables


def can_be_tabled(process: Process, recipe: Recipe) -> bool:
    """Whether every jump is fixed, nothing moves with the time between alarms, and the alarms move with no count."""
    if recipe.own_clocks or process.bursting or process.delayed:
        return False
    curved = any(part.curved for parts in (process.channels, process.events, process.functionals) for part in parts)
    timed_records = any(process.program.reads_time(record.value) for record in process.records)
    return not (curved or timed_records or (process.alarms and StateLayout(process, Recipe()).alarms))


class TabledEngine(Engine):
    """Renews only what a firing touches."""

    def __init__(self, process: Process, recipe: Recipe) -> None:
        with clock.paused(), uncollected():  # tables are to this engine what compiling is to the other
            self.layout = layout = StateLayout(process, recipe, thinned=False)
            self.tables = tables = Tables(layout)
        self.lanes = 1
        variables, factors = tables.readers.variables, tables.factors
        by_variable = _PER_ROW * (variables["rows_end"] - variables["rows"])
        by_variable += _PER_FACTOR * (variables["factors_end"] - variables["factors"])
        by_variable += _PER_AREA * (factors["products_end"] - factors["products"])[: len(variables)]
        by_firing = by_variable[tables.jumps["variable"]].sum() / len(process.channels)
        self.cost = float(_PER_STEP + by_firing) * recipe.sides
        entries = layout.rows + len(tables.forest.slots) + len(tables.products) + tables.registers.count
        self.visit_cost = _PER_ENTRY * entries

    def mover(self, processes: Sequence[Process], horizon: float) -> Mover:
        return _Mover(self, processes, horizon)

    def stop_cost(self, steps: float) -> float:
        return self.visit_cost


class _Mover:
    """Holds its own copies of the tables that have numbers."""

    def __init__(self, engine: TabledEngine, processes: Sequence[Process], horizon: float) -> None:
        self._engine = engine
        tables, layout, sides = engine.tables, engine.layout, engine.layout.recipe.sides
        ends = [processes[side].evaluate.constants for side in (0, -1)]  # the constants of the first side and the last
        self._settings = Settings(
            sides=layout.sides[0].start,
            tallies=layout.tallies.start,
            due=layout.due[0] if layout.due else NO_ROW,
            side=len(layout.sides[0]),
            channels=len(layout.process.channels),
            launch_cap=launch_cap(horizon),
            most_steps=int(SLICE_WORK / engine.cost),
            steps_a_visit=int(engine.visit_cost / engine.cost),
        )
        self._tallies = tallies = tables.tallies.copy()
        for side, sign, constants in zip(("first", "last"), (-1 if sides == 2 else 1, 1), ends, strict=True):
            tallies[f"{side}_mark"] = sign * tables.marks.scales(constants)
            tallies[f"{side}_integrand"] = sign * tables.integral_signs * tables.integrands.scales(constants)
        self._factors, self._products = np.tile(tables.factors, (sides, 1)), np.tile(tables.products, (sides, 1))
        self._registers = np.zeros((sides, tables.registers.count))
        self._registers[:, tables.constant_registers] = [values[tables.constant_nodes] for values in ends[:sides]]
        self._changed = np.zeros(sides * (self._settings.side + 1), dtype=INDEX)
        self._members = tables.members.copy()
        self._scales = np.array([tables.rates.scales(values) for values in ends])
        self._weigh(np.zeros(len(layout.recipe.launch)))

    def _weigh(self, launch_weights: np.ndarray) -> None:
        """Give the members their constants for these weights, and start the sums afresh."""
        tables, members = self._engine.tables, self._members
        self._launch_weights = launch_weights.copy()
        scales = self._scales * np.append(np.ones(self._settings.channels), launch_weights)[members["channel"]]
        members["first"], members["last"] = scales
        members["ceiling"] = np.abs(scales).max(axis=0)
        self._sums = empty_sums(tables.forest, np.add.reduceat(members["ceiling"], tables.leaves))
        self._factors["bound"] = 0.0

    def __call__(
        self, state: np.ndarray, until: float, launch_weights: np.ndarray, mode: int, log: np.ndarray
    ) -> Slice:
        engine, tables = self._engine, self._engine.tables
        if not np.array_equal(launch_weights, self._launch_weights):
            self._weigh(launch_weights)
        shared = self._settings, tables.readers, tables.watched, tables.forest, tables.jumps, tables.marked
        copies = self._members, self._tallies, self._factors, self._products, self._sums, self._registers, self._changed
        paths = state, state[STREAM].view(np.uint64), just_after(state[TIME])
        steps, visits, *rest = run_paths(*shared, *copies, *paths, until, mode, log)
        return Slice(steps, steps * engine.cost + visits * engine.visit_cost, *rest)
