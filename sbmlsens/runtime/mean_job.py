"""Plain simulation: samples of the outputs themselves."""

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.watch import Watch
from sbmlsens.runtime.jobs import Assessment, Job, Samples
from sbmlsens.runtime.work import SECOND, WORK_PER_NUMBER


class MeanJob(Job):
    """A job with one column, which holds the outputs."""

    method = "simulation"

    def __init__(self, process: Process, times: np.ndarray) -> None:
        self.times = times
        self.columns = np.zeros(1, dtype=np.intp)
        self.simulator = Simulator(process, Recipe(), times[-1])
        self.footprint = self.simulator.layout.rows + 2 * len(times) * len(process.outputs)
        self.cost = SECOND  # until it is measured

    def measured(self, path_work: float) -> None:
        self.cost = path_work + WORK_PER_NUMBER * self.footprint

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        paths = self.simulator.start(stream, watch)
        outputs = []
        for time in self.times:
            paths.advance(time)
            outputs.append(paths.outputs(time))
        values = np.concatenate(outputs)
        return Samples(values[:, None], values)

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        return Assessment(np.zeros((1, 1)))
