"""The means alone, which check leaping paths where no exact path can.

Leaps average out noise that is faster than they are. A law that bends has another mean over that noise than at the mean
counts, above all where those are scarce. Finer leaps do not reveal this while the noise is far faster still. The moment
equations hold it to first order.
"""

import numpy as np

from sbmlsens.engines.watch import Meter, TooDearError
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.lna.solution import Solution
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner
from sbmlsens.support.blas import one_thread

_TOLERANCE = 1e-4  # of the ODE solver


def means_by_moments(question: Question, most_work: float, run: Runner) -> np.ndarray | None:
    """Return the targets' means with their first correction for noise, unless the equations cannot give them."""
    try:
        with one_thread():
            solution = Solution(question, _TOLERANCE, Meter.under(run.watch(), most_work))
            course = solution.course.reach(question.times[-1])
            reading = course.moments.reading(solution.process.outputs)
            return np.concatenate([reading(time, course.state(time)) for time in question.times])
    except (SbmlsensError, TooDearError):
        return None
