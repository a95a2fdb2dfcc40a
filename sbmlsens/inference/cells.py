"""Simulated cells: the outputs on plain paths."""

import numpy as np

from sbmlsens.driver.run import Run
from sbmlsens.problem.question import Question
from sbmlsens.runtime.mean_job import USUAL_LEAPS, MeanJob
from sbmlsens.runtime.stages import CELLS

_MOST_NUMBERS = 10_000_000  # 80 MB
_SHARE_FOR_PILOT = 1 / 8  # of the time limit, so that most is left for the answer


def pilot_cells(most: int, most_work: float, question: Question, run: Run) -> np.ndarray:
    """Return cells that show where the outputs lie, in a small share of the time."""
    return simulated_cells(most, min(most_work, _SHARE_FOR_PILOT * run.budget.limit), question, run)


def simulated_cells(most: int, most_work: float, question: Question, run: Run, leaps: bool = False) -> np.ndarray:
    """Return the outputs, none of them a statistic, as (time, output, cell). If it `leaps`, they are rough."""
    reduced = run.reduced(question, averaging=False)
    times = reduced.question.times
    translation = reduced.question.translation
    if leaps:
        job = MeanJob.leaping(translation, times, USUAL_LEAPS, whole_outputs=True)
    else:
        job = MeanJob(translation.process(), times)
    series = run.series(job.sample, CELLS, job.footprint)
    batches = series.up_to(min(most, _MOST_NUMBERS // reduced.question.targets), most_work)
    values = np.hstack([batch.outputs for batch in batches])
    return values.reshape(len(times), -1, series.count)[:, reduced.own_outputs()]
