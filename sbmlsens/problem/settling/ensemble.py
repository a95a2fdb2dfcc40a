"""Paths whose states are recorded on an even grid of times. Each such time is called a look."""

from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.engines.exact.snapshots import Snapshots
from sbmlsens.engines.watch import Watch

LOOKS = 64  # in a span
PER_LOOK = 1e5  # the work of a look, in Python
_RISING = 6  # so many looks in a row, each costlier than the last, are taken for growth


@dataclass(frozen=True)
class Ensemble:
    """`states` is (look, variable, path), at `times`. The paths can go on from their `ends`."""

    process: Process
    times: np.ndarray
    states: np.ndarray
    ends: Snapshots
    work: float  # of one path

    @staticmethod
    def started(process: Process, stream: np.ndarray, span: float, watch: Watch) -> "Ensemble":
        return Ensemble._looked_at(Simulator(process, Recipe(), span).start(stream, watch), 0.0, span)

    def continued(self, starts: Snapshots, watch: Watch) -> "Ensemble":
        """Return other paths over a span as long as this one's."""
        begin = float(starts.time.max())
        paths = Simulator(self.process, Recipe(), begin + self.span).resume(starts, watch)
        return Ensemble._looked_at(paths, begin, self.span)

    @staticmethod
    def _looked_at(paths: Paths, begin: float, span: float) -> "Ensemble":
        times = begin + span * np.arange(1, LOOKS + 1) / LOOKS
        states = []
        spent = [paths.watch.work]
        for look, time in enumerate(times, 1):
            paths.advance(time)
            states.append(paths.variables().copy())
            spent.append(paths.watch.work)
            latest = np.diff(spent[-_RISING - 1 :])
            if len(latest) == _RISING and (np.diff(latest) > 0).all():  # growth, which will cost at least as much again
                paths.watch.expect(latest[-1] * (LOOKS - look))
        work = (spent[-1] - spent[0]) / len(paths.time)
        paths.watch.work += PER_LOOK * LOOKS
        return Ensemble(paths.simulator.process, times, np.array(states), paths.snapshots(), work)

    @property
    def paths(self) -> int:
        return self.states.shape[2]

    @property
    def step(self) -> float:
        return float(self.times[1] - self.times[0])

    @property
    def span(self) -> float:
        return LOOKS * self.step

    def of(self, paths: np.ndarray | slice) -> "Ensemble":
        return replace(self, states=self.states[:, :, paths], ends=self.ends[paths])

    def read(self, nodes: list[int]) -> np.ndarray:
        """Return the values (look, node, path) of some nodes."""
        flat = self.process.evaluate(nodes, np.hstack(list(self.states)), self.times.repeat(self.paths))
        return flat.reshape(len(nodes), LOOKS, self.paths).transpose(1, 0, 2)
