"""Try a splitting job, to learn what a tree costs and how noisy it is."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.watch import Meter, TooDearError, Watch
from sbmlsens.methods.pilot.allowance import stage_work
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.trials import Trial, batch_means, record_estimate
from sbmlsens.methods.rare.splitting import SplittingJob
from sbmlsens.runtime.stages import SPLITTING_TRIAL
from sbmlsens.runtime.work import SECOND

_FIRST_TREES = 256  # most trees die out, so it takes so many to see a typical cost
_MOST_TREES = 2**15  # in a trial, however cheap they are
_DEAREST_TREE = 0.01 * SECOND  # the most that a tree may cost on average, since an answer takes many thousands


class _Sums(NamedTuple):
    values: np.ndarray
    squares: np.ndarray
    diagnostics: np.ndarray


def try_splitting(pilot: Pilot, job: SplittingJob) -> Trial | None:
    """Run a few trees and, unless they prove too dear, as many as a stage allows. The job is told its cost."""
    try:
        _, watch = pilot.run(partial(_draw_first, job), SPLITTING_TRIAL, _FIRST_TREES, _FIRST_TREES)
    except TooDearError:
        return None
    job.measured(watch.work / _FIRST_TREES)
    count = int(np.clip(stage_work(pilot.budget) / job.cost, _FIRST_TREES, _MOST_TREES))
    batches, watch = pilot.run(partial(_draw, job), SPLITTING_TRIAL + 1, count, job.batch_size())
    job.measured(watch.work / count)

    means = batch_means(batches, count)
    unseen_size = job.assess(means.diagnostics, np.ones(len(job.columns))).unseen_size
    trial = Trial(means.values, (means.squares - means.values**2).clip(min=0), unseen_size, count)
    record_estimate(pilot, job, trial)
    return trial


def _draw_first(job: SplittingJob, stream: np.ndarray, watch: Watch) -> None:
    meter = Meter.under(watch, _DEAREST_TREE * len(stream))
    job.sample(stream, meter)
    watch.work = meter.work


def _draw(job: SplittingJob, stream: np.ndarray, watch: Watch) -> _Sums:
    samples = job.sample(stream, watch)
    return _Sums(samples.values.sum(axis=2), (samples.values**2).sum(axis=2), np.array(samples.diagnostics))
