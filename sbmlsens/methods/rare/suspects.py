"""From what a search met to what a plain sample would miss, and which paths are to blame.

An outlier is an output far beyond its typical range. The part of the mean that outliers carry, times their
score, is the part of a sensitivity that a sample misses for as long as it has met too few of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.errors import listing
from sbmlsens.methods.rare.bulk import Bulk, typical_range
from sbmlsens.methods.rare.exploration import Arrival, Exploration
from sbmlsens.runtime.hidden import SAMPLE_SIZES, Hidden, unmet
from sbmlsens.support.text import significant

_FENCE = 2  # typical ranges beyond the range itself: 8 standard deviations of a normal output
MARGIN = 2  # a search knows a rare chance only to within about this factor
_TO_BLAME = 0.02  # a channel is to blame if its extra firings lead to this share of what the outliers carry
_LASTING = 0.3  # outliers are lasting if long excursions account for this share of what they carry


@dataclass(frozen=True)
class Columns:
    """How the columns of a question depend on paths.

    A column's score is the product of those of its `parameters` if they are `scored`, and on a rare path at
    least `least_score`. `carried` (channel, column) says whose law holds it. It is `quiet` if
    plain paths hardly feel it.
    """

    parameters: np.ndarray
    least_score: np.ndarray
    carried: np.ndarray
    quiet: np.ndarray
    scored: bool


@dataclass(frozen=True)
class Suspects:
    """What a search found that plain samples may miss.

    `blame` (target, slow channel) marks the channels that lead to it. By target, `chance` is that of the paths that
    matter most, and `lasting` says that most of those would begin while stops were far apart. `far` says that some
    output lies at least twice the outlier threshold from its typical range.
    """

    hidden: Hidden
    blame: np.ndarray
    chance: np.ndarray
    lasting: np.ndarray
    far: bool

    def of(self, targets: np.ndarray) -> "Suspects":
        known = self.hidden
        sizes = (known.by_paths[:, targets], known.by_probes[:, targets])
        hidden = Hidden(*sizes, known.suspect[targets], known.endless[targets])
        return Suspects(hidden, self.blame[targets], self.chance[targets], self.lasting[targets], self.far)


def find_suspects(
    bulk: Bulk, explorations: Sequence[Exploration], channels: np.ndarray, columns: Columns
) -> Suspects | None:
    """Return what the `explorations` met, with these slow `channels`, unless that is nothing."""
    outputs, targets = len(bulk.process.outputs), len(bulk.outputs)
    sizes = np.zeros((2, len(SAMPLE_SIZES), targets, len(columns.quiet)), dtype=np.float32)
    names = np.full(targets, "", dtype=object)
    endless = np.zeros(targets, dtype=bool)
    lasting = np.zeros(targets, dtype=bool)
    blame = np.zeros((targets, len(channels)), dtype=bool)
    chance = np.ones(targets)
    far = False
    for i in range(len(bulk.times)):
        cut_short = [run.arrivals[-1] for run in explorations if run.endless and i >= len(run.arrivals) - 1]
        arrived = cut_short or [run.arrivals[i] for run in explorations if i < len(run.arrivals)]
        if not arrived:
            continue
        arrival = _pooled(arrived)
        for o in range(outputs):
            target = i * outputs + o
            plain_range = None if cut_short else bulk.typical_range[:, target]
            tail = _Tail(arrival, arrival.outputs[o], plain_range, _degree(bulk.process, o))
            sizes[:, :, target] = tail.missed(columns)
            if sizes[0, 0, target].any():
                blame[target] = tail.blame()
                chance[target] = tail.chance()
                lasting[target] = tail.is_lasting()
                names[target] = tail.describe(bulk, bulk.times[i], channels[blame[target]])
                far |= tail.is_far
                endless[target] = bool(cut_short) and tail.excess.any()
    return Suspects(Hidden(sizes[0], sizes[1], names, endless), blame, chance, lasting, far) if sizes.any() else None


def _degree(process: Process, output: int) -> int:
    """Return 2 for a product of random factors, whose tail is that of a square even where they are normal."""
    program, node = process.program, process.outputs[output]
    is_product = program.instructions[node][0] in ("multiply", "square")
    return 2 if is_product and all(map(program.variables, program.arguments(node))) else 1


def _fences(low: float, high: float, ranges: float, degree: int) -> np.ndarray:
    """Return the values that lie so many `ranges` beyond a range, on the scale of their roots of this `degree`."""
    roots = _signed_power(np.array([low, high]), 1 / degree)
    moved = roots + ranges * np.ptp(roots) * np.array([-1, 1])
    # Adding a difference leaves a range of no width exactly where it is.
    return np.array([low, high]) + (_signed_power(moved, degree) - _signed_power(roots, degree))


def _signed_power(values: np.ndarray, exponent: float) -> np.ndarray:
    return np.sign(values) * np.abs(values) ** exponent


def _pooled(arrivals: Sequence[Arrival]) -> Arrival:
    joined = {
        name: np.concatenate([vars(arrival)[name] for arrival in arrivals], axis=-1) for name in vars(arrivals[0])
    }
    return Arrival(**joined | {"weight": joined["weight"] / len(arrivals)})


class _Tail:
    """The paths of one target that are outliers, or had an extra firing."""

    def __init__(self, arrival: Arrival, values: np.ndarray, plain_range: np.ndarray | None, degree: int) -> None:
        self._arrival = arrival
        weight = arrival.weight
        self._weight = weight * arrival.stands_for
        low, high = typical_range(values, weight)
        if plain_range is not None:  # a small population's paths are too alike to show the whole range
            low, high = min(low, plain_range[0]), max(high, plain_range[1])
        near, far = (_fences(low, high, n * _FENCE, degree) for n in (1, 2))
        self.excess = values - values.clip(*near)
        self.is_far = bool((values != values.clip(*far)).any())
        self._deviation = np.where(arrival.first >= 0, values - (low + high) / 2, self.excess)
        self._chance = _tail_chance(values, weight) * arrival.stands_for
        self._carried = self._weight * np.abs(self.excess if self.excess.any() else self._deviation)
        if plain_range is None:  # the search gave up, and the path that is furthest out is the likely cause
            self._carried *= np.abs(self.excess) == np.abs(self.excess).max()

    def missed(self, columns: Columns) -> np.ndarray:
        """Return what plain paths and probes miss, as (2, sample size, column)."""
        arrival = self._arrival
        deviating = np.flatnonzero(self._deviation)
        if not deviating.size:
            return np.zeros((2, 1, 1))
        scores = arrival.scores[:, deviating][columns.parameters].prod(axis=1) if columns.scored else np.zeros(1)
        scores = np.nan_to_num(scores, posinf=0.0, neginf=0.0)
        # A quiet parameter's whole effect comes by way of an extra firing, however ordinary the output is after it.
        effect = np.where(columns.quiet[:, None], self._deviation[deviating], self.excess[deviating])
        carried = self._weight[deviating] * effect
        first = arrival.first[deviating]
        extra_chance = np.exp(-arrival.surprise[deviating])
        chance = np.minimum(self._chance[deviating], extra_chance)
        # A probe for a parameter of the first slow channel fires it outright. A `first` of -1 takes the added row.
        probe_fires = np.vstack([columns.carried, np.zeros_like(columns.quiet)])[first].T

        def total(among: np.ndarray | float, chance: np.ndarray) -> np.ndarray:
            share = unmet(SAMPLE_SIZES[:, None], chance)
            terms = carried * among
            noise = np.sqrt(share**2 @ ((terms * scores) ** 2).T)
            by_score = np.hypot(share @ (terms * scores).T, noise)
            return np.maximum(by_score, share @ np.abs(terms).T * columns.least_score)

        by_probes = total(~probe_fires, chance) + total(probe_fires, chance / extra_chance)
        return MARGIN * np.array([total(1.0, chance), by_probes])

    def is_lasting(self) -> bool:
        return bool(self._carried @ (self._arrival.stands_for > 1) > _LASTING * self._carried.sum())

    def blame(self) -> np.ndarray:
        return self._arrival.fired @ self._carried > _TO_BLAME * self._carried.sum()

    def chance(self) -> float:
        """Return the chance of an output as far out as the one that splits what they carry in half."""
        chance = np.minimum(self._chance, np.exp(-self._arrival.surprise))
        order = np.argsort(chance)
        so_far = np.cumsum(self._carried[order])
        return float(chance[order[np.searchsorted(so_far, so_far[-1] / 2)]])

    def describe(self, bulk: Bulk, time: float, channels: np.ndarray) -> str:
        process = bulk.process
        how_rare = f"chance about {self._weight[self._carried > 0].sum() if channels.size else self.chance():.0e}"
        if channels.size:
            names = listing((f"'{process.channels[k].id}'" for k in channels), 3)
            return f"paths with a firing of {names} ({how_rare})"
        usual = bulk.states[np.searchsorted(bulk.edges, time)]
        reached = self._arrival.state @ self._carried / self._carried.sum()
        i = int(np.argmax(np.abs(reached - usual.mean(axis=1)) / (usual.std(axis=1) + 1)))
        return f"paths that take '{process.variables[i]}' to about {significant(reached[i], 2):g} ({how_rare})"


def _tail_chance(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the chance of a value at least as far out as each path's, on its side."""
    _, place = np.unique(values, return_inverse=True)
    mass = np.bincount(place, weights)
    return np.minimum(np.cumsum(mass), np.cumsum(mass[::-1])[::-1])[place]
