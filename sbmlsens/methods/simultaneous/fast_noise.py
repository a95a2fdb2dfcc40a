"""Estimate what leaps miss by averaging out noise that is faster than they are, where no exact path can show it.

A law that bends has another mean over that noise than at the mean counts, above all where those are scarce. Finer leaps
do not reveal this while the noise is far faster still. The moment equations hold it to first order.
"""

import numpy as np

from sbmlsens.engines.codegen.degree import degree
from sbmlsens.engines.leaping.layout import LeapLayout
from sbmlsens.engines.watch import Meter, TooDearError
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.lna.solution import Solution
from sbmlsens.methods.simultaneous.looks import Looks
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner
from sbmlsens.support.blas import one_thread

_FAST = 4  # returns to its balance within one leap, from which a count's noise is damped
_SCARCE = 30  # molecules: the noise of more moves a law that bends by a few percent at most
_SHARE_OF_LOOKS = 0.1  # in which a count must be both, to matter
_TOLERANCE = 1e-4  # of the ODE solver


def averages_scarce_counts(layout: LeapLayout, looks: Looks) -> bool:
    """Whether a law that is not linear reads a count that is both fast and scarce."""
    process, state = layout.process, looks.own_state
    returning = np.zeros_like(state)
    read = set()
    for channel, slopes in zip(process.channels, layout.slopes, strict=True):
        for i, change in channel.jump:
            if i in slopes:
                returning[i] -= change * np.nan_to_num(process.evaluate([slopes[i]], state, looks.time)[0])
        if degree(process.program, channel.rate, layout.counts) > 1:
            read |= set(slopes)
    is_averaged = (returning * looks.leap > _FAST) & (state < _SCARCE)
    return bool((is_averaged[sorted(read)].mean(axis=1) > _SHARE_OF_LOOKS).any())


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
