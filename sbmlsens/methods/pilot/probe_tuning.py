"""Tune the probes on trials: where the guide pays, how many probes to launch, and when."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.estimators.pairs import add_probes
from sbmlsens.methods.estimators.probes import ProbeDesign, ProbeJob, Schedule
from sbmlsens.methods.pilot.allowance import FEWEST_IN_STAGE, stage_work
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.probe_schedule import Allocation, Needs, allocate, first_schedule, move_probes
from sbmlsens.methods.pilot.trials import Sizes, Trial, record_estimate, run_trial
from sbmlsens.methods.variance.guide import Guide
from sbmlsens.methods.variance.multiples import fit_multiples, product_sums
from sbmlsens.runtime.precision import UNSEEN
from sbmlsens.runtime.stages import TRIAL
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.floats import TINY

_FIRST_PROBES = 2.0  # the first trial launches so many probes on a path for each parameter
_FIRST_PROBES_IN_ALL = 16  # but at most so many for all parameters together
_MOST_TRIALS = 3  # of probes, in one plan
_RUN_OVER_TRIAL = 50  # another trial is worth its work if the run will take so many times as long as the last
_LONGEST_TRIAL = 2 * SECOND  # no trial follows one that took this long
# The base path's noise is the difference of two noisy figures, so it is taken to be at least the probes' over this.
_PROBE_NOISE_OVER_BASE = 50
_BORROWED_PROBES = 4  # each bin counts so many more probes of average length, which steadies the cost where it had few

_PLAIN, _GUIDED = range(2)  # the first axis of a trial's sums


@dataclass(frozen=True)
class ProbeTuning:
    """What trials have shown of the probes. Arrays cover every parameter, whether or not it was tried.

    `fixed` says that a user set the number of probes. `guided` and `multiples` are those of
    `ProbeDesign`. `last_work` is the work of the last of so many `trials`.
    """

    pilot: Pilot
    fixed: bool
    schedule: Schedule
    guide: Guide | None
    guided: np.ndarray
    multiples: np.ndarray
    needs: Needs
    sizes: Sizes
    trials: int = 0
    last_work: float = 0.0

    def allocation(self, columns: np.ndarray, base_cost: float | None = None) -> Allocation:
        """Return the cheapest way to sample `columns` together."""
        if not columns.size:
            return Allocation(np.zeros(0), 0.0, 0.0)
        base_cost = base_cost or self.pilot.base.costs.base(columns, self.guide)
        probes = self.schedule.probes[:, columns].sum(axis=0)
        work = self.schedule.work[:, columns].sum(axis=0)
        return allocate(self.needs.of(columns), probes, work, base_cost, self.fixed, self.pilot.budget.work)

    def deserves_another_trial(self, columns: np.ndarray) -> bool:
        budget = self.pilot.budget
        allocation = self.allocation(columns)
        run_work = min((budget.samples or allocation.samples) * allocation.cost, budget.work)
        worth_it = run_work > _RUN_OVER_TRIAL * self.last_work
        return worth_it and self.trials < _MOST_TRIALS and self.last_work < _LONGEST_TRIAL

    def job(self, columns: np.ndarray) -> ProbeJob:
        """Return the job for the main run."""
        return self.job_on(replace(self.allocated_schedule(columns), flexible=not self.fixed), columns)

    def allocated_schedule(self, columns: np.ndarray) -> Schedule:
        return _scaled(self.schedule, columns, self.allocation(columns).levels)

    def job_on(self, schedule: Schedule, columns: np.ndarray) -> ProbeJob:
        pilot, fit = self.pilot, self.pilot.fit
        guide = self.guide if self.guided[:, columns].any() else None
        # A probe can have any effect that chance has, and that the guide does not account for.
        variance = pilot.survey.outputs.var(axis=1)
        if guide and fit:
            variance = np.minimum(variance, fit.variance)
        helped = fit.helped if fit else np.zeros(len(variance), dtype=bool)
        design = ProbeDesign(schedule, guide, self.guided, self.multiples, pilot.spread(variance), helped)
        return ProbeJob(pilot.base, design, columns)


def _affordable_probes(pilot: Pilot) -> float:
    """Return how many probes a path of the first trial can launch in all, within a stage's work."""
    in_paths = stage_work(pilot.budget) / FEWEST_IN_STAGE / pilot.base.costs.path
    return float(np.clip(in_paths, _FIRST_PROBES, _FIRST_PROBES_IN_ALL))


