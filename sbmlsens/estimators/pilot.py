"""A short run that sizes up a question before sampling. Its paths stay out of the estimate."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from threadpoolctl import threadpool_limits

from sbmlsens.codegen.process import Process
from sbmlsens.estimators.base import SECOND, Question, Runner, batch_size, means_of
from sbmlsens.estimators.completion import Completion
from sbmlsens.estimators.forecast import Forecast, fit_forecasts
from sbmlsens.estimators.guide import MOST_WEIGHTS, Guide, bin_edges, fit_guide
from sbmlsens.estimators.scores import Scorer, walk
from sbmlsens.simulation.paths import Watch

# The stages of a pilot, each with streams of its own. Trials take TRIAL and the numbers after it.
SCOUT, SURVEY, TRIAL = range(3)
_SCOUTS, _MOST_PATHS, _SURVEY_NUMBERS = 16, 1024, 10_000_000


@dataclass(frozen=True)
class Survey:
    """Pilot paths, seen at the edges of bins. The fields are those of `Scores` and `fit_guide`."""

    edges: np.ndarray
    states: np.ndarray
    noise: np.ndarray
    firings: np.ndarray
    outputs: np.ndarray
    exposure: np.ndarray  # the mean, as (edge, parameter)
    information: np.ndarray
    steps: float  # of one path
    work: float


@dataclass(frozen=True)
class Fit:
    """A guide, and by target: the mean of f - M, its variance, and the variance of f."""

    guide: Guide
    centre: np.ndarray
    variance: np.ndarray
    plain_variance: np.ndarray

    @property
    def helped(self) -> np.ndarray:
        return self.variance <= 0.9 * self.plain_variance


@dataclass(frozen=True)
class Costs:
    """Prices a sample's base path, given the mean `steps` of one."""

    scorer: Scorer
    completion: Completion
    steps: float

    @property
    def path(self) -> float:
        simulator = self.scorer.simulator
        return self.steps * simulator.cost + simulator.stop_cost(self.steps) * len(self.scorer.times) + 30

    def base(self, columns: np.ndarray, guide: Guide | None, forecast: Forecast | None = None) -> float:
        simulator, targets = self.scorer.simulator, len(self.completion.structure.zero)
        cost = self.path * (1 + 2 * self.completion.pairs(columns)) + 3 * targets * len(columns)
        horizon, bins = self.scorer.times[-1], np.zeros(0)
        if guide:
            entries = len(self.scorer.scales) + np.count_nonzero(self.scorer.coefficients[columns])
            steps = self.steps * np.diff(guide.edges) / horizon
            bins = np.array(
                [
                    simulator.stop_cost(n) + 0.15 * entries * w.shape[1]
                    for n, w in zip(steps, guide.weights, strict=True)
                ]
            )
        if forecast:
            features = len(self.scorer.process.variables) + 2 * len(self.scorer.scales) + 4 * len(columns) + 10
            stop = 0.0 if guide else simulator.stop_cost(self.steps / (len(forecast.rules) + 1))
            cost += sum(stop + len(columns) + 0.3 * features * len(rule) for rule in forecast.rules.values())
        if forecast and forecast.endings > 1:
            tail = bins[guide.edges[:-1] >= forecast.branch_time].sum() if guide else 0.0
            ending = (
                self.path * (1 - forecast.branch_time / horizon) + 2 * tail + 4 * self.scorer.footprint(len(columns))
            )
            cost += (forecast.endings - 1) * ending
        return float(cost + bins.sum())


