"""Draw samples in rounds until the entries are precise enough, or a number of them is reached.

What a round draws depends only on the ledger, never on timing or on the workers.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import tee

import numpy as np

from sbmlsens.codegen.jit import clock
from sbmlsens.estimators.base import Job, Plan, batch_size
from sbmlsens.estimators.precision import Precision, least_samples
from sbmlsens.sampling.checkpoint import Checkpoint
from sbmlsens.sampling.ledger import Ledger, Order
from sbmlsens.sampling.progress import Progress
from sbmlsens.sampling.stopping import Verdict
from sbmlsens.sampling.workers import Batch, Workers

# Between two checks of the stop rule, a job's samples grow by a factor in this range.
_GROWTH = (1.2, 4.0)


@dataclass(frozen=True)
class Goal:
    """When to stop: at `samples` if it is set, else at the precision. `zero` and `scale` go to `Verdict`."""

    precision: Precision
    samples: int | None
    zero: np.ndarray
    scale: np.ndarray


class Sampler:
    """Fills a ledger. However `run` ends, the ledger is whole and the checkpoint holds it."""

    def __init__(
        self, ledger: Ledger, goal: Goal, workers: Workers, progress: Progress, checkpoint: Checkpoint
    ) -> None:
        self.ledger, self.goal = ledger, goal
        self.workers, self.progress, self.checkpoint = workers, progress, checkpoint
        self.jobs: Sequence[Job] = []
        self._started, self._done, self._ahead = clock(), 0.0, math.inf

    def verdict(self) -> Verdict:
        return Verdict(self.ledger, self.jobs, self.goal.zero, self.goal.scale, self.goal.precision)

    def run(self, plan: Plan) -> None:
        ledger = self.ledger
        self.jobs, self._started = plan(frozenset(ledger.barred)), clock()
        self.workers.tick = self._show_progress
        # A checkpoint's round is dropped if the goal or the pilot's choices have changed.
        ledger.orders = ledger.orders if all(map(self._still_wanted, ledger.orders)) else []
        try:
            while True:
                verdict = self.verdict()
                if not ledger.orders and verdict.invalid.any():
                    ledger.bar(np.flatnonzero(verdict.invalid).tolist())
                    self.jobs = plan(frozenset(ledger.barred))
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
        job = self._job_for(order)
        after = self.ledger.samples[order.columns].max() + (order.left - 1) * (job.group if job else 0)
        return job is not None and after < (self.goal.samples or math.inf)

    def _wanted(self, job: Job, verdict: Verdict) -> np.ndarray:
        """Return how many more samples each of the job's columns seems to need."""
        count = self.ledger.count[job.columns]
        if self.goal.samples is not None:
            return -((self.ledger.samples[job.columns] - self.goal.samples) // job.group).clip(max=0)
        growth = verdict.growth[:, job.columns].max(axis=0)
        return np.where(count == 0, least_samples(job.cost), np.maximum(count, 1) * (growth - 1).clip(min=0))

    def work_ahead(self, verdict: Verdict) -> float:
        return sum(float(self._wanted(job, verdict).max()) * job.cost for job in self.jobs)

    def seconds_for(self, work: float) -> float:
        return work * (clock() - self._started) / self._done if self._done else math.inf

    def _order_round(self, verdict: Verdict) -> bool:
        wishes = []
        for job in self.jobs:
            wanted = self._wanted(job, verdict)
            if wanted.any():
                own = job.only(job.columns[wanted > 0])
                wishes.append((own, wanted[wanted > 0], int(self.ledger.count[own.columns].min())))
        # A cheap job may grow faster than the others, up to the work that the costliest takes anyway.
        most = max(
            (job.cost * min(wanted.max(), (_GROWTH[1] - 1) * count) for job, wanted, count in wishes), default=0.0
        )
        for job, wanted, count in wishes:
            if self.goal.samples is not None or count == 0:
                size = int(wanted.min())
            else:
                # Going only as far as the easier half needs lets those columns drop out in time.
                aim = 1.05 * np.sort(wanted)[len(wanted) // 2]
                limit = max((_GROWTH[1] - 1) * count, most / job.cost if aim < np.inf else 0)
                size = 16 * math.ceil(np.clip(aim, (_GROWTH[0] - 1) * count, min(limit, 63 * count)) / 16)
            self.ledger.order(job.columns, size, _even_batch(job, size))
        return bool(wishes)

    def _tasks(self) -> Iterator[tuple[int, Job, list[Batch]]]:
        """Yield the round's tasks, the orders taking turns so that all have come equally far if time ends."""
        orders = list(self.ledger.orders)
        jobs = [job.only(np.array(order.columns)) for order in orders if (job := self._job_for(order))]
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
        with closing(self.workers.summaries((job, batches) for _, job, batches in sent)) as results:
            for summaries, (index, job, _) in zip(results, received, strict=True):
                for summary in summaries:
                    self.ledger.add(index, summary)
                    self._done += job.cost * summary.count
                    self._ahead -= job.cost * summary.count
                self.checkpoint.save(self.ledger)
        self.ledger.orders = []

    def _show_progress(self) -> None:
        self.progress.status = f"{self.ledger.samples.max():,} samples"
        self.progress.seconds_left = min(self.seconds_for(max(self._ahead, 0.0)), self.workers.deadline - clock())
        self.progress.refresh()


def _even_batch(job: Job, size: int) -> int:
    """Split `size` samples into an even number of like batches, which keeps two workers busy to the end."""
    most = batch_size(job.cost, job.footprint, job.paths_per_sample)
    batch = math.ceil(size / (2 * math.ceil(size / (2 * most))))
    return batch + -batch % 8 if job.paths_per_sample == 1 else batch
