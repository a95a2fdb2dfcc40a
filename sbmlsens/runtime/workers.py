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
_NewWatch = Callable[[], Watch]  # each batch needs a watch of its own
Batch = tuple[int, int]  # the number of its first sample, and its size

_POLL_SECONDS = 0.1  # between two looks at the deadline and the progress bar, while a task runs
_PLAIN_STAGES = 2  # a pilot's first stages run plain paths, so they tell what one takes
_REMOTE_TASK_WORK = 0.2 * SECOND  # enough to hide the price of sending a task to another process
_TASKS_AHEAD = 2  # under way for each worker; more would keep the workers busier, but be lost when the time ends
_SHORT_TASKS_AHEAD = 3  # the same for sampling on threads, where a task is one short batch


@dataclass
class _TimedBatch:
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
        self.seed = seed
        self.started = clock()
        self.deadline = self.started + max_time
        self.ticks: list[Callable[[], None]] = []
        self._threads = workers or available_cores()
        self._requested = workers
        self._executor = executor
        self._cancelled = threading.Event()
        self._stages: list[list[_TimedBatch]] = []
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
        """Draw `count` samples in batches, and return the parts with a watch that holds the work of them all.

        Each `purpose` has its own streams.
        """
        stage: list[_TimedBatch] = []
        if purpose[-1] not in BEFORE_THE_PILOT:
            self._stages.append(stage)
        batch = min(batch, max(count // 2, BLOCK))  # at least two batches, to keep two workers busy

        @np.errstate(all="ignore")
        def task(start: int) -> tuple[_Part, Watch]:
            timed = _TimedBatch(self.watch(), min(batch, count - start), clock())
            stage.append(timed)
            part = draw(sample_streams(self.seed, purpose, start, timed.paths), timed.watch)
            timed.ended = clock()
            return part, timed.watch

        tasks = (self._pool.submit(task, start) for start in range(0, count, batch))
        parts, watches = zip(*self._in_order(tasks, _TASKS_AHEAD * self._threads), strict=True)
        total = Watch(
            steps=sum(watch.steps for watch in watches),
            work=sum(watch.work for watch in watches),
            incidents=set().union(*(watch.incidents for watch in watches)),
        )
        return list(parts), total

    def seconds_a_path(self) -> float:
        """Return the time that one path adds to a run, at the pace of a pilot's first paths, finished or not."""
        for timed in reversed([timed for stage in self._stages[:_PLAIN_STAGES] for timed in stage]):
            if timed.watch.reached > 0:
                seconds = min(timed.ended, clock()) - timed.started
                return seconds / timed.watch.reached / timed.paths / self._threads
        return math.inf

    def summaries(self, tasks: Iterable[tuple[Job, list[Batch]]]) -> Generator[list[Summary], None, None]:
        """Yield the sums of each task's batches."""
        return self._results(partial(_summaries_of, job, self.seed, batches) for job, batches in tasks)

    def parts(
        self, draw: Callable[[int, np.ndarray, Watch], _Part], purpose: tuple[int, ...], batches: Iterable[Batch]
    ) -> Generator[tuple[_Part, Watch], None, None]:
        """Yield what `draw`, which pickles, makes of the first number and the streams of each batch."""
        return self._results(partial(_part_of, draw, self.seed, purpose, batch) for batch in batches)

    def _results(self, tasks: Iterable[Callable[[_NewWatch], _Part]]) -> Generator[_Part, None, None]:
        """Run tasks on the executor if there is one, and otherwise on the threads."""
        if self._executor is None:
            sent = (self._pool.submit(task, self.watch) for task in tasks)
            return self._in_order(sent, _SHORT_TASKS_AHEAD * self._threads)
        remote = Remote(self._executor)
        sent = (remote.submit(_run_remotely, task, self.seconds_left()) for task in tasks)
        workers = max(self._requested or remote.slots, self._threads)
        return self._in_order(sent, _TASKS_AHEAD * workers, remote)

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
def _summaries_of(job: Job, seed: int, batches: list[Batch], new_watch: _NewWatch) -> list[Summary]:
    new_watch().check()
    return [summarise(job, seed, start, count, new_watch()) for start, count in batches]


@np.errstate(all="ignore")
def _part_of(
    draw: Callable[[int, np.ndarray, Watch], _Part],
    seed: int,
    purpose: tuple[int, ...],
    batch: Batch,
    new_watch: _NewWatch,
) -> tuple[_Part, Watch]:
    watch = new_watch()
    watch.check()
    return draw(batch[0], sample_streams(seed, purpose, *batch), watch), watch


def _run_remotely(task: Callable[[_NewWatch], _Part], seconds_left: float) -> _Part:
    """Another machine has another clock, so it is told the time left."""
    return task(partial(Watch, clock() + seconds_left))
