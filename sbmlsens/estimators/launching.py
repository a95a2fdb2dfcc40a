"""Launch probes along base paths, at the times of a Poisson process."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sbmlsens.codegen.jit import compiled
from sbmlsens.estimators.base import Assessment, Job, Samples, by_target
from sbmlsens.estimators.guide import Guide
from sbmlsens.estimators.pilot import Pilot
from sbmlsens.estimators.probes import Prober, Probes, add_probes
from sbmlsens.estimators.scores import Scores
from sbmlsens.simulation import streams
from sbmlsens.simulation.paths import Snapshots, Watch, launch_cap


@dataclass(frozen=True)
class Schedule:
    """Between `edges`, channel k is probed at rate Σ_j intensity[bin, j] |∂λ_k/∂θ_j|.

    `exposure` is the mean ∫ Σ_k |∂λ_k| dt, and `cost` the work of one probe. All are (bin, parameter).
    If `flexible`, a job may raise the intensity.
    """

    edges: np.ndarray
    intensity: np.ndarray
    exposure: np.ndarray
    cost: np.ndarray
    flexible: bool = False

    @property
    def probes(self) -> np.ndarray:
        return self.intensity * self.exposure


class ProbeJob(Job):
    """Samples Σ_probes (∂λ/r) [f(y) - f(x)], plus for `guided` entries C - Σ_probes (∂λ/r) [w + M_y - M_x].

    Each entry also loses its multiple, in `slopes`, of the base path's M.
    """

    method = "ipa"

    def __init__(
        self,
        pilot: Pilot,
        columns: np.ndarray,
        schedule: Schedule,
        guide: Guide | None,
        guided: np.ndarray,
        slopes: np.ndarray,
    ) -> None:
        self.scorer, self.completion = pilot.scorer, pilot.completion
        self.schedule, self.guide, self.guided, self.costs = schedule, guide, guided, pilot.costs
        self.slopes = slopes
        # A probe can have any effect that chance has, and that the guide does not account for.
        variance = pilot.survey.outputs.var(axis=1)
        variance = np.minimum(variance, pilot.fit.variance) if guide and pilot.fit else variance
        self.spread = np.maximum(np.sqrt(variance), pilot.grain)
        self.helped = pilot.fit.helped if pilot.fit else np.zeros(len(pilot.grain), dtype=bool)
        self.prober = Prober(pilot.question.process, pilot.times, guide)
        self._choose(columns)

    def _choose(self, columns: np.ndarray) -> None:
        schedule = self.schedule
        self.columns, self.derivatives = columns, self.scorer.derivatives(columns)
        base, probing = self.costs.base(columns, self.guide), float((schedule.probes * schedule.cost)[:, columns].sum())
        # Trials miss rare large effects, so probes get at least as much work as their base paths.
        self.boost = float(np.clip(base / (probing + 1e-300), 1, 64)) if schedule.flexible and probing else 1.0
        self.weights = self.boost * schedule.intensity[:, columns] @ np.abs(self.scorer.coefficients[columns])
        self.probes = self.boost * float(schedule.probes[:, columns].sum())
        self.cost = base + self.boost * probing
        self.footprint = self.scorer.footprint(2 * len(columns)) + int(self.probes * len(self.scorer.process.variables))

    def base(self, stream: np.ndarray, watch: Watch) -> Scores:
        return self.scorer.run(stream, watch, self.derivatives, self.guide, (self.schedule.edges, self.weights))

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        scores = self.base(stream, watch)
        values, guided = scores.shift, self.guided[:, self.columns]
        values[~guided] = 0.0
        values -= self.slopes[:, self.columns, None] * scores.martingale[:, None]
        for probes, effect, account, _ in self.run_probes(scores, watch):
            add_probes(values, self.derivatives, probes, effect, account, guided)
        self.completion.apply(values, self.columns, scores.states, stream, watch)
        return Samples(values, scores.outputs - self.helped[:, None] * scores.martingale)

    def run_probes(self, scores: Scores, watch: Watch) -> Iterator[tuple[Probes, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield the probes that base paths launched, in chunks, with what `Prober.run` returns."""
        if not scores.launches:
            return
        process, launches = self.scorer.process, Snapshots.join(scores.launches)
        # A path that launched far more than planned keeps a random share of them, with more weight.
        kept = np.minimum((64 + 8 * self.probes) / np.bincount(launches.path)[launches.path], 1.0)
        chosen = np.flatnonzero(streams.uniform(streams.branch(launches.stream, 1)) < kept)
        chosen = chosen[np.argsort(launches.time[chosen])]
        for chunk in self.prober.chunks(len(chosen)):
            starts = launches[chosen[chunk]]
            slopes = process.evaluate([t.slope for t in process.terms], starts.side, starts.time)
            bins = np.searchsorted(self.schedule.edges[1:-1], starts.time, "right")
            chance = streams.uniform(streams.branch(starts.stream, 0))
            cap = launch_cap(self.scorer.times[-1])
            channel, rate = np.zeros(len(bins), dtype=np.intp), np.full(len(bins), np.inf)
            _pick_channels(slopes, self.weights, bins, self.derivatives.term_channel, chance, cap, channel, rate)
            probes = Probes(starts.path, channel, slopes, 1 / (rate * kept[chosen[chunk]]), bins)
            yield probes, *self.prober.run(starts, channel, watch)

    def unit(self) -> np.ndarray:
        """Return what one probe of a kind not seen yet could add, by entry."""
        heaviest = np.maximum.accumulate(1 / self.boost / self.schedule.intensity[:, self.columns])
        bins = (np.searchsorted(self.schedule.edges, self.scorer.times) - 1).clip(min=0)
        return self.spread[:, None] * by_target(heaviest[bins], len(self.spread))

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        return Assessment(self.completion.unit(self.unit(), self.columns))


@compiled
def _pick_channels(
    slopes: np.ndarray,
    weights: np.ndarray,
    bins: np.ndarray,
    channels: np.ndarray,
    chance: np.ndarray,
    cap: float,
    picked: np.ndarray,
    rate: np.ndarray,
) -> None:
    """Pick the channel of each launch by its share of the launch rate, and note its own rate."""
    for probe in range(len(bins)):
        own, total = weights[bins[probe]], 0.0
        for b in range(len(own)):
            total += own[b] * abs(slopes[b, probe])
        left, share = chance[probe] * total, 0.0
        for b in range(len(own)):
            share += own[b] * abs(slopes[b, probe])
            if share > 0 and (b + 1 == len(own) or channels[b + 1] != channels[b]):
                picked[probe], rate[probe] = channels[b], share * min(cap / total, 1.0)
                left, share = left - share, 0.0
                if left < 0:
                    break
