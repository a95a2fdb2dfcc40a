"""Draw samples in rounds until the entries are precise enough, or a number of them is reached.

What a round draws depends only on the ledger, never on timing or on the workers.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import tee
from typing import NamedTuple

import numpy as np

from sbmlsens.driver.stopping import Verdict
from sbmlsens.engines.codegen.jit import clock
from sbmlsens.methods.contract import Plan
from sbmlsens.problem.readout import Readout
from sbmlsens.runtime.checkpoint import Checkpoint
from sbmlsens.runtime.hidden import Hidden
from sbmlsens.runtime.jobs import Job
from sbmlsens.runtime.ledger import Ledger, Order
from sbmlsens.runtime.precision import Precision, least_samples
from sbmlsens.runtime.progress import Progress
from sbmlsens.runtime.work import BLOCK
from sbmlsens.runtime.workers import Batch, Workers

# Between two checks of the stop rule, a job's samples grow by a factor in this range. Checking more
# often would favour lucky stops, and less often would overshoot. A cheap job beside a costly one may leap.
_LEAST_GROWTH, _MOST_GROWTH, _MOST_LEAP = 1.2, 4.0, 64
_MARGIN = 1.05  # on the samples that seem needed, so that a round seldom falls just short
_VECTOR = 8  # floats in the widest vector


@dataclass(frozen=True)
class Goal:
    """When to stop: at `samples` if it is set, else at the precision. The other fields go to `Verdict`."""

    precision: Precision
    samples: int | None
    zero: np.ndarray
    scale: np.ndarray
    readout: Readout | None = None

    @property
    def joint_rows(self) -> np.ndarray | None:
        return self.readout.rows if self.readout else None


class _Wish(NamedTuple):
    """A job narrowed to its unfinished columns, the samples that each seems to need, and those that all have."""

    job: Job
    wanted: np.ndarray
    drawn: int


class Sampler:
    """Fills a ledger. However `run` ends, the ledger is whole and the checkpoint holds it."""

    def __init__(
        self, ledger: Ledger, goal: Goal, workers: Workers, progress: Progress, checkpoint: Checkpoint
    ) -> None:
        self.ledger, self.goal = ledger, goal
        self.workers, self.progress, self.checkpoint = workers, progress, checkpoint
        self.jobs: Sequence[Job] = []
        self.hidden: Hidden | None = None
        self.work_by_method: dict[str, float] = defaultdict(float)
        self._started = clock()
        self._done, self._ahead = 0.0, math.inf  # as the jobs price their samples

    def verdict(self) -> Verdict:
        goal = self.goal
        return Verdict(self.ledger, self.jobs, goal.zero, goal.scale, goal.precision, self.hidden, goal.readout)

    def run(self, plan: Plan) -> None:
        ledger = self.ledger
        # Weighted samples cannot join the plain ones that a checkpoint may hold.
        plain_columns = set(np.flatnonzero(ledger.count).tolist()) - ledger.weighted
        self.jobs = _jobs_of(plan, ledger.barred, plain_columns)
        self.hidden = plan.hidden
        if plan.hidden and self.goal.readout:
            self.hidden = plan.hidden.named_for(self.goal.readout.members)
        ledger.weighted |= {column for job in self.jobs if job.weighted for column in job.columns.tolist()}
        self._started = clock()
        # A checkpoint's round is dropped if the goal or the pilot's choices have changed.
        ledger.orders = ledger.orders if all(map(self._still_wanted, ledger.orders)) else []
        try:
            while True:
                verdict = self.verdict()
                if not ledger.orders and verdict.invalid.any():
                    ledger.bar(np.flatnonzero(verdict.invalid).tolist())
                    self.jobs = _jobs_of(plan, ledger.barred, plain_columns)
                    continue
                self._ahead = self.work_ahead(verdict)
                if not ledger.orders and not self._order_round(verdict):
                    return
                self._draw_round()
        finally:
            self.checkpoint.save(ledger, now=True)

    def _job_for(self, order: Order) -> Job | None:
        return next((job for job in self.jobs if set(order.columns) <= set(job.columns.tolist())), None)

    def _still_wanted(self, order: Order) -> bool:
        if (job := self._job_for(order)) is None:
            return False
        before_the_last = self.ledger.samples[order.columns].max() + (order.left - 1) * job.group
        return bool(before_the_last < (self.goal.samples or math.inf))

    def _wanted(self, job: Job, verdict: Verdict) -> np.ndarray:
        """Return how many more samples each of the job's columns seems to need."""
        count = self.ledger.count[job.columns]
        if self.goal.samples is not None:
            missing = (self.goal.samples - self.ledger.samples[job.columns]).clip(min=0)
            return (missing + job.group - 1) // job.group
        growth = verdict.growth[:, job.columns].max(axis=0)
        return np.where(count == 0, least_samples(job.cost), np.maximum(count, 1) * (growth - 1).clip(min=0))

    def work_ahead(self, verdict: Verdict) -> float:
        return sum(float(self._wanted(job, verdict).max()) * job.cost for job in self.jobs)

    def seconds_for(self, work: float) -> float:
        return work * (clock() - self._started) / self._done if self._done else math.inf

    def _order_round(self, verdict: Verdict) -> bool:
        """Put the next round's orders in the ledger. Return whether there are any."""
        wishes = []
        for job in self.jobs:
            wanted = self._wanted(job, verdict)
            if wanted.any():
                columns = job.columns[wanted > 0]
                wishes.append(_Wish(job.only(columns), wanted[wanted > 0], int(self.ledger.count[columns].min())))
        costliest = max((w.job.cost * min(w.wanted.max(), (_MOST_GROWTH - 1) * w.drawn) for w in wishes), default=0.0)
        for wish in wishes:
            is_known = self.goal.samples is not None or wish.drawn == 0
            size = int(wish.wanted.min()) if is_known else _round_size(wish, costliest)
            self.ledger.order(wish.job.columns, size, _even_batch(wish.job, size))
        return bool(wishes)

    def _tasks(self) -> Iterator[tuple[int, Job, list[Batch]]]:
        """Yield the round's tasks, the orders taking turns so that all have come equally far if time ends."""
        orders = list(self.ledger.orders)
        jobs = [job.only(np.array(order.columns)) for order in orders if (job := self._job_for(order))]
        for job in jobs:
            job.joint_rows = self.goal.joint_rows
        while unfinished := [index for index, order in enumerate(orders) if order.left]:
            index = max(unfinished, key=lambda index: orders[index].left / orders[index].size)
            batches: list[Batch] = []
            # With several orders a task is one batch, or the sequence would depend on the executor.
            for _ in range(self.workers.task_batches(jobs[index], orders[index].batch) if len(unfinished) == 1 else 1):
                if count := min(orders[index].batch, orders[index].left):
                    batches.append((orders[index].start, count))
                    orders[index] = orders[index].after(count)
            yield index, jobs[index], batches

    def _draw_round(self) -> None:
        sent, received = tee(self._tasks())
        any_weighted = any(job.weighted for job in self.jobs)  # then plain paths would miss part of the means
        with closing(self.workers.summaries((job, batches) for _, job, batches in sent)) as results:
            for summaries, (index, job, _) in zip(results, received, strict=True):
                for summary in summaries:
                    counted = summary if job.weighted == any_weighted else summary.without_outputs()
                    self.ledger.add(index, counted, job.joint_rows)
                    self.work_by_method[job.method] += summary.work
                    self._done += job.cost * summary.count
                    self._ahead -= job.cost * summary.count
                self.checkpoint.save(self.ledger)
        self.ledger.orders = []

    def show_progress(self) -> None:
        if not self.jobs:
            return
        self.progress.status = f"{self.ledger.samples.max():,} samples"
        self.progress.seconds_left = min(self.seconds_for(max(self._ahead, 0.0)), self.workers.deadline - clock())
        self.progress.refresh()


