"""A quick guess at what a path costs, before any pilot has run."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.watch import Meter, TooDearError, Watch
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import PATH_WORK
from sbmlsens.runtime.work import BLOCK, LEAST_PATH_WORK, SECOND

_MOST_WORK = 0.02 * SECOND  # longer paths are cut off, and judged by how far they came


def path_work(question: Question, run: Runner) -> float:
    """Return about the work of one plain path to the question's last time, which is finite."""
    simulator = Simulator(question.process, Recipe(), question.times[-1])
    return max(guess_path(simulator, run).work, LEAST_PATH_WORK)


class PathGuess(NamedTuple):
    """The `steps` and the `work` of one whole path. They are infinite if paths made no headway."""

    steps: float
    work: float


def guess_path(simulator: Simulator, run: Runner) -> PathGuess:
    (guess,), _ = run(partial(_started, simulator), PATH_WORK, BLOCK, BLOCK)
    return guess


def _started(simulator: Simulator, stream: np.ndarray, watch: Watch) -> PathGuess:
    meter = Meter.under(watch, _MOST_WORK)
    try:
        simulator.start(stream, meter).advance(simulator.horizon)
        whole_paths = float(len(stream))
    except TooDearError:
        whole_paths = len(stream) * meter.reached
    watch.work += meter.work
    watch.incidents |= meter.incidents
    if not whole_paths:
        return PathGuess(math.inf, math.inf)
    return PathGuess(meter.steps / whole_paths, meter.work / whole_paths)
