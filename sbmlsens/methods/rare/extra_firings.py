"""Extra firings: copies of paths in which a slow channel fires at once, with the weight of that firing's chance.

They need no kernel of their own, and are right to first order in that chance. That will do for a search;
the samples that count use `forcing`, which is exact.
"""

from dataclasses import dataclass

import numpy as np

from sbmlsens.engines.exact.paths import Paths
from sbmlsens.methods.rare.bulk import SLOW


@dataclass(frozen=True)
class ExtraFirings:
    """The paths that get one, the `place` of each one's channel among those offered, and that channel's `rate`.

    It was drawn from so many `choices`.
    """

    path: np.ndarray
    place: np.ndarray
    rate: np.ndarray
    choices: np.ndarray


def draw_extra_firings(paths: Paths, channels: np.ndarray, time: float, random: np.random.Generator) -> ExtraFirings:
    """Draw one of the `channels` for each path, among those that can fire in its present state but are slow there."""
    process = paths.simulator.process
    rates = process.evaluate([process.channels[k].rate for k in channels], paths.variables(), time)
    slow = (rates > 0) & (rates * paths.simulator.horizon < SLOW)
    path = np.flatnonzero(slow.any(axis=0))
    so_far = np.cumsum(slow[:, path], axis=0)
    choices = so_far[-1]
    place = (so_far <= random.random(len(path)) * choices).sum(axis=0)
    return ExtraFirings(path, place, rates[place, path], choices)
