"""The finite differences that an unbiased method takes for the length of a delay, where it has no estimator."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.methods.contract import Estimator, Plan
from sbmlsens.methods.differences.cfd import CFD
from sbmlsens.methods.differences.quotient import RELATIVE_STEP
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import SWINGS
from sbmlsens.runtime.work import BLOCK

# A delay can set the period of a swing, whose phase then moves further with each cycle. It is to move by no more than
# this share of half a cycle, which keeps the bias under 2%.
_MOST_DRIFT = 0.1
_PATHS = 4 * BLOCK  # whose mean shows for how long cells swing together
_LOOKS_A_DELAY = 3  # at those paths: no swing is quicker than two delays
_MOST_LOOKS = 256
_TURN = 5  # standard errors by which a mean must come back, to have turned
# An output has a kink where the first products can have come, and bends soon after. The step stays well clear of that.
_SHARE_OF_THE_WAY = 0.2
_LEAST_STEP = 0.001  # relative, for an output time that lies just after the kink


@dataclass(frozen=True, kw_only=True)
class DifferencingDelays(Estimator):
    """An estimator that does not reach every parameter. The length of a delay then gets a job of its own."""

    def differenced(self, question: Question) -> np.ndarray:
        return np.array(question.process.differenced, dtype=np.intp)

    def plan_in_stages(self, question: Question, columns: np.ndarray, run: Runner) -> Iterator[float | Plan]:
        differenced = np.intersect1d(columns, self.differenced(question))
        others = np.setdiff1d(columns, differenced)
        for stage in self.own_stages(question, others, run) if others.size else [Plan.fixed([])]:
            if isinstance(stage, Plan) and differenced.size:
                pilot = Pilot(replace(question, parameters=()), run)
                yield stage.with_jobs(CFD().jobs(question, differenced, pilot, _relative_step(question, run)))
            else:
                yield stage

    def own_stages(self, question: Question, columns: np.ndarray, run: Runner) -> Iterator[float | Plan]:
        """Yield the stages for the `columns` that the estimator reaches itself."""
        return super().plan_in_stages(question, columns, run)


def _relative_step(question: Question, run: Runner) -> float:
    process, times = question.translation.process(), question.times
    nodes = [channel.delay.time for channel in process.channels if channel.delay]
    delays = process.at_the_start(nodes + [event.delay for event in process.events if event.delay is not None])
    delays = delays[delays > 0]
    if not delays.size or question.translation.network.has_cycles:  # whose outputs have no phase
        return RELATIVE_STEP
    past_the_kink = times[:, None] / delays - 1
    by_kinks = max(_SHARE_OF_THE_WAY * past_the_kink.min(initial=np.inf, where=past_the_kink > 0), _LEAST_STEP)
    looks = np.linspace(0, times[-1], int(min(_LOOKS_A_DELAY * times[-1] / delays.max(), _MOST_LOOKS)) + 2)
    batches, _ = run(partial(Simulator(process, Recipe(), times[-1]).states_at, looks), SWINGS, _PATHS, _PATHS)
    states = np.concatenate(batches, axis=2)
    turns = max(_turns(states[:, i]) for i in range(len(process.variables)))
    return float(min(RELATIVE_STEP, by_kinks, _MOST_DRIFT / max(turns, 1)))


def _turns(values: np.ndarray) -> int:
    """Return how often the mean of some `values` (look, path) turns from rising to falling, or back."""
    errors = values.std(axis=1) / np.sqrt(values.shape[1])
    turns, direction, extreme = 0, 1.0, values[0].mean()
    for mean, error in zip(values.mean(axis=1), errors, strict=True):
        if direction * (extreme - mean) > _TURN * error:
            turns, direction, extreme = turns + 1, -direction, mean
        elif direction * (mean - extreme) > 0:
            extreme = mean
    return turns
