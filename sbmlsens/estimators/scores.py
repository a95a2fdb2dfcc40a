"""Base paths that carry what the likelihood ratio, the guide and the probes need."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbmlsens.codegen.jit import compiled
from sbmlsens.codegen.process import Process
from sbmlsens.estimators.forecast import Forecast
from sbmlsens.estimators.guide import Guide
from sbmlsens.simulation.failures import slope_failure
from sbmlsens.simulation.layout import Recipe, Tally
from sbmlsens.simulation.paths import Paths, Simulator, Snapshots, Watch


class Derivatives:
    """The sparse matrix that turns slopes into ∂λ/∂θ for some parameters: its entries, channel by channel."""

    def __init__(self, process: Process, coefficients: np.ndarray, columns: np.ndarray) -> None:
        self.term, self.column = (np.ascontiguousarray(a) for a in np.nonzero(coefficients[columns].T))
        self.coefficient = coefficients[columns[self.column], self.term]
        self.term_channel = np.array([term.channel for term in process.terms], dtype=np.intp)
        self.channel = self.term_channel[self.term]
        self.starts = np.searchsorted(self.channel, np.arange(len(process.channels) + 1))
        self.width = len(columns)

    def total(self, by_entry: np.ndarray) -> np.ndarray:
        return np.bincount(self.column, by_entry, self.width)


@dataclass(frozen=True)
class Scores:
    """What some paths gave. The last axis is the path, except in the sums over paths.

    `outputs` and the `martingale` M are by target, and `shift` is C, by entry. `exposure` sums
    ∫ Σ |∂λ| dt and `information` ∫ Σ ∂λ²/λ dt, both as (time, column).
    """

    outputs: np.ndarray
    martingale: np.ndarray
    shift: np.ndarray
    states: list[np.ndarray]
    exposure: np.ndarray
    information: np.ndarray
    launches: list[Snapshots]


class Scorer:
    """Runs base paths with a tally of each channel's firings and of each slope."""

    def __init__(self, process: Process, times: np.ndarray) -> None:
        self.process, self.times = process, times
        self.coefficients = process.coefficients()
        self.scales = process.evaluate.constant([channel.scale for channel in process.channels])
        program, tallies = process.program, dict[Tally, int]()

        def rows(wanted: list[Tally]) -> np.ndarray:
            return np.array([tallies.setdefault(tally, len(tallies)) for tally in wanted], dtype=np.intp)

        shapes = [channel.shape for channel in process.channels]
        self.count_rows = rows([Tally(k, mark=program.one) for k in range(len(shapes))])
        # The guide's martingale is multiplied by the score, so their integrals take different draws.
        self.area_rows = rows([Tally(k, integrand=s, draw=program.reads_time(s)) for k, s in enumerate(shapes)])
        wanted: list[list[Tally]] = [[], [], [], []]
        for term in process.terms:
            ratio, square, size = program.one, term.slope, term.slope
            if not term.proportional:
                ratio = program.add("multiply", term.slope, program.add("divide", program.one, shapes[term.channel]))
                square, size = program.add("times", term.slope, ratio), program.add("abs", term.slope)
            wanted[0].append(Tally(term.channel, mark=ratio))
            for kind, integrand in zip(wanted[1:], (term.slope, square, size), strict=True):
                kind.append(Tally(term.channel, integrand=integrand))
        self.ratio_rows, self.slope_rows, self.square_rows, self.size_rows = map(rows, wanted)
        self.simulator = Simulator(process, Recipe(tallies=tuple(tallies)), times[-1])

    @cached_property
    def launcher(self) -> Simulator:
        """The same simulator, which also launches probes."""
        recipe = replace(self.simulator.recipe, launch=tuple(term.slope for term in self.process.terms))
        return Simulator(self.process, recipe, self.times[-1])

    def derivatives(self, columns: np.ndarray) -> Derivatives:
        return Derivatives(self.process, self.coefficients, columns)

    def footprint(self, columns: int) -> int:
        return self.simulator.layout.rows + len(self.times) * len(self.process.outputs) * (2 + columns)

    def run(
        self,
        stream: np.ndarray,
        watch: Watch,
        derivatives: Derivatives,
        guide: Guide | None = None,
        launch: tuple[np.ndarray, np.ndarray] | None = None,
        forecast: Forecast | None = None,
        centre: np.ndarray | None = None,
    ) -> Scores:
        """Run one base path for each stream.

        `launch` holds edges, and the weights (bin, term) at which probes are launched between them.
        With a `centre` for each target, the likelihood ratio's samples are completed in `shift`.
        """
        count, each = len(stream), len(self.process.outputs)
        paths = (self.launcher if launch else self.simulator).start(stream, watch)
        martingale, shift = (
            np.zeros((len(self.times) * each, count)),
            np.zeros((len(self.times) * each, derivatives.width, count)),
        )
        expected = martingale + (0.0 if centre is None else centre[:, None])
        sums = np.zeros((2, len(self.times), derivatives.width))
        outputs, states, launches = [], [], list[Snapshots]()
        edges = (
            guide.edges
            if guide
            else np.union1d(launch[0] if launch else [0.0, *(forecast.edges if forecast else ())], self.times)
        )
        for b, i in walk(edges, self.times):
            if b >= 0:
                if launch:
                    paths.launch_weights[:] = launch[1][np.searchsorted(launch[0], edges[b], "right") - 1]
                paths.advance(edges[b + 1], launches.append if launch and self.process.terms else None)
            if guide and b >= 0:
                self._add_bin(paths, derivatives, guide, b, martingale, shift)
            if i is not None:
                outputs.append(paths.outputs(self.times[i]))
                states += [paths.variables().copy()] if self.process.output_partials else []
                sums[:, i] = np.multiply(self.sums(paths, derivatives), count / len(paths.time))
                if centre is not None:
                    own = slice(i * each, (i + 1) * each)
                    self._add_score(paths, derivatives, outputs[-1] - martingale[own] - expected[own], shift[own])
            if forecast and (rule := forecast.rules.get(edges[b + 1])) is not None:
                # By parts, Σ (R - forecast) ΔZ takes each change in the forecast times the score so far.
                ahead = slice(len(expected) - len(rule), None)
                so_far = martingale[ahead] + (self._unweighed(paths, guide.weights[b + 1]) if guide else 0.0)
                latest = (
                    np.einsum("gi,in->gn", rule[:, :-2], paths.variables()) + rule[:, -2:-1] * so_far + rule[:, -1:]
                )
                self._add_score(paths, derivatives, latest - expected[ahead], shift[ahead])
                expected[ahead] = latest
            if forecast and edges[b + 1] == forecast.branch_time:
                paths = paths.branched(forecast.endings)
                martingale, shift, expected = (
                    np.repeat(a, forecast.endings, axis=-1) for a in (martingale, shift, expected)
                )
        found = [np.concatenate(outputs), martingale, shift]
        if len(paths.time) > count:
            found = [a.reshape(*a.shape[:-1], count, -1).mean(axis=-1) for a in found]
        return Scores(found[0], found[1], found[2], states, sums[0], sums[1], launches)

    def _add_bin(
        self, paths: Paths, derivatives: Derivatives, guide: Guide, b: int, martingale: np.ndarray, shift: np.ndarray
    ) -> None:
        later = guide.weights[b + 1] if b + 1 < len(guide.weights) else guide.weights[b][:, :0].copy()
        entries = (self.slope_rows[derivatives.term], derivatives.channel, derivatives.column, derivatives.coefficient)
        _weigh(
            paths.tallies,
            guide.weights[b],
            later,
            self.count_rows,
            self.area_rows,
            self.scales,
            *entries,
            martingale,
            shift,
        )

    def _unweighed(self, paths: Paths, later: np.ndarray) -> np.ndarray:
        """Return the part of M so far that `_weigh` leaves to the bins to come, which start at weights `later`."""
        noise = paths.tallies[self.count_rows] - self.scales[:, None] * paths.tallies[self.area_rows]
        return np.einsum("kg,kn->gn", later, noise)

    def _add_score(self, paths: Paths, derivatives: Derivatives, factor: np.ndarray, values: np.ndarray) -> None:
        """Add `factor` (target, path) x the score so far to `values` (target, column, path)."""
        score = np.zeros(values.shape[1:])
        scales, term = self.scales[derivatives.channel], derivatives.term
        per_firing = derivatives.coefficient / np.where(scales != 0, scales, np.inf)
        _add_rows(score, derivatives.column, paths.tallies, self.ratio_rows[term], per_firing)
        _add_rows(score, derivatives.column, paths.tallies, self.slope_rows[term], -derivatives.coefficient)
        _add_products(values, factor, score)

    def sums(self, paths: Paths, derivatives: Derivatives) -> tuple[np.ndarray, np.ndarray]:
        """Return the exposure and the information so far. The latter is infinite if λ = 0 met ∂λ ≠ 0."""
        totals = paths.tallies.sum(axis=1)
        squares = totals[self.square_rows[derivatives.term]]
        with np.errstate(all="ignore"):
            information = derivatives.coefficient**2 * squares / np.abs(self.scales[derivatives.channel])
        exposure = np.abs(derivatives.coefficient) * totals[self.size_rows[derivatives.term]]
        for b in derivatives.term[~np.isfinite(exposure)][:1]:
            raise slope_failure(self.process, self.process.terms[b], "in a state that paths reach")
        return derivatives.total(exposure), derivatives.total(np.where(squares > 0, information, 0.0))


