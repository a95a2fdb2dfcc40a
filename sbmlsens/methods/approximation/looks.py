"""States that paths pass through, for what must be judged from the laws themselves."""

import math
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.codegen.degree import degree
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.leaping.layout import LeapLayout
from sbmlsens.engines.watch import Meter, Watch
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import LOOKS
from sbmlsens.runtime.work import BLOCK

_TIMES = 16  # at which each path is looked at, evenly over the horizon
_FAST = 4  # returns to its balance within one leap, from which a count's noise is damped
_SCARCE = 30  # molecules: the noise of more moves a law that bends by a few percent at most
_SHARE_OF_LOOKS = 0.1  # in which a count must be both, to matter


class Looks(NamedTuple):
    """The `state` (variable, look) in the question's process, and `own_state` in the paths'. No count is negative.

    Each look has its `time`. A step took about `leap`.
    """

    state: np.ndarray
    own_state: np.ndarray
    time: np.ndarray
    leap: float


def look_at(question: Question, simulator: Simulator, run: Runner, most_work: float = math.inf) -> Looks:
    """Look at a few paths. A `TooDearError` is raised if they take over `most_work`."""
    process, horizon = question.process, question.times[-1]
    times = horizon * (np.arange(_TIMES) + 0.5) / _TIMES

    def draw(stream: np.ndarray, watch: Watch) -> tuple[np.ndarray, int]:
        meter = Meter.under(watch, most_work)
        states = simulator.states_at(times, stream, meter)
        watch.work += meter.work
        return states, meter.steps

    ((states, steps),), _ = run(draw, LOOKS, BLOCK, BLOCK)

    own_state = np.hstack(list(states))
    own_state = np.where(np.array(simulator.process.whole)[:, None], own_state.clip(min=0), own_state)
    shared = len(question.translation.network.variables)  # each process has further variables of its own
    state = np.repeat(process.initial_state()[:, None], _TIMES * BLOCK, axis=1)
    state[:shared] = own_state[:shared]
    return Looks(state, own_state, times.repeat(BLOCK), horizon * BLOCK / max(steps, 1))


def averages_scarce_counts(layout: LeapLayout, looks: Looks) -> bool:
    """Whether a law that is not linear reads a count that is scarce, and whose noise the leaps average out."""
    process, state = layout.process, looks.own_state
    returning = np.zeros_like(state)
    read = set()
    for channel, slopes in zip(process.channels, layout.slopes, strict=True):
        for i, change in channel.jump:
            if i in slopes:
                returning[i] -= change * np.nan_to_num(process.evaluate([slopes[i]], state, looks.time)[0])
        if degree(process.program, channel.rate, layout.counts) > 1:
            read |= set(slopes)
    is_averaged = (returning * looks.leap > _FAST) & (state < _SCARCE)
    return bool((is_averaged[sorted(read)].mean(axis=1) > _SHARE_OF_LOOKS).any())
