"""The intervals, and when they are good enough."""

from collections.abc import Sequence

import numpy as np

from sbmlsens.estimators.base import Job
from sbmlsens.estimators.precision import UNSEEN, Z95, Precision, least_samples
from sbmlsens.sampling.ledger import Ledger

# A variance that rests on fewer samples than this is believed only with a wide margin.
_FEW, _MARGIN = 25, 3.0


class Verdict:
    """Judges the ledger. All arrays are by entry, except `invalid`, by column.

    The variance counts a few extra samples as large as those that carry it, and a few as large as
    one not seen yet could be. That is nothing to a well-behaved run, and keeps a run of rare events
    from claiming a tight interval. `growth` is the factor by which an entry's samples should grow.
    """

    def __init__(
        self, ledger: Ledger, jobs: Sequence[Job], zero: np.ndarray, scale: np.ndarray, precision: Precision
    ) -> None:
        mean, second, _, fourth = ledger.moments
        unit, shortfall = np.zeros_like(mean), np.zeros_like(mean)
        least = np.full(len(ledger.count), np.inf)  # until a job vouches for the column
        self.invalid = np.zeros(len(ledger.count), dtype=bool)
        count = ledger.count.astype(float)
        for job in jobs:
            own = job.columns
            found = job.assess(ledger.diagnostics[:, :, own], np.maximum(count[own], 1))
            unit[:, own], shortfall[:, own], self.invalid[own] = found.unit, found.shortfall, found.invalid
            least[own] = least_samples(job.cost)

        with np.errstate(all="ignore"):
            typical = np.where(second > 0, fourth / second, 0.0)  # the square of a sample that carries the variance
            spread = second + UNSEEN * (typical + unit**2)
            self.estimate = np.where(zero, 0.0, np.where(count > 0, mean, np.nan))
            self.stderr = np.where(zero, 0.0, np.where(count > 1, np.sqrt(spread / (count * (count - 1))), np.nan))
            self.rare = ~zero & (second < _FEW * typical) & (typical > unit**2)
            self.unseen = ~zero & (second == 0) & (unit > 0)
            self.unfired = ~zero & (shortfall > 1)
            half_width = Z95 * self.stderr
            excess = np.nan_to_num(half_width / precision.allowed(self.estimate, self.stderr, scale), posinf=np.inf)
            # The part of the width that stands for unseen samples falls as 1/n, the rest as 1/√n.
            seen = np.nan_to_num(second / spread) * excess**2
            growth = seen / 2 + np.sqrt(seen**2 / 4 + (excess**2 - seen))
            margin = np.minimum(_FEW * typical / second, (_MARGIN * excess) ** 2)
            growth = np.maximum(np.where(excess < np.inf, growth, np.inf), np.where(self.rare, margin, 0.0))
            growth = np.maximum(np.maximum(growth, shortfall), least / count)
        self.growth = np.where(
            zero, 0.0, np.where(np.isfinite(half_width), np.nan_to_num(growth, nan=np.inf, posinf=np.inf), np.inf)
        )
        self.done = self.growth <= 1
        self.negligible = self.done & ~zero & (half_width > precision.asked(self.estimate))
