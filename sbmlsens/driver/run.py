"""One run: its workers, budget and checkpoint, and the record of how it went."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from sbmlsens.driver.explanation import Account
from sbmlsens.driver.sampler import Goal, Sampler
from sbmlsens.engines.codegen.jit import clock
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import warn
from sbmlsens.methods.contract import Plan
from sbmlsens.problem.question import Question
from sbmlsens.problem.readout import Readout
from sbmlsens.problem.reduction.reduce import for_sampling
from sbmlsens.problem.reduction.reduced import Reduced
from sbmlsens.problem.reduction.timing import awaits_its_times
from sbmlsens.runtime.budget import Budget
from sbmlsens.runtime.checkpoint import Checkpoint
from sbmlsens.runtime.incidents import warn_of_incidents
from sbmlsens.runtime.ledger import SAMPLING, Ledger
from sbmlsens.runtime.mean_job import MeanJob
from sbmlsens.runtime.precision import Precision
from sbmlsens.runtime.progress import Progress
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.series import Series
from sbmlsens.runtime.workers import Workers
from sbmlsens.support.deadline import OutOfTimeError

_Part = TypeVar("_Part")

_FIRST_PATHS = 32  # of a simulation: they tell what a path costs
_PATHS_AT_ONCE = 256  # of trajectories


class Run:
    """What all the methods that a call tries have in common. `may_approximate` if the user has allowed that.

    `stopped` says why it ended: precision, samples, max_time or interrupted, or solved if it drew no
    sample. `account` holds the decisions and the times of its last question.
    """

    def __init__(
        self, workers: Workers, progress: Progress, checkpoint: Checkpoint, budget: Budget, may_approximate: bool
    ) -> None:
        self.workers = workers
        self._progress = progress
        self._checkpoint = checkpoint
        self.budget = budget
        self.may_approximate = may_approximate
        self.has_saved_samples = checkpoint.has_samples
        self.stopped = "solved"
        self.steps = 0
        self.work = 0.0
        self.account = Account()
        self._last_reduced: tuple[Question, tuple[bool, ...], Reduced] | None = None

    @property
    def seconds(self) -> float:
        """The time since it began, without compiling."""
        return clock() - self.workers.started

    @property
    def goal_name(self) -> str:
        """What `stopped` says if sampling reaches its goal."""
        return "precision" if self.budget.samples is None else "samples"

    @property
    def source(self) -> str:
        """The method whose samples the checkpoint holds, for a policy that could choose another."""
        return self._checkpoint.source

    @source.setter
    def source(self, name: str) -> None:
        self._checkpoint.source = name

    def runner(self) -> Runner:
        """Return a runner for paths that stay out of the estimate."""
        return Runner(self.workers, self.budget)

    def series(self, draw: Callable[[np.ndarray, Watch], _Part], stage: int, footprint: int) -> Series[_Part]:
        """Return a source of samples that no ledger holds."""
        return self.numbered_series(partial(_whatever_the_number, draw), stage, footprint)

    def numbered_series(
        self, draw: Callable[[int, np.ndarray, Watch], _Part], stage: int, footprint: int
    ) -> Series[_Part]:
        """Do as `series` does, for a `draw` that is also told the number of each batch's first sample."""
        return Series(self.workers, draw, stage, footprint)

    def show(self, status: str, seconds_left: float) -> None:
        """Tell the progress bar how a series stands."""
        self._progress.status = status
        self._progress.seconds_left = min(seconds_left, self.workers.deadline - clock())
        self.workers.ticks = [self._progress.refresh]

    def reduced(
        self, question: Question, averaging: bool = True, timing: bool = False, exactly: bool = False
    ) -> Reduced:
        """Return the question as one about means at finite times. If `exactly`, no leaping path has a say in it."""
        may_leap = self.may_approximate and not exactly
        options = averaging, timing and awaits_its_times(question), may_leap and bool(question.statistics)
        if self._last_reduced and self._last_reduced[0] is question and self._last_reduced[1] == options:
            return self._last_reduced[2]  # a policy may try several estimators
        started = clock()
        reduced = for_sampling(question, self.runner(), averaging, timing, may_leap)
        if reduced.question is not question:
            self.account.seconds["settling and centring"] = clock() - started
        self._last_reduced = question, options, reduced
        return reduced

    def resumed_sampler(self, question: Question, goal: Goal) -> Sampler:
        """Return a sampler that goes on from the checkpoint, if that holds any samples."""
        empty = Ledger.empty(len(question.times), question.targets, len(question.columns), goal.joint_rows)
        return Sampler(self._checkpoint.restore(empty), goal, self.workers, self._progress, self._checkpoint)

    def note_solved(self, runner: Runner) -> None:
        """Record that a solver took the place of sampling. The incidents are those that its `runner`'s paths met."""
        self.stopped = "solved"
        seconds = self.account.seconds
        seconds["pilot and solving"] = seconds.pop("pilot")
        self._checkpoint.save(Ledger.empty(0, 0, 0), now=True)
        warn_of_incidents(runner.incidents)

    def simulate(self, job: MeanJob, readout: Readout | None) -> Ledger:
        """Return a ledger whose one column holds the outputs themselves."""
        samples = self.budget.samples
        assert samples is not None
        ledger = self._means(job, samples, readout)
        warn_of_incidents(ledger.incidents)
        if self.stopped == "max_time":
            warn(f"max_time ended with {ledger.count[0]:,} of {samples:,} samples drawn. Raise it.")
        return ledger

    def trajectories(self, job: MeanJob) -> np.ndarray:
        """Return the outputs (target, path) on the paths that `simulate` would average."""
        assert self.budget.samples is not None
        parts, watch = self.workers.on_threads(job.sample, (SAMPLING,), self.budget.samples, _PATHS_AT_ONCE)
        self.stopped = "samples"
        self.steps = watch.steps
        self.work = watch.work
        warn_of_incidents(watch.incidents)
        return np.hstack([part.outputs for part in parts])

    def means(self, process: Process, times: np.ndarray, samples: int) -> Ledger:
        """Draw exact paths."""
        return self._means(MeanJob(process, times), samples, None)

    def _means(self, job: MeanJob, samples: int, readout: Readout | None) -> Ledger:
        """Draw plain paths. The first few, which count like the rest, tell how many to run at a time."""
        times = job.times
        targets = len(times) * len(job.simulator.process.outputs)
        zero = np.zeros((len(readout.members) if readout else targets, 1), dtype=bool)
        ledger = Ledger.empty(len(times), targets, 1, readout.rows if readout else None)
        self.stopped = self.goal_name
        try:
            with self.account.timing("sampling"):
                for count in (min(samples, _FIRST_PATHS), samples):
                    goal = Goal(Precision(), count, zero, np.ones(1), readout)
                    sampler = Sampler(ledger, goal, self.workers, self._progress, Checkpoint.none())
                    self.workers.ticks = [sampler.show_progress]
                    sampler.run(Plan.fixed([job]))
                    job.measured(ledger.work / ledger.paths)
        except OutOfTimeError:
            self.stopped = "max_time"
        except KeyboardInterrupt:
            self.stopped = "interrupted"
        self.steps = ledger.steps
        self.work = ledger.work
        return ledger


def _whatever_the_number(
    draw: Callable[[np.ndarray, Watch], _Part], first: int, stream: np.ndarray, watch: Watch
) -> _Part:
    return draw(stream, watch)
