"""Raise the rates of slow channels, and keep the likelihood ratio that makes up for it.

A forced channel has the rate λ' = max(λ, floor) wherever λ > 0. A path's weight is Π_firings λ/λ' x
exp ∫ Σ (λ' - λ) dt. That is at most exp(T Σ floor), so the weights have no heavy tail.
"""

from dataclasses import replace

import numpy as np

from sbmlsens.engines.codegen.program import Node, Program
from sbmlsens.engines.exact.layout import Recipe, Tally
from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.methods.estimators.tallies import Scorer

_FORCED_FIRINGS = 1.0  # on a path, of all channels together: more would leave few paths in the bulk
_TIMES_TRIED = 8  # a rate that varies in time is read at so many times, for its highest value


def forced_share(channels: int) -> float:
    """Return how often each of so many channels fires over the horizon, while it is forced."""
    return _FORCED_FIRINGS / max(channels, 1)


class Forcing:
    """The scorer's simulator with some `channels` forced. Its tallies, and so the score, are still the model's own."""

    def __init__(self, scorer: Scorer, channels: np.ndarray) -> None:
        process, program = scorer.process, scorer.process.program
        horizon = scorer.times[-1]
        floor = program.number(forced_share(len(channels)) / horizon)
        forced = list(process.channels)
        tallies = []
        for k in channels.tolist():
            rate = process.channels[k].rate
            # The extra rate holds no time, so that its integral is exact.
            highest = _highest(program, rate, horizon)
            lacking = program.add("maximum", program.add("subtract", floor, highest), program.zero)
            extra = program.add("select", program.add("less", program.zero, highest), lacking, program.zero)
            forced[k] = replace(forced[k], rate=program.add("add", rate, extra))
            ratio = program.add("divide", rate, forced[k].rate)
            tallies.append(Tally(k, mark=program.add("log", ratio), integrand=extra))
        scorer_tallies = scorer.simulator.recipe.tallies
        self._rows = slice(len(scorer_tallies), None)
        self.simulator = Simulator(
            replace(process, channels=tuple(forced)), Recipe(tallies=(*scorer_tallies, *tallies)), horizon
        )

    def take_ratio(self, paths: Paths) -> np.ndarray:
        """Return the likelihood ratio since the last call."""
        ratio = np.exp(paths.tallies[self._rows].sum(axis=0))
        paths.tallies[self._rows] = 0.0
        return ratio


def _highest(program: Program, rate: Node, horizon: float) -> Node:
    """Return the rate itself, or if it varies in time, its highest value at a few times."""
    if not program.reads_time(rate):
        return rate
    highest = program.zero
    for time in (np.arange(_TIMES_TRIED) + 0.5) * horizon / _TIMES_TRIED:
        at_time = program.rewritten(rate, {program.add("time"): program.number(time)}.get)
        highest = program.add("maximum", highest, at_time)
    return highest
