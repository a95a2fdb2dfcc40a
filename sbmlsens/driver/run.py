"""One run: the driver that methods are given."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from sbmlsens.driver import report
from sbmlsens.driver.explanation import Account
from sbmlsens.driver.outlook import Outlook
from sbmlsens.driver.sampler import Goal, Sampler
from sbmlsens.engines.codegen.jit import clock
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.paths import Watch
from sbmlsens.errors import warn
from sbmlsens.methods.contract import Estimator
from sbmlsens.methods.rare.draws import hidden_in_draws
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.problem.readout import Readout
from sbmlsens.problem.reduction.reduce import equilibrated, for_sampling
from sbmlsens.problem.reduction.reduced import Reduced
from sbmlsens.runtime.checkpoint import Checkpoint
from sbmlsens.runtime.hidden import joined
from sbmlsens.runtime.jobs import Glimpse, Plan, Runner
from sbmlsens.runtime.ledger import PILOT, SAMPLING, Ledger
from sbmlsens.runtime.mean_job import MeanJob
from sbmlsens.runtime.precision import Precision
from sbmlsens.runtime.progress import Progress
from sbmlsens.runtime.series import Series
from sbmlsens.runtime.workers import Workers
from sbmlsens.support.deadline import OutOfTimeError

_Part = TypeVar("_Part")

_FIRST_PATHS = 32  # of a simulation: they tell what a path costs
_PATHS_AT_ONCE = 256  # of trajectories
_PATHS_FOR_MEANS = 1024  # where every derivative is an exact 0, and only the column `mean` needs paths


class _Piloting:
    """The `Runner` of one question's pilot."""

    def __init__(self, workers: Workers, unweighted: frozenset[int] = frozenset()) -> None:
        self._workers, self.unweighted, self.glimpses = workers, unweighted, list[Glimpse]()
        self.incidents: set[tuple[str, str]] = set()

    def __call__(
        self, draw: Callable[[np.ndarray, Watch], _Part], stage: int, count: int, batch: int
    ) -> tuple[list[_Part], Watch]:
        parts, watch = self._workers.on_threads(draw, (PILOT, stage), count, batch)
        self.incidents |= watch.incidents
        return parts, watch

    def watch(self) -> Watch:
        return self._workers.watch()

    def offer(self, glimpse: Glimpse) -> None:
        self.glimpses.append(glimpse)


