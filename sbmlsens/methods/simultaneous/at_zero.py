"""The step of a parameter at 0, which has no value to take a share of."""

import numpy as np

from sbmlsens.methods.approximation.looks import Looks
from sbmlsens.problem.question import Question
from sbmlsens.support.text import significant

_FIRINGS_AT_ZERO = 0.03  # that the step adds to a path
_BLIND_STEP = 0.01  # where no path has met a derivative


def step_at_zero(exposure: float) -> float:
    """Return the step of a parameter of which a unit would add so many firings to a path."""
    return significant(_FIRINGS_AT_ZERO / exposure, 2) if exposure > 0 else _BLIND_STEP


def exposures(question: Question, looks: Looks) -> np.ndarray:
    """Return by parameter about the firings that a unit of it would add to a path."""
    process = question.process
    slopes = process.evaluate([term.slope for term in process.terms], looks.state, looks.time)
    mean_slopes = np.nan_to_num(np.abs(slopes), posinf=0.0).mean(axis=1)
    return np.asarray(abs(process.coefficients) @ mean_slopes * question.times[-1])
