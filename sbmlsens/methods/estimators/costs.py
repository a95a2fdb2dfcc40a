"""The cost model of a base path. Its constants are timings on small and large models, in units of work."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.methods.estimators.endpoints import EndpointTerms
from sbmlsens.methods.estimators.tallies import Scorer
from sbmlsens.methods.variance.forecast import Forecast
from sbmlsens.methods.variance.guide import Guide, StateGuide

_START = 30  # making a path's stream and rows
_PER_ENTRY = 3  # a sample's product and its moments
_PER_WEIGHT = 0.15  # one multiply-add in a bin of the guide, in vectors
_PER_STATE_FEATURE = 2  # making one, for a guide that reads the state
_PER_FEATURE = 0.3  # one multiply-add in a forecast, which NumPy makes
_FORECAST_PASSES = 10  # one forecast passes over a target's row so many times
_PASSES_PER_CHANNEL = 2  # and so many more for each channel
_PASSES_PER_COLUMN = 4  # and so many more for each column
_PER_COPIED_NUMBER = 4  # when a path splits into endings
_LATE_BINS = 2  # how much more the guide's bins cost among the endings, whose rows have left the cache
_CURVATURE_PASSES = 3  # over each tally and target, for a term of second order
_COUPLED = 2  # a pair's cost, in paths


@dataclass(frozen=True)
class Costs:
    """Prices a sample's base path, given the mean `steps` of one."""

    scorer: Scorer
    endpoints: EndpointTerms
    steps: float

    @property
    def path(self) -> float:
        """The work of a path that stops at the output times only."""
        simulator = self.scorer.simulator
        return self.steps * simulator.cost + simulator.stop_cost(self.steps) * len(self.scorer.times) + _START

    def base(self, columns: np.ndarray, guide: Guide | None, forecast: Forecast | None = None) -> float:
        """Return the work of a sample for `columns`, without any probes."""
        paths = 1 + _COUPLED * self.endpoints.pairs(columns)
        cost = self.path * paths + _PER_ENTRY * self.scorer.targets * len(columns)
        if guide:
            cost += self._bins(columns, guide).sum()
        if forecast:
            cost += self._forecasts(len(columns), forecast, stops_anyway=guide is not None)
        if forecast and forecast.endings > 1:
            cost += (forecast.endings - 1) * self._ending(columns, guide, forecast)
        return float(cost)

    def _ending(self, columns: np.ndarray, guide: Guide | None, forecast: Forecast) -> float:
        """Return the work of one more ending of a path."""
        share = 1 - forecast.branch_time / self.scorer.times[-1]
        late_bins = self._bins(columns, guide)[guide.edges[:-1] >= forecast.branch_time].sum() if guide else 0.0
        return self.path * share + _LATE_BINS * late_bins + _PER_COPIED_NUMBER * self.scorer.footprint(len(columns))

    def _bins(self, columns: np.ndarray, guide: Guide) -> np.ndarray:
        """Return the work of each of the guide's bins: the stop, and the weighing."""
        scorer = self.scorer
        tallies = len(scorer.scales) + scorer.terms_by_parameter[columns].sum()
        steps = self.steps * np.diff(guide.edges) / scorer.times[-1]
        stops = np.array([scorer.simulator.stop_cost(n) for n in steps])
        targets_ahead = np.array([w.shape[1] for w in guide.weights])
        if isinstance(guide, StateGuide):
            features = np.array([len(of_bin) for of_bin in guide.features])
            stops += features * (_PER_STATE_FEATURE + _PER_WEIGHT * len(scorer.scales) * targets_ahead)
            if guide.curvatures:
                copying = 2 * len(scorer.simulator.recipe.tallies)
                stops += _PER_FEATURE * (copying + _CURVATURE_PASSES * tallies * targets_ahead)
        return stops + _PER_WEIGHT * tallies * targets_ahead

    def _forecasts(self, columns: int, forecast: Forecast, stops_anyway: bool) -> float:
        variables, channels = len(self.scorer.process.variables), len(self.scorer.scales)
        features = variables + _PASSES_PER_CHANNEL * channels + _PASSES_PER_COLUMN * columns + _FORECAST_PASSES
        stop = 0.0 if stops_anyway else self.scorer.simulator.stop_cost(self.steps / (len(forecast.rules) + 1))
        return sum(stop + columns + _PER_FEATURE * features * len(rule) for rule in forecast.rules.values())
