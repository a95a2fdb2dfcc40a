"""Plain simulation: samples of the outputs themselves."""

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.engines.leaping.engine import leaping
from sbmlsens.engines.leaping.layout import Fineness, LeapLayout
from sbmlsens.engines.leaping.real_counts import for_real_counts
from sbmlsens.engines.watch import Meter, Watch
from sbmlsens.runtime.jobs import Assessment, Job, Samples
from sbmlsens.runtime.work import SECOND, WORK_PER_NUMBER

USUAL_LEAPS = 8  # in a span: with so many, most means are within 1%


class MeanJob(Job):
    """A job with one column, which holds the outputs. Its paths are exact, unless it is given another `simulator`."""

    method = "simulation"

    def __init__(self, process: Process, times: np.ndarray, simulator: Simulator | None = None) -> None:
        self.times = times
        self.columns = np.zeros(1, dtype=np.intp)
        self.simulator = simulator or Simulator(process, Recipe(), times[-1])
        self.footprint = self.simulator.layout.rows + 2 * len(times) * len(process.outputs)
        self.cost = SECOND  # until it is measured

    @staticmethod
    def leaping(translation: Translation, times: np.ndarray, leaps: int, whole_outputs: bool = False) -> "MeanJob":
        """Return a job whose paths take so many `leaps` in a span. `whole_outputs` read the nearest whole counts."""
        simulator = MeanJob.leaping_paths(translation, leaps, times[-1], whole_outputs)
        return MeanJob(simulator.process, times, simulator)

    @staticmethod
    def leaping_paths(translation: Translation, leaps: int, horizon: float, whole_outputs: bool = False) -> Simulator:
        process = for_real_counts(translation.process(smooth=True), whole_outputs)
        return leaping(LeapLayout(process, sides=1), Fineness(leaps), horizon)

    def measured(self, path_work: float) -> None:
        self.cost = path_work + WORK_PER_NUMBER * self.footprint

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        values = self.outputs(self.simulator.start(stream, watch))
        return Samples(values[:, None], values)

    def sample_within(self, most_work: float, stream: np.ndarray, watch: Watch) -> Samples:
        """Do as `sample` does, or raise a `TooDearError` once that has taken `most_work`."""
        with Meter.within(watch, most_work) as meter:
            return self.sample(stream, meter)

    def outputs(self, paths: Paths) -> np.ndarray:
        """Run `paths` through all the times, and return their outputs (target, path)."""
        outputs = []
        for time in self.times:
            paths.advance(time)
            outputs.append(paths.outputs(time))
        return np.concatenate(outputs)

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        return Assessment(np.zeros((1, 1)))
