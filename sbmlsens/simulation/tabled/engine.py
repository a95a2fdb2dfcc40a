"""Decide whether tables suit a network, and fill them with one run's numbers."""

from collections.abc import Sequence

import numpy as np

from sbmlsens.codegen.process import Process
from sbmlsens.simulation.engine import SLICE, Engine, Mover, Slice
from sbmlsens.simulation.layout import STREAM, Layout, Recipe, launch_cap
from sbmlsens.simulation.tabled.factor_values import empty_values
from sbmlsens.simulation.tabled.loop import NO_ROW, Places, Scales, Space, run_paths
from sbmlsens.simulation.tabled.tables import Tables
from sbmlsens.simulation.tabled.tree import Sums, empty_sums

_FEWEST_CHANNELS = 200  # about where the two engines cost the same with AVX2, before the time to compile
_PATHS_AT_ONCE = 8  # they run one after another, but share the setting up of the tree
# From timings: the work of a step, and for each row of the tape and each integral that it renews;
_PER_STEP, _PER_ROW, _PER_AREA = 50, 1.0, 0.5
# and that of a visit to a path, for each entry of the tables.
_PER_ENTRY = 1.0


def suits_tables(process: Process, recipe: Recipe) -> bool:
    """Whether the network is large, and nothing in it moves with the time between its alarms."""
    if len(process.channels) < _FEWEST_CHANNELS or recipe.own_clocks:
        return False
    curved = any(part.curved for part in (*process.channels, *process.events, *process.functionals))
    timed_records = any(process.program.reads_time(record.value) for record in process.records)
    return not (curved or timed_records or Layout(process, Recipe()).alarms)


class TabledEngine(Engine):
    """Renews only what a firing touches."""

    def __init__(self, process: Process, recipe: Recipe) -> None:
        self.layout = layout = Layout(process, recipe, thinned=False)
        self.tables = tables = Tables(layout)
        self.lanes = _PATHS_AT_ONCE
        changed = tables.channels.jumps["variable"]
        rows = np.diff(tables.readers.starts["rows"])[changed].sum() / len(process.channels)
        areas = np.diff(tables.areas.starts)[changed].sum() / len(process.channels)
        self.cost = float(_PER_STEP + _PER_ROW * rows + _PER_AREA * areas) * recipe.sides
        entries = layout.rows + len(tables.tree.slots) + len(tables.areas.hubs) + tables.registers.count
        self.visit_cost = _PER_ENTRY * entries

    def mover(self, processes: Sequence[Process], horizon: float) -> Mover:
        return _Mover(self, processes, horizon)

    def stop_cost(self, steps: float) -> float:
        return self.visit_cost


class _Mover:
    def __init__(self, engine: TabledEngine, processes: Sequence[Process], horizon: float) -> None:
        self._engine, tables, layout = engine, engine.tables, engine.layout
        recipe, constants = layout.recipe, [process.evaluate.constants for process in processes]
        due = layout.due[0] if layout.due else NO_ROW
        self._places = Places(layout.sides[0].start, layout.tallies.start, due, len(layout.sides[0]))
        self._members, marks, integrands = (
            np.array([products.scales(own) for own in constants])
            for products in (tables.members, tables.marks, tables.integrands)
        )
        signs = np.array([[1.0]] if recipe.sides == 1 else [[-1.0], [1.0]])
        self._tallied = signs * marks, signs * tables.integral_signs * integrands, launch_cap(horizon)
        self._launch_weights = np.zeros(len(recipe.launch))
        self._scales, self._sums = self._weighed()

        registers = np.zeros((recipe.sides, tables.registers.count))
        registers[:, tables.constant_registers] = [own[tables.constant_nodes] for own in constants]
        most_changes = recipe.sides * (len(layout.sides[0]) + 1)
        self._space = Space(registers, np.zeros(len(recipe.tallies)), np.zeros((most_changes, 2), dtype=np.uint32))
        self._values = empty_values(recipe.sides, tables.areas, tables.registers.one)

    def _weighed(self) -> tuple[Scales, Sums]:
        """Return the numbers that depend on the launch weights."""
        tables, channels = self._engine.tables, len(self._engine.layout.process.channels)
        members = self._members * np.append(np.ones(channels), self._launch_weights)[tables.channels.members]
        ceilings = np.abs(members).max(axis=0)
        leaf_bases = np.add.reduceat(np.append(ceilings, 0.0), tables.channels.leaves["start"][:-1])
        return Scales(members, ceilings, *self._tallied), empty_sums(tables.tree, leaf_bases, tables.registers.one)

    def __call__(self, state: np.ndarray, until: float, launch_weights: np.ndarray, mode: int, log: np.ndarray) -> Slice:
        engine, tables = self._engine, self._engine.tables
        if not np.array_equal(launch_weights, self._launch_weights):
            self._launch_weights = launch_weights.copy()
            self._scales, self._sums = self._weighed()
        lists = tables.readers, tables.channels, tables.areas, tables.watched, tables.tree, self._places
        numbers = self._scales, self._sums, self._values, self._space, state, state[STREAM].view(np.uint64)
        limits = until, int(SLICE / engine.cost), int(engine.visit_cost / engine.cost)
        steps, visits, *rest = run_paths(*lists, *numbers, *limits, mode, log)
        return Slice(steps, steps * engine.cost + visits * engine.visit_cost, *rest)
