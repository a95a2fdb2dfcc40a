"""What each entry's samples may have missed: by the pilot's search, and by the outliers that other rows have met."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sbmlsens.runtime.hidden import Hidden, missed_by, samples_to_miss, unmet
from sbmlsens.runtime.jobs import Job
from sbmlsens.runtime.ledger import Ledger

_OUTLIER = 8  # times the size that the bulk could give a sample


@dataclass(frozen=True)
class Missed:
    """By entry: the `size` of what may be missing, and the factor by which samples must grow to make that tolerable."""

    size: np.ndarray
    growth: np.ndarray


NOTHING = Missed(np.zeros(()), np.zeros(()))


def by_search(
    hidden: Hidden,
    ledger: Ledger,
    jobs: Sequence[Job],
    tolerable: np.ndarray,
    carried: Callable[[np.ndarray], np.ndarray],
) -> Missed:
    """`carried` takes sizes from the targets that were searched to those that are judged."""
    probed, reached = np.zeros(len(ledger.count), dtype=bool), np.zeros(hidden.by_paths.shape[1:], dtype=bool)
    for job in jobs:
        probed[job.columns], reached[:, job.columns] = job.probes_channels, job.reaches_rare[:, None]
    sizes, samples = carried(np.where(reached, 0.0, hidden.sizes(probed))), np.maximum(ledger.samples, 1)
    return Missed(missed_by(samples, sizes), samples_to_miss(tolerable, sizes) / samples)


@np.errstate(all="ignore")
def by_sisters(ledger: Ledger, unseen_size: np.ndarray, scale: np.ndarray, tolerable: np.ndarray) -> Missed:
    """Outliers in one row are evidence for each row of that target that has fewer samples.

    The effect that they have there is taken to be the one that they have on their own row's standard error.
    """
    _, second, _, fourth = ledger.moments
    count = ledger.count
    plain = ~np.isin(np.arange(len(count)), list(ledger.weighted)) & (scale > 0)
    has_outliers = plain & (fourth > second * (_OUTLIER * unseen_size) ** 2) & (unseen_size > 0)
    effects = np.nan_to_num(np.where(has_outliers, scale * np.sqrt(second) / count, 0.0), posinf=0.0)
    targets, source = np.arange(len(second)), effects.argmax(axis=1)
    its_count = count[source][:, None]
    chance = np.nan_to_num(second**2 / fourth)[targets, source][:, None] / its_count
    size = np.where(plain & (count < its_count), effects.max(axis=1, keepdims=True) / scale * unmet(count, chance), 0.0)
    size = np.nan_to_num(size)
    return Missed(size, np.where(size > tolerable, its_count / count, 0.0))