def untried_probes(
    pilot: Pilot, columns: np.ndarray, probes: float | None = None, sizes: Sizes | None = None
) -> ProbeTuning:
    """Return the first guess. `probes` fixes their number; `sizes` is what other trials have found."""
    shape = pilot.question.structure.zero.shape
    schedule = first_schedule(pilot, probes or min(_FIRST_PROBES, _affordable_probes(pilot) / len(columns)))
    guide = pilot.fit.guide if pilot.fit else None
    return ProbeTuning(
        pilot=pilot,
        fixed=probes is not None,
        schedule=schedule,
        guide=guide,
        guided=np.full(shape, guide is not None),
        multiples=np.zeros(shape),
        needs=Needs(*np.zeros((3, shape[1]))),
        sizes=sizes or Sizes.unknown(shape),
    )


class _Sums(NamedTuple):
    """What a trial keeps. The first two are for each of _PLAIN and _GUIDED."""

    products: np.ndarray  # for `fit_multiples`
    squares: np.ndarray  # of the probes' terms, by entry and bin
    probes: np.ndarray  # by bin
    steps: np.ndarray  # of the probes, by bin


def after_trial(tuning: ProbeTuning, columns: np.ndarray) -> ProbeTuning:
    """Run a trial for `columns`, and return the tuning with what it showed."""
    pilot = tuning.pilot
    is_first = tuning.trials == 0
    schedule = tuning.schedule if is_first else tuning.allocated_schedule(columns)
    job = tuning.job_on(schedule, columns)
    means, count, work = run_trial(pilot, job, partial(_draw, job), TRIAL + 1 + tuning.trials, tuning.trials)
    fitted = fit_multiples(means.products)

    guided = _entries_to_guide(job, tuning.guided[:, columns], fitted.variance)
    trial = Trial(_pick(fitted.mean, guided), _pick(fitted.variance, guided), job.unseen_probe(), count)
    record_estimate(pilot, job, trial)
    sizes = tuning.sizes.with_trial(trial, columns)
    tolerance = sizes.tolerance(pilot, columns)

    guide = tuning.guide
    if is_first and job.design.guide and _cheaper_unguided(tuning, job, trial, fitted.variance[_PLAIN], tolerance):
        guide = None
        guided = np.zeros_like(guided)

    learnt = replace(
        tuning,
        schedule=replace(schedule, cost=_probe_costs(job, means, count)),
        guide=guide,
        guided=_with_columns(tuning.guided, columns, guided),
        multiples=_with_columns(tuning.multiples, columns, _pick(fitted.multiple, guided)),
        sizes=sizes,
        trials=tuning.trials + 1,
        last_work=work,
    )
    need = _pick(fitted.variance, guided) / tolerance**2
    by_bin = _pick(means.squares, guided[:, :, None]) / tolerance[:, :, None] ** 2
    return _rescheduled(learnt, columns, need, by_bin, tolerance, count)


