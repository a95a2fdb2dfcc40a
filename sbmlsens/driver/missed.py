"""What each entry's samples may have missed: by the pilot's search, and by the outliers that other rows have met."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sbmlsens.runtime.hidden import Hidden, missed_by, samples_to_miss, unmet
from sbmlsens.runtime.jobs import Job
from sbmlsens.runtime.ledger import Ledger

_OUTLIER = 8  # a sample is an outlier if it is so many times the size that the bulk of the paths could give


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
    """Return what the rare paths that the pilot found may carry, unless a job's weighted paths reach them.

    `carried` takes sizes from the targets that were searched to those that are judged.
    """
    probed = np.zeros(len(ledger.count), dtype=bool)
    reached = np.zeros(hidden.by_paths.shape[1:], dtype=bool)
    for job in jobs:
        probed[job.columns] = job.probes_channels
        reached[:, job.columns] = job.reaches_rare[:, None]
    sizes = carried(np.where(reached, 0.0, hidden.sizes(probed)))
    samples = np.maximum(ledger.samples, 1)
    return Missed(missed_by(samples, sizes), samples_to_miss(tolerable, sizes) / samples)


@np.errstate(all="ignore")
def by_other_columns(ledger: Ledger, unseen_size: np.ndarray, scale: np.ndarray, tolerable: np.ndarray) -> Missed:
    """Return what an entry may miss because another column of its target has met outliers, in more samples.

    The outliers are taken to move the entry by as much as the other column's standard error, both times |θ|.
    """
    _, second, _, fourth = ledger.moments
    count = ledger.count
    comparable = ~np.isin(np.arange(len(count)), list(ledger.weighted)) & (scale > 0)
    has_outliers = comparable & (fourth > second * (_OUTLIER * unseen_size) ** 2) & (unseen_size > 0)
    effects = np.nan_to_num(np.where(has_outliers, scale * np.sqrt(second) / count, 0.0), posinf=0.0)

    source = effects.argmax(axis=1)  # by target, the column whose outliers matter most
    source_count = count[source][:, None]
    outliers = np.nan_to_num(second**2 / fourth)  # about how many samples carry the variance
    chance = outliers[np.arange(len(second)), source][:, None] / source_count
    size = effects.max(axis=1, keepdims=True) / scale * unmet(count, chance)
    size = np.nan_to_num(np.where(comparable & (count < source_count), size, 0.0))
    return Missed(size, np.where(size > tolerable, source_count / count, 0.0))
