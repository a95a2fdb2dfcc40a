"""Second derivatives by the likelihood ratio: E[(f - c)(Z_i Z_j + Z_ij) + f_i Z_j + f_j Z_i + f_ij]."""

from collections import defaultdict
from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse import csr_array

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.layout import Recipe, Tally
from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.estimators.ratio import RatioDesign
from sbmlsens.methods.estimators.tallies import Exposure
from sbmlsens.methods.estimators.validity import assess_ratio
from sbmlsens.problem.question import Question, by_target
from sbmlsens.runtime.jobs import Assessment, Job, Samples
from sbmlsens.runtime.work import WORK_PER_NUMBER

# The sums that a path keeps. "score" and "again" are both Z_i, with independent draws where a law reads the time.
_BY_PARAMETER = ("score", "again", "exposure", "information")
# "curvature" is Z_ij, and "invalid" is not 0 once λ = 0 has met ∂²λ ≠ 0.
_BY_PAIR = ("curvature", "invalid")


class SecondOrderJob(Job):
    """Samples the pairs of parameters in `columns`. Its diagnostics are the `Exposure` of each of the two."""

    method = "girsanov"

    def __init__(self, question: Question, design: RatioDesign, steps: float, columns: np.ndarray) -> None:
        self.process, self.times, self.design = question.process, question.times, design
        self.columns, self.pairs = columns, question.columns
        self.index = {tuple(pair): column for column, pair in enumerate(self.pairs.tolist())}
        wanted = _tallies(self.process, self.index)
        tallies = dict.fromkeys(tally for kind in wanted.values() for _, tally in kind)
        row_of = {tally: row for row, tally in enumerate(tallies)}
        self.sums = {}  # for each kind, the matrix that adds up its rows
        for kind in (*_BY_PARAMETER, *_BY_PAIR):
            size = len(self.pairs) if kind in _BY_PAIR else len(question.parameters)
            ones = np.array([(place, row_of[tally]) for place, tally in wanted[kind]], dtype=np.intp).reshape(-1, 2)
            self.sums[kind] = csr_array((np.ones(len(ones)), tuple(ones.T)), shape=(size, len(row_of)))
        self.in_laws = np.diff(self.sums["score"].indptr) > 0
        self.simulator = Simulator(self.process, Recipe(tallies=tuple(tallies)), self.times[-1])
        self.footprint = self.simulator.layout.rows + question.targets * len(self.pairs)
        self.cost = steps * self.simulator.cost + 2 * WORK_PER_NUMBER * self.footprint  # a product, and its sums

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        paths = self.simulator.start(stream, watch)
        first, second = self.pairs[self.columns].T
        values, outputs, diagnostics = [], [], []
        for time, centre in zip(self.times, self.design.centre.reshape(len(self.times), -1), strict=True):
            paths.advance(time)
            sums = {kind: matrix @ paths.tallies for kind, matrix in self.sums.items()}
            outputs.append(paths.outputs(time))
            weight = sums["score"][first] * sums["again"][second] + sums["curvature"][self.columns]
            values.append((outputs[-1] - centre[:, None])[:, None] * weight)
            self._add_output_terms(values[-1], paths, time, sums["score"])

            exposure, information = sums["exposure"].sum(axis=1), sums["information"].sum(axis=1)
            invalid = np.where(sums["invalid"][self.columns].sum(axis=1) > 0, np.inf, 0.0)
            diagnostics.append([exposure[first], information[first] + invalid, exposure[second], information[second]])
        return Samples(np.concatenate(values), np.concatenate(outputs), tuple(np.swapaxes(diagnostics, 0, 1)))

    def _add_output_terms(self, values: np.ndarray, paths: Paths, time: float, score: np.ndarray) -> None:
        """Add f_i Z_j + f_j Z_i + f_ij to `values` (output, column, path)."""
        first, second = self.pairs[self.columns].T
        partials = self.process.output_partials
        slopes = self.process.evaluate([p.node for p in partials], paths.variables(), time)
        for partial, slope in zip(partials, slopes, strict=True):
            if len(partial.parameters) == 2:
                values[partial.of, self.columns == self.index[partial.parameters]] += slope
                continue
            for one, other in ((first, second), (second, first)):
                match = one == partial.parameters[0]
                values[partial.of, match] += slope * score[other[match]]

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        """An unseen sample is the product of two unseen scores, and both parameters' channels must have fired."""
        both = Exposure(*diagnostics[:2]), Exposure(*diagnostics[2:])
        unseen_size = self.design.spread[:, None]
        shortfall = np.zeros(())
        for sums, parameter in zip(both, self.pairs[self.columns].T, strict=True):
            counted = self.in_laws[parameter] & (self.times > 0)[:, None]
            unseen_score, short = (
                by_target(np.where(counted, by_time, 0.0), len(unseen_size))
                for by_time in assess_ratio(sums.exposure, sums.information, count)
            )
            with np.errstate(invalid="ignore"):
                unseen_size = np.nan_to_num(unseen_size * unseen_score, posinf=np.inf)
            shortfall = np.maximum(shortfall, short)
        invalid = np.isinf(both[0].information[-1]) | np.isinf(both[1].information[-1])
        return Assessment(unseen_size, shortfall, invalid)


def _tallies(process: Process, index: dict[tuple[int, ...], int]) -> dict[str, list[tuple[int, Tally]]]:
    """Return the tallies of each sum, with the parameter or pair that each goes to."""
    add, zero = process.program.add, process.program.zero
    partials: dict[int, dict[tuple[int, ...], int]] = defaultdict(dict)
    for partial in process.rate_partials:
        partials[partial.of][partial.parameters] = partial.node
    wanted = defaultdict(list)
    for k, nodes in partials.items():
        rate = process.channels[k].rate
        slopes = {by[0]: node for by, node in nodes.items() if len(by) == 1}
        ratios = {j: add("divide", slope, rate) for j, slope in slopes.items()}
        for j, slope in slopes.items():
            # Z_i and Z_j are multiplied, so a time-dependent integral needs two independent draws.
            for kind, draw in (("score", 0), ("again", int(process.program.reads_time(slope)))):
                wanted[kind].append((j, Tally(k, ratios[j], slope, compensated=True, draw=draw)))
            wanted["exposure"].append((j, Tally(k, integrand=add("abs", slope))))
            wanted["information"].append((j, Tally(k, integrand=add("times", slope, ratios[j]))))
        for pair in combinations_with_replacement(sorted(slopes), 2):
            second_slope = nodes.get(pair)
            mark = add("negate", add("multiply", ratios[pair[0]], ratios[pair[1]]))
            if second_slope is not None:
                mark = add("add", mark, add("divide", second_slope, rate))
                stuck = add("select", add("equal", rate, zero), add("abs", second_slope), zero)
                wanted["invalid"].append((index[pair], Tally(k, integrand=stuck)))
            wanted["curvature"].append((index[pair], Tally(k, mark, second_slope, compensated=True)))
    return wanted
