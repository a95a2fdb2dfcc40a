"""The auxiliary path algorithm."""

from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.errors import SbmlsensError, warn
from sbmlsens.estimators.base import (
    SECOND,
    Assessment,
    Job,
    Method,
    Plan,
    Question,
    Runner,
    Samples,
)
from sbmlsens.estimators.pilot import TRIAL, Pilot
from sbmlsens.estimators.probes import Prober, Probes, add_probes
from sbmlsens.estimators.visits import Visits
from sbmlsens.simulation import streams
from sbmlsens.simulation.failures import law_failure
from sbmlsens.simulation.layout import Recipe
from sbmlsens.simulation.paths import Simulator, Snapshots, Watch

_MOST_AUXILIARY_NUMBERS = 50_000_000
_SHARED_BY = 32
_USE_IPA = "Method ipa is unbiased too, and its cost is linear."


@dataclass(frozen=True, kw_only=True)
class APA(Method):
    """The auxiliary path algorithm (Gupta and Khammash 2013).

    It is valid at θ = 0 and does not mind slow channels. Use it on small models whose paths revisit
    their states; elsewhere its cost is quadratic in the firings, and `ipa` is the better choice.

    `paths` auxiliary paths run for `extension` times the last output time. They are shared by a
    `group` of base paths, up to 32 by default. `samples` counts base paths, and the standard error
    comes from the groups, which are independent.
    """

    name = "apa"

    paths: int = 50
    extension: float = 3
    group: int | None = None

    def __post_init__(self) -> None:
        self._require("paths", int, 0)
        self._require("extension", float)
        self._require("group", int, 1, optional=True)

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        job = AuxiliaryJob(Pilot(question, run), columns, self)
        if job.auxiliary_steps * (6 + len(question.outputs)) > _MOST_AUXILIARY_NUMBERS:
            raise SbmlsensError(
                f"The auxiliary paths of one apa sample would hold about {job.auxiliary_steps:.2g} firings, and "
                f"its cost is quadratic in the firings of a path. {_USE_IPA}"
            )
        count = int(np.clip(0.05 * SECOND / job.cost, 1, 16))
        slow = "Paths of this model seldom revisit a state, so the cost of apa is quadratic in the firings."
        job.cost = job.cost if job.cost > SECOND else run(job.sample, TRIAL, count, count)[1].work / count + 1
        if job.cost > max(1e7, 50 * job.auxiliary_steps):
            warn(f"{slow} {_USE_IPA}")
        return lambda barred: [job]


def _group_size(cost: float, samples: int | None) -> int:
    """Share widely where a base path's `cost` is low, but divide a fixed number of samples into many groups."""
    most = min(_SHARED_BY, 4e6 / cost, (samples or np.inf) / 256)
    return max(size for size in range(1, max(int(most), 1) + 1) if not (samples or 0) % size)


