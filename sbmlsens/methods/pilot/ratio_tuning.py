"""Choose what the likelihood ratio takes off its output, and try it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.estimators.ratio import RatioDesign, RatioJob
from sbmlsens.methods.pilot.estimates import pilot_estimate
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.trials import Trial, run_trial
from sbmlsens.methods.variance.forecast import Forecast
from sbmlsens.methods.variance.guide import Guide
from sbmlsens.methods.variance.guide_fit import Fit
from sbmlsens.methods.variance.multiples import Multiples, fit_multiples, product_sums
from sbmlsens.problem.question import Question, by_target
from sbmlsens.runtime.precision import least_samples
from sbmlsens.runtime.stages import TRIAL

# No reduction is credited with taking a variance below this share of one molecule's square, or of itself.
_VARIANCE_FLOOR = 1e-3
_FORECAST_MUST_LEAVE = 0.8  # of the work, since its gain is predicted from the paths that it was fitted to


def design_ratio(pilot: Pilot, columns: np.ndarray, centred: bool = True) -> RatioDesign:
    """Return the design with the guide and the forecast where they save work."""
    outputs = pilot.survey.outputs
    guide = None
    centre = outputs.mean(axis=1) if centred else np.zeros(len(outputs))
    variance = np.mean((outputs - centre[:, None]) ** 2, axis=1)
    fit = pilot.fit
    if fit and _guide_pays(pilot, fit, columns):
        guide = fit.guide.only(fit.helped)
        centre = np.where(fit.helped, fit.centre, centre)
        variance = np.where(fit.helped, fit.variance, variance)
    return RatioDesign(centre, variance, pilot.spread(variance), guide, _forecast_if_it_pays(pilot, guide, columns))


@np.errstate(all="ignore")
def firings_by_column(pilot: Pilot) -> np.ndarray:
    """Return how many firings on a path carry each parameter's derivative: 0 where the ratio is invalid."""
    return np.nan_to_num(pilot.survey.exposure[-1] ** 2 / pilot.survey.information[-1])


def _guide_pays(pilot: Pilot, fit: Fit, columns: np.ndarray) -> bool:
    floor = pilot.molecule_effect**2 * _VARIANCE_FLOOR
    gain = np.where(fit.helped, (fit.plain_variance + floor) / (fit.variance + floor), 1.0)
    price = pilot.base.costs.base(columns, fit.guide) / pilot.base.costs.base(columns, None)
    return _geometric_mean(gain) > price


def _forecast_if_it_pays(pilot: Pilot, guide: Guide | None, columns: np.ndarray) -> Forecast | None:
    costs = pilot.base.costs

    def work(forecast: Forecast) -> float:
        return _geometric_mean(forecast.gain + _VARIANCE_FLOOR) * costs.base(columns, guide, forecast)

    best = min(pilot.forecasts(guide), key=work, default=None)
    return best if best and work(best) < _FORECAST_MUST_LEAVE * costs.base(columns, guide) else None


def _geometric_mean(by_target: np.ndarray) -> float:
    return float(np.exp(np.log(by_target).mean()))


@dataclass(frozen=True)
class RatioTuning:
    """The likelihood ratio for every parameter, and its trial.

    `fewest` is, by parameter, the fewest samples that can be trusted: infinite where it is invalid.
    """

    job: RatioJob
    trial: Trial
    fewest: np.ndarray
    variance_left: np.ndarray | None  # by its guide; see `Findings`

    def need(self, columns: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """Return the samples that each column needs, to reach the standard errors in `tolerance`."""
        return np.maximum(self.trial.need(tolerance, columns), self.fewest[columns])


class _Sums(NamedTuple):
    products: np.ndarray  # with each target's own M
    leaders_products: np.ndarray
    exposure: np.ndarray
    information: np.ndarray


def tune_ratio(pilot: Pilot, stage: int = TRIAL) -> RatioTuning:
    """Design the likelihood ratio for every parameter, and run a trial of it."""
    columns = np.arange(len(pilot.question.parameters))
    design = design_ratio(pilot, columns)
    job = RatioJob(pilot.base, design, columns)
    leaders = _leaders(pilot.question)
    means, count, _ = run_trial(pilot, job, partial(_draw, job, leaders), stage)
    of_own, of_leader = fit_multiples(means.products), fit_multiples(means.leaders_products)
    follows = of_leader.variance < of_own.variance
    fitted = Multiples(*np.where(follows, of_leader, of_own))
    one_path = job.assess(np.stack([means.exposure, means.information]), np.ones(len(columns)))

    # A channel that hardly fired in the trial still has its information, which implies a variance.
    with np.errstate(invalid="ignore"):
        implied = design.variance[:, None] * by_target(means.information, len(design.variance))
        variance = np.where(count < one_path.shortfall, np.fmax(fitted.variance, implied), fitted.variance)
    fewest = np.maximum(np.max(one_path.shortfall, axis=0), least_samples(job.cost))
    if fitted.multiple.any():
        sources = np.where(follows, leaders[:, None], np.arange(len(leaders))[:, None])
        job = RatioJob(pilot.base, replace(design, multiples=fitted.multiple, sources=sources), columns)
    trial = Trial(fitted.mean, variance, one_path.unseen_size, count)
    pilot.run.estimates.append(pilot_estimate(pilot.base, job.method, trial.mean, trial.error, count))
    return RatioTuning(job, trial, np.where(one_path.invalid, np.inf, fewest), pilot.variance_left())


def _leaders(question: Question) -> np.ndarray:
    """Return, by target, the first of those that its statistic reads, or else the target itself.

    A path whose count is high is sensitive in its square too. The count's M tells that, and the square's does not.
    """
    leaders = np.arange(question.targets)
    if question.readout:
        leaders[question.readout.members] = question.readout.members[:, :1]
    return leaders


def _draw(job: RatioJob, leaders: np.ndarray, stream: np.ndarray, watch: Watch) -> _Sums:
    run = job.run_paths(stream, watch)
    values, martingale = run.by_sample(run.values), run.by_sample(run.martingale)
    products = product_sums(values, martingale), product_sums(values, martingale[leaders])
    return _Sums(*products, run.exposure, run.information)