class Run:
    """Samples for a method, and remembers how that went.

    `stopped` says why it ended: precision, samples, max_time or interrupted, or solved if it drew no
    sample. `account` holds the decisions and the times of its last question.
    """

    def __init__(
        self, workers: Workers, progress: Progress, checkpoint: Checkpoint, precision: Precision, samples: int | None
    ) -> None:
        self._workers, self._progress, self._checkpoint = workers, progress, checkpoint
        self.precision, self._samples = precision, samples
        self.resumable = checkpoint.path is not None
        self.seed, self.stopped = workers.seed, "solved"
        self.steps, self.work = 0, 0.0
        self.account = Account()

    @property
    def seconds(self) -> float:
        """The time since it began, without compiling."""
        return clock() - self._workers.started

    def watch(self) -> Watch:
        return self._workers.watch()

    def runner(self) -> Runner:
        """Return a runner for paths that stay out of the estimate."""
        return _Piloting(self._workers)

    def series(self, draw: Callable[[np.ndarray, Watch], _Part], stage: int, footprint: int) -> Series[_Part]:
        """Return a source of samples that no ledger holds."""
        return Series(self._workers, draw, stage, footprint)

    def show(self, status: str, seconds_left: float) -> None:
        """Tell the progress bar how a series stands."""
        self._progress.status = status
        self._progress.seconds_left = min(seconds_left, self._workers.deadline - clock())
        self._workers.ticks = [self._progress.refresh]

    def reduced(self, question: Question, averaging: bool = True, timing: bool = False) -> Reduced:
        """Return the question as one about means at finite times."""
        started = clock()
        reduced = for_sampling(question, self.runner(), averaging, timing)
        if reduced.question is not question:
            self.account.seconds["settling and centring"] = clock() - started
        return reduced

    def sample(self, question: Question, estimator: Estimator, share: float = 1.0) -> Estimates:
        differentiates = estimator.reach != "any"
        reduced = self.reduced(question, timing=differentiates)
        reduced = reduced.by_whole_molecules() if differentiates else reduced
        question = self.account.question = reduced.question
        zero = reduced.in_all(estimator.zeros(question))
        columns = np.flatnonzero(~zero.all(axis=0))
        scale = question.scale
        goal = Goal(dataclasses.replace(self.precision, share=share), self._samples, zero, scale, reduced.readout)
        ledger = self._checkpoint.restore(
            Ledger.empty(len(question.times), question.targets, len(scale), goal.joint_rows)
        )
        sampler = Sampler(ledger, goal, self._workers, self._progress, self._checkpoint)
        piloting = _Piloting(self._workers, frozenset(np.flatnonzero(ledger.count).tolist()) - ledger.weighted)
        outlook = Outlook(question, sampler, self._workers)
        self._workers.ticks = [sampler.show_progress, outlook.look_ahead]
        with self._until_stopped():
            if columns.size:
                with self.account.timing("pilot"):
                    plan = estimator.plan(question, columns, piloting)
                self.account.findings = plan.findings
                if plan.solution:
                    return self._solved(report.solution_of(plan.solution, reduced, goal.precision), piloting, ledger)
                plan = dataclasses.replace(plan, hidden=joined(plan.hidden, hidden_in_draws(question, piloting)))
                with self.account.timing("sampling"):
                    sampler.run(plan)
        self.steps, self.work = ledger.steps, ledger.work
        self.account.jobs, self.account.work = sampler.jobs, sampler.work_by_method
        estimates = report.estimates_of(sampler, reduced, estimator)
        if not columns.size:
            means = self._means(question.translation.process(), question.times, self._samples or _PATHS_FOR_MEANS)
            found = np.where(means.paths, means.moments[0, :, 0], np.nan)
            return reduced.with_remarks(dataclasses.replace(estimates, mean=reduced.means(found)), found)

        if estimator.shows_glimpses:
            estimates = report.with_glimpses(estimates, reduced.glimpses(piloting.glimpses))
        if self.stopped == "max_time" and self._samples is None and estimates.converged.all():
            self.stopped = "precision"
        report.warn_of_incidents(ledger.incidents)
        report.warn_of_endless(sampler.hidden)
        if self.stopped == "max_time":
            self.account.seconds_to_go = outlook.seconds_to_go()
            outlook.warn_of_shortfall(has_estimates=bool(estimates.samples.any()))
        return estimates

    def solved(self, question: Question, solution: Estimates) -> Estimates:
        self._checkpoint.save(Ledger.empty(0, 0, 0), now=True)
        return report.judged(solution, self.precision, question.scale, True)

    def _solved(self, solution: Estimates, piloting: _Piloting, ledger: Ledger) -> Estimates:
        """A solver keeps no record of incidents, so the pilot's paths speak for it."""
        self.stopped = "solved"
        self.account.seconds["pilot and solving"] = self.account.seconds.pop("pilot")
        self._checkpoint.save(ledger, now=True)
        report.warn_of_incidents(piloting.incidents)
        return solution

    def simulate(self, process: Process, times: np.ndarray, readout: Readout | None) -> Ledger:
        """Return a ledger whose one column holds the outputs themselves."""
        assert self._samples is not None
        ledger = self._means(process, times, self._samples, readout)
        report.warn_of_incidents(ledger.incidents)
        if self.stopped == "max_time":
            warn(f"max_time ended with {ledger.count[0]:,} of {self._samples:,} samples drawn. Raise it.")
        return ledger

    def trajectories(self, question: Question) -> np.ndarray:
        """Return the outputs (target, path) on the paths that `simulate` would average."""
        assert self._samples is not None
        question = equilibrated(question, self.runner())
        job = MeanJob(question.translation.process(), question.times)
        parts, watch = self._workers.on_threads(job.sample, (SAMPLING,), self._samples, _PATHS_AT_ONCE)
        self.stopped, self.steps, self.work = "samples", watch.steps, watch.work
        report.warn_of_incidents(watch.incidents)
        return np.hstack([part.outputs for part in parts])

    def _means(self, process: Process, times: np.ndarray, samples: int, readout: Readout | None = None) -> Ledger:
        """The first few paths, which count like the rest, tell how many to run at a time."""
        job = MeanJob(process, times)
        targets = len(times) * len(process.outputs)
        zero = np.zeros((len(readout.members) if readout else targets, 1), dtype=bool)
        ledger = Ledger.empty(len(times), targets, 1, readout.rows if readout else None)
        with self._until_stopped(), self.account.timing("sampling"):
            for count in (min(samples, _FIRST_PATHS), samples):
                goal = Goal(Precision(), count, zero, np.ones(1), readout)
                sampler = Sampler(ledger, goal, self._workers, self._progress, Checkpoint.none())
                self._workers.ticks = [sampler.show_progress]
                sampler.run(Plan.fixed([job]))
                job.measured(ledger.work / ledger.paths)
        self.steps, self.work = ledger.steps, ledger.work
        return ledger

    @contextlib.contextmanager
    def _until_stopped(self) -> Iterator[None]:
        self.stopped = "precision" if self._samples is None else "samples"
        try:
            yield
        except OutOfTimeError:
            self.stopped = "max_time"
        except KeyboardInterrupt:
            self.stopped = "interrupted"
