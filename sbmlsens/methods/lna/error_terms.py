"""The parts of the linear noise approximation's error, each with its cause.

The weights were set on published models at several system sizes, and on random networks with few molecules. They
were then measured on other networks: see docs/validation.md.
"""

from dataclasses import replace

import numpy as np

from sbmlsens.engines.codegen.matrices import entries
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.error_terms import ErrorTerm, in_effects
from sbmlsens.methods.lna.check import Check
from sbmlsens.methods.lna.residual import (
    crosses_a_step,
    firings_from_curvature,
    residual_effect,
    residual_in_covariances,
)
from sbmlsens.methods.lna.solution import SOLVER_ERROR, Solution
from sbmlsens.methods.lna.sweeps import Derivatives
from sbmlsens.problem.question import Question, by_target

_LEAST_RATIO = 0.2  # of the order after the next to the next order, however small that is beside the answer
_SHARE_OF_LARGEST = 0.5  # of the largest entry's error: every entry has so much, as its next order may cancel
_SHARE_OF_TERMS = 0.3  # a covariance near 0 is a difference of terms, and counts as this share of their size

# The factors from an error in an output to the error in its effects.
_GAP_ELASTICITY = 2  # for a gap to exact paths
_RARE_ELASTICITY = 3  # for what rare paths add
_RESIDUAL_ELASTICITY = 2  # for what the expansion leaves out of a mean
_COVARIANCE_ELASTICITY = 4  # for what it leaves out of a covariance, which a steep law moves the more
_SHIFT_ELASTICITY = 4  # for the share that noise shifts means by, which stands in for a covariance's next order

_NEXT_ORDER = "the next order of the expansion"
_BENDING = "laws or outputs that bend within the spread of the counts"


def of_solver(solution: Solution, answer: Derivatives) -> ErrorTerm:
    return in_effects(solution.question, SOLVER_ERROR * solution.tolerance * answer.size, "the ODE solver's tolerance")


def of_whole_molecules(solution: Solution) -> ErrorTerm:
    return ErrorTerm(solution.stepped.error, "a parameter that moves counts by whole molecules")


def unknown(question: Question, answer: Derivatives, cause: str) -> ErrorTerm:
    """Return an error as large as the answer. An answer of 0 gives no scale, so its error is infinite."""
    size = np.maximum(rows.largest(answer.estimate, question.values), answer.size)
    return replace(in_effects(question, np.where(size > 0, size, np.inf), cause), is_a_guess=True)


def predicted_errors(solution: Solution) -> list[ErrorTerm]:
    """Return the errors that the equations themselves point to, with no exact paths."""
    question, answer = solution.question, solution.answer
    error_terms = [ErrorTerm(_next_order(solution), _NEXT_ORDER)]
    if solution.is_covariance.any():
        error_terms.append(
            ErrorTerm(_of_covariances(solution, _SHIFT_ELASTICITY * solution.shift_of_means()), _NEXT_ORDER)
        )
    if solution.is_covariance.any() and solution.noisy:
        residual = solution.is_covariance * residual_in_covariances(solution.course, solution.times)
        error_terms.append(in_effects(question, _COVARIANCE_ELASTICITY * residual, _BENDING))
    if solution.noisy:
        residual = residual_effect(solution.course, solution.times)
        error_terms.append(in_effects(question, _RESIDUAL_ELASTICITY * residual, _BENDING))
        error_terms.append(in_effects(question, _order_after_the_next(solution), "laws whose counts are low"))
    if channel := crosses_a_step(solution.mean_field):
        error_terms.append(unknown(question, answer, f"the step in the law of '{channel}'"))
    if solution.may_rest_elsewhere():
        is_late = by_target(question.times == np.inf, question.targets) | (question.translation.network.start != 0)
        term = unknown(question, answer, "another stable state, which noise can carry cells to")
        error_terms.append(replace(term, error=np.where(is_late[:, None], term.error, 0.0)))
    return error_terms


def errors_from_paths(solution: Solution, check: Check) -> list[ErrorTerm]:
    """Return the errors that some paths show."""
    question, gap = solution.question, check.variance_gap
    paths = "leaping paths" if check.are_leaping else "exact paths"
    # The next order is in proportion to the variances, so it is wrong by as much as they are.
    of_variances = _next_order(solution, gap) + _of_covariances(solution, _GAP_ELASTICITY * gap)
    return [
        ErrorTerm(of_variances, f"{paths}, which have another variance"),
        in_effects(question, _GAP_ELASTICITY * check.mean_gap, f"{paths}, which have another mean"),
        in_effects(question, _RARE_ELASTICITY * check.rare, "rare " + check.suspect),
    ]


def _of_covariances(solution: Solution, share: np.ndarray) -> np.ndarray:
    """Return by entry an error that is this `share` of the largest effect on a covariance, or of its size."""
    question, answer = solution.question, solution.answer
    whole = np.maximum(rows.largest(answer.estimate, question.values), np.abs(answer.mean))
    whole = np.maximum(whole, _SHARE_OF_TERMS * answer.size)
    return np.where(solution.is_covariance, share * whole, 0.0)[:, None] / question.sizes


def _next_order(solution: Solution, ratio: np.ndarray | None = None) -> np.ndarray:
    """Return by entry the error of a mean from the orders left out, if each is this `ratio` of the one before."""
    values, estimate = solution.question.values, solution.answer.estimate
    correction = np.where(solution.is_covariance[:, None], 0.0, np.abs(estimate - solution.without_noise().estimate))
    share = rows.share_of(rows.largest(correction, values), rows.largest(estimate, values))
    if ratio is None:
        ratio = np.minimum(_LEAST_RATIO + share, 1.0)
    return ratio[:, None] * np.maximum(correction, _SHARE_OF_LARGEST * rows.spread(share, estimate, values))


def _order_after_the_next(solution: Solution) -> np.ndarray:
    """Return by target an effect that the next order cannot hide by cancelling, as it does for 1/X where X' = 1/X.

    It is a parameter's effect, times the square of the share by which curvature moves the laws that hold it.
    A law that holds no parameter may matter as much as any.
    """
    question, estimate = solution.question, solution.answer.estimate
    process = question.process
    parameter, term, _ = entries(process.coefficients)
    holds = np.zeros((len(process.channels), len(question.parameters)))
    holds[process.term_channels[term], parameter] = 1.0
    by_channel = firings_from_curvature(solution.course, solution.times)

    def squared_share(moved: np.ndarray, firings: np.ndarray) -> np.ndarray:
        """One firing is added, so that a law that never fires counts for nothing."""
        return by_target(moved / (moved + firings + 1), question.targets) ** 2

    by_parameter = by_channel @ holds
    of_parameters = rows.largest(squared_share(*by_parameter) * estimate, question.values)
    without_parameters = by_channel[..., ~holds.any(axis=1)]
    of_other_laws = squared_share(*without_parameters).max(axis=1, initial=0.0)
    return np.maximum(of_parameters, of_other_laws * rows.largest(estimate, question.values))
