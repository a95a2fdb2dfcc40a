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
from sbmlsens.methods.lna.residual import bending, crosses_a_step, residual_effect, residual_in_covariances
from sbmlsens.methods.lna.solution import SOLVER_ERROR, Solution
from sbmlsens.methods.lna.sweeps import Derivatives
from sbmlsens.problem.question import Question, by_target

# The order after the next is taken to be smaller again by the same ratio, and to be at least this share of it.
_LEAST_RATIO = 0.2
_SHARED = 0.5  # of the largest entry's error: one whose own next order happens to be small is wrong by so much too
_PER_SHIFT = 4  # a covariance has no next order here, and is wrong by so many times the share that means shift by
_GAP_ELASTICITY, _RARE_ELASTICITY = 2, 3  # from an error in an output to one in its effects
_RESIDUAL_ELASTICITY = 2  # from what the expansion leaves out of a mean to the error of its effects
_COVARIANCE_ELASTICITY = 4  # the same for a covariance, which a steep law moves the more
_OF_ITS_TERMS = 0.3  # a covariance near 0 is a difference of terms, and counts as this share of their size
_NEXT_ORDER = "the next order of the expansion"
_BENDING = "laws or outputs that bend within the spread of the counts"


def of_solver(solution: Solution, found: Derivatives) -> ErrorTerm:
    return in_effects(solution.question, SOLVER_ERROR * solution.tolerance * found.size, "the ODE solver's tolerance")


def of_whole_molecules(solution: Solution) -> ErrorTerm:
    return ErrorTerm(solution.stepped.error, "a parameter that moves counts by whole molecules")


def unknown(question: Question, found: Derivatives, cause: str) -> ErrorTerm:
    """Return an error as large as the answer. An answer of 0 gives no scale, so its error is infinite."""
    size = np.maximum(rows.largest(found.estimate, question.values), found.size)
    return replace(in_effects(question, np.where(size > 0, size, np.inf), cause), is_a_guess=True)


def _of_covariances(solution: Solution, share: np.ndarray) -> np.ndarray:
    """Return by entry an error that is this `share` of the largest effect on a covariance, or of its size."""
    question, found = solution.question, solution.answer
    whole = np.maximum(rows.largest(found.estimate, question.values), np.abs(found.mean))
    whole = np.maximum(whole, _OF_ITS_TERMS * found.size)
    return np.where(solution.is_covariance, share * whole, 0.0)[:, None] / question.sizes


def predicted_errors(solution: Solution) -> list[ErrorTerm]:
    question, found = solution.question, solution.answer
    error_terms = [ErrorTerm(_next_order(solution), _NEXT_ORDER)]
    if solution.is_covariance.any():
        error_terms.append(ErrorTerm(_of_covariances(solution, _PER_SHIFT * solution.shift_of_means()), _NEXT_ORDER))
    if solution.is_covariance.any() and solution.noisy:
        residual = solution.is_covariance * residual_in_covariances(solution.course, solution.times)
        error_terms.append(in_effects(question, _COVARIANCE_ELASTICITY * residual, _BENDING))
    if solution.noisy:
        residual = residual_effect(solution.course, solution.times)
        error_terms.append(in_effects(question, _RESIDUAL_ELASTICITY * residual, _BENDING))
        error_terms.append(in_effects(question, _order_after_the_next(solution), "laws whose counts are low"))
    if channel := crosses_a_step(solution.field):
        error_terms.append(unknown(question, found, f"the step in the law of '{channel}'"))
    if solution.may_rest_elsewhere():
        is_late = by_target(question.times == np.inf, question.targets) | (question.translation.network.start != 0)
        term = unknown(question, found, "another stable state, which noise can carry cells to")
        error_terms.append(replace(term, error=np.where(is_late[:, None], term.error, 0.0)))
    return error_terms


def _next_order(solution: Solution, ratio: np.ndarray | None = None) -> np.ndarray:
    """Return by entry the error of a mean from the orders left out, if each is this `ratio` of the one before."""
    values, estimate = solution.question.values, solution.answer.estimate
    correction = np.where(solution.is_covariance[:, None], 0.0, np.abs(estimate - solution.without_noise().estimate))
    share = rows.share_of(rows.largest(correction, values), rows.largest(estimate, values))
    ratio = np.minimum(_LEAST_RATIO + share, 1.0) if ratio is None else ratio
    return ratio[:, None] * np.maximum(correction, _SHARED * rows.spread(share, estimate, values))


def _order_after_the_next(solution: Solution) -> np.ndarray:
    """Return by target an effect that the next order cannot hide by cancelling, as it does for 1/X where X' = 1/X.

    It is a parameter's effect, times the square of the share by which curvature moves the laws that hold it.
    A law that holds no parameter may matter as much as any.
    """
    question, process, estimate = solution.question, solution.question.process, solution.answer.estimate
    parameter, term, _ = entries(process.coefficients)
    holds = np.zeros((len(process.channels), len(question.parameters)))
    holds[process.term_channels[term], parameter] = 1.0
    by_channel = bending(solution.course, solution.times)

    def squared_share(moved: np.ndarray, firings: np.ndarray) -> np.ndarray:
        """One firing is added, so that a law that never fires counts for nothing."""
        return by_target(moved / (moved + firings + 1), question.targets) ** 2

    of_parameters = rows.largest(squared_share(*by_channel @ holds) * estimate, question.values)
    of_other_laws = squared_share(*by_channel[..., ~holds.any(axis=1)]).max(axis=1, initial=0.0)
    return np.maximum(of_parameters, of_other_laws * rows.largest(estimate, question.values))


def errors_from_paths(solution: Solution, seen: Check) -> list[ErrorTerm]:
    """The next order is in proportion to the variances, so it is wrong by as much as they are."""
    question, gap = solution.question, seen.variance_gap
    of_variances = _next_order(solution, gap) + _of_covariances(solution, _GAP_ELASTICITY * gap)
    return [
        ErrorTerm(of_variances, "exact paths, which have another variance"),
        in_effects(question, _GAP_ELASTICITY * seen.mean_gap, "exact paths, which have another mean"),
        in_effects(question, _RARE_ELASTICITY * seen.rare, "rare " + seen.suspect),
    ]
