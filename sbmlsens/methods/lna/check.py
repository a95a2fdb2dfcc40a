"""Compare the moments with those of some exact paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbmlsens.engines.codegen.program import Node
from sbmlsens.methods.approximation.check import Comparison, exact_path_work
from sbmlsens.methods.lna.solution import Solution
from sbmlsens.runtime.runner import Runner
from sbmlsens.support.floats import TINY


@dataclass(frozen=True)
class Check:
    """What so many `paths` show, by target.

    `mean_gap` is the error of an output, and `rare` is how much rare paths add to it, both in the output's units.
    `suspect` says what makes those paths rare. `variance_gap` is the largest share by which the variance of one of
    the output's quantities is wrong.
    """

    paths: int
    mean_gap: np.ndarray
    variance_gap: np.ndarray
    rare: np.ndarray
    suspect: np.ndarray


def path_work(solution: Solution) -> float:
    """Return about the work of one exact path."""
    firings = solution.mean_field.reach(solution.times[-1]).flows().sum()
    return exact_path_work(solution.process, solution.times, firings)


def check_by_paths(solution: Solution, run: Runner, work: float) -> Check | None:
    """Return what paths of about so much `work` show of the moments, unless those would be too few."""
    process, times = solution.process, solution.times
    by_output = [solution.scope.quantities(output) for output in process.outputs]
    quantities = list(dict.fromkeys(node for nodes in by_output for node in nodes))
    comparison = Comparison(process, times, quantities, path_work(solution), work, run)
    if not comparison.draw():
        return None
    mean, variance = _predicted(solution, quantities)
    comparison.look_closer(mean, in_any_case=bool(solution.is_covariance.any()))
    quantity_mean_gap, quantity_variance_gap = comparison.gaps(mean, variance)

    # A statistic is taken to be wrong by the same share as the means in it.
    shares = quantity_mean_gap / (np.abs(mean) + np.sqrt(variance) + TINY)
    mean_gap, variance_gap = np.zeros((2, len(times), len(by_output)))
    predicted = solution.answer.mean.reshape(mean_gap.shape)
    statistics = []
    for o, (output, nodes) in enumerate(zip(process.outputs, by_output, strict=True)):
        places = [quantities.index(node) for node in nodes]
        variance_gap[:, o] = quantity_variance_gap[:, places].max(axis=1)
        if nodes == [output]:
            mean_gap[:, o] = quantity_mean_gap[:, places[0]]
        else:
            mean_gap[:, o] = np.abs(predicted[:, o]) * shares[:, places].max(axis=1)
            statistics.append(o)
    if statistics:
        direct = comparison.gaps_in_statistics([process.outputs[o] for o in statistics], predicted[:, statistics])
        mean_gap[:, statistics] = np.maximum(mean_gap[:, statistics], direct)

    rare, suspect = comparison.rare([nodes[0] for nodes in by_output], mean)
    return Check(comparison.paths, mean_gap.ravel(), variance_gap.ravel(), rare, suspect)


def _predicted(solution: Solution, quantities: Sequence[Node]) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantities' means and their variances, each as (time, quantity)."""
    course, program = solution.course, solution.process.program
    variances = [node if program.is_constant(node) else program.add("cov", node, node) for node in quantities]
    reading = course.moments.reading([*quantities, *variances])
    mean, variance = np.hsplit(np.array([reading(time, course.state(time)) for time in solution.times]), 2)
    return mean, np.where([program.is_constant(node) for node in quantities], 0.0, np.abs(variance))
