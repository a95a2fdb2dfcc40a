"""Give a parameter that sets a count the effect of one more molecule, as the exact methods do.

The moment equations take counts for real numbers, so they give a slope. Where an output is curved in a count, a step
of one molecule does something else.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbmlsens.model.network.dependence import molecule_step
from sbmlsens.model.network.starting import starting_values
from sbmlsens.problem.molecules import MoleculeSteps
from sbmlsens.problem.question import Question

_LEAST_STEP = 10  # times the root of the tolerance: under this share of a parameter, a slope is the better guess


class Stepped(NamedTuple):
    """The `estimate` by entry, and its `error` where a slope had to stand for the step."""

    estimate: np.ndarray
    error: np.ndarray


def by_whole_molecules(
    question: Question,
    steps: MoleculeSteps,
    slopes: np.ndarray,
    tolerance: float,
    secant: Callable[[int, float], np.ndarray],
) -> Stepped:
    """Return the `slopes`, with a difference quotient in place of each one that stands for whole molecules.

    `secant` gives each target's quotient, for the number of a parameter and a step in it.
    """
    estimate = slopes.copy()
    error = np.zeros_like(slopes)
    for j in np.flatnonzero((steps.sizes != 0) | steps.is_mixed).tolist():
        step = _mixed_step(question, j) if steps.is_mixed[j] else steps.sizes[j]
        share = abs(step) / question.sizes[j]
        if share < _LEAST_STEP * math.sqrt(tolerance):
            error[:, j] = share * np.abs(slopes[:, j])
        elif steps.is_mixed[j]:
            error[:, j] = np.abs(secant(j, step) - slopes[:, j])
        else:
            estimate[:, j] = secant(j, step)
    return Stepped(estimate, error)


def _mixed_step(question: Question, parameter: int) -> float:
    """Return the change in a parameter that moves each of its counts by a molecule or more."""
    source = question.translation
    symbol = source.network.inputs[question.places[parameter]].symbol
    return molecule_step(source.network, (), symbol, starting_values(source.network, source.inputs))
