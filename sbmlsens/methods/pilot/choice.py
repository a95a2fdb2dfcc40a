"""Share the parameters between the likelihood ratio and probes, for the least work."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbmlsens.methods.contract import Findings
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.probe_schedule import Allocation
from sbmlsens.methods.pilot.probe_tuning import (
    ProbeTuning,
    after_trial,
    untried_probes,
)
from sbmlsens.methods.pilot.ratio_tuning import RatioTuning, tune_ratio
from sbmlsens.methods.pilot.trials import Sizes
from sbmlsens.runtime.jobs import Job
from sbmlsens.runtime.work import SECOND

# Probes have heavier tails than the ratio, and their need is measured on the trial that tuned them.
_OPTIMISM = 1.25
_CUTS_TRIED = 32  # the work changes slowly from one cut to the next, so a large model need not try all
_WORK_OF_A_TRIAL = 0.01 * SECOND  # a trial of probes takes at least this, so it cannot pay if the ratio needs less
_MOST_SAMPLES_TO_TRUST = 1000  # a column whose ratio is trusted after so many samples fired often enough in a trial


class Split(NamedTuple):
    """The columns for the likelihood ratio, and those for probes."""

    by_ratio: np.ndarray
    probed: np.ndarray


@dataclass(frozen=True)
class Choice:
    """Both estimators as their trials left them, for some `columns`."""

    ratio: RatioTuning
    probes: ProbeTuning
    sizes: Sizes
    columns: np.ndarray

    def split(self, invalid: Collection[int] = ()) -> Split:
        """Return the cheapest split in which the `invalid` columns go to probes."""
        return self._split(invalid) if invalid else self._usual_split

    @cached_property
    def _usual_split(self) -> Split:
        return self._split(())

    def _split(self, invalid: Collection[int]) -> Split:
        need = np.where(np.isin(self.columns, list(invalid)), np.inf, self._ratio_need())
        if not self.probes.trials:  # nothing is known of probes, so they get only what the ratio cannot take
            return Split(self.columns[need < np.inf], self.columns[need == np.inf])
        in_step = self.probes.pilot.budget.samples is not None
        return cheapest_split(self.columns, need, self.ratio.job.cost, self.probes.allocation, in_step)

    def jobs(self, invalid: Collection[int]) -> list[Job]:
        by_ratio, probed = self.split(invalid)
        jobs: list[Job] = []
        if by_ratio.size:
            jobs.append(self.ratio.job.only(by_ratio))
        if probed.size:
            jobs.append(self.probes.job(probed))
        return jobs

    def deserves_another_trial(self) -> bool:
        probed = self.split().probed
        return probed.size > 0 and self.probes.deserves_another_trial(probed)

    def with_another_trial(self) -> "Choice":
        probes = after_trial(replace(self.probes, sizes=self.sizes), self.columns)
        return replace(self, probes=probes, sizes=probes.sizes)

    def work(self) -> float:
        """Return the work that the run is expected to take."""
        by_ratio, probed = self.split()
        samples = self.probes.pilot.budget.samples
        ratio_samples = self._ratio_need()[np.isin(self.columns, by_ratio)].max(initial=0.0)
        probes = self.probes.allocation(probed)
        if samples is not None:
            ratio_cost = self.ratio.job.cost if by_ratio.size else 0.0
            return samples * (ratio_cost + probes.cost)
        return float(ratio_samples * self.ratio.job.cost + probes.samples * probes.cost)

    def work_by_column(self) -> np.ndarray:
        """Return what each parameter would take if it alone had to be precise, by the cheaper estimator."""
        return np.nan_to_num(np.fmin(*self.findings().predicted_work.values()), nan=np.inf)

    def ratio_work(self) -> float:
        """Return the ratio's work for its hardest column, among those whose channels fire often enough to tell."""
        measured = self.ratio.fewest[self.columns] <= _MOST_SAMPLES_TO_TRUST
        return float(self._ratio_need()[measured].max(initial=0.0)) * self.ratio.job.cost

    def findings(self) -> Findings:
        """Return the pilot's findings, with each method's work for each parameter if it alone had to be precise."""
        pilot = self.probes.pilot
        by_ratio, by_probes = np.full((2, len(pilot.question.parameters)), np.nan)
        by_ratio[self.columns] = self._ratio_need() * self.ratio.job.cost
        base_cost = pilot.base.costs.base(self.columns, self.probes.guide)
        if self.probes.trials:
            for column in self.columns:
                alone = self.probes.allocation(np.array([column]), base_cost)
                by_probes[column] = _OPTIMISM * alone.samples * alone.cost
        predicted = {"girsanov": by_ratio, "ipa": by_probes}
        return replace(pilot.findings(), variance_left=self.ratio.variance_left, predicted_work=predicted)

    def _ratio_need(self) -> np.ndarray:
        return self.ratio.need(self.columns, self.sizes.tolerance(self.probes.pilot, self.columns))


def first_choice(pilot: Pilot, columns: np.ndarray) -> Choice:
    """Try the likelihood ratio, and then probes, unless the ratio needs less work than their trial would."""
    ratio = tune_ratio(pilot)
    sizes = Sizes(ratio.trial.mean, ratio.trial.error)
    choice = Choice(ratio, untried_probes(pilot, columns), sizes, columns)
    ratio_work = ratio.need(columns, sizes.tolerance(pilot, columns)).max() * ratio.job.cost
    # The need is that of the default precision. Any other goal may take far more work, so probes are always tried.
    is_default = pilot.budget.precision.rtol is None and pilot.budget.samples is None
    if is_default and ratio_work < _WORK_OF_A_TRIAL:
        return choice
    return choice.with_another_trial()


def cheapest_split(
    columns: np.ndarray,
    need: np.ndarray,
    cost: float,
    probing: Callable[[np.ndarray], Allocation],
    in_step: bool,
) -> Split:
    """Return the split with the least work, given the ratio's `need` by column and the `cost` of its sample.

    One path gives the ratio for every parameter, so it takes all whose need is under some cut.
    `probing` prices the rest. If the jobs go `in_step`, both draw the same number of samples.
    """

    def work(cut: float) -> float:
        probes = probing(columns[need > cut])
        probe_samples = probes.samples * _OPTIMISM
        if in_step:
            return max(cut, probe_samples) * ((cost if cut else 0.0) + probes.cost)
        return cut * cost + probe_samples * probes.cost

    cuts = np.unique(need[need < np.inf])
    tried = np.linspace(0, len(cuts) - 1, min(len(cuts), _CUTS_TRIED)).astype(int)
    best = min([0.0, *cuts[np.unique(tried)]], key=work)
    return Split(columns[need <= best], columns[need > best])
