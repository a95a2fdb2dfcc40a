"""Run probes: what one extra firing, at a given time and state, does to the outputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.jit import compiled
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.layout import Recipe, Tally
from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.engines.exact.snapshots import Snapshots
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.estimators.derivatives import Derivatives
from sbmlsens.methods.variance.bins import walk
from sbmlsens.methods.variance.guide import Guide
from sbmlsens.runtime.work import BLOCK, FAR_CACHE, NEAR_CACHE

# The branches of a snapshot's stream: two for whoever launches probes from it, then one for each channel.
FIRST_DRAW, SECOND_DRAW, _FIRST_CHANNEL_BRANCH = range(3)

# The work of a probe besides its steps, from timings.
_LAUNCH = 120
_PER_ROW = 5  # that it has
_PER_TARGET = 4
_PER_BIN = 2  # to see whether it still runs
_PER_TALLY = 0.3  # to weigh a channel's, in each bin

_CHUNK_NUMBERS = NEAR_CACHE // 4  # a chunk of probes shares the cache with its base paths
_ENOUGH_PROBES = 512  # in a chunk: with fewer, Python's overhead tells


@dataclass(frozen=True)
class Probes:
    """For each probe: the `sample` that it belongs to, its channel, `slopes` (term, probe), and weight."""

    sample: np.ndarray
    channel: np.ndarray
    slopes: np.ndarray
    weight: np.ndarray


class Outcomes(NamedTuple):
    """What probes found. The arrays are (probe, target), but for the `steps` that each took."""

    effect: np.ndarray  # f(y) - f(x)
    predicted: np.ndarray  # the guide's account of it: w at the launch, plus M_y - M_x
    steps: np.ndarray


class Prober:
    """Runs coupled pairs from (x, x + ζ) until they meet, or with one side, single paths from x + ζ."""

    def __init__(self, process: Process, times: np.ndarray, guide: Guide | None = None, sides: int = 2) -> None:
        self.process, self.times, self.guide = process, times, guide
        self._targets = len(times) * len(process.outputs)
        tallies = (Tally(k, process.share(k), c.rate, compensated=True) for k, c in enumerate(process.channels))
        recipe = Recipe(sides=sides, merge=sides == 2, tallies=tuple(tallies) if guide else ())
        self.simulator = Simulator(process, recipe, times[-1])

    def overhead(self, steps: float) -> float:
        """Return the work of a probe besides its `steps`."""
        all_bins = self.guide.bins if self.guide else len(self.times)
        bins = all_bins / 2 + 0.5  # a probe starts halfway, on average
        stops = min(bins, 1 + steps / 2)  # a pair that has met makes no more
        weighing = _PER_TALLY * len(self.process.channels) + self._targets if self.guide else 0.0
        starting = _LAUNCH + _PER_ROW * self.simulator.layout.rows + _PER_TARGET * self._targets
        return starting + stops * self.simulator.stop_cost(steps / stops) + bins * (_PER_BIN + weighing)

    def chunks(self, count: int) -> Iterator[slice]:
        """Split probes into runs that stay in cache."""
        numbers = self.simulator.layout.rows + 2 * self._targets
        with_slopes = max(numbers, len(self.process.terms))
        size = max(_CHUNK_NUMBERS // with_slopes, min(_ENOUGH_PROBES, FAR_CACHE // with_slopes), BLOCK)
        return (slice(start, start + size) for start in range(0, count, size))

    def run(self, starts: Snapshots, channel: np.ndarray, watch: Watch) -> Outcomes:
        """Run a probe of each `channel` from its start. With NO_FIRING, a single path starts at x itself."""
        fired = starts.after_firing(self.process, channel)
        ends = [starts, fired] if self.simulator.recipe.sides == 2 else [fired]
        sides, queues = [end.side for end in ends], [end.queue for end in ends]
        stream = streams.branch(starts.stream, channel + _FIRST_CHANNEL_BRANCH)
        paths = Paths(self.simulator, [self.process] * len(sides), stream, starts.time, sides, queues, watch)
        effect, predicted = (np.zeros((len(stream), self._targets)) for _ in range(2))
        edges = self.guide.edges if self.guide else np.union1d(0.0, self.times)
        shares = starts.shares(self.process, channel)
        first_launch = starts.time.min()
        outputs = len(self.process.outputs)
        for b, i in walk(edges, self.times):
            end = edges[b + 1]
            if end <= first_launch:
                continue
            paths.advance(end)
            if self.guide:
                _follow(paths.tallies, self.guide.weights[b], starts.time, channel, shares, edges[b], end, predicted)
            if i is not None:
                effect[:, i * outputs : (i + 1) * outputs] = paths.difference(end, among=starts.time < end).T
        steps = streams.draws_between(stream, paths.stream) / paths.layout.draws
        watch.work += len(stream) * self.overhead(steps.mean())
        return Outcomes(effect, predicted, steps)


def add_probes(
    values: np.ndarray,
    derivatives: Derivatives,
    probes: Probes,
    effect: np.ndarray,
    predicted: np.ndarray | None = None,
    guided: np.ndarray | bool = False,
    squared: bool = False,
) -> None:
    """Add weight x ∂λ x effect to each probe's sample in `values`, less the `predicted` effect for `guided` entries."""
    elements = (derivatives.starts, derivatives.term, derivatives.column, derivatives.coefficient)
    shares = np.ascontiguousarray(np.broadcast_to(guided, values.shape[:2]).T, dtype=float)
    by_probe = (probes.sample, probes.channel, probes.slopes, probes.weight)
    _scatter(values, *elements, *by_probe, effect, effect if predicted is None else predicted, shares, squared)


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
    predicted: np.ndarray,
    guided: np.ndarray,
    squared: bool,
) -> None:
    for probe in range(len(sample)):
        for e in range(starts[channel[probe]], starts[channel[probe] + 1]):
            factor = weight[probe] * coefficients[e] * slopes[terms[e], probe]
            for target in range(len(values)):
                added = factor * (effect[probe, target] - guided[columns[e], target] * predicted[probe, target])
                if added != 0:
                    values[target, columns[e], sample[probe]] += added * added if squared else added


@compiled
def _follow(
    tallies: np.ndarray,
    weights: np.ndarray,
    launched: np.ndarray,
    channel: np.ndarray,
    shares: np.ndarray,
    start: float,
    end: float,
    predicted: np.ndarray,
) -> None:
    """Add one bin of w_k at the launch plus M_y - M_x to `predicted`, and clear the tallies."""
    ahead = weights.shape[1]
    skipped = predicted.shape[1] - ahead
    for probe in range(len(launched)):
        if start <= launched[probe] < end:
            tallies[channel[probe], probe] += shares[probe]
    for k in range(len(weights)):
        row = tallies[k]
        if ahead == 1:
            total, weight = predicted[:, skipped], weights[k, 0]
            for probe in range(len(row)):
                total[probe] += weight * row[probe]
        else:
            for probe in range(len(row)):
                if row[probe] != 0:
                    total, by_target, tally = predicted[probe, skipped:], weights[k], row[probe]
                    for target in range(ahead):
                        total[target] += tally * by_target[target]
        row[:] = 0.0
