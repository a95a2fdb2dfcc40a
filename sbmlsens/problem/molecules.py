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
    process = question.process
    sizes, places = np.zeros(len(question.parameters)), np.zeros(len(question.parameters), dtype=int)
    for partial in process.initial_partials:
        if molecules := process.evaluate.constants[partial.node]:
            sizes[partial.parameters[0]] = 1 / molecules
            places[partial.parameters[0]] += 1
    for event, increment in process.increments:
        weights = event.extras[increment.first :][: len(increment.parameters)] if increment.stepwise else ()
        for j, weight in zip(increment.parameters, weights, strict=False):
            is_one_step = event.once and process.program.is_constant(weight)
            sizes[j] = 1 / (process.evaluate.constants[weight] or np.inf) if is_one_step else 0.0
            places[j] += 1 if is_one_step else 2
    acts_otherwise = (question.structure.dynamic | question.structure.direct).any(axis=0)
    return MoleculeSteps(sizes, (places > 0) & (places + acts_otherwise > 1))
