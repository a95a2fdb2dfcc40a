"""The regularised pathwise derivative."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.codegen.jit import compiled
from sbmlsens.codegen.process import Process
from sbmlsens.errors import SbmlsensError, listing, warn
from sbmlsens.estimators.base import Assessment, Job, Method, Plan, Question, Runner, Samples, by_target
from sbmlsens.estimators.pilot import Pilot
from sbmlsens.estimators.validity import assess_ratio, refuse_invalid
from sbmlsens.simulation.layout import Recipe
from sbmlsens.simulation.paths import Simulator, Snapshots, Watch


@dataclass(frozen=True, kw_only=True)
class RPD(Method):
    """The derivative of the output's average over T ± `window` (Sheppard, Rathinam and Khammash 2012).

    It is biased by the window, which is a tenth of each output time by default and never more than
    that time. It is also biased where one channel can switch another off, and then warns. It takes
    neither events nor time in a law, and is invalid at θ = 0.
    """

    name = "rpd"
    unbiased = False
    reach = "direct"

    window: float | None = None

    def __post_init__(self) -> None:
        self._require("window", float, optional=True)

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        process = question.process
        if not process.is_homogeneous():
            cause = f"events ({listing(e.id for e in process.events)})" if process.events else "time in a law or output"
            raise SbmlsensError(f"Method rpd does not take {cause}. Use method auto or cfd.")
        pilot = Pilot(question, run)
        refuse_invalid(question, np.isinf(pilot.survey.information[-1]), self.name)
        job = PathwiseJob(pilot, columns, self.window)
        if interrupted := _interruptions(process, pilot.survey.states):
            job.note += "; one channel can switch another off"
            message = f"rpd is biased beyond its window here: {listing(interrupted, 3)}. Use method auto."
            warn(message)
        return lambda barred: [job]


def _interruptions(process: Process, seen: np.ndarray) -> list[str]:
    """Find channels whose firing takes another's rate to 0, in pilot states with a count made as low as it can be."""
    states = np.unique(np.concatenate(list(seen[:, :, :16]), axis=1), axis=1)
    rates, found = [channel.rate for channel in process.channels], []
    for k, (channel, jump) in enumerate(zip(process.channels, process.jumps().T, strict=True)):
        tried = np.hstack([states, np.where(jump[:, None] < 0, -jump[:, None], np.maximum(states, 1))])
        before, after = (process.evaluate(rates, state, 0.0) > 0 for state in (tried, tried + jump[:, None]))
        stopped = (before & ~after & before[k]).any(axis=1)
        found += [f"{channel.id} can switch off {process.channels[o].id}" for o in np.flatnonzero(stopped) if o != k]
    return found


