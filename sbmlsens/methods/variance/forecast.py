"""Forecasts of R = f - M, which lower the variance of the likelihood ratio and add no bias.

An increment of the score has mean 0 whatever came before it, so it may multiply R less any forecast
made from the path so far. That removes the part of R that is already decided. The part that is only
decided just before the output time is averaged over several endings of the same path.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbmlsens.methods.variance.guide import Guide
from sbmlsens.methods.variance.survey import RIDGE, Survey
from sbmlsens.support.floats import TINY

# When forecasts are made, as shares of the horizon: closer together early, when most is learnt.
_FORECAST_SHARES = (0.06, 0.12, 0.2, 0.3, 0.42, 0.55, 0.7, 0.85)
_ENDING_SHARES = (1 / 2048, 1 / 512, 1 / 128, 1 / 64, 1 / 32, 1 / 16, 1 / 8)  # of the horizon, that endings may run for
_ENDING_COUNTS = (4, 8, 16, 32)  # the numbers of endings that are tried for each of those
_TRULY_LATE = 0.9  # the rest of what looks decided late is only beyond a linear forecast, and no endings remove that
_COUNT_VARIANCE_FLOOR = 0.1  # keeps a species that hardly moved in the pilot from getting a wild coefficient
# A rule is shrunk to nothing unless it explains this many times the variance that chance would.
_CHANCE_MARGIN = 2


@dataclass(frozen=True)
class Forecast:
    """`rules` maps a time to coefficients (target still ahead, feature): the variables, M, then 1.

    At `branch_time` each path splits into so many `endings`. `gain` is the expected factor on the variance, by target.
    """

    rules: dict[float, np.ndarray]
    gain: np.ndarray
    branch_time: float = np.inf
    endings: int = 1

    @property
    def edges(self) -> list[float]:
        """The times at which paths must stop for it."""
        return [*self.rules, self.branch_time] if self.endings > 1 else list(self.rules)


def predict(rule: np.ndarray, variables: np.ndarray, martingale: np.ndarray) -> np.ndarray:
    """Return the forecast (target, path) by one of a `Forecast`'s rules, given M so far."""
    on_variables, on_martingale, offset = rule[:, :-2], rule[:, -2:-1], rule[:, -1:]
    return np.einsum("gi,in->gn", on_variables, variables) + on_martingale * martingale + offset


class _Regression(NamedTuple):
    rule: np.ndarray
    variance_left: np.ndarray


def fit_forecasts(times: np.ndarray, random: np.ndarray, survey: Survey, guide: Guide | None) -> list[Forecast]:
    """Regress R on the state at a few times. Return that forecast with no endings, and then with each choice of them.

    `random` marks the variables to read.
    """
    stops = guide.edges if guide else survey.edges
    horizon = times[-1]

    def nearest_stop(share: float) -> float:
        return float(stops[np.abs(stops - share * horizon).argmin()])

    forecast_times = sorted({nearest_stop(share) for share in _FORECAST_SHARES} - {0.0, horizon})
    branch_times = sorted({nearest_stop(1 - share) for share in _ENDING_SHARES}) if len(times) == 1 else []
    martingales = _martingales(survey, guide, sorted({*forecast_times, *branch_times, horizon}))
    residual = survey.outputs - martingales[horizon]
    variance = residual.var(axis=1) + TINY
    fits = {}
    for time, martingale in martingales.items():
        state = survey.states[np.searchsorted(survey.edges, time)] * random[:, None]
        fits[time] = _regress(state, martingale, residual)

    ends = np.repeat(times, len(residual) // len(times))  # by target
    unknown = np.array([variance, *(fits[time].variance_left for time in forecast_times)]) / variance
    gain = _gain(np.array([0.0, *forecast_times, horizon]), unknown, ends)
    rules = {time: fits[time].rule[ends > time] for time in forecast_times}
    choices = [Forecast(rules, gain)]
    for time in branch_times:
        if max(forecast_times, default=0.0) < time < horizon:
            decided_late = _TRULY_LATE * np.minimum(fits[time].variance_left / variance, gain)
            choices += [Forecast(rules, gain - decided_late * (1 - 1 / n), time, n) for n in _ENDING_COUNTS]
    return choices


def _martingales(survey: Survey, guide: Guide | None, times: list[float]) -> dict[float, np.ndarray]:
    """Return M (target, path) at each of `times`, which rise."""
    by_time = {}
    total = np.zeros_like(survey.outputs)
    done = 0
    for time in times:
        upto = int(np.searchsorted(survey.edges, time))
        if guide:
            total = total + guide.martingale(survey, slice(done, upto))
        by_time[time] = total
        done = upto
    return by_time


def _gain(marks: np.ndarray, unknown: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the factor on each target's variance, given the share of it `unknown` from each of `marks` on.

    The score's variance grows about evenly in time, and each stretch meets what was unknown at its start.
    """
    stretches = np.diff(np.minimum(marks[:, None], ends), axis=0)
    return np.divide((stretches * unknown).sum(axis=0), ends, out=np.ones(len(ends)), where=ends > 0)


def _regress(state: np.ndarray, martingale: np.ndarray, residual: np.ndarray) -> _Regression:
    """Regress each target's R on the state and on its own M, and shrink the fit for its own noise."""
    paths = state.shape[1]
    x, m, r = (a - a.mean(axis=1, keepdims=True) for a in (state, martingale, residual))
    gram = x @ x.T
    penalty = paths * _COUNT_VARIANCE_FLOOR + RIDGE * gram.diagonal()
    inverse = np.linalg.inv(gram + penalty * np.eye(len(x)))

    # All targets share the state, so it is projected out first (Frisch and Waugh).
    m_on_x = m @ x.T @ inverse
    r_on_x = r @ x.T @ inverse
    m_left = m - m_on_x @ x
    m_squares = (m_left * m).sum(axis=1) + RIDGE * (m**2).sum(axis=1) + TINY
    on_m = (r * m_left).sum(axis=1) / m_squares
    on_x = r_on_x - on_m[:, None] * m_on_x

    total = (r**2).mean(axis=1)
    left = ((r - on_x @ x - on_m[:, None] * m) ** 2).mean(axis=1)
    freedom = min(np.trace(inverse @ gram) + 1, paths / 2)
    by_chance = left * freedom / (paths - freedom)
    explained = (total - left + TINY).clip(min=TINY)
    shrink = (1 - _CHANCE_MARGIN * by_chance / explained).clip(0, 1)

    slopes = np.column_stack([on_x, on_m]) * shrink[:, None]
    offset = residual.mean(axis=1) - slopes[:, :-1] @ state.mean(axis=1) - slopes[:, -1] * martingale.mean(axis=1)
    return _Regression(np.column_stack([slopes, offset]), total - shrink * (total - left))