class AuxiliaryJob(Job):
    """Samples Σ Δt ∂λ_k D_k over the states of a base path, read at a uniform point of each holding time.

    D_k is the mean of the auxiliary paths that visit x + ζ_k less that of those that visit x. An end
    that none visits gets a fresh path, and a difference with neither end gets a coupled pair.
    """

    method = "apa"

    def __init__(self, pilot: Pilot, columns: np.ndarray, options: APA) -> None:
        self.process, self.times = pilot.question.process, pilot.times
        self.scorer, self.completion = pilot.scorer, pilot.completion
        self.end = options.extension * self.times[-1]
        # With events or time in a law, a visit at another time says nothing about this one.
        self.paths = options.paths if self.process.is_homogeneous() and self.process.terms and self.end > 0 else 0
        self.simulator = Simulator(self.process, Recipe(), max(self.end if self.paths else 0, self.times[-1]))
        self.pairs, self.singles = Prober(self.process, self.times), Prober(self.process, self.times, sides=1)
        self._choose(columns)
        steps = pilot.survey.steps
        self.auxiliary_steps = self.paths * options.extension * steps
        fresh_cost = steps * len(set(self.derivatives.channel)) * (steps * self.pairs.simulator.cost / 2 + 100) + 1
        self.group = options.group or _group_size(fresh_cost if self.paths else np.inf, pilot.question.samples)
        self.cost = self.group * fresh_cost + 15 * self.auxiliary_steps + 1
        self.footprint = int(2 * self.auxiliary_steps + steps * self.group + pilot.question.targets * len(columns))
        self.paths_per_sample = max(self.group * steps, self.paths, 1)
        requests = self.group * max(steps, 1)
        exposure = pilot.survey.exposure[-1]
        values = np.abs(pilot.question.values)
        weight = np.where(
            exposure > 0, exposure / requests, 1 / np.where(values > 0, values, 1 / (self.times[-1] or 1))
        )
        self.unit = pilot.grain[:, None] * weight

    def _choose(self, columns: np.ndarray) -> None:
        self.columns, self.derivatives = columns, self.scorer.derivatives(columns)

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        def members(first: int, count: int) -> np.ndarray:
            return streams.branch(stream[:, None], np.arange(first, first + count)).ravel()

        visits = (
            Visits(self.simulator, members(self.group, self.paths), self.paths, self.end, watch) if self.paths else None
        )
        values = np.zeros((len(self.unit), len(self.columns), len(stream)))
        paths, outputs, states = self.simulator.start(members(0, self.group), watch), [], []
        for time in self.times:
            paths.advance(time, lambda steps: self._add_steps(values, steps, visits, watch))
            outputs.append(paths.outputs(time))
            states.append(paths.variables().copy())
        self.completion.apply(values, self.columns, states, stream, watch)
        return Samples(values, np.concatenate(outputs))

    def _add_steps(self, values: np.ndarray, steps: Snapshots, visits: Visits | None, watch: Watch) -> None:
        terms, used = self.process.terms, np.unique(self.derivatives.term)
        size = max(2**20 // ((len(used) + 1) * (len(terms) + len(steps.side) + 3 * len(values))), 1)
        for first in range(0, len(steps.time), size):
            part = steps[first : first + size]
            held = part.end - part.time
            part = replace(part, time=part.time + held * streams.uniform(streams.branch(part.stream, 0)))
            slopes = np.zeros((len(terms), len(held)))
            slopes[used] = self.process.evaluate([terms[b].slope for b in used], part.side, part.time)
            slopes[:, held == 0] = 0.0
            for entry in np.flatnonzero(~np.isfinite(slopes).all(axis=0))[:1]:
                raise law_failure(self.process, part.side[:, entry], part.time[entry], 0.0) or SbmlsensError(_USE_IPA)
            wanted = np.zeros((len(self.process.channels), len(held)), dtype=bool)
            for b in used:
                wanted[terms[b].channel] |= slopes[b] != 0
            channel, entry = (np.ascontiguousarray(a) for a in np.nonzero(wanted))
            effect = self._differences(part, entry, channel, visits, watch)
            probes = Probes(
                part.path[entry] // self.group, channel, slopes.take(entry, axis=1), held[entry] / self.group
            )
            add_probes(values, self.derivatives, probes, effect)

    def _differences(
        self, steps: Snapshots, entry: np.ndarray, channel: np.ndarray, visits: Visits | None, watch: Watch
    ) -> np.ndarray:
        """Return D (request, target) for each `channel` in the state of its `entry`."""
        if visits is None:
            return self._fresh(self.pairs, steps, entry, channel, watch).reshape(len(entry), len(self.unit))
        keys, held = visits.keys(steps.side), len(steps.time)
        ends = np.concatenate([np.arange(held), entry])
        keys = np.concatenate([keys, keys[entry] + visits.jump_keys[channel]])
        means, missing = visits.serve(steps.path[ends] // self.group, keys, steps.time[ends], self.times)
        here, there, lacks_here, lacks_there = means[:held], means[held:], missing[:held], missing[held:]
        watch.work += (60 + 1.5 * self.paths) * len(keys) * len(self.times)
        neither = lacks_here[entry] & lacks_there
        lacks_there &= ~neither

        lone = np.unique(entry[(lacks_here[entry] & ~neither).any(axis=1)])
        here[lone] += self._fresh(self.singles, steps, lone, np.full(len(lone), -1), watch) * lacks_here[lone, :, None]
        lone = np.flatnonzero(lacks_there.any(axis=1))
        there[lone] += self._fresh(self.singles, steps, entry[lone], channel[lone], watch) * lacks_there[lone, :, None]
        there -= here[entry]
        both = np.flatnonzero(neither.any(axis=1))
        coupled = self._fresh(self.pairs, steps, entry[both], channel[both], watch)
        there[both] = np.where(neither[both, :, None], coupled, there[both])
        return there.reshape(len(entry), len(self.unit))

    def _fresh(
        self, prober: Prober, steps: Snapshots, entry: np.ndarray, channel: np.ndarray, watch: Watch
    ) -> np.ndarray:
        effect = np.empty((len(entry), len(self.unit)))
        for chunk in prober.chunks(len(entry)):
            effect[chunk] = prober.run(steps[entry[chunk]], channel[chunk], watch)[0]
        return effect.reshape(len(entry), len(self.times), len(self.process.outputs))

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        return Assessment(self.completion.unit(self.unit[:, self.columns], self.columns))
