"""Everything that a run has learnt so far. A checkpoint is this and nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Watch
from sbmlsens.runtime.jobs import DIAGNOSTICS, Job
from sbmlsens.runtime.moments import comoments_of, merged, merged_comoments, moments_of

SAMPLING, PILOT = range(2)  # the purposes that random streams are drawn for


@dataclass(frozen=True)
class Summary:
    """The sums of one batch, which are all that a worker sends back. The fields are those of `Ledger`."""

    count: int
    samples: int
    moments: np.ndarray
    comoments: np.ndarray
    diagnostics: np.ndarray
    output_sums: np.ndarray
    paths: int
    steps: int
    work: float
    incidents: frozenset[tuple[str, str]]

    def without_outputs(self) -> "Summary":
        return replace(self, output_sums=np.zeros_like(self.output_sums), paths=0)


def summarise(job: Job, seed: int, start: int, count: int, watch: Watch) -> Summary:
    """Draw the samples numbered from `start`. `watch` must be this batch's own."""
    samples = job.sample(sample_streams(seed, (SAMPLING,), start, count), watch)
    values = samples.values
    comoments = np.zeros(0)
    if job.joint_rows is not None:
        means = samples.outputs.reshape(len(values), 1, count, -1).mean(axis=-1)
        values = np.concatenate([values, np.broadcast_to(means, values.shape)])
        comoments = comoments_of(values, job.joint_rows)
    return Summary(
        count=count,
        samples=count * job.group,
        moments=moments_of(values),
        comoments=comoments,
        diagnostics=np.array(samples.diagnostics),
        output_sums=samples.outputs.sum(axis=1),
        paths=samples.outputs.shape[1],
        steps=watch.steps,
        work=watch.work,
        incidents=frozenset(watch.incidents),
    )


@dataclass(frozen=True)
class Order:
    """Samples that a round has yet to draw for some columns: `left` of them from number `start`."""

    columns: list[int]
    start: int
    left: int
    batch: int
    size: int  # as first ordered

    def after(self, count: int) -> "Order":
        return replace(self, start=self.start + count, left=self.left - count)


@dataclass
class Ledger:
    """Sums by entry. Samples are numbered across all jobs, and `issued` numbers have been given out.

    For statistics, `moments` has the rows of the targets' means too, and `comoments` is not empty.
    The names of the fields, and of those of `Order`, are the keys of a checkpoint.
    """

    count: np.ndarray  # (column,): the independent samples
    samples: np.ndarray  # (column,): as a user counts them; see `Job.group`
    moments: np.ndarray  # (4, target, column)
    comoments: np.ndarray  # (group, member, member, column): see `Job.joint_rows`
    diagnostics: np.ndarray  # (DIAGNOSTICS, time, column)
    output_sums: np.ndarray  # (target,)
    paths: int = 0
    issued: int = 0
    steps: int = 0
    work: float = 0.0
    orders: list[Order] = field(default_factory=list)
    barred: set[int] = field(default_factory=set)  # the columns whose first method proved invalid
    weighted: set[int] = field(default_factory=set)  # the columns whose paths have weights
    incidents: set[tuple[str, str]] = field(default_factory=set)

    @staticmethod
    def empty(times: int, targets: int, columns: int, joint_rows: np.ndarray | None = None) -> "Ledger":
        groups, members = (0, 0) if joint_rows is None else joint_rows.shape
        return Ledger(
            count=np.zeros(columns, dtype=np.int64),
            samples=np.zeros(columns, dtype=np.int64),
            moments=np.zeros((4, 2 * targets if groups else targets, columns)),
            comoments=np.zeros((groups, members, members, columns)),
            diagnostics=np.zeros((DIAGNOSTICS, times, columns)),
            output_sums=np.zeros(targets),
        )

    @property
    def means(self) -> np.ndarray:
        """The outputs' means over all paths, by target."""
        return self.output_sums / self.paths if self.paths else np.full(len(self.output_sums), np.nan)

    def order(self, columns: np.ndarray, count: int, batch: int) -> None:
        self.orders.append(Order(columns.tolist(), self.issued, count, batch, count))
        self.issued += count

    def add(self, index: int, summary: Summary, joint_rows: np.ndarray | None = None) -> None:
        """Take in the next batch of the order at `index`. Batches come in a fixed sequence, so the bits are fixed."""
        orders = list(self.orders)
        orders[index] = orders[index].after(summary.count)
        columns = orders[index].columns
        count = self.count.copy()
        samples = self.samples.copy()
        moments = self.moments.copy()
        comoments = self.comoments.copy()
        diagnostics = self.diagnostics.copy()
        if joint_rows is not None:
            gap = (summary.moments[0] - moments[0][:, columns])[joint_rows]
            so_far = comoments[..., columns]
            comoments[..., columns] = merged_comoments(so_far, count[columns], summary.comoments, summary.count, gap)
        moments[:, :, columns] = merged(moments[:, :, columns], count[columns], summary.moments, summary.count)
        if len(summary.diagnostics):
            diagnostics[: len(summary.diagnostics), :, columns] += summary.diagnostics
        count[columns] += summary.count
        samples[columns] += summary.samples
        # One update, which Ctrl-C cannot cut in half.
        vars(self).update(
            count=count,
            samples=samples,
            moments=moments,
            comoments=comoments,
            diagnostics=diagnostics,
            output_sums=self.output_sums + summary.output_sums,
            paths=self.paths + summary.paths,
            steps=self.steps + summary.steps,
            work=self.work + summary.work,
            incidents=self.incidents | summary.incidents,
            orders=orders,
        )

    def bar(self, columns: Sequence[int]) -> None:
        """Forget the samples of columns whose method proved invalid."""
        self.barred |= set(columns)
        for sums in (self.count, self.samples, self.moments, self.comoments, self.diagnostics):
            sums[..., columns] = 0
