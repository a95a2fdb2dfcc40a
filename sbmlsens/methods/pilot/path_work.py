"""A quick guess at what a path costs, before any pilot has run."""

import contextlib
import math
from functools import partial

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
    (work,), _ = run(partial(_measured, simulator), PATH_WORK, BLOCK, BLOCK)
    return work


def _measured(simulator: Simulator, stream: np.ndarray, watch: Watch) -> float:
    meter = Meter.under(watch, _MOST_WORK)
    with contextlib.suppress(TooDearError):
        simulator.start(stream, meter).advance(simulator.horizon)
        return max(meter.work / len(stream), LEAST_PATH_WORK)
    return meter.work / len(stream) / meter.reached if meter.reached else math.inf
