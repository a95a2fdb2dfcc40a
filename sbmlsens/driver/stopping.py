"""The intervals, and when they are good enough."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from sbmlsens.driver import missed
from sbmlsens.driver.delta import Delta
from sbmlsens.problem.readout import Readout
from sbmlsens.runtime.hidden import Hidden
from sbmlsens.runtime.jobs import Assessment, Job
from sbmlsens.runtime.ledger import Ledger
from sbmlsens.runtime.precision import UNSEEN, WORK_AT_ZERO, Z95, Precision, least_samples
from sbmlsens.runtime.work import SECOND

# A variance that rests on fewer samples than this is believed only with a margin, the wider the fewer.
_FEW, _MARGIN = 25, 3.0
_WORTH_NAMING = 0.02  # of such a row's standard error: rare paths that may carry so much are the likely cause
# A statistic that is still 0/0 after so many samples, or so much work, is given up.
_PATIENT_SAMPLES, _PATIENT_WORK = 100_000, 2 * SECOND


class Verdict:
    """Judges the ledger. All arrays are by entry, except `invalid`, by column.

    The variance counts a few extra samples as large as those that carry it, and a few as large as
    one not seen yet could be. That is nothing to a well-behaved run, and keeps a run of rare events
    from claiming a tight interval. The standard error is also at least what rare paths may carry.
    `growth` is the factor by which an entry's samples should grow. With a `readout`, entries are its outputs,
    and `statistic` has the value of those that read several means.
    """

    def __init__(
        self,
        ledger: Ledger,
        jobs: Sequence[Job],
        zero: np.ndarray,
        scale: np.ndarray,
        precision: Precision,
        hidden: Hidden | None = None,
        readout: Readout | None = None,
    ) -> None:
        assessment, least = _assess(ledger, jobs)
        carried: Callable[[np.ndarray], np.ndarray] = np.asarray
        value = np.full(zero.shape, np.nan)
        if readout:
            delta = Delta(ledger, _with_spans(readout, jobs, len(scale)))
            ledger, carried = delta.ledger, delta.carried
            value = np.where(readout.is_statistic[:, None], delta.value, np.nan)
            shortfall = np.asarray(assessment.shortfall)[readout.members].max(axis=1)
            assessment = replace(assessment, unseen_size=carried(assessment.unseen_size), shortfall=shortfall)
        self.statistic = value
        mean, second, _, fourth = ledger.moments
        count = ledger.count.astype(float)
        unseen_square = assessment.unseen_size**2
        self.invalid = np.asarray(assessment.invalid)

        with np.errstate(all="ignore"):
            typical_square = np.where(second > 0, fourth / second, 0.0)  # of a sample that carries the variance
            squares = second + UNSEEN * (typical_square + unseen_square)
            self.estimate = np.where(zero, 0.0, np.where(count > 0, mean, np.nan))
            self.stderr = np.where(zero, 0.0, np.where(count > 1, np.sqrt(squares / (count * (count - 1))), np.nan))
            self.rare = ~zero & (second < _FEW * typical_square) & (typical_square > unseen_square)
            self.unseen = ~zero & (second == 0) & (assessment.unseen_size > 0)
            self.unfired = ~zero & (assessment.shortfall > 1)

            half_width = Z95 * self.stderr
            usual = precision.allowed(self.estimate, self.stderr, scale)
            allowed = np.maximum(usual, precision.allowed_if_unmoved(self.estimate, self.stderr, scale, value))
            excess = np.nan_to_num(half_width / allowed, posinf=np.inf)
            for_precision = _growth_to_narrow(excess, share_seen=np.nan_to_num(second / squares))
            share_of_few = second / (_FEW * typical_square)
            margin = _MARGIN - (_MARGIN - 1) * share_of_few
            for_margin = np.where(self.rare, np.minimum(1 / share_of_few, (margin * excess) ** 2), 0.0)
            sisters = missed.by_sisters(ledger, assessment.unseen_size, scale, allowed / Z95)
            search = missed.by_search(hidden, ledger, jobs, allowed / Z95, carried) if hidden else missed.NOTHING
            self.outliers_beside = ~zero & (sisters.size > self.stderr)
            self.suspected = ~zero & (search.size > np.where(self.rare, _WORTH_NAMING, 1.0) * self.stderr)
            self.stderr = np.where(zero, 0.0, reduce(np.maximum, (self.stderr, sisters.size, search.size)))
            half_width = Z95 * self.stderr
            wanted = reduce(np.maximum, (for_precision, for_margin, sisters.growth, search.growth))
            unscaled = precision.unscaled(self.estimate, self.stderr, scale)
            wanted = np.where(unscaled, np.fmin(wanted, WORK_AT_ZERO / np.float64(ledger.work)), wanted)
            growth = reduce(np.maximum, (wanted, assessment.shortfall, least / count))
        growth = np.where(np.isfinite(half_width) & ~np.isnan(growth), growth, np.inf)
        self.endless = ~zero & (hidden.endless[:, None] if hidden else False)  # more samples would be wasted
        self.undefined = ~zero & (count > 0) & ~np.isfinite(self.estimate) & bool(readout)
        given_up = self.undefined & ((count > _PATIENT_SAMPLES) | (ledger.work > _PATIENT_WORK))
        self.growth = np.where(zero | given_up | (self.endless & (count > 0)), 0.0, growth)
        self.done = (self.growth <= 1) & ~self.endless & ~self.undefined
        self.unmoved = self.done & ~zero & (half_width > usual) & (allowed > usual)
        wide = self.done & ~zero & ~self.unmoved & (half_width > precision.asked(self.estimate))
        self.slight, self.unscaled = wide & ~unscaled, wide & unscaled


def _with_spans(readout: Readout, jobs: Sequence[Job], columns: int) -> Readout:
    spans = np.broadcast_to(readout.spans, (2, columns)).copy()
    for job in jobs:
        if job.span:
            spans.T[job.columns] = job.span
    return replace(readout, spans=spans)


def _assess(ledger: Ledger, jobs: Sequence[Job]) -> tuple[Assessment, np.ndarray]:
    """Return the jobs' assessments side by side, and by column the fewest samples to stop at."""
    unseen_size, shortfall = np.zeros((2, len(ledger.output_sums), len(ledger.count)))
    invalid = np.zeros(len(ledger.count), dtype=bool)
    least = np.full(len(ledger.count), np.inf)  # until a job vouches for the column
    for job in jobs:
        own = job.columns
        found = job.assess(ledger.diagnostics[:, :, own], np.maximum(ledger.count[own], 1.0))
        unseen_size[:, own], shortfall[:, own], invalid[own] = found.unseen_size, found.shortfall, found.invalid
        least[own] = least_samples(job.cost)
    return Assessment(unseen_size, shortfall, invalid), least


def _growth_to_narrow(excess: np.ndarray, share_seen: np.ndarray) -> np.ndarray:
    """Return the factor g on the samples that takes a half-width from `excess` times the allowed one down to it.

    The variance that was seen falls as 1/g, and that which stands for unseen samples as 1/g².
    """
    seen = share_seen * excess**2
    growth = seen / 2 + np.sqrt(seen**2 / 4 + (excess**2 - seen))
    return np.where(excess < np.inf, growth, np.inf)
