"""Explain why a path cannot go on."""

import numpy as np

from sbmlsens.codegen.process import Process, Term
from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.simulation.events import just_after

# A path is given up once it has taken this many steps and is on course for that many more.
_PATIENCE, _HOPELESS = 2e7, 1e13


class DerivativeError(SbmlsensError):
    """A run found that its method cannot differentiate some parameters; `remedy` is one that can."""

    def __init__(self, reason: str, parameters: tuple[str, ...], remedy: str = "cfd") -> None:
        super().__init__(reason, parameters, remedy)
        self.reason, self.parameters = f"{reason}; use method {remedy}", parameters

    def __str__(self) -> str:
        return f"No sensitivity to {listing(self.parameters)}: {self.reason}."


def law_failure(process: Process, state: np.ndarray, time: float, window: float) -> SbmlsensError | None:
    """Return the error for a law or a derivative that is not finite in `state`, at or soon after `time`."""
    times = np.concatenate([[just_after(np.float64(time))], time + window * np.linspace(0, 1, 1025)[1:]])
    states = np.repeat(state[:, None], len(times), axis=1)
    rates = process.evaluate([channel.rate for channel in process.channels], states, times)
    for when, k in np.argwhere(~np.isfinite(rates.T))[:1]:
        channel = process.channels[k]
        return SbmlsensError(
            f"The law of '{channel.id}' is {'NaN' if np.isnan(rates[k, when]) else 'infinite'} "
            f"{process.describe(state, times[when], channel.rate)}. Look for a division by zero, an overflow, "
            "or a piecewise with no otherwise."
        )
    slopes = process.evaluate([term.slope for term in process.terms], states, times)
    for when, b in np.argwhere(~np.isfinite(slopes.T))[:1]:
        return slope_failure(process, process.terms[b], process.describe(state, times[when], process.terms[b].slope))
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
    return SbmlsensError(
        f"The model explodes: {fastest} {process.describe(state, time)}, and one path would need over "
        f"{_HOPELESS:.0e} steps. Use an earlier time or a smaller system size, or bound the growth."
    )


class Pace:
    """Follows the slow paths between slices of a run, to catch one that will never arrive."""

    def __init__(self, paths: int) -> None:
        self._steps = np.zeros(paths)
        self._speed = np.full(paths, np.inf)

    def hopeless(self, steps: np.ndarray, elapsed: np.ndarray, remaining: np.ndarray) -> np.ndarray:
        """Return the paths to give up, given each one's `steps` over `elapsed` time in the last slice."""
        paths = np.flatnonzero(steps > 1000)
        self._steps[paths] += steps[paths]
        with np.errstate(all="ignore"):
            speed = steps[paths] / elapsed[paths]
            # Only a clear speeding up is extrapolated, at the exponential rate seen.
            ratio = speed / self._speed[paths]
            growth = np.where(ratio > 1.02, np.log(ratio) / elapsed[paths] * remaining[paths], 0.0)
            ahead = speed * remaining[paths] * np.where(growth > 0, np.expm1(growth) / growth, 1.0)
        lost = (self._steps[paths] > _PATIENCE) & ~(ahead < _HOPELESS)
        self._speed[paths] = speed
        return paths[lost]
