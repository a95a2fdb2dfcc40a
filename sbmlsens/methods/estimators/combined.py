"""The likelihood ratio for some columns and probes for the others, on the same base paths."""

from dataclasses import replace

import numpy as np

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.estimators.base_paths import BasePaths
from sbmlsens.methods.estimators.probes import ProbeJob
from sbmlsens.methods.estimators.ratio import RatioDesign, RatioJob
from sbmlsens.runtime.jobs import Assessment, Samples


class CombinedJob(RatioJob):
    """Halves the work where base paths are most of it. `probes` takes its own columns, with the ratio's guide."""

    method = "girsanov and ipa"

    def __init__(self, design: RatioDesign, probes: ProbeJob, columns: np.ndarray) -> None:
        assert probes.design.guide is design.guide and design.multiples is None
        self._all_probes = probes
        if design.forecast:  # a probe belongs to one path, so that path cannot have several endings
            design = replace(design, forecast=replace(design.forecast, branch_time=np.inf, endings=1))
        super().__init__(probes.base, design, columns)

    def _choose(self, columns: np.ndarray) -> None:
        super()._choose(columns)
        self.probes_channels = self._probed = np.isin(columns, self._all_probes.columns)
        self._probes = self._all_probes.only(columns[self._probed]) if self._probed.any() else None
        if self._probes:
            self.cost += self._probes.probe_cost
            self.footprint = max(self.footprint, self._probes.footprint)

    @property
    def methods(self) -> np.ndarray:
        return np.where(self._probed, ProbeJob.method, RatioJob.method)

    def features(self) -> list[str]:
        return list(dict.fromkeys(super().features() + (self._probes.features() if self._probes else [])))

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        if self._probes is None:
            return super().sample(stream, watch)
        launches = self._probes.launches()
        run = self.run_paths(stream, watch, launches)
        values = np.ascontiguousarray(run.values[:, self._probed])
        self._probes.add_probes(values, run.martingale, launches.found, watch)
        run.values[:, self._probed] = values
        return self._completed(run, stream, watch)

    def _score(self, run: BasePaths) -> np.ndarray:
        return np.where(self._probed[:, None], 0.0, super()._score(run))

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        ratio = super().assess(diagnostics, count)
        probed = self._probed
        if self._probes:
            ratio.unseen_size[:, probed] = self._probes.assess(diagnostics[:, :, probed], count[probed]).unseen_size
        return Assessment(ratio.unseen_size, np.where(probed, 0.0, ratio.shortfall), ratio.invalid & ~probed)