def _jobs_of(plan: Plan, invalid: set[int], plain_columns: set[int]) -> Sequence[Job]:
    """Return the plan's weighted job for the columns that it may take, and its other jobs for the rest."""
    plain_jobs = plan.jobs(frozenset(invalid))
    if plan.weighted_job is None:
        return plain_jobs
    weighted = np.setdiff1d(plan.weighted_job.columns, list(invalid | plain_columns))
    shares = [(plan.weighted_job, weighted), *((job, np.setdiff1d(job.columns, weighted)) for job in plain_jobs)]
    return [job.only(columns) for job, columns in shares if columns.size]


def _round_size(wish: _Wish, costliest: float) -> int:
    """Return the samples for a round in which some job will take the work `costliest` anyway."""
    # Going only as far as the easier half needs lets those columns drop out in time.
    wanted = _MARGIN * np.sort(wish.wanted)[len(wish.wanted) // 2]
    most = (_MOST_GROWTH - 1) * wish.drawn
    if wanted < np.inf:
        most = min(max(most, costliest / wish.job.cost), (_MOST_LEAP - 1) * wish.drawn)
    return BLOCK * math.ceil(np.clip(wanted, (_LEAST_GROWTH - 1) * wish.drawn, most) / BLOCK)


def _even_batch(job: Job, size: int) -> int:
    """Split `size` samples into an even number of like batches, which keeps two workers busy to the end."""
    most = job.batch_size()
    batches = 2 * math.ceil(size / (2 * most))
    batch = math.ceil(size / batches)
    return _VECTOR * math.ceil(batch / _VECTOR) if job.paths_per_sample == 1 else batch