class Pilot:
    """Learns the cost of a path and the scale of the outputs, and fits the guide if it is `guided`.

    It looks at its paths at the output times only, unless it is guided or `binned`.
    """

    def __init__(self, question: Question, run: Runner, guided: bool = False, binned: bool = False) -> None:
        self.question, self.run, self.times = question, run, question.times
        self.scorer = Scorer(question.process, question.times)
        edges = np.union1d(0.0, self.times)
        self.survey = self._survey(edges, SCOUT, _SCOUTS, _SCOUTS)
        process = question.process
        edges = bin_edges(self.times, self.survey.steps, question.targets) if guided or binned else edges
        ahead = len(process.outputs) * (len(self.times) - np.searchsorted(self.times, edges[:-1], "right")).sum()
        numbers = len(edges) * (len(process.variables) + len(process.channels)) + question.targets
        count = self.affordable(self.survey.work, 0.25, min(_MOST_PATHS, _SURVEY_NUMBERS // numbers))
        self.guided = guided and count > _SCOUTS and 0 < ahead * len(process.channels) <= MOST_WEIGHTS
        if self.guided or count > 2 * _SCOUTS:
            self.survey = self._survey(edges, SURVEY, count, batch_size(self.survey.work, numbers))
        self.completion = Completion(question, self.grain)
        self.costs = Costs(self.scorer, self.completion, self.survey.steps)

    def affordable(self, cost: float, seconds: float, most: int) -> int:
        """Return a number of pilot samples: about `seconds` of work, and little beside the run."""
        work = min(seconds * SECOND, max(self.question.budget / 50, 0.02 * SECOND))
        count = max(min(int(work / cost), most), 2 * _SCOUTS)
        if self.question.samples is not None and cost * count > 0.05 * SECOND:
            count = min(count, max(self.question.samples // 8, int(0.05 * SECOND / cost), _SCOUTS))
        return count - count % 16

    def _survey(self, edges: np.ndarray, stage: int, count: int, batch: int) -> Survey:
        parts, watch = self.run(partial(_look, self.scorer, edges), stage, count, batch)
        states, noise, outputs = (np.concatenate([part[i] for part in parts], axis=-1) for i in range(3))
        firings, exposure, information = means_of([part[3:] for part in parts], count)
        steps = max(watch.steps / count - len(edges) + 2, 1.0)
        return Survey(edges, states, noise, firings, outputs, exposure, information, steps, watch.work / count + 10)

    def at_times(self, by_edge: np.ndarray) -> np.ndarray:
        return by_edge[np.searchsorted(self.survey.edges, self.times)]

    @cached_property
    def grain(self) -> np.ndarray:
        """By target, the size of the change that one molecule makes to the output."""
        states = self.at_times(self.survey.states)
        found = [_grain(self.question.process, state, time) for state, time in zip(states, self.times, strict=True)]
        return np.concatenate(found)

    @cached_property
    def fit(self) -> Fit | None:
        if not self.guided:
            return None
        survey, times, fits = self.survey, self.times, list[Fit]()
        plain, columns = survey.outputs.var(axis=1), np.arange(len(self.question.parameters))
        # One thread, so that the bits do not depend on the machine's cores.
        with threadpool_limits(1):
            arrays = (survey.edges, survey.states, survey.noise, survey.firings, survey.outputs)
            try:
                fine, flattery = fit_guide(self.question.process, times, *arrays)
            except np.linalg.LinAlgError:
                return None
            if not all(np.isfinite(w).all() for w in (*fine.weights, plain)):
                return None
            for factor in (1, 2, 4, 8, 16):
                guide = fine.coarsened(times, factor, survey.firings)
                if not fits or len(guide.weights) < len(fits[-1].guide.weights):
                    left = survey.outputs - guide.martingale(survey.edges[:-1], survey.noise, len(plain))
                    fits.append(Fit(guide, left.mean(axis=1), flattery * left.var(axis=1), plain))
        # Every bin has its price, and past a point other noise than the guide's decides the variance.
        # A fine guide also flatters its pilot most, so a near tie goes to the coarser.
        floor = plain / 300 + 1e-6 * self.grain**2
        return min(
            fits,
            key=lambda fit: (
                np.log(fit.variance + floor).mean()
                + np.log(self.costs.base(columns, fit.guide))
                + 0.05 * np.log(len(fit.guide.weights))
            ),
        )

    def forecasts(self, guide: Guide | None) -> list[Forecast]:
        survey, whole = self.survey, np.array(self.question.process.whole)
        if not self.guided or not np.isfinite(survey.outputs.var(axis=1)).all():
            return []
        with threadpool_limits(1):
            return fit_forecasts(self.times, whole, survey.edges, survey.states, survey.noise, survey.outputs, guide)


def _look(scorer: Scorer, edges: np.ndarray, stream: np.ndarray, watch: Watch) -> tuple[np.ndarray, ...]:
    paths = scorer.simulator.start(stream, watch)
    derivatives = scorer.derivatives(np.arange(len(scorer.process.parameters)))
    states, counts, areas, sums, outputs = [], [], [], [], []

    def note() -> None:
        states.append(paths.variables().copy())
        counts.append(paths.tallies[scorer.count_rows])
        areas.append(paths.tallies[scorer.area_rows] * scorer.scales[:, None])
        sums.append(scorer.sums(paths, derivatives))

    note()
    for b, i in walk(edges, scorer.times):
        if b >= 0:
            paths.advance(edges[b + 1])
            note()
        if i is not None:
            outputs.append(paths.outputs(scorer.times[i]))
    rates = np.diff(areas, axis=0)
    exposure, information = np.array(sums).transpose(1, 0, 2)
    return (
        np.array(states),
        np.diff(counts, axis=0) - rates,
        np.concatenate(outputs),
        rates.sum(axis=2),
        exposure,
        information,
    )


def _grain(process: Process, state: np.ndarray, time: float) -> np.ndarray:
    values = process.evaluate(process.outputs, state, time)
    grain = np.zeros(len(values))
    for o, output in enumerate(process.outputs):
        for i in (i for i in process.program.variables(output) if process.whole[i]):
            moved = process.evaluate.run([output], dict(enumerate(state)) | {i: state[i] + 1}, time)[0]
            changes = np.abs(moved - values[o])
            changes = changes[(changes > 0) & (changes < np.inf)]
            grain[o] = max(grain[o], changes.mean() if changes.size else 0.0)
    # An output that no molecule moved is an indicator far from its edge, or reads what events set.
    fallback = np.where(np.ptp(values, axis=1) > 0, np.ptp(values, axis=1), np.abs(values[:, 0]))
    return np.where(grain > 0, grain, np.where(fallback > 0, fallback, 1.0))
