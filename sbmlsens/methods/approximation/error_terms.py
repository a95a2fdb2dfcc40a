"""The parts of an approximation's error, each with its cause."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbmlsens.methods.approximation import rows
from sbmlsens.problem.question import Question
from sbmlsens.runtime.budget import Budget
from sbmlsens.runtime.work import SECOND

_MOST_CHECK_WORK = 0.4 * SECOND  # of exact paths, so that an approximation stays quick
_CHECK_SHARE = 1 / 25  # of the budget, where that is less


@dataclass(frozen=True)
class ErrorTerm:
    """An `error` by entry, and its `cause` by target. If it `is_a_guess`, no entry that has the error converges."""

    error: np.ndarray
    cause: np.ndarray | str
    is_a_guess: bool = False


def combined(
    error_terms: Sequence[ErrorTerm], question: Question, zero: np.ndarray | None = None
) -> tuple[np.ndarray, list[str]]:
    """Return by entry the error when `error_terms` add in squares, and by target its main cause.

    Entries that are `zero` have none. By default those are the ones that the network's structure makes so.
    """
    errors = np.nan_to_num([term.error for term in error_terms], nan=np.inf, posinf=np.inf)
    errors = np.where(question.structure.zero if zero is None else zero, 0.0, errors)
    main = np.argmax([rows.largest(error, question.values) for error in errors], axis=0)
    causes = [np.broadcast_to(term.cause, question.targets) for term in error_terms]
    return np.hypot.reduce(errors), [str(causes[term][target]) for target, term in enumerate(main)]


def check_work(budget: Budget) -> float:
    """Return the work that exact paths may take to check an approximation."""
    return min(_MOST_CHECK_WORK, _CHECK_SHARE * budget.work)


def checked_against(paths: int, are_leaping: bool = False) -> str:
    if are_leaping:
        return f"not checked against exact paths, but against {paths:,} leaping ones"
    return f"checked against {paths:,} exact paths" if paths else "not checked against exact paths"


def in_effects(question: Question, size: np.ndarray, cause: np.ndarray | str) -> ErrorTerm:
    """Return an error of this `size` in every effect |θ S|. The size is by target, in the output's units."""
    return ErrorTerm(size[:, None] / question.sizes, cause)
