"""Tests on the values (look, feature, path) that an ensemble's paths take. Times are counted in looks."""

import numpy as np

from sbmlsens.problem.settling.ensemble import LOOKS

_LATE = slice(LOOKS // 2, None)  # the second half of the span
_LAGS = LOOKS // 4  # the variogram goes to half of that
_PLATEAU = LOOKS // 16  # its last lags, which are taken for its plateau

# Thresholds in standard errors. They are high because many looks, lags and features are tried, and each false alarm
# lengthens the burn-in.
_DRIFTING = 4.5  # for a mean that is not yet at its late value
_CORRELATED = 4.0  # for a covariance over a lag
_ASTRAY = 6.0  # for disturbed paths that have not come back

_LEAST_MEMORY = 0.5  # looks: the grid cannot tell this decay time from a shorter one
_RARE = 0.25  # of the looks at all paths: a mean of fewer is far from normal
_ROUNDING = 1e-12  # of a feature's size


def is_rare(values: np.ndarray) -> np.ndarray:
    """Return the features that take two values at most, and in the end mostly one of them."""
    is_low = values == values.min(axis=(0, 2))[:, None]
    is_high = values == values.max(axis=(0, 2))[:, None]
    share = is_high[_LATE].mean(axis=(0, 2))
    return (is_low | is_high).all(axis=(0, 2)) & (np.minimum(share, 1 - share) < _RARE)


def arrival(values: np.ndarray) -> np.ndarray:
    """Return, by feature, the look from which its mean stays within the noise of its late value."""
    late = values[_LATE]
    noise = late.std(axis=(0, 2)) / np.sqrt(values.shape[2]) + _ROUNDING * np.abs(late).max(axis=(0, 2))
    return after_the_last(np.abs(values.mean(axis=2) - late.mean(axis=(0, 2))) > _DRIFTING * noise)


def after_the_last(happens: np.ndarray) -> np.ndarray:
    """Return the number of the first look after the last at which something `happens`, counting from 1."""
    return (happens.T * np.arange(1, LOOKS + 1)).max(axis=-1) + 1


@np.errstate(all="ignore")
def memory(values: np.ndarray) -> np.ndarray:
    """Return, by feature, the slowest decay time that its late correlations show.

    They come from the variogram, the mean square change over a lag. Unlike an autocorrelation, that leaves
    out what a path has chosen for good, such as one of several absorbing states.
    """
    late = values[_LATE]
    lags = np.arange(1, _LAGS + 1)
    variogram = np.array([((late[lag:] - late[:-lag]) ** 2).mean(axis=0) for lag in lags])
    plateau = variogram[-_PLATEAU:].mean(axis=0)
    covariance = plateau - variogram
    size = np.abs(covariance.mean(axis=2))
    noise = covariance.std(axis=2) / np.sqrt(values.shape[2])
    correlation = np.where(size > _CORRELATED * noise, size / plateau.mean(axis=1), 0.0)
    decay_times = lags[:, None] / np.abs(np.log(np.nan_to_num(correlation).clip(max=1)))
    return decay_times.max(axis=0).clip(min=_LEAST_MEMORY)


def stays_apart(disturbed: np.ndarray, plain: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Return the features in which `disturbed` paths end up unlike the `plain` ones that were their `origins`."""
    first, second = (half.mean(axis=0) for half in np.split(plain[_LATE], 2))
    variance = ((first - second) ** 2).mean(axis=1) / 4  # of one path's late average, about its own limit
    gap = (disturbed[_LATE].mean(axis=0) - plain[_LATE].mean(axis=0)[:, origins]).mean(axis=1)
    noise = np.sqrt(2 * variance / len(set(origins.tolist()))) + _ROUNDING * np.abs(plain[_LATE]).max(axis=(0, 2))
    return np.abs(gap) > _ASTRAY * noise