def _entries_to_guide(job: ProbeJob, guided: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the entries that were `guided` in a trial of the `job`, and whose `variance` was no higher for it."""
    if not job.design.guide:
        return np.zeros_like(guided)
    return guided & (variance[_GUIDED] <= variance[_PLAIN])


def _cheaper_unguided(
    tuning: ProbeTuning, job: ProbeJob, trial: Trial, plain_variance: np.ndarray, tolerance: np.ndarray
) -> bool:
    """Return whether the guide costs the `job` more work than it saves."""
    plain_cost = replace(tuning, guide=None).job_on(job.design.schedule, job.columns).cost
    return _total_need(plain_variance, tolerance) * plain_cost < _total_need(trial.variance, tolerance) * job.cost


def _rescheduled(
    tuning: ProbeTuning, columns: np.ndarray, need: np.ndarray, by_bin: np.ndarray, tolerance: np.ndarray, count: int
) -> ProbeTuning:
    """Move probes between the bins of time, and set the needs.

    A trial of `count` samples gave each entry's `need`, and the part of it from the probes `by_bin`.
    """
    schedule = tuning.schedule
    from_probes = by_bin.sum(axis=2)
    from_base = np.maximum(need - from_probes, from_probes / _PROBE_NOISE_OVER_BASE)
    # The trial may have missed a probe with a large effect, and then its variance.
    missed = (tuning.job_on(schedule, columns).unseen_probe() / tolerance) ** 2 / count

    factors = np.ones((len(schedule.intensity), len(columns)))
    if not tuning.fixed:
        launched = schedule.probes[:, columns] * count
        factors = move_probes(launched, by_bin.max(axis=0).T * count, schedule.cost[:, columns])
    moved = _scaled(schedule, columns, factors)

    from_moved_probes = (by_bin / factors.T).sum(axis=2) + missed
    from_unseen = np.sqrt(UNSEEN) * tuning.job_on(moved, columns).unseen_probe() / tolerance
    needs = Needs(
        base=_with_columns(tuning.needs.base, columns, from_base.max(axis=0)),
        probes=_with_columns(tuning.needs.probes, columns, from_moved_probes.max(axis=0)),
        unseen=_with_columns(tuning.needs.unseen, columns, from_unseen.max(axis=0)),
    )
    return replace(tuning, schedule=moved, needs=needs)


def _probe_costs(job: ProbeJob, means: _Sums, count: int) -> np.ndarray:
    """Return the work of a probe, as (bin, parameter). A trial knows it well only for all parameters together."""
    typical = means.steps.sum() / max(means.probes.sum(), TINY)
    steps = (means.steps + _BORROWED_PROBES * typical / count) / (means.probes + _BORROWED_PROBES / count)
    by_bin = job.prober.overhead(typical) + job.prober.simulator.cost * steps
    return np.repeat(by_bin[:, None], job.design.schedule.cost.shape[1], axis=1)


def _total_need(variance: np.ndarray, tolerance: np.ndarray) -> float:
    return float((variance / tolerance**2).max(axis=0).sum())


def _pick(both: np.ndarray, guided: np.ndarray) -> np.ndarray:
    return np.where(guided, both[_GUIDED], both[_PLAIN])


def _with_columns(array: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    changed = array.copy()
    changed[..., columns] = values
    return changed


def _scaled(schedule: Schedule, columns: np.ndarray, factors: np.ndarray) -> Schedule:
    intensity = _with_columns(schedule.intensity, columns, schedule.intensity[:, columns] * factors)
    return replace(schedule, intensity=intensity)


def _draw(job: ProbeJob, stream: np.ndarray, watch: Watch) -> _Sums:
    """Sample with the guide and without it, from the same probes."""
    run, launches = job.run_paths(stream, watch)
    bins = len(job.design.schedule.edges) - 1
    values = np.stack([np.zeros_like(run.values), run.values])
    squares = np.zeros((*values.shape[:3], bins))
    launched, steps = np.zeros((2, bins))
    for probes, bin_of, (effect, predicted, taken) in job.run_probes(launches, watch):
        by_bin = replace(probes, sample=bin_of)
        for form in (_PLAIN, _GUIDED):
            add_probes(values[form], job.derivatives, probes, effect, predicted, form == _GUIDED)
            add_probes(squares[form], job.derivatives, by_bin, effect, predicted, form == _GUIDED, squared=True)
        launched += np.bincount(bin_of, minlength=bins)
        steps += np.bincount(bin_of, taken, bins)
    return _Sums(product_sums(values, run.martingale), squares, launched, steps)
