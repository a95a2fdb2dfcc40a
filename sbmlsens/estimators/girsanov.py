"""The likelihood ratio: S = E[f Z], with Z = Σ_firings ∂λ/λ - ∫ Σ ∂λ dt."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.estimators.base import Assessment, Job, Method, Plan, Question, Runner, Samples, by_target
from sbmlsens.estimators.forecast import Forecast
from sbmlsens.estimators.guide import Guide
from sbmlsens.estimators.pilot import Pilot
from sbmlsens.estimators.scores import Scores
from sbmlsens.estimators.second_order import SecondOrderJob
from sbmlsens.estimators.validity import assess_ratio, refuse_invalid
from sbmlsens.simulation.paths import Watch


@dataclass(frozen=True, kw_only=True)
class Girsanov(Method):
    """The likelihood ratio method (Plyasunov and Arkin 2007).

    One path serves every parameter, so it is the cheapest when each parameter's channels fire often.
    It is refused for a parameter whose channel has rate 0 but a derivative, as at θ = 0.

    `centred` subtracts the output's mean, and `guided` also a martingale and forecasts made along
    the path; none adds bias.
    `Girsanov(centred=False)` is the plain estimator of the literature.
    """

    name = "girsanov"
    orders = (1, 2)

    centred: bool = True
    guided: bool = True

    def __post_init__(self) -> None:
        self._require("centred", bool)
        self._require("guided", bool)

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        pilot = Pilot(question, run, guided=self.centred and self.guided and question.order == 1)
        refuse_invalid(question, np.isinf(pilot.survey.information[-1]))
        job = (GirsanovJob if question.order == 1 else SecondOrderJob)(pilot, columns, self.centred)

        def jobs(barred: frozenset[int]) -> list[Job]:
            found = question.columns[sorted(barred)]
            # A mixed pair is barred along with the diagonal pair of the parameter at fault.
            diagonal = found[found[:, 0] == found[:, -1]]
            refuse_invalid(question, np.isin(np.arange(len(question.parameters)), diagonal if diagonal.size else found))
            return [job]

        return jobs


class GirsanovJob(Job):
    """Samples (f - M - c) Z + C, less `slopes` x M if a trial has set them. With no guide, M and C are 0."""

    method = "girsanov"

    def __init__(self, pilot: Pilot, columns: np.ndarray, centred: bool = True) -> None:
        self.scorer, self.completion, self.costs = pilot.scorer, pilot.completion, pilot.costs
        outputs = pilot.survey.outputs
        self.guide: Guide | None = None
        self.forecast: Forecast | None = None
        self.slopes: np.ndarray | None = None
        self.centre = outputs.mean(axis=1) * centred
        self.variance = np.mean((outputs - self.centre[:, None]) ** 2, axis=1)
        self._choose(columns)
        if fit := pilot.fit:
            helped, floor = fit.helped, pilot.grain**2 * 1e-3
            gain = np.log(np.where(helped, (fit.plain_variance + floor) / (fit.variance + floor), 1.0))
            price = self.costs.base(columns, fit.guide) / self.cost
            if np.exp(gain.mean()) > price:
                self.guide = fit.guide.only(helped)
                self.centre = np.where(helped, fit.centre, self.centre)
                self.variance = np.where(helped, fit.variance, self.variance)
                self._choose(columns)

        def work(forecast: Forecast) -> float:
            return float(np.exp(np.log(forecast.gain + 1e-3).mean())) * self.costs.base(columns, self.guide, forecast)

        best = min(pilot.forecasts(self.guide), key=work, default=None)
        if best and work(best) < 0.8 * self.cost:
            self.forecast = best
            self._choose(columns)
        self.spread = np.maximum(np.sqrt(self.variance), pilot.grain)

    def _choose(self, columns: np.ndarray) -> None:
        self.columns, self.derivatives = columns, self.scorer.derivatives(columns)
        self.footprint = self.scorer.footprint(len(columns)) * (self.forecast.endings if self.forecast else 1)
        self.cost = self.costs.base(columns, self.guide, self.forecast)

    def scores(self, stream: np.ndarray, watch: Watch) -> Scores:
        return self.scorer.run(stream, watch, self.derivatives, self.guide, forecast=self.forecast, centre=self.centre)

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        scores = self.scores(stream, watch)
        values = scores.shift
        if self.slopes is not None:
            values -= self.slopes[:, self.columns, None] * scores.martingale[:, None]
        self.completion.apply(values, self.columns, scores.states, stream, watch)
        return Samples(values, scores.outputs - scores.martingale, (scores.exposure, scores.information))

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        weight, shortfall = (
            by_target(a, len(self.centre)) for a in assess_ratio(diagnostics[0], diagnostics[1], count)
        )
        dynamic = self.completion.structure.dynamic[:, self.columns]
        unit = self.completion.unit(self.spread[:, None] * weight, self.columns)
        return Assessment(unit, np.where(dynamic, shortfall, 0.0), np.isinf(diagnostics[1, -1]))
