"""Probes: what one extra firing, at a given time and state, does to the outputs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sbmlsens.codegen.jit import compiled
from sbmlsens.codegen.process import Process
from sbmlsens.estimators.guide import Guide
from sbmlsens.estimators.scores import Derivatives, walk
from sbmlsens.simulation import streams
from sbmlsens.simulation.layout import Recipe, Tally
from sbmlsens.simulation.paths import Paths, Simulator, Snapshots, Watch


@dataclass(frozen=True)
class Probes:
    """For each probe: the `sample` that it belongs to, its channel, `slopes` (term, probe), and weight."""

    sample: np.ndarray
    channel: np.ndarray
    slopes: np.ndarray
    weight: np.ndarray
    bin: np.ndarray | None = None


class Prober:
    """Runs coupled pairs from (x, x + ζ) until they meet, or with one side, single paths."""

    def __init__(self, process: Process, times: np.ndarray, guide: Guide | None = None, sides: int = 2) -> None:
        self.process, self.times, self.guide = process, times, guide
        one = process.program.one
        tallies = [Tally(k, one, channel.rate, compensated=True) for k, channel in enumerate(process.channels)]
        recipe = Recipe(sides=sides, merge=sides == 2, tallies=tuple(tallies) if guide else ())
        self.simulator = Simulator(process, recipe, times[-1])
        # The last jump, number -1, is no jump.
        self._jumps = np.pad(process.jumps(), ((0, len(process.events)), (0, 1)))

    def overhead(self, steps: float) -> float:
        """Return the work of a probe besides its `steps`."""
        rows, targets = self.simulator.layout.rows, len(self.times) * len(self.process.outputs)
        bins = (len(self.guide.weights) if self.guide else len(self.times)) / 2 + 0.5
        stops = min(bins, 1 + steps / 2)  # a pair that has met makes no more
        scanning = bins * (2 + (0.3 * len(self.process.channels) + targets) * bool(self.guide))
        return 120 + 5 * rows + 4 * targets + stops * self.simulator.stop_cost(steps / stops) + scanning

    def chunks(self, count: int) -> Iterator[slice]:
        """Split probes into runs that stay in cache."""
        numbers = self.simulator.layout.rows + 2 * len(self.times) * len(self.process.outputs)
        size = max(2**17 // numbers, min(512, 2**22 // numbers), 16)
        return (slice(start, start + size) for start in range(0, count, size))

    def run(self, starts: Snapshots, channel: np.ndarray, watch: Watch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each probe's effect and the guide's account of it, as (probe, target), and its steps."""
        sides = [starts.side, starts.side + self._jumps[:, channel]][-self.simulator.recipe.sides :]
        stream = streams.branch(starts.stream, channel + 2)
        paths = Paths(self.simulator, [self.process] * len(sides), stream, starts.time, sides, starts.queue, watch)
        count = len(self.process.outputs)
        effect, guided = (np.zeros((len(stream), len(self.times) * count)) for _ in range(2))
        edges = self.guide.edges if self.guide else np.union1d(0.0, self.times)
        first = starts.time.min()
        for b, i in walk(edges, self.times):
            if edges[b + 1] <= first:
                continue
            paths.advance(edges[b + 1])
            if self.guide:
                _follow(paths.tallies, self.guide.weights[b], starts.time, channel, edges[b], edges[b + 1], guided)
            if i is not None:
                effect[:, i * count : (i + 1) * count] = paths.difference(self.times[i], starts.time < self.times[i]).T
        steps = streams.draws_between(stream, paths.stream) / paths.layout.draws
        watch.work += len(stream) * self.overhead(steps.mean())
        return effect, guided, steps


def add_probes(
    values: np.ndarray,
    derivatives: Derivatives,
    probes: Probes,
    effect: np.ndarray,
    account: np.ndarray | None = None,
    guided: np.ndarray | bool = False,
    squared: bool = False,
) -> None:
    """Add weight x ∂λ x effect to each probe's sample in `values`, less the account for `guided` entries."""
    entries = (derivatives.starts, derivatives.term, derivatives.column, derivatives.coefficient)
    shares = np.ascontiguousarray(np.broadcast_to(guided, values.shape[:2]).T, dtype=float)
    own = (probes.sample, probes.channel, probes.slopes, probes.weight)
    _scatter(values, *entries, *own, effect, effect if account is None else account, shares, squared)


@compiled
def _scatter(
    values: np.ndarray,
    starts: np.ndarray,
    terms: np.ndarray,
    columns: np.ndarray,
    coefficients: np.ndarray,
    sample: np.ndarray,
    channel: np.ndarray,
    slopes: np.ndarray,
    weight: np.ndarray,
    effect: np.ndarray,
    account: np.ndarray,
    guided: np.ndarray,
    squared: bool,
) -> None:
    for probe in range(len(sample)):
        for e in range(starts[channel[probe]], starts[channel[probe] + 1]):
            factor = weight[probe] * coefficients[e] * slopes[terms[e], probe]
            for target in range(len(values)):
                added = factor * (effect[probe, target] - guided[columns[e], target] * account[probe, target])
                if added != 0:
                    values[target, columns[e], sample[probe]] += added * added if squared else added


@compiled
def _follow(
    tallies: np.ndarray,
    weights: np.ndarray,
    launched: np.ndarray,
    channel: np.ndarray,
    start: float,
    end: float,
    guided: np.ndarray,
) -> None:
    """Add one bin of w_k at the launch plus M_y - M_x to `guided`, and clear the tallies."""
    ahead = weights.shape[1]
    skipped = guided.shape[1] - ahead
    for probe in range(len(launched)):
        if start <= launched[probe] < end:
            tallies[channel[probe], probe] += 1.0
    for k in range(len(weights)):
        row = tallies[k]
        if ahead == 1:
            total, weight = guided[:, skipped], weights[k, 0]
            for probe in range(len(row)):
                total[probe] += weight * row[probe]
        else:
            for probe in range(len(row)):
                if row[probe] != 0:
                    total, own, tally = guided[probe, skipped:], weights[k], row[probe]
                    for target in range(ahead):
                        total[target] += tally * own[target]
        row[:] = 0.0
