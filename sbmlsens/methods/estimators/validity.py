"""When a likelihood ratio can be believed."""

import numpy as np

from sbmlsens.engines.exact.failures import refuse
from sbmlsens.problem.question import Question

# Until the channels that carry a parameter have fired about this often, samples agree on a wrong value.
LEAST_FIRINGS = 300


@np.errstate(all="ignore")
def assess_ratio(
    exposure: np.ndarray, information: np.ndarray, count: np.ndarray | int, values: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return how large the score of a path not seen yet may be, and the factor by which firings fall short.

    The sums are over `count` paths. A score has the variance information/count, and one rare firing
    adds about information/exposure to it. exposure²/information counts the firings that carry the
    derivative: for mass action it is their expected number, and it falls toward 0 wherever λ is
    nearly 0 and ∂λ is not. Where no channel was live, a firing is taken to add one over the parameter's value.
    """
    one_firing = np.where(exposure > 0, information / exposure, 1 / np.abs(values))
    unseen_score = np.sqrt(one_firing**2 + information / count)
    shortfall = np.where(exposure > 0, LEAST_FIRINGS * one_firing / exposure, np.inf)
    return unseen_score, shortfall


def refuse_invalid(question: Question, invalid: np.ndarray, method: str = "girsanov") -> None:
    """Raise for the parameters in the mask `invalid`, if there are any."""
    reason = f"{method} is invalid for it, as a channel has rate 0 where its derivative is not (as at a value of 0)"
    refuse(question.parameters, invalid, reason, "auto" if question.order == 1 else "fsp")
