"""Paths of the Langevin equation, and each one's derivatives, by one sweep backwards for each target."""

from typing import NamedTuple

import numpy as np

from sbmlsens.engines.stepped.langevin.step import LangevinScheme
from sbmlsens.engines.stepped.paths import SteppedPaths
from sbmlsens.engines.watch import Watch
from sbmlsens.runtime.jobs import Assessment, Job, Samples

# The work that a path takes in Python, besides its steps.
_PER_PATH = 200
_PER_TARGET = 300


class DifferentiatedPaths(NamedTuple):
    """What some paths gave. The last three are explained in `LangevinScheme`."""

    outputs: np.ndarray  # (target, path)
    slopes: np.ndarray  # (target, parameter, path)
    noise: np.ndarray  # (target, path)
    scarce: np.ndarray  # (target, flow, path)
    firings: np.ndarray  # by path


class LangevinJob(Job):
    """Takes about so many `pairs` of steps up to the last of the `times`, or if it is `coarse` one for each pair."""

    method = "langevin"

    def __init__(self, scheme: LangevinScheme, times: np.ndarray, pairs: int, coarse: bool = False) -> None:
        self.scheme, self.times, self.pairs = scheme, times, pairs
        self.columns = np.arange(len(scheme.equation.coefficients))
        self._grid = grid = scheme.grid(times, pairs, coarse)
        outputs = len(scheme.process.outputs)
        targets = len(times) * outputs
        steps_backwards = outputs * sum(map(grid.steps_before, times))
        self._overhead = _PER_PATH + _PER_TARGET * targets
        self.cost = len(grid) * scheme.forwards.cost + steps_backwards * scheme.backwards.cost + self._overhead
        self.footprint = len(grid) * len(scheme.remembered) + targets * (len(self.columns) + len(scheme.scarce))
        self.unseen_size = np.zeros((targets, len(self.columns)))

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        paths = self.paths(stream, watch, check_outputs=True)
        return Samples(paths.slopes[:, self.columns], paths.outputs)

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        return Assessment(self.unseen_size[:, self.columns])

    def features(self) -> list[str]:
        return [f"{len(self._grid):,} steps"]

    def paths(self, stream: np.ndarray, watch: Watch, check_outputs: bool = False) -> DifferentiatedPaths:
        """Run a path for each stream. A trial checks no outputs, as its steps may be so long that paths go anywhere."""
        scheme, equation, process = self.scheme, self.scheme.equation, self.scheme.process
        paths = SteppedPaths(scheme, self._grid, stream, watch)
        states, outputs = [], []
        for time in self.times:
            paths.advance(time)
            states.append(paths.variables())
            if check_outputs:
                outputs.append(paths.outputs(time))
            else:
                outputs.append(process.evaluate(process.outputs, states[-1], time))

        slopes, noise, scarce = [], [], []
        for time, state in zip(self.times, states, strict=True):
            for output in range(len(process.outputs)):
                by_variable, directly = equation.output_slopes(output, state, time)
                paths.write(scheme.backward_rows, np.zeros((1, 1)))
                paths.write(scheme.adjoints, by_variable)
                paths.sweep_backwards(scheme.backwards, time)
                by_laws = equation.coefficients @ paths.read(scheme.sums)
                by_start = equation.start_slopes @ paths.read(scheme.adjoints)
                slopes.append(directly + by_laws + by_start)
                noise.append(paths.read(scheme.noise)[0])
                scarce.append(paths.read(scheme.scarce))
        watch.work += len(stream) * self._overhead
        firings = paths.read(scheme.firings)[0]
        return DifferentiatedPaths(np.vstack(outputs), np.array(slopes), np.array(noise), np.array(scarce), firings)
