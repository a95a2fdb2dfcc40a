"""A burst in the master equation: one edge for each size that stays in the box, and one for all the larger sizes."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which imports special on first use

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.products import BurstCode
from sbmlsens.model.network.products import unusable_products

_NEGLIGIBLE = 1e-40  # a chance of a larger draw, from which all such draws share one edge even inside the box


class Draws(NamedTuple):
    """By edge, the `value` of its burst's draw. An edge that `is_tail` stands for that value and all above it."""

    value: np.ndarray
    is_tail: np.ndarray


class BurstEdges:
    """The `edges` of channel `k`, with the number of the state that each leaves from, and their `draws`."""

    def __init__(
        self, process: Process, k: int, states: np.ndarray, edges: np.ndarray, sources: np.ndarray, draws: Draws
    ) -> None:
        self._process, self._channel = process, process.channels[k]
        self.edges, self._states, self._sources, self._draws = edges, states, sources, draws
        self._known: tuple[np.ndarray, np.ndarray] | None = None

    def odds(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each edge's chance, and the derivative of that by the draw's last argument."""
        burst = self._channel.burst
        assert burst is not None
        if self._known is None or self._process.program.reads_time(burst.mean):
            arguments = self._process.evaluate(burst.arguments, self._states, time)[:, self._sources]
            self._known = _chances(burst, arguments, self._draws), _slopes(burst, arguments, self._draws)
            if not np.isfinite(self._known).all():
                raise unusable_products(self._channel.id, "in a state that paths can reach")
        return self._known


def most_in_box(burst: BurstCode, after_jump: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Return the largest draw that keeps each of some states (variable, state) under the `highest` counts, or -1."""
    sizes = np.min([(highest[i] - after_jump[i]) // change for i, change in burst.products], axis=0)
    return np.asarray(np.maximum((sizes - burst.least) // burst.step, -1))


def most_likely(burst: BurstCode, arguments: np.ndarray) -> np.ndarray:
    """Return for each set of `arguments` (argument, state) a draw such that all above the next are negligible."""
    depth = -math.log(_NEGLIGIBLE)
    if burst.law == "binomial":
        return np.asarray(arguments[0] - 1)
    mean = np.nan_to_num(arguments[0]).clip(min=0)
    return np.asarray(np.ceil(depth * (1 + mean) if burst.law == "geometric" else 2 * mean + depth))


@np.errstate(all="ignore")
def _chances(burst: BurstCode, arguments: np.ndarray, draws: Draws) -> np.ndarray:
    """Return the chance of each edge's draws, given the `arguments` (argument, edge)."""
    n, odds = draws.value, arguments[-1]
    if burst.law == "geometric":
        at_least = np.exp(scipy.special.xlogy(n, odds / (1 + odds)))
        return np.where(odds >= 0, np.where(draws.is_tail, at_least, at_least / (1 + odds)), np.nan)
    if burst.law == "poisson":
        exactly, at_least = _poisson(n, odds), scipy.special.gammainc(n.clip(min=1), odds)
    else:
        trials = arguments[0]
        exactly = _binomial(n, trials, odds)
        at_least = np.where(n <= trials, scipy.special.betainc(n.clip(min=1), (trials - n + 1).clip(min=1), odds), 0.0)
    return np.where(draws.is_tail, np.where(n > 0, at_least, 1.0), exactly)


@np.errstate(all="ignore")
def _slopes(burst: BurstCode, arguments: np.ndarray, draws: Draws) -> np.ndarray:
    """Return the derivatives of those by the last argument.

    A rise in it moves probability from each value to the next. An edge gains from the value below its own.
    """

    def moved_up_from(n: np.ndarray) -> np.ndarray:
        odds = arguments[-1]
        if burst.law == "geometric":
            flow = (n + 1) * np.exp(scipy.special.xlogy(n, odds / (1 + odds))) / (1 + odds) ** 2
        elif burst.law == "poisson":
            flow = _poisson(n, odds)
        else:
            flow = arguments[0] * _binomial(n, arguments[0] - 1, odds)
        return np.where(n >= 0, flow, 0.0)

    return moved_up_from(draws.value - 1) - np.where(draws.is_tail, 0.0, moved_up_from(draws.value))


def _poisson(n: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(scipy.special.xlogy(n, mean) - mean - scipy.special.gammaln(n + 1)))


def _binomial(n: np.ndarray, trials: np.ndarray, success: np.ndarray) -> np.ndarray:
    ways = scipy.special.gammaln(trials + 1) - scipy.special.gammaln(n + 1) - scipy.special.gammaln(trials - n + 1)
    return np.where(
        n <= trials, np.exp(ways + scipy.special.xlogy(n, success) + scipy.special.xlog1py(trials - n, -success)), 0.0
    )
