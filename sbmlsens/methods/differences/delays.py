"""The finite differences that an unbiased method takes for the length of a delay, where it has no estimator."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sbmlsens.methods.contract import Estimator, Plan
from sbmlsens.methods.differences.cfd import CFD
from sbmlsens.methods.differences.quotient import RELATIVE_STEP
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner

# A delay can set the period of a swing, whose phase then moves further with each cycle. Over the whole run, the delays
# in a row are to move by no more than this share of one. That keeps the bias under 2% for the fastest swing.
_MOST_DRIFT = 0.1
_LEAST_STEP = 0.001  # relative, for an output time that lies just after the first products can have come


def stages_with_delays(
    estimator: Estimator, question: Question, columns: np.ndarray, run: Runner
) -> Iterator[float | Plan]:
    """Do as the estimator's `plan_in_stages` does, but give each column that it cannot reach a job of its own."""
    differenced = np.intersect1d(columns, differenced_columns(estimator, question))
    others = np.setdiff1d(columns, differenced)
    for stage in estimator.plan_in_stages(question, others, run) if others.size else [Plan.fixed([])]:
        if isinstance(stage, Plan) and differenced.size:
            pilot = Pilot(replace(question, parameters=()), run)
            yield stage.with_jobs(CFD().jobs(question, differenced, pilot, _relative_step(question)))
        else:
            yield stage


def differenced_columns(estimator: Estimator, question: Question) -> np.ndarray:
    return np.array(() if estimator.reach == "any" else question.process.differenced, dtype=np.intp)


def _relative_step(question: Question) -> float:
    process, times = question.process, question.times
    nodes = [channel.delay.time for channel in process.channels if channel.delay]
    delays = process.at_the_start(nodes + [event.delay for event in process.events if event.delay is not None])
    delays = delays[delays > 0]
    if not delays.size or question.translation.network.has_cycles:  # whose lengths add up to no phase
        return RELATIVE_STEP
    # An output has a kink at the time at which the first products can have come, and the step must not reach it.
    past_the_kink = times[:, None] / delays - 1
    to_a_kink = max(past_the_kink.min(initial=np.inf, where=past_the_kink > 0), _LEAST_STEP)
    return float(min(RELATIVE_STEP, _MOST_DRIFT * delays.max() / times[-1], to_a_kink))
