"""The sums that a base path keeps, and what follows from them: the score Z, and the guide's M and C."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.codegen.jit import compiled
from sbmlsens.engines.codegen.matrices import entries
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.exact.failures import slope_failure
from sbmlsens.engines.exact.layout import Recipe, Tally
from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.methods.estimators.derivatives import Derivatives
from sbmlsens.methods.variance.guide import Curvature
from sbmlsens.support.garbage import uncollected


class Exposure(NamedTuple):
    """How much the paths have felt each column, summed over them.

    `exposure` is ∫ Σ |∂λ| dt. `information` is ∫ Σ ∂λ²/λ dt, Fisher's, which is the variance of the
    score; it is infinite once λ = 0 has met ∂λ ≠ 0.
    """

    exposure: np.ndarray
    information: np.ndarray


class Scorer:
    """A simulator that tallies each channel's firings and each slope, and knows which row holds what."""

    @uncollected()
    def __init__(self, process: Process, times: np.ndarray) -> None:
        self.process, self.times = process, times
        self.terms_by_parameter = np.bincount(entries(process.coefficients)[0], minlength=len(process.parameters))
        self.scales = process.evaluate.constant([channel.scale for channel in process.channels])
        program = process.program
        tallies: dict[Tally, int] = {}
        integrals: dict[tuple[Node | None, int], Tally] = {}

        def shared(tally: Tally) -> Tally:
            """An integral is the same for every channel that asks for it."""
            return integrals.setdefault((tally.integrand, tally.draw), tally) if tally.mark is None else tally

        def rows(wanted: list[Tally]) -> np.ndarray:
            """Return the row of each tally, and give a new one the next."""
            return np.array([tallies.setdefault(shared(tally), len(tallies)) for tally in wanted], dtype=np.intp)

        shapes = [channel.shape for channel in process.channels]
        self.count_rows = rows([Tally(k, mark=process.share(k)) for k in range(len(shapes))])
        # The guide's martingale is multiplied by the score, so their integrals take different draws.
        self.area_rows = rows([Tally(k, integrand=s, draw=program.reads_time(s)) for k, s in enumerate(shapes)])
        ratios, slopes, squares, sizes = [], [], [], []
        for term in process.terms:
            ratio, square, size = program.one, term.slope, term.slope
            if not term.proportional:
                ratio = program.add("multiply", term.slope, program.add("divide", program.one, shapes[term.channel]))
                square = program.add("times", term.slope, ratio)
                size = program.add("abs", term.slope)
            slope = term.slope
            if term.surprise is not None:
                ratio, slope = program.add("times", ratio, term.surprise), program.add("times", slope, term.gain)
            ratios.append(Tally(term.channel, mark=ratio))
            slopes.append(Tally(term.channel, integrand=slope))
            squares.append(Tally(term.channel, integrand=square))
            sizes.append(Tally(term.channel, integrand=size))
        self.ratio_rows, self.slope_rows = rows(ratios), rows(slopes)
        self._moves_a_rate = np.array([term.surprise is None for term in process.terms], dtype=bool)
        self.square_rows, self.size_rows = rows(squares), rows(sizes)
        self.simulator = Simulator(process, Recipe(tallies=tuple(tallies)), times[-1])

    @cached_property
    def launcher(self) -> Simulator:
        """The same simulator, which also launches probes."""
        recipe = replace(self.simulator.recipe, launch=tuple(term.slope for term in self.process.terms))
        return Simulator(self.process, recipe, self.times[-1])

    @property
    def targets(self) -> int:
        return len(self.times) * len(self.process.outputs)

    def derivatives(self, columns: np.ndarray) -> Derivatives:
        return Derivatives(self.process, columns)

    def footprint(self, columns: int) -> int:
        """Return the numbers that one base path holds: its rows, and by target f, M and each column."""
        return self.simulator.layout.rows + self.targets * (2 + columns)

    def firings(self, paths: Paths) -> np.ndarray:
        """Return the firings so far, as (channel, path). A burst counts as its size over its mean."""
        return paths.tallies[self.count_rows]

    def integrated_rates(self, paths: Paths) -> np.ndarray:
        """Return ∫ λ dt so far, as (channel, path)."""
        return paths.tallies[self.area_rows] * self.scales[:, None]

    def score(self, paths: Paths, derivatives: Derivatives) -> np.ndarray:
        """Return Z = Σ_firings ∂λ/λ - ∫ Σ ∂λ dt so far, as (column, path)."""
        score = np.zeros((derivatives.width, len(paths.time)))
        scales, term = self.scales[derivatives.channel], derivatives.term
        per_firing = derivatives.coefficient / np.where(scales != 0, scales, np.inf)
        _add_rows(score, derivatives.column, paths.tallies, self.ratio_rows[term], per_firing)
        per_time = -derivatives.coefficient * self._moves_a_rate[term]  # the odds of a draw change no total rate
        _add_rows(score, derivatives.column, paths.tallies, self.slope_rows[term], per_time)
        return score

    def exposure(self, paths: Paths, derivatives: Derivatives) -> Exposure:
        totals = paths.tallies.sum(axis=1)
        squares = totals[self.square_rows[derivatives.term]]
        with np.errstate(all="ignore"):
            information = derivatives.coefficient**2 * squares / np.abs(self.scales[derivatives.channel])
        exposure = np.abs(derivatives.coefficient) * totals[self.size_rows[derivatives.term]]
        if (failed := derivatives.term[~np.isfinite(exposure)]).size:
            raise slope_failure(self.process, self.process.terms[failed[0]], "in a state that paths reach")
        return Exposure(derivatives.total(exposure), derivatives.total(np.where(squares > 0, information, 0.0)))

    def add_bin(
        self,
        paths: Paths,
        derivatives: Derivatives,
        weights: np.ndarray,
        later: np.ndarray,
        martingale: np.ndarray,
        values: np.ndarray,
    ) -> None:
        """Add the bin at whose end the paths are to M in `martingale`, and to C = ∫ Σ ∂λ w dt in `values`.

        Tallies run from time 0, so by parts each takes the fall from its `weights` to the `later` ones of
        the next bin. The sums are whole at their target's time; before that, `martingale_to_come` is missing.
        """
        if later.shape == weights.shape:
            fall = weights - later
        else:
            fall = weights.copy()
            fall[:, fall.shape[1] - later.shape[1] :] -= later
        self._add_weighed(paths.tallies, derivatives, fall, martingale, values)

    def add_curvature(
        self,
        gains: np.ndarray,
        derivatives: Derivatives,
        curvature: Curvature,
        martingale: np.ndarray,
        values: np.ndarray,
    ) -> None:
        """Add a bin's term of second order to M and to C, given the `gains` of the tallies over that bin.

        As for any term of M, its part of C is minus its derivative with the path held fixed: 2 q D ∫ Σ ∂λ u dt.
        """
        ahead = slice(len(martingale) - len(curvature.factors), None)
        along, drift = np.zeros_like(martingale[ahead]), np.zeros_like(values[ahead])
        self._add_weighed(gains, derivatives, curvature.directions, along, drift)
        martingale[ahead] += curvature.term(along, gains[self.count_rows])
        values[ahead] += (2 * curvature.factors[:, None] * along)[:, None] * drift

    def _add_weighed(
        self, tallies: np.ndarray, derivatives: Derivatives, weights: np.ndarray, noise: np.ndarray, drift: np.ndarray
    ) -> None:
        """Add Σ_firings w - ∫ Σ λ w dt to `noise`, and ∫ Σ ∂λ w dt to `drift`."""
        channels = (self.count_rows, self.area_rows, self.scales)
        elements = (self.slope_rows[derivatives.term], derivatives.channel, derivatives.column, derivatives.coefficient)
        _weigh(tallies, np.atleast_3d(weights), *channels, *elements, noise, drift)

    def martingale_to_come(self, paths: Paths, weights: np.ndarray) -> np.ndarray:
        """Return the part of M so far that `add_bin` leaves to later bins, given the `weights` of the next."""
        noise = self.firings(paths) - self.integrated_rates(paths)
        return np.einsum("kgn,kn->gn", np.atleast_3d(weights), noise)


