"""States that paths pass through, for what must be judged from the laws themselves."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import LOOKS
from sbmlsens.runtime.work import BLOCK

_TIMES = 16  # at which each path is looked at, evenly over the horizon


class Looks(NamedTuple):
    """The `state` (variable, look) in the question's process, and `own_state` in the paths'. No count is negative.

    Each look has its `time`. A step took about `leap`.
    """

    state: np.ndarray
    own_state: np.ndarray
    time: np.ndarray
    leap: float


def look_at(question: Question, simulator: Simulator, run: Runner) -> Looks:
    process, horizon = question.process, question.times[-1]
    times = horizon * (np.arange(_TIMES) + 0.5) / _TIMES
    (states,), watch = run(partial(simulator.states_at, times), LOOKS, BLOCK, BLOCK)

    own_state = np.hstack(list(states))
    own_state = np.where(np.array(simulator.process.whole)[:, None], own_state.clip(min=0), own_state)
    shared = len(question.translation.network.variables)  # each process has further variables of its own
    state = np.repeat(process.initial_state()[:, None], _TIMES * BLOCK, axis=1)
    state[:shared] = own_state[:shared]
    return Looks(state, own_state, times.repeat(BLOCK), horizon * BLOCK / max(watch.steps, 1))
