"""Second derivatives by the likelihood ratio: E[(f - c)(Z_i Z_j + Z_ij) + f_i Z_j + f_j Z_i + f_ij]."""

from collections import defaultdict
from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse import csr_array

from sbmlsens.codegen.process import Process
from sbmlsens.estimators.base import Assessment, Job, Samples, by_target
from sbmlsens.estimators.pilot import Pilot
from sbmlsens.estimators.validity import assess_ratio
from sbmlsens.simulation.layout import Recipe, Tally
from sbmlsens.simulation.paths import Simulator, Watch


class SecondOrderJob(Job):
    """Samples the pairs of parameters in `columns`."""

    method = "girsanov"

    def __init__(self, pilot: Pilot, columns: np.ndarray, centred: bool) -> None:
        question, outputs = pilot.question, pilot.survey.outputs
        self.process, self.times, self.columns, self.pairs = question.process, question.times, columns, question.columns
        self.centre = outputs.mean(axis=1) * centred
        self.spread = np.maximum(np.sqrt(np.mean((outputs - self.centre[:, None]) ** 2, axis=1)), pilot.grain)
        self.index = {tuple(pair): column for column, pair in enumerate(self.pairs.tolist())}
        wanted = _tallies(self.process, self.index)
        rows = {tally: row for row, tally in enumerate(dict.fromkeys(t for kind in wanted.values() for _, t in kind))}
        self.sums = {}
        for kind in ("score", "again", "exposure", "information", "curvature", "invalid"):
            size = len(self.pairs) if kind in ("curvature", "invalid") else len(question.parameters)
            places = np.array([(place, rows[tally]) for place, tally in wanted[kind]], dtype=np.intp).reshape(-1, 2)
            self.sums[kind] = csr_array((np.ones(len(places)), tuple(places.T)), shape=(size, len(rows)))
        self.in_laws = np.diff(self.sums["score"].indptr) > 0
        self.simulator = Simulator(self.process, Recipe(tallies=tuple(rows)), self.times[-1])
        self.footprint = self.simulator.layout.rows + question.targets * len(self.pairs)
        self.cost = pilot.survey.steps * self.simulator.cost + 4 * self.footprint

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        paths, (first, second) = self.simulator.start(stream, watch), self.pairs[self.columns].T
        values, outputs, diagnostics = [], [], []
        for time, centre in zip(self.times, self.centre.reshape(len(self.times), -1), strict=True):
            paths.advance(time)
            sums = {kind: matrix @ paths.tallies for kind, matrix in self.sums.items()}
            score, output = sums["score"], paths.outputs(time)
            weight = score[first] * sums["again"][second] + sums["curvature"][self.columns]
            value = (output - centre[:, None])[:, None] * weight
            partials = self.process.output_partials
            slopes = self.process.evaluate([p.node for p in partials], paths.variables(), time)
            for partial, slope in zip(partials, slopes, strict=True):
                if len(partial.parameters) == 2:
                    value[partial.of, self.columns == self.index[partial.parameters]] += slope
                for own, other in ((first, second), (second, first)) if len(partial.parameters) == 1 else ():
                    match = own == partial.parameters[0]
                    value[partial.of, match] += slope * score[other[match]]
            exposure, information = sums["exposure"].sum(axis=1), sums["information"].sum(axis=1)
            invalid = np.where(sums["invalid"][self.columns].sum(axis=1) > 0, np.inf, 0.0)
            diagnostics.append([exposure[first], information[first] + invalid, exposure[second], information[second]])
            values.append(value)
            outputs.append(output)
        return Samples(np.concatenate(values), np.concatenate(outputs), tuple(np.swapaxes(diagnostics, 0, 1)))

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        unit, shortfall = self.spread[:, None], np.zeros(())
        for sums, parameter in zip((diagnostics[:2], diagnostics[2:]), self.pairs[self.columns].T, strict=True):
            counted = self.in_laws[parameter] & (self.times > 0)[:, None]
            weight, short = (
                by_target(np.where(counted, a, 0.0), len(unit)) for a in assess_ratio(sums[0], sums[1], count)
            )
            with np.errstate(invalid="ignore"):
                unit, shortfall = np.nan_to_num(unit * weight, posinf=np.inf), np.maximum(shortfall, short)
        return Assessment(unit, shortfall, np.isinf(diagnostics[1::2, -1]).any(axis=0))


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
            bend = nodes.get(pair)
            mark = add("negate", add("multiply", ratios[pair[0]], ratios[pair[1]]))
            if bend is not None:
                mark = add("add", mark, add("divide", bend, rate))
                stuck = add("select", add("equal", rate, zero), add("abs", bend), zero)
                wanted["invalid"].append((index[pair], Tally(k, integrand=stuck)))
            wanted["curvature"].append((index[pair], Tally(k, mark, bend, compensated=True)))
    return wanted
