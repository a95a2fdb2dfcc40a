"""Kicks: copies of paths in which a slow channel fires at once, with the weight of that firing's chance.

They need no kernel of their own, and are right to first order in that chance. That will do for a search;
the samples that count use `forcing`, which is exact.
"""

from dataclasses import dataclass

import numpy as np

from sbmlsens.engines.codegen.matrices import dense
from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.methods.rare.bulk import SLOW


@dataclass(frozen=True)
class Kicks:
    """The paths to kick, the place of each one's channel among the kicker's, and its `rate`.

    That channel was drawn from so many `choices`.
    """

    path: np.ndarray
    channel: np.ndarray
    rate: np.ndarray
    choices: np.ndarray


class Kicker:
    """Kicks with some `channels`, in the states where they are slow."""

    def __init__(self, simulator: Simulator, channels: np.ndarray) -> None:
        self.process, self.channels, self._horizon = simulator.process, channels, simulator.horizon
        self._jumps = self.process.stoichiometry[:, channels]
        self._rates = [self.process.channels[k].rate for k in channels]
        place = {k: own for own, k in enumerate(channels.tolist())}
        tallies = enumerate(simulator.recipe.tallies)
        marked = [(row, place[t.channel], t.mark) for row, t in tallies if t.channel in place and t.mark is not None]
        self._rows, self._owners, self._marks = np.array(marked, dtype=np.intp).reshape(-1, 3).T

    def choose(self, paths: Paths, time: float, random: np.random.Generator) -> Kicks:
        """Draw one channel for each path that has a slow one."""
        rates = self.process.evaluate(self._rates, paths.variables(), time)
        slow = (rates > 0) & (rates * self._horizon < SLOW)
        path = np.flatnonzero(slow.any(axis=0))
        so_far = np.cumsum(slow[:, path], axis=0)
        channel = (so_far <= random.random(len(path)) * so_far[-1]).sum(axis=0)
        return Kicks(path, channel, rates[channel, path], so_far[-1])

    def fire(self, paths: Paths, which: np.ndarray, channel: np.ndarray, time: float) -> None:
        """Apply the jumps, and add to the tallies what the kernel would."""
        marks = self.process.evaluate(self._marks.tolist(), paths.variables()[:, which], time)
        paths.tallies[np.ix_(self._rows, which)] += np.where(self._owners[:, None] == channel, marks, 0.0)
        paths.variables()[:, which] += dense(self._jumps[:, channel])
