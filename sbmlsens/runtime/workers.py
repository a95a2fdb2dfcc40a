"""Run batches on threads or on an executor, and hand their results back in a fixed order."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sbmlsens.engines.codegen.jit import clock
from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Watch
from sbmlsens.runtime.cores import available_cores
from sbmlsens.runtime.executors import Remote
from sbmlsens.runtime.jobs import Job
from sbmlsens.runtime.ledger import Summary, summarise
from sbmlsens.runtime.stages import BEFORE_THE_PILOT
from sbmlsens.runtime.work import BLOCK, SECOND
from sbmlsens.support import deadline

_Part = TypeVar("_Part")
Batch = tuple[int, int]  # the number of its first sample, and its size

_POLL_SECONDS = 0.1
_PLAIN_STAGES = 2  # a pilot's first stages run plain paths, so they tell what one takes
_REMOTE_TASK_WORK = 0.2 * SECOND  # enough to hide the price of sending a task to another process
# Tasks under way for each worker. More would keep workers busier, and be lost when the time ends.
_TASKS_AHEAD, _SHORT_TASKS_AHEAD = 2, 3


@dataclass
class _Timed:
    """A pilot's batch of so many `paths`, and when it started and ended."""

    watch: Watch
    paths: int
    started: float
    ended: float = math.inf


class Workers:
    """A pool of threads, and perhaps the user's executor, under one time budget. Use it in a `with`.

    Pilots always run on the threads. Each of `ticks` is called while waiting, as for a progress bar.
    """

    def __init__(self, seed: int, workers: int | None, executor: Any, max_time: float) -> None:
        self.seed, self.started = seed, clock()
        self.deadline = self.started + max_time
        self.ticks: list[Callable[[], None]] = []
        self._threads = workers or available_cores()
        self._requested, self._executor = workers, executor
        self._cancelled = threading.Event()
        self._stages: list[list[_Timed]] = []
        self._pool = futures.ThreadPoolExecutor(self._threads, "sbmlsens", deadline.adopt, (deadline.end(),))

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *error: object) -> None:
        self._cancelled.set()
        self._pool.shutdown(cancel_futures=True)

    def watch(self) -> Watch:
        return Watch(self.deadline, self._cancelled)

    def seconds_left(self) -> float:
        return min(self.deadline - clock(), deadline.seconds_left())

    def tick(self) -> None:
        for tick in self.ticks:
            tick()

    def task_batches(self, job: Job, batch: int) -> int:
        """Return how many batches make one task."""
        return 1 if self._executor is None else max(int(_REMOTE_TASK_WORK / (job.cost * batch)), 1)

    def on_threads(
        self, draw: Callable[[np.ndarray, Watch], _Part], purpose: tuple[int, ...], count: int, batch: int
    ) -> tuple[list[_Part], Watch]:
        """See `questions.jobs.Runner`. Each `purpose` has its own streams."""

        @np.errstate(all="ignore")
        def task(start: int) -> tuple[_Part, Watch]:
            own = _Timed(self.watch(), min(batch, count - start), clock())
            timed.append(own)
            part = draw(sample_streams(self.seed, purpose, start, own.paths), own.watch)
            own.ended = clock()
            return part, own.watch

        timed: list[_Timed] = []
        if purpose[-1] not in BEFORE_THE_PILOT:
            self._stages.append(timed)
        batch = min(batch, max(count // 2, BLOCK))  # two workers have something to do
        tasks = (self._pool.submit(task, start) for start in range(0, count, batch))
        parts, watches = zip(*self._in_order(tasks, _TASKS_AHEAD * self._threads), strict=True)
        incidents = set().union(*(w.incidents for w in watches))
        return list(parts), Watch(
            steps=sum(w.steps for w in watches), work=sum(w.work for w in watches), incidents=incidents
        )

    def seconds_a_path(self) -> float:
        """Return the time that one path adds to a run, at the pace of a pilot's first paths, finished or not."""
        for timed in reversed([timed for stage in self._stages[:_PLAIN_STAGES] for timed in stage]):
            if timed.watch.reached > 0:
                return (min(timed.ended, clock()) - timed.started) / timed.watch.reached / timed.paths / self._threads
        return math.inf

    def summaries(self, tasks: Iterable[tuple[Job, list[Batch]]]) -> Generator[list[Summary], None, None]:
        """Yield the sums of each task's batches."""
        if self._executor is None:
            sent = (self._pool.submit(_draw, job, self.seed, batches, self.watch) for job, batches in tasks)
            return self._in_order(sent, _SHORT_TASKS_AHEAD * self._threads)
        remote = Remote(self._executor)
        sent = (remote.submit(_draw_remotely, job, self.seed, batches, self.seconds_left()) for job, batches in tasks)
        return self._in_order(sent, self._ahead_on(remote), remote)

    def parts(
        self, draw: Callable[[np.ndarray, Watch], _Part], purpose: tuple[int, ...], batches: Iterable[Batch]
    ) -> Generator[tuple[_Part, Watch], None, None]:
        """Yield what `draw`, which pickles, makes of each batch."""
        tasks = (partial(_draw_part, draw, self.seed, purpose, batch) for batch in batches)
        if self._executor is None:
            sent = (self._pool.submit(task, self.watch()) for task in tasks)
            return self._in_order(sent, _SHORT_TASKS_AHEAD * self._threads)
        remote = Remote(self._executor)
        sent = (remote.submit(_part_remotely, task, self.seconds_left()) for task in tasks)
        return self._in_order(sent, self._ahead_on(remote), remote)

    def _ahead_on(self, remote: Remote) -> int:
        return _TASKS_AHEAD * max(self._requested or remote.slots, self._threads)

    def _in_order(
        self, sent: Iterator["futures.Future[Any]"], ahead: int, remote: Remote | None = None
    ) -> Generator[Any, None, None]:
        """Keep `ahead` tasks under way. Results are taken oldest first, so that quick paths get no favour."""
        waiting: deque[futures.Future[Any]] = deque()
        try:
            while True:
                while len(waiting) < ahead and (future := next(sent, None)) is not None:
                    waiting.append(future)
                if not waiting:
                    return
                # `wait` does not see a future that was cancelled before it began.
                while not (futures.wait([waiting[0]], _POLL_SECONDS).done or waiting[0].cancelled()):
                    self.tick()
                    self.watch().check()
                    if remote:
                        remote.check()
                oldest = waiting.popleft()
                yield remote.result(oldest) if remote else oldest.result()
                self.tick()
        finally:
            for future in waiting:
                with contextlib.suppress(Exception):  # an executor that has failed may fail at this too
                    future.cancel()


@np.errstate(all="ignore")
def _draw(job: Job, seed: int, batches: list[Batch], watch: Callable[[], Watch]) -> list[Summary]:
    watch().check()
    return [summarise(job, seed, start, count, watch()) for start, count in batches]


def _draw_remotely(job: Job, seed: int, batches: list[Batch], seconds: float) -> list[Summary]:
    """Another machine has another clock, so it is told the time left."""
    end = clock() + seconds
    return _draw(job, seed, batches, lambda: Watch(end))


@np.errstate(all="ignore")
def _draw_part(
    draw: Callable[[np.ndarray, Watch], _Part], seed: int, purpose: tuple[int, ...], batch: Batch, watch: Watch
) -> tuple[_Part, Watch]:
    watch.check()
    return draw(sample_streams(seed, purpose, *batch), watch), watch


def _part_remotely(task: Callable[[Watch], _Part], seconds: float) -> _Part:
    return task(Watch(clock() + seconds))
