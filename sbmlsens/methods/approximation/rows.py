"""What every approximate answer shares: how its error is judged, and how its rows say so."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sbmlsens.errors import listing, warn
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.precision import Z95, Precision, largest_effect
from sbmlsens.support.text import significant

# Of the error that the precision allows a sampled approximation: sampling's share and the bias's. Their squares make 1.
FOR_SAMPLING, FOR_BIAS = 0.8, 0.6
_TOO_SLIGHT_TO_TELL = 1e-4  # of the largest effect: the estimate of an error is no better than this


def largest(estimate: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the largest effect |θ S| by target, or the largest |S| where all parameters are at 0."""
    return (np.abs(estimate) * (np.abs(values) if values.any() else 1.0)).max(axis=1)


def share_of(size: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Return a ratio that is 0 for nothing of nothing, and infinite if it is unknown."""
    return np.where(size == 0, 0.0, np.nan_to_num(size / whole, nan=np.inf, posinf=np.inf))


def spread(share: np.ndarray, estimate: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return by entry an error that is a `share` of each target's largest effect, or of an entry that has no scale."""
    whole = np.maximum(largest_effect(estimate, np.zeros_like(estimate), np.abs(values)), np.abs(estimate))
    return np.where(whole > 0, share[:, None] * whole, 0.0)


def in_words(share: float) -> str:
    """One digit keeps the notes of a long table few."""
    if share >= 1:
        return "as large as the largest effect, or larger"
    if share < _TOO_SLIGHT_TO_TELL:
        return f"under {_TOO_SLIGHT_TO_TELL:.2%} of the largest effect"
    return f"about {significant(100 * share, 1):g}% of the largest effect"


def worst_error(found: Estimates, values: np.ndarray) -> float:
    """Return the widest half-width, as a share of its target's largest effect."""
    return float(share_of(largest(Z95 * found.stderr, values), largest(found.estimate, values)).max())


def excess(sampled: Estimates, bias: np.ndarray, precision: Precision, scale: np.ndarray) -> np.ndarray:
    """Return by entry the factor by which a `bias` exceeds its share of the error."""
    allowed = replace(precision, share=FOR_BIAS).allowed(sampled.estimate, sampled.stderr, scale)
    return np.where(precision.unscaled(sampled.estimate, sampled.stderr, scale), 0.0, share_of(bias, allowed))


def is_zero(found: Estimates) -> np.ndarray:
    return (found.estimate == 0) & (found.stderr == 0)


def with_bias(
    sampled: Estimates, bias: np.ndarray, is_small: np.ndarray, method: str, notes: Sequence[str]
) -> Estimates:
    """Put a `bias` into the intervals. The `notes`, and whether it `is_small`, go by target."""
    own = np.array(notes, dtype=object)[:, None]
    return replace(
        sampled,
        stderr=np.hypot(sampled.stderr, bias / Z95),
        converged=sampled.converged & (is_small[:, None] | (is_zero(sampled) & (bias == 0))),
        method=np.full(len(sampled.method), method, dtype=object),
        note=np.where(sampled.note == "", own, own + "; " + sampled.note),
    )


def warn_of_failure(what: str, failed: np.ndarray, question: Question, remedy: str) -> None:
    """`failed` marks the targets for which `what` is too far off."""
    if failed.any():
        outputs = np.array(question.outputs)[failed.reshape(len(question.times), -1).any(axis=0)]
        names = listing(f"'{name}'" for name in outputs)
        warn(f"{what} is not good enough for {names}; the notes say why. {remedy}")
