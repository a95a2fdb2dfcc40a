"""Forecasts of R = f - M, which lower the variance of the likelihood ratio and add no bias.

An increment of the score has mean 0 whatever came before it, so it may multiply R less any forecast
made from the path so far. That removes the part of R that is already decided. The part that is only
decided just before the output time is averaged over several endings of the same path.
"""

from dataclasses import dataclass

import numpy as np

from sbmlsens.estimators.guide import Guide

_SHARES = np.array([0.06, 0.12, 0.2, 0.3, 0.42, 0.55, 0.7, 0.85])  # of the horizon, at which forecasts are made
_TAILS, _ENDINGS = (
    (1 / 128, 1 / 64, 1 / 32, 1 / 16),
    (4, 8, 16),
)  # the share of the horizon that endings run for, and how many
_COUNT_VARIANCE_FLOOR = 0.1  # keeps a species that hardly moved in the pilot from getting a wild coefficient


@dataclass(frozen=True)
class Forecast:
    """`rules` maps a time to coefficients (target still ahead, feature): the variables, M, then 1.

    At `branch_time` each path splits into so many `endings`. `gain` is the expected factor on the
    variance by target.
    """

    rules: dict[float, np.ndarray]
    gain: np.ndarray
    branch_time: float = np.inf
    endings: int = 1

    @property
    def edges(self) -> list[float]:
        return [*self.rules, *[self.branch_time] * (self.endings > 1)]


def fit_forecasts(
    times: np.ndarray,
    whole: np.ndarray,
    edges: np.ndarray,
    states: np.ndarray,
    noise: np.ndarray,
    outputs: np.ndarray,
    guide: Guide | None,
) -> list[Forecast]:
    """Return a forecast with no endings, then others with. The arrays are those of `fit_guide`."""
    stops, horizon = (guide.edges if guide else edges), times[-1]

    def nearest(share: float) -> float:
        return float(stops[np.abs(stops - share * horizon).argmin()])

    made = sorted({nearest(share) for share in _SHARES} - {0.0, horizon})
    splits = sorted({nearest(1 - share) for share in _TAILS if len(times) == 1})
    martingales, total, done = {}, np.zeros_like(outputs), 0
    for time in sorted({*made, *splits, horizon}):
        upto = int(np.searchsorted(edges, time))
        total = martingales[time] = total + (
            guide.martingale(edges[done:upto], noise[done:upto], len(outputs)) if guide else 0.0
        )
        done = upto
    residual, ends = outputs - total, np.repeat(times, len(outputs) // len(times))
    plain = residual.var(axis=1) + 1e-300
    fits = {
        t: _regress(states[np.searchsorted(edges, t)] * whole[:, None], martingales[t], residual) for t in martingales
    }

    # The score's variance grows about evenly in time, and each stretch meets what was unknown at its start.
    marks = np.minimum(np.array([0.0, *made, horizon])[:, None], ends)
    unknown = np.array([plain, *(fits[time][1] for time in made)]) / plain
    gain = np.where(ends > 0, (np.diff(marks, axis=0) * unknown).sum(axis=0) / np.where(ends > 0, ends, 1.0), 1.0)
    rules = {time: fits[time][0][ends > time] for time in made}
    options = [Forecast(rules, gain)]
    for time in (time for time in splits if max([0.0, *made]) < time < horizon):
        # Part of what looks late is only beyond a linear forecast, and no endings remove that.
        late = 0.9 * np.minimum(fits[time][1] / plain, gain)
        options += [Forecast(rules, gain - late * (1 - 1 / count), time, count) for count in _ENDINGS]
    return options


def _regress(state: np.ndarray, martingale: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each target's coefficients, shrunk for their own noise, and the variance that they leave."""
    paths = state.shape[1]
    x, m, r = (a - a.mean(axis=1, keepdims=True) for a in (state, martingale, residual))
    gram = x @ x.T
    inverse = np.linalg.inv(gram + (paths * _COUNT_VARIANCE_FLOOR + 1e-9 * gram.diagonal()) * np.eye(len(x)))
    m_on_x, r_on_x = m @ x.T @ inverse, r @ x.T @ inverse
    m_left = m - m_on_x @ x
    on_m = (r * m_left).sum(axis=1) / ((m_left * m).sum(axis=1) + 1e-9 * (m**2).sum(axis=1) + 1e-300)
    on_x = r_on_x - on_m[:, None] * m_on_x
    total, left = (r**2).mean(axis=1), ((r - on_x @ x - on_m[:, None] * m) ** 2).mean(axis=1)
    freedom = min(np.trace(inverse @ gram) + 1, paths / 2)
    by_chance = left * freedom / (paths - freedom)
    shrink = (1 - 2 * by_chance / (total - left + 1e-300).clip(min=1e-300)).clip(0, 1)
    slopes = np.column_stack([on_x, on_m]) * shrink[:, None]
    offset = residual.mean(axis=1) - slopes[:, :-1] @ state.mean(axis=1) - slopes[:, -1] * martingale.mean(axis=1)
    return np.column_stack([slopes, offset]), total - shrink * (total - left)
