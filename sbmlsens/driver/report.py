"""Turn a ledger into estimates with notes, and warn of what happened in the run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sbmlsens.driver.sampler import Sampler
from sbmlsens.driver.stopping import Verdict
from sbmlsens.errors import warn
from sbmlsens.methods.contract import Estimator
from sbmlsens.problem.estimates import UNDEFINED_NOTE, UNMOVED_NOTE, ZERO_NOTE, Estimates, molecule_notes, with_remark
from sbmlsens.problem.reduction.reduced import Reduced
from sbmlsens.runtime.hidden import Hidden
from sbmlsens.runtime.ledger import Ledger
from sbmlsens.runtime.runner import PilotEstimate


def warn_of_endless(hidden: Hidden | None) -> None:
    for suspect in hidden.suspect[hidden.endless][-1:] if hidden else ():
        warn(
            f"Rare {suspect} grow too costly to follow, and may carry most of the answer, so no number of samples "
            "can vouch for it. Use an earlier time, or bound the growth."
        )


def _suspect_remarks(hidden: Hidden, verdict: Verdict) -> Iterator[tuple[str, np.ndarray]]:
    for suspect in dict.fromkeys(hidden.suspect[(verdict.suspected | verdict.endless).any(axis=1)]):
        own = (hidden.suspect == suspect)[:, None]
        yield f"the interval allows for rare {suspect}", own & verdict.suspected & ~verdict.endless
        yield f"rare {suspect} grow too costly to follow, and may carry far more", own & verdict.endless


def estimates_of(sampler: Sampler, reduced: Reduced, method: Estimator) -> Estimates:
    ledger, verdict, zero = sampler.ledger, sampler.verdict(), sampler.goal.zero
    methods = np.full(len(ledger.count), method.label, dtype=object)
    note = np.full(zero.shape, "", dtype=object)
    for job in sampler.jobs:
        methods[job.columns], note[:, job.columns] = job.methods, job.note
    sampled, undone = ledger.count > 0, ~verdict.done
    by_default = sampler.goal.precision.rtol is None
    question = reduced.question
    remarks: dict[str, np.ndarray] = {}
    if method.unbiased and question.order == 1:
        moved = ~reduced.in_all(~question.structure.initial)
        remarks = {text: moved & own for text, own in molecule_notes(question.process).items()}
    remarks |= {
        UNDEFINED_NOTE: verdict.undefined,
        UNMOVED_NOTE: verdict.unmoved,
        "precise beside the largest effect" if by_default else "negligible beside the largest effect": verdict.slight,
        "the parameter is 0, so the default precision asks no width; give rtol or atol": verdict.unscaled,
        "no samples: the run ended too soon": ~sampled,
        "too few firings of its channels to trust the interval": sampled & undone & verdict.unfired,
        "every sample was the same, so the interval allows for a rare other": sampled & undone & verdict.unseen,
        "a few samples dominate, so the interval may be too narrow": sampled & undone & verdict.rare,
        "another row of this output has outliers, which the interval allows for": sampled & verdict.outliers_beside,
    }
    remarks |= _suspect_remarks(sampler.hidden, verdict) if sampler.hidden else {}
    # A method that has just proved invalid has no estimate to give.
    lost = verdict.invalid & ~zero
    estimate, stderr = (np.where(lost, np.nan, found) for found in (verdict.estimate, verdict.stderr))
    samples = np.where(zero, 0, ledger.samples)
    means = reduced.means(ledger.means)
    if any(job.span for job in sampler.jobs):  # the pooled means mix both sides, which would add to a variance
        best = verdict.statistic[:, ledger.count.argmax()]
        means = np.where(np.isnan(best), means, best)
    found = Estimates(estimate, stderr, means, samples, verdict.done & ~lost, methods, note)
    for text, applies in remarks.items():
        found = with_remark(found, text, applies)
    found.note[zero], found.note[lost] = ZERO_NOTE, "the method proved invalid as the run ended"
    if reduced.readout is None:
        return found
    found = reduced.with_remarks(found, ledger.means)
    return reduced.with_burn_in(found, *_best_means(ledger), sampler.goal.precision)


@np.errstate(all="ignore")
def _best_means(joint: Ledger) -> tuple[np.ndarray, np.ndarray]:
    """Return the inner targets' means and their standard errors, from the column with the most samples."""
    column, count = joint.count.argmax(), joint.count.max()
    mean, second = joint.moments[:2, len(joint.output_sums) :, column]
    return mean, np.sqrt(second / (count - 1) / count)


def with_pilot_estimates(estimates: Estimates, rough_estimates: Sequence[PilotEstimate]) -> Estimates:
    """Fill each entry that has no interval from the pilot's latest estimate, the likelihood ratio's first."""
    best_last = sorted(rough_estimates, key=lambda rough: rough.method == "girsanov")
    for rough in reversed(best_last):
        filled = ~np.isfinite(estimates.stderr) & np.isfinite(rough.estimate)
        mean = estimates.mean if rough.mean is None else rough.mean
        estimates = replace(
            estimates,
            estimate=np.where(filled, rough.estimate, estimates.estimate),
            stderr=np.where(filled, rough.stderr, estimates.stderr),
            mean=np.where(np.isnan(estimates.mean), mean, estimates.mean),
            samples=np.where(filled, rough.samples, estimates.samples),
            method=np.where(filled.any(axis=0), rough.method, estimates.method),
            note=np.where(filled, "rough: from the pilot's paths, as the run ended before sampling", estimates.note),
        )
    return estimates