class PathwiseJob(Job):
    """Samples -(1/2w) Σ (jump of f) ∂σ over the jumps at times σ in the window, plus its mean of ∂f."""

    method = "rpd"

    def __init__(self, pilot: Pilot, columns: np.ndarray, window: float | None) -> None:
        self.process, self.times, self.scorer = pilot.question.process, pilot.times, pilot.scorer
        self._choose(columns)
        self.windows = self.times / 10 if window is None else np.minimum(window, self.times)
        self.note = f"biased: window T ± {'T/10' if window is None else f'{window:.6g}'}"
        self.end = float((self.times + self.windows).max())
        self.simulator = Simulator(self.process, Recipe(label=True), self.end)
        self.jumps = np.pad(self.process.jumps(), ((0, 0), (0, 1)))
        clocks = len(self.process.channels) * len(columns)
        self.footprint = self.simulator.layout.rows + clocks + pilot.question.targets * len(columns)
        self.cost = pilot.survey.steps * (60 + 8 * self.simulator.cost + clocks / 4) + 2 * self.footprint
        survey, targets = pilot.survey, len(pilot.grain)
        weight, shortfall = assess_ratio(pilot.at_times(survey.exposure), pilot.at_times(survey.information), 1)
        share = (2 * self.windows / np.where(self.times > 0, self.times, 1.0))[:, None]
        dynamic = pilot.question.structure.dynamic
        with np.errstate(divide="ignore"):
            self.unit = np.where(dynamic, pilot.grain[:, None] * by_target(weight / share, targets), 0.0)
            self.least = np.where(dynamic, by_target(shortfall / share, targets), 0.0)

    def _choose(self, columns: np.ndarray) -> None:
        self.columns, self.derivatives = columns, self.scorer.derivatives(columns)

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        process, count, d = self.process, len(stream), self.derivatives
        values = np.zeros((len(self.times), len(process.outputs), len(self.columns), count))
        outputs = np.repeat(process.read_outputs(process.initial_state()[:, None], 0.0)[None], len(self.times), axis=0)
        outputs = np.repeat(outputs, count, axis=2)
        internal, shifts = np.zeros((count, len(process.channels), d.width)), np.zeros((count, d.width))
        place = {j: column for column, j in enumerate(self.columns.tolist())}
        partials = [p for p in process.output_partials if p.parameters[0] in place]

        def add_direct(i: int, state: np.ndarray, path: np.ndarray, share: np.ndarray | float) -> None:
            for partial, slope in zip(partials, process.evaluate([p.node for p in partials], state, 0.0), strict=True):
                values[i, partial.of, place[partial.parameters[0]]] += np.bincount(path, slope * share, count)

        def record(steps: Snapshots) -> None:
            fired, before = steps.label.astype(np.intp), process.read_outputs(steps.side, 0.0)
            change = process.read_outputs(steps.side + self.jumps[:, fired], 0.0) - before
            rates = process.evaluate([channel.rate for channel in process.channels], steps.side, 0.0)
            slopes = process.evaluate([term.slope for term in process.terms], steps.side, 0.0)
            _differentiate(
                steps.path, steps.end - steps.time, steps.end.copy(), fired, rates, slopes, change,
                d.term, d.channel, d.column, d.coefficient, self.times, self.windows, internal, shifts, values,
            )  # fmt: skip
            for i, (time, window) in enumerate(zip(self.times, self.windows, strict=True)):
                holds = (steps.time <= time) & (time < steps.end)
                outputs[i][:, steps.path[holds]] = before[:, holds]
                if window > 0 and partials:
                    overlap = np.minimum(steps.end, time + window) - np.maximum(steps.time, time - window)
                    add_direct(i, steps.side, steps.path, overlap.clip(min=0) / (2 * window))

        paths = self.simulator.start(stream, watch)
        if self.times[0] == 0:
            add_direct(0, paths.variables(), np.arange(count), 1.0)
        paths.advance(self.end, record)
        return Samples(values.reshape(-1, len(self.columns), count), outputs.reshape(-1, count))

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        return Assessment(self.unit[:, self.columns], self.least[:, self.columns] / count)


@compiled
def _differentiate(
    path: np.ndarray,
    held: np.ndarray,
    end: np.ndarray,
    fired: np.ndarray,
    rates: np.ndarray,
    slopes: np.ndarray,
    change: np.ndarray,
    terms: np.ndarray,
    channels: np.ndarray,
    columns: np.ndarray,
    coefficients: np.ndarray,
    times: np.ndarray,
    windows: np.ndarray,
    internal: np.ndarray,
    shifts: np.ndarray,
    values: np.ndarray,
) -> None:
    """Carry the derivatives of each channel's `internal` time, and of the jump time (`shifts`), over steps."""
    for step in range(len(path)):
        if fired[step] < 0:
            continue
        own, shift = internal[path[step]], shifts[path[step]]
        for e in range(len(terms)):
            own[channels[e], columns[e]] += held[step] * coefficients[e] * slopes[terms[e], step]
        for j in range(len(shift)):
            stretch = -own[fired[step], j] / rates[fired[step], step]
            shift[j] += stretch
            for k in range(len(own)):
                own[k, j] += rates[k, step] * stretch
        for i in range(len(times)):
            for o in range(len(change) if abs(end[step] - times[i]) < windows[i] else 0):
                for j in range(len(shift)):
                    values[i, o, j, path[step]] -= change[o, step] * shift[j] / (2 * windows[i])
