"""The bulk: what plain paths do. Whatever lies far from it is rare."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.methods.variance.survey import Survey
from sbmlsens.runtime.runner import Runner
from sbmlsens.support.floats import TINY

_EVEN_BINS = 16  # the rates are read at their edges, which is enough to tell slow from fast
_PATHS_FOR_RATES = 16  # enough for that too, and for a rough Jacobian
_MOST_TIMES = 128  # each output time takes a search some tenths of a millisecond
_MOST_TARGETS = 1024  # and so does each target
SLOW = 0.1  # a channel is slow where it would fire less often than this in the whole horizon
CENTRAL = (0.05, 0.95)  # the quantiles between which an output counts as typical


@dataclass(frozen=True)
class Bulk:
    """The `states` (edge, variable, path) of some plain paths at `edges`, and their `outputs` (target, path).

    Its `times` and targets are the question's, or some of them if those are very many. `nearest_later` gives
    the one of its targets that stands for each of the question's.
    """

    process: Process
    times: np.ndarray
    nearest_later: np.ndarray
    edges: np.ndarray
    states: np.ndarray
    outputs: np.ndarray
    steps: float  # of one path

    @staticmethod
    def of_survey(process: Process, times: np.ndarray, survey: Survey) -> "Bulk":
        kept_times, nearest_later = _some_times(times, len(process.outputs))
        kept = np.unique(np.searchsorted(survey.edges, _edges(kept_times)))
        states = survey.states[kept, :, :_PATHS_FOR_RATES]
        outputs = survey.outputs[np.isin(times, kept_times).repeat(len(process.outputs))]
        return Bulk(process, kept_times, nearest_later, survey.edges[kept], states, outputs, survey.steps)

    @staticmethod
    def drawn(simulator: Simulator, times: np.ndarray, run: Runner, stage: int) -> "Bulk":
        process = simulator.process
        times, nearest_later = _some_times(times, len(process.outputs))
        edges = _edges(times)
        (states,), watch = run(partial(simulator.states_at, edges), stage, _PATHS_FOR_RATES, _PATHS_FOR_RATES)
        outputs = [process.read_outputs(states[np.searchsorted(edges, time)], time) for time in times]
        steps = max(watch.steps / _PATHS_FOR_RATES - len(edges), 1.0)
        return Bulk(process, times, nearest_later, edges, states, np.concatenate(outputs), steps)

    @cached_property
    def rates(self) -> np.ndarray:
        """The mean rates, as (channel, edge)."""
        nodes = [channel.rate for channel in self.process.channels]
        by_path = self.process.evaluate(nodes, np.hstack(list(self.states)), self.edges.repeat(self.states.shape[2]))
        return np.nan_to_num(
            by_path.reshape(len(nodes), len(self.edges), self.states.shape[2]).mean(axis=2), posinf=0.0
        )

    @cached_property
    def slow_channels(self) -> np.ndarray:
        """The channels that these paths seldom or never fire, though their constants would let them."""
        firings = (self.rates[:, 1:] + self.rates[:, :-1]) / 2 * np.diff(self.edges)
        scales = self.process.evaluate.constant([channel.scale for channel in self.process.channels])
        return np.flatnonzero((firings.sum(axis=1) < SLOW) & (scales != 0))

    @cached_property
    def typical_range(self) -> np.ndarray:
        """The low and the high end of each target's typical values."""
        return np.quantile(self.outputs, CENTRAL, axis=1, method="nearest")

    @property
    def has_every_target(self) -> bool:
        return len(self.nearest_later) == len(self.outputs)

    def memory(self) -> np.ndarray:
        """Return about how long each variable remembers a fluctuation: its variance over half its noise's rate."""
        noise = self.process.stoichiometry**2 @ self.rates[:, 1:].mean(axis=1)
        variance = self.states[1:].var(axis=2).mean(axis=0)
        return np.where(variance > 0, 2 * variance / (noise + TINY), np.inf)


def typical_range(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the same range for weighted `values`."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return values[order[np.searchsorted(below, below[-1] * np.array(CENTRAL))]]


def _some_times(times: np.ndarray, outputs: int) -> tuple[np.ndarray, np.ndarray]:
    every = math.ceil(len(times) / np.clip(_MOST_TARGETS // outputs, 1, _MOST_TIMES))
    kept_times = times[::-every][::-1]
    return kept_times, (np.searchsorted(kept_times, times)[:, None] * outputs + np.arange(outputs)).ravel()


def _edges(times: np.ndarray) -> np.ndarray:
    return np.union1d(np.linspace(0, times[-1], _EVEN_BINS + 1), times)