@compiled
def _add_rows(out: np.ndarray, places: np.ndarray, source: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
    for e in range(len(rows)):
        target, row, weight = out[places[e]], source[rows[e]], weights[e]
        for path in range(len(row)):
            target[path] += weight * row[path]


@compiled
def _weigh(
    tallies: np.ndarray,
    falls: np.ndarray,
    count_rows: np.ndarray,
    area_rows: np.ndarray,
    scales: np.ndarray,
    element_rows: np.ndarray,
    element_channels: np.ndarray,
    element_columns: np.ndarray,
    element_coefficients: np.ndarray,
    martingale: np.ndarray,
    values: np.ndarray,
) -> None:
    """`falls` is (channel, target still ahead, path), with one path for all if they share their weights."""
    targets, paths = martingale.shape
    shared = falls.shape[2] == 1
    for ahead in range(1, falls.shape[1] + 1):  # a target, counted from the last
        for k in range(len(falls)):
            total, counts, areas = martingale[targets - ahead], tallies[count_rows[k]], tallies[area_rows[k]]
            scale = scales[k]
            by_path, fall = falls[k, -ahead], falls[k, -ahead, 0]
            if not shared:
                for path in range(paths):
                    total[path] += by_path[path] * (counts[path] - scale * areas[path])
            elif fall != 0:
                for path in range(paths):
                    total[path] += fall * (counts[path] - scale * areas[path])
        for e in range(len(element_rows)):
            total, areas = values[targets - ahead, element_columns[e]], tallies[element_rows[e]]
            by_path = falls[element_channels[e], -ahead]
            coefficient = element_coefficients[e]
            fall = by_path[0] * coefficient
            if not shared:
                for path in range(paths):
                    total[path] += coefficient * by_path[path] * areas[path]
            elif fall != 0:
                for path in range(paths):
                    total[path] += fall * areas[path]
