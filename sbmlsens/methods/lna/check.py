"""Compare the moments with those of some exact paths, or of leaping ones where those are too long."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.leaping.engine import leaping
from sbmlsens.engines.leaping.layout import Fineness, LeapLayout
from sbmlsens.engines.leaping.real_counts import for_real_counts
from sbmlsens.engines.watch import TooDearError
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.approximation.check import Comparison, exact_path_work
from sbmlsens.methods.approximation.looks import averages_scarce_counts, look_at
from sbmlsens.methods.lna.solution import Solution
from sbmlsens.runtime.mean_job import USUAL_LEAPS
from sbmlsens.runtime.runner import Runner
from sbmlsens.support.floats import TINY

_LARGE_COUNT = 10_000  # where every species reaches this, noise is too slight for leaping paths to be worth compiling
_MOST_CHANNELS = 200  # more take too long to compile for a check
_SHARE_FOR_LOOKS = 0.5  # of a check's work, since they take half as many paths as it needs
_BIAS_OF_LEAPS = 0.01  # the share of a mean by which leaping paths may themselves be off
_BIAS_OF_LEAPS_IN_VARIANCE = 0.1


@dataclass(frozen=True)
class Check:
    """What so many `paths` show, by target.

    `mean_gap` is the error of an output, and `rare` is how much rare paths add to it, both in the output's units.
    `suspect` says what makes those paths rare. `variance_gap` is the largest share by which the variance of one of
    the output's quantities is wrong. The paths are exact, unless they `are_leaping`.
    """

    paths: int
    mean_gap: np.ndarray
    variance_gap: np.ndarray
    rare: np.ndarray
    suspect: np.ndarray
    are_leaping: bool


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
    are_leaping = not comparison.draw()
    if are_leaping:
        if (of_leaps := _leaping_comparison(solution, quantities, work, run)) is None:
            return None
        comparison = of_leaps
    mean, variance = _predicted(solution, quantities)
    comparison.look_closer(mean, in_any_case=bool(solution.is_covariance.any()))
    quantity_mean_gap, quantity_variance_gap = comparison.gaps(mean, variance)
    if are_leaping:
        quantity_mean_gap = (quantity_mean_gap - _BIAS_OF_LEAPS * np.abs(mean)).clip(min=0)
        quantity_variance_gap = (quantity_variance_gap - _BIAS_OF_LEAPS_IN_VARIANCE).clip(min=0)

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

    rare, suspect = np.zeros(mean_gap.size), np.full(mean_gap.size, "", dtype=object)
    if not are_leaping:
        rare, suspect = comparison.rare([nodes[0] for nodes in by_output], mean)
    return Check(comparison.paths, mean_gap.ravel(), variance_gap.ravel(), rare, suspect, are_leaping)


def _leaping_comparison(solution: Solution, quantities: Sequence[Node], work: float, run: Runner) -> Comparison | None:
    """Draw leaping paths, unless they could show nothing that the equations do not, or would be the more wrong."""
    peaks = solution.mean_field.knots()[1].max(axis=1, initial=0.0)[sorted(solution.scope.random)]
    if not ((peaks > 0) & (peaks < _LARGE_COUNT)).any() or len(solution.process.channels) > _MOST_CHANNELS:
        return None
    question = replace(solution.question, times=solution.times)
    layout = LeapLayout(for_real_counts(solution.process), sides=1)
    simulator = leaping(layout, Fineness(USUAL_LEAPS), solution.times[-1])
    try:
        looks = look_at(question, simulator, run, _SHARE_FOR_LOOKS * work)
        if averages_scarce_counts(layout, looks):
            return None
        leaping_path_work = simulator.cost * solution.times[-1] / looks.leap
        comparison = Comparison(layout.process, solution.times, quantities, leaping_path_work, work, run, simulator)
        return comparison if comparison.draw() else None
    except (TooDearError, SbmlsensError):
        return None


def _predicted(solution: Solution, quantities: Sequence[Node]) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantities' means and their variances, each as (time, quantity)."""
    course, program = solution.course, solution.process.program
    variances = [node if program.is_constant(node) else program.add("cov", node, node) for node in quantities]
    reading = course.moments.reading([*quantities, *variances])
    mean, variance = np.hsplit(np.array([reading(time, course.state(time)) for time in solution.times]), 2)
    return mean, np.where([program.is_constant(node) for node in quantities], 0.0, np.abs(variance))
