"""The step that a parameter takes where it sets a count: its row is the effect of one more molecule."""

from typing import NamedTuple

import numpy as np

from sbmlsens.problem.question import Question


class MoleculeSteps(NamedTuple):
    """By parameter, the change in it that adds one molecule, or 0.

    One that `is_mixed` sets several counts, or also acts in another way. No one step then stands for its effect.
    """

    sizes: np.ndarray
    is_mixed: np.ndarray


def molecule_steps(question: Question) -> MoleculeSteps:
    """Look for each parameter in the initial counts, and in the counts that events assign."""
    process = question.process
    sizes = np.zeros(len(question.parameters))
    steps = np.zeros(len(question.parameters), dtype=int)  # how many it has; one that may recur or vary counts as two
    for partial in process.initial_partials:
        if molecules := process.evaluate.constants[partial.node]:
            sizes[partial.parameters[0]] = 1 / molecules
            steps[partial.parameters[0]] += 1
    for event, increment in process.increments:
        if not increment.stepwise:
            continue
        for j, weight in zip(increment.parameters, event.extras[increment.first :], strict=False):
            if event.once and process.program.is_constant(weight):
                sizes[j] = 1 / (process.evaluate.constants[weight] or np.inf)
                steps[j] += 1
            else:
                sizes[j] = 0.0
                steps[j] += 2
    acts_otherwise = (question.structure.dynamic | question.structure.direct).any(axis=0)
    return MoleculeSteps(sizes, is_mixed=(steps > 1) | ((steps == 1) & acts_otherwise))
