"""Base paths: the paths of the model itself, which the likelihood ratio weighs and probes start from."""

from dataclasses import dataclass, field

import numpy as np

from sbmlsens.engines.exact.snapshots import Snapshots
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.estimators.costs import Costs
from sbmlsens.methods.estimators.derivatives import Derivatives
from sbmlsens.methods.estimators.endpoints import EndpointTerms
from sbmlsens.methods.estimators.tallies import Scorer
from sbmlsens.methods.variance.guide import Guide, StateGuide


@dataclass(frozen=True)
class Base:
    """All that a job needs to run base paths and to price them."""

    scorer: Scorer
    endpoints: EndpointTerms
    costs: Costs


@dataclass
class Launches:
    """Between `edges`, paths launch probes with these `weights` (bin, term). `found` gathers their start states."""

    edges: np.ndarray
    weights: np.ndarray
    found: list[Snapshots] = field(default_factory=list)


class BasePaths:
    """A batch of base paths on their way, with the guide's sums.

    `martingale` is M, as (target, path). `values` is (target, column, path): it gathers the guide's
    C, and an estimator adds its own terms to make the samples. With no guide both start at 0.
    """

    def __init__(
        self,
        scorer: Scorer,
        stream: np.ndarray,
        watch: Watch,
        derivatives: Derivatives,
        guide: Guide | None,
        launches: Launches | None = None,
    ) -> None:
        simulator = scorer.launcher if launches else scorer.simulator
        self.paths = paths = simulator.start(stream, watch)
        self.scorer = scorer
        self.derivatives = derivatives
        self.guide = guide
        self.launches = launches
        self.samples = len(stream)
        self.martingale = np.zeros((scorer.targets, len(stream)))
        self.values = np.zeros((scorer.targets, derivatives.width, len(stream)))
        self.weights = guide.at(0, paths.seen()) if guide else np.zeros(0)  # of the bin ahead
        self._outputs: list[np.ndarray] = []
        # At each output time so far, where an output holds a parameter: the variables, and the `Exposure`.
        self.states: list[np.ndarray] = []
        self.exposure = np.zeros((len(scorer.times), derivatives.width))
        self.information = np.zeros_like(self.exposure)

    @property
    def outputs(self) -> np.ndarray:
        """f at the output times so far, as (target, path)."""
        return np.concatenate(self._outputs)

    def cross(self, b: int, end: float) -> None:
        """Run the paths through bin b, to its `end`."""
        curvature = self.guide.curvature(b) if self.guide else None
        tallies_before = self.paths.tallies.copy() if curvature else 0.0
        if (launches := self.launches) and launches.weights.size:
            self.paths.launch_weights[:] = launches.weights[np.searchsorted(launches.edges, end) - 1]
            self.paths.advance(end, launches.found.append)
        else:
            self.paths.advance(end)
        if self.guide:
            later = self.guide.at(b + 1, self.paths.seen())
            self.scorer.add_bin(self.paths, self.derivatives, self.weights, later, self.martingale, self.values)
            self.weights = later
        if curvature:
            gains = self.paths.tallies - tallies_before
            self.scorer.add_curvature(gains, self.derivatives, curvature, self.martingale, self.values)

    def read(self, i: int) -> np.ndarray:
        """Record output time i, which the paths have reached, and return its outputs."""
        self._outputs.append(self.paths.outputs(self.scorer.times[i]))
        if self.scorer.process.output_partials:
            self.states.append(self.paths.variables().copy())
        sums = self.scorer.exposure(self.paths, self.derivatives)
        share = self.samples / len(self.paths.time)  # the endings of one path count as one
        self.exposure[i] = sums.exposure * share
        self.information[i] = sums.information * share
        return self._outputs[-1]

    def branch(self, endings: int) -> None:
        """Split each path into so many `endings`, which lie side by side."""
        self.paths = self.paths.branched(endings)
        self.martingale = np.repeat(self.martingale, endings, axis=-1)
        self.values = np.repeat(self.values, endings, axis=-1)
        if isinstance(self.guide, StateGuide):
            self.weights = np.repeat(self.weights, endings, axis=-1)

    def by_sample(self, array: np.ndarray) -> np.ndarray:
        """Average an array (..., path) over the endings of each sample."""
        if array.shape[-1] == self.samples:
            return array
        return array.reshape(*array.shape[:-1], self.samples, -1).mean(axis=-1)
