"""The parts of the Langevin equation's error, each with its cause."""

import numpy as np

from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.check import CERTAIN, Comparison, exact_path_work
from sbmlsens.methods.approximation.error_terms import ErrorTerm, check_work, in_effects
from sbmlsens.methods.langevin.job import DifferentiatedPaths
from sbmlsens.methods.langevin.trial import Trial
from sbmlsens.runtime.runner import Runner

_LEAST_ELASTICITY = 2  # from an error in an output to one in its effects
# The share of an effect through low counts that may be wrong. On eight small models at four sizes it was at most 0.14.
_WRONG_WHERE_SCARCE = 0.2
_ROUNDING = 1e-12  # of a mean: a spread under this is none


def of_steps(trial: Trial) -> ErrorTerm:
    return ErrorTerm(trial.error, "the length of the steps")


def predicted_errors(trial: Trial) -> list[ErrorTerm]:
    """Return the errors that the Langevin paths themselves point to."""
    question, paths, estimate = trial.question, trial.paths, trial.estimate
    largest = rows.largest(estimate, question.values)
    by_scarcity = _WRONG_WHERE_SCARCE * np.hypot.reduce(paths.scarce.mean(axis=2), axis=1, initial=0.0)
    # A channel that is off has no counts to judge by, and no noise to grow.
    at_zero = np.where(question.values == 0, np.maximum(np.abs(estimate), largest[:, None] / question.sizes), 0.0)
    unseen = _unexplained_spread(paths)
    return [
        in_effects(question, _elasticity(trial) * by_scarcity, "counts that get low"),
        ErrorTerm(at_zero, "a parameter at 0"),
        in_effects(question, np.where(unseen > 0, np.maximum(largest, unseen), 0.0), "paths that part ways"),
    ]


def errors_from_paths(trial: Trial, run: Runner) -> tuple[list[ErrorTerm], int]:
    """Return what exact paths show if they are affordable, and their number."""
    question, paths, process = trial.question, trial.paths, trial.job.scheme.process
    largest = rows.largest(trial.estimate, question.values)
    path_work = exact_path_work(process, question.times, paths.firings.mean())
    by_time = paths.outputs.reshape(len(question.times), len(process.outputs), -1)
    comparison = Comparison(process, question.times, process.outputs, path_work, check_work(run.budget), run)
    try:
        if not comparison.draw():
            return [], 0
        mean_gap, variance_gap = comparison.gaps(by_time.mean(axis=2), by_time.var(axis=2), by_time.shape[2])
        rare, suspect = comparison.rare(process.outputs, by_time.mean(axis=2))
    except SbmlsensError as error:
        return [in_effects(question, largest, f"exact paths, which fail. {error}")], 0
    elasticity = _elasticity(trial)
    return [
        in_effects(question, elasticity * mean_gap.ravel(), "exact paths, which have another mean"),
        in_effects(question, largest * variance_gap.ravel(), "exact paths, which have another variance"),
        in_effects(question, elasticity * rare, "rare " + suspect),
    ], comparison.paths


def _elasticity(trial: Trial) -> np.ndarray:
    """Return by target the factor from an error in the output to one in its effects. It is large for an oscillator."""
    outputs = trial.paths.outputs
    size = np.maximum(np.abs(outputs.mean(axis=1)), outputs.std(axis=1))
    return np.fmax(rows.share_of(rows.largest(trial.estimate, trial.question.values), size), _LEAST_ELASTICITY)


def _unexplained_spread(paths: DifferentiatedPaths) -> np.ndarray:
    """Return by target the spread of the output that its slopes by the noise cannot account for.

    By Poincaré's inequality there is none, unless paths that are too rare to be seen have huge slopes. That is so
    where paths choose between two states: the derivative of that choice then lies in those that nearly tie.
    """
    count = paths.outputs.shape[1]
    mean = paths.outputs.mean(axis=1, keepdims=True)
    squares = (paths.outputs - mean) ** 2
    # Where a few paths lie far off, their number is uncertain, but not that they are there.
    least_variance = squares.mean(axis=1) / (1 + CERTAIN * squares.std(axis=1) / squares.mean(axis=1) / np.sqrt(count))
    accounted = paths.noise.mean(axis=1) + CERTAIN * paths.noise.std(axis=1) / np.sqrt(count)
    return np.sqrt(np.fmax(least_variance - accounted - (_ROUNDING * mean[:, 0]) ** 2, 0.0))
