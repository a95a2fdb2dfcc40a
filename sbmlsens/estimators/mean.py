"""Plain simulation: samples of the outputs themselves."""

import numpy as np

from sbmlsens.codegen.process import Process
from sbmlsens.estimators.base import SECOND, Assessment, Job, Samples
from sbmlsens.simulation.layout import Recipe
from sbmlsens.simulation.paths import Simulator, Watch


class MeanJob(Job):
    """Has one column, which holds the outputs."""

    method = "simulation"

    def __init__(self, process: Process, times: np.ndarray) -> None:
        self.times, self.columns = times, np.zeros(1, dtype=np.intp)
        self.simulator = Simulator(process, Recipe(), times[-1])
        self.footprint = self.simulator.layout.rows + 2 * len(times) * len(process.outputs)
        self.cost = SECOND  # until the caller has measured it

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        paths, outputs = self.simulator.start(stream, watch), []
        for time in self.times:
            paths.advance(time)
            outputs.append(paths.outputs(time))
        values = np.concatenate(outputs)
        return Samples(values[:, None], values)

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        return Assessment(np.zeros((1, 1)))