def walk(edges: np.ndarray, times: np.ndarray) -> Iterator[tuple[int, int | None]]:
    """Yield each bin, with the output time that ends it if there is one. Bin -1 ends at time 0."""
    ends = {edge - 1: i for i, edge in enumerate(np.searchsorted(edges, times).tolist())}
    for b in range(-1 if -1 in ends else 0, len(edges) - 1):
        yield b, ends.get(b)


@compiled
def _add_rows(out: np.ndarray, places: np.ndarray, source: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
    for e in range(len(rows)):
        target, row, weight = out[places[e]], source[rows[e]], weights[e]
        for path in range(len(row)):
            target[path] += weight * row[path]


@compiled
def _add_products(values: np.ndarray, factor: np.ndarray, score: np.ndarray) -> None:
    for target in range(len(values)):
        for column in range(len(score)):
            total, own, scores = values[target, column], factor[target], score[column]
            for path in range(len(total)):
                total[path] += own[path] * scores[path]


@compiled
def _weigh(
    tallies: np.ndarray,
    weights: np.ndarray,
    later: np.ndarray,
    count_rows: np.ndarray,
    area_rows: np.ndarray,
    scales: np.ndarray,
    entry_rows: np.ndarray,
    entry_channels: np.ndarray,
    entry_columns: np.ndarray,
    entry_coefficients: np.ndarray,
    martingale: np.ndarray,
    shift: np.ndarray,
) -> None:
    """Add one bin to M and C. Tallies run from time 0, so by parts each takes the fall in its weight."""
    targets, paths = martingale.shape
    for ahead in range(1, weights.shape[1] + 1):
        continues = ahead <= later.shape[1]
        for k in range(len(weights)):
            total, counts, areas = martingale[targets - ahead], tallies[count_rows[k]], tallies[area_rows[k]]
            fall, scale = weights[k, -ahead] - (later[k, -ahead] if continues else 0.0), scales[k]
            for path in range(paths if fall != 0 else 0):
                total[path] += fall * (counts[path] - scale * areas[path])
        for e in range(len(entry_rows)):
            total, areas, k = shift[targets - ahead, entry_columns[e]], tallies[entry_rows[e]], entry_channels[e]
            fall = (weights[k, -ahead] - (later[k, -ahead] if continues else 0.0)) * entry_coefficients[e]
            for path in range(paths if fall != 0 else 0):
                total[path] += fall * areas[path]
