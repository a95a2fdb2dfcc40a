"""Explain why a path cannot go on."""

from collections.abc import Sequence

import numpy as np

from sbmlsens.engines.codegen.parts import Term
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.events import just_after
from sbmlsens.errors import SbmlsensError, listing

_PATIENCE = 2e7  # the steps that a path may always take
_HOPELESS = 1e13  # after those, it is given up if it is on course for so many more
_FIRST_STRETCH = _PATIENCE / 32  # in steps; it leaves room for five doublings
_SPEEDING = 1.7  # a stretch with this many times the last one's steps per unit of time is speeding up
_STREAK = 4  # growth counts as exponential after so many such stretches in a row
_TIMES_TRIED = 1024  # within a window, in search of the instant at which a law fails


class DerivativeError(SbmlsensError):
    """A run found that its method cannot differentiate some parameters; `remedy` is one that can."""

    def __init__(self, reason: str, parameters: tuple[str, ...], remedy: str | None = "cfd") -> None:
        super().__init__(reason, parameters, remedy)
        self.reason = f"{reason}; use method {remedy}" if remedy else reason
        self.parameters = parameters

    def __str__(self) -> str:
        return f"No sensitivity to {listing(self.parameters)}: {self.reason}."


def refuse(
    parameters: Sequence[str] | np.ndarray, applies: np.ndarray | np.bool_, reason: str, remedy: str | None = "cfd"
) -> None:
    """Raise for the `parameters` that the mask `applies` marks, if there are any."""
    if applies.any():
        raise DerivativeError(reason, tuple(np.array(parameters)[applies].tolist()), remedy)


class ExplosionError(SbmlsensError):
    """A path's firings outrun its clock."""


def law_failure(process: Process, state: np.ndarray, time: float, window: float) -> SbmlsensError | None:
    """Return the error for a law or a derivative that is not finite in `state`, at or soon after `time`."""
    times = np.concatenate([[just_after(np.float64(time))], time + window * np.linspace(0, 1, _TIMES_TRIED + 1)[1:]])
    states = np.repeat(state[:, None], len(times), axis=1)
    rates = process.evaluate([channel.rate for channel in process.channels], states, times)
    if not np.isfinite(rates).all():
        when, k = np.argwhere(~np.isfinite(rates.T))[0]
        channel = process.channels[k]
        return SbmlsensError(
            f"The law of '{channel.id}' is {'NaN' if np.isnan(rates[k, when]) else 'infinite'} "
            f"{process.describe(state, times[when], channel.rate)}. Look for a division by zero, an overflow, "
            "or a piecewise with no otherwise."
        )
    slopes = process.evaluate([term.slope for term in process.terms], states, times)
    if not np.isfinite(slopes).all():
        when, b = np.argwhere(~np.isfinite(slopes.T))[0]
        term = process.terms[b]
        return slope_failure(process, term, process.describe(state, times[when], term.slope))
    return None


def slope_failure(process: Process, term: Term, where: str) -> DerivativeError:
    reason = f"the derivative of the law of {process.channels[term.channel].id} is not finite {where}"
    return DerivativeError(reason, tuple(process.parameters[j] for j, _ in term.coefficients))


def explosion(process: Process, state: np.ndarray, time: float) -> SbmlsensError:
    """Return the error for a path whose firings outrun its clock."""
    rates = process.evaluate([channel.rate for channel in process.channels], state[:, None], time)[:, 0]
    fastest = (
        f"'{process.channels[rates.argmax()].id}' fires at rate {rates.max():.3g}" if len(rates) else "time stalls"
    )
    return ExplosionError(
        f"The model explodes: {fastest} {process.describe(state, time)}, and one path would need over "
        f"{_HOPELESS:.0e} steps. Use an earlier time or a smaller system size, or bound the growth."
    )


class Pace:
    """Follows the long paths between slices of a run, to catch one that will never arrive.

    Each path is timed over stretches that double its steps. Growth is extrapolated only after several
    in a row have each taken little longer than the last, which no oscillation or switch does.
    """

    def __init__(self, paths: int) -> None:
        self._steps = np.zeros(paths)  # so far
        self._mark = np.zeros(paths)  # the steps at the start of this stretch
        self._start = np.zeros(paths)  # the time then
        self._speed = np.zeros(paths)  # the last stretch's steps per unit of time
        self._streak = np.zeros(paths)  # the stretches in a row that have sped up

    def hopeless(self, steps: np.ndarray, time: np.ndarray, horizon: float) -> np.ndarray:
        """Return the paths to give up, given each one's `steps` in the last slice and its `time` now."""
        self._steps += steps
        ended = np.flatnonzero(self._steps >= np.maximum(2 * self._mark, _FIRST_STRETCH))
        taken = self._steps[ended] - self._mark[ended]
        elapsed = time[ended] - self._start[ended]
        with np.errstate(all="ignore"):
            speed = taken / elapsed
            stretches = (horizon - time[ended]) / elapsed  # of this length, to the horizon
            streak = (self._streak[ended] + 1) * (speed > _SPEEDING * self._speed[ended])
            ahead = taken * np.where(streak >= _STREAK, 2.0**stretches, stretches)
        self._mark[ended], self._start[ended] = self._steps[ended], time[ended]
        self._speed[ended], self._streak[ended] = speed, streak
        return ended[(self._steps[ended] > _PATIENCE) & (ahead > _HOPELESS)]
