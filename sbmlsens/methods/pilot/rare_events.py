"""Decide whether rare paths matter to a question, and if so give the columns that they make hard to a splitting job."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.methods.pilot.choice import Choice
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.rare_search import searcher_for
from sbmlsens.methods.pilot.splitting_trial import try_splitting
from sbmlsens.methods.pilot.trials import Sizes
from sbmlsens.methods.rare.closer import CloserLook, look_closer
from sbmlsens.methods.rare.splitting import SplittingJob
from sbmlsens.methods.rare.suspects import MARGIN
from sbmlsens.runtime.hidden import SAMPLE_SIZES, Hidden, missed_by
from sbmlsens.runtime.stages import CLOSER_SEARCH
from sbmlsens.runtime.work import SECOND

_SPLITTING_WORK = 1 * SECOND  # what a run of splitting takes, as a rule
_HARD_SHARE = 0.5  # rare paths are hard if meeting enough of them would take this share of the run's work
_LEAST_HARD_WORK = 2 * SECOND  # less is never hard: it takes about this to prepare for splitting and run it
_MOST_HARD_WORK = 5 * SECOND  # more is always hard
_CLOSER_WORK = 1 * SECOND  # the most that the second search takes
_CLOSER_SHARE_OF_BUDGET = 1 / 12  # it takes less if the budget is short
_MUST_LEAVE = 0.5  # trees must cut the work to this share, since a short trial understates their variance
_FEW_SAMPLES = 128  # what so few samples miss is about all that rare paths carry
_MET_IN_TRIALS = 1024  # what fewer samples than this would meet, the trials have met already


@dataclass(frozen=True)
class RarePlan:
    """What is `hidden` from plain samples, and a job that reaches it."""

    hidden: Hidden | None = None
    job: SplittingJob | None = None


class RareEvents:
    """The first search for a `choice` of plain estimators. `work` is about what its findings add to their run."""

    def __init__(self, choice: Choice, pilot: Pilot) -> None:
        self._choice = choice
        self._pilot = pilot
        self._searcher = searcher_for(pilot)
        self._all_columns = np.arange(len(pilot.question.parameters))
        self._suspects = first = self._searcher.first(choice.work(), pilot.budget.work)
        self.work = min(self._work_to_meet(first.hidden).max(), _SPLITTING_WORK) if first else 0.0

    def plan(self) -> RarePlan:
        """Search again if the first search found hard targets, and make a splitting job if the second agrees."""
        first, pilot = self._suspects, self._pilot
        if first is None:
            return RarePlan()
        hard_targets = self._hard(first.hidden).max(axis=1)
        if not hard_targets.any() or first.hidden.endless.any():
            return RarePlan(first.hidden)
        work = min(_CLOSER_WORK, _CLOSER_SHARE_OF_BUDGET * pilot.budget.work)
        closer = look_closer(self._searcher, pilot.base.scorer, first, hard_targets, CLOSER_SEARCH, work)
        if closer is None:
            return RarePlan(first.hidden)
        if not self._hard(closer.hidden)[:, self._splittable_columns()].any():
            return RarePlan(closer.hidden)
        return RarePlan(closer.hidden, self._splitting_job(closer))

    def _hard(self, hidden: Hidden) -> np.ndarray:
        """Return, by entry, whether plain samples would take too long to meet the rare paths."""
        return self._work_to_meet(hidden) > np.clip(
            _HARD_SHARE * self._choice.work(), _LEAST_HARD_WORK, _MOST_HARD_WORK
        )

    @np.errstate(all="ignore")
    def _work_to_meet(self, hidden: Hidden, estimate: np.ndarray | None = None) -> np.ndarray:
        """Return, by entry, the work of enough plain samples to average over the rare paths.

        A part m that n samples are about to meet adds about n m² to a sample's variance. With no better
        `estimate`, an entry is taken to be as large as its plain or its hidden part.
        """
        choice = self._choice
        fixed = self._pilot.budget.samples
        if estimate is None:
            carried = missed_by(np.full(len(self._all_columns), _FEW_SAMPLES), hidden.by_paths) / MARGIN
            estimate = np.maximum(np.abs(choice.sizes.estimate), carried)
        probed = choice.split().probed
        is_probed = np.isin(self._all_columns, probed)
        excess = hidden.sizes(is_probed) / self._tolerance(estimate)
        beyond_trials = (SAMPLE_SIZES * (SAMPLE_SIZES >= _MET_IN_TRIALS))[:, None, None]
        samples = np.where(excess > 1, beyond_trials * np.maximum(excess / MARGIN, 1) ** 2, 0.0).max(axis=0)
        if fixed is not None:  # then only what those would miss counts
            samples *= missed_by(np.full(len(self._all_columns), fixed), excess) > 1
        cost = np.where(is_probed, choice.probes.allocation(probed).cost, choice.ratio.job.cost)
        return np.where(np.isin(self._all_columns, choice.columns), np.nan_to_num(samples * cost), 0.0)

    def _tolerance(self, estimate: np.ndarray) -> np.ndarray:
        return Sizes(estimate, np.zeros_like(estimate)).tolerance(self._pilot, self._all_columns)

    def _splittable_columns(self) -> np.ndarray:
        """Return the columns that the likelihood ratio takes whole."""
        pilot = self._pilot
        valid = np.isfinite(pilot.survey.information[-1]) & ~pilot.question.structure.initial.any(axis=0)
        return np.intersect1d(self._choice.columns, np.flatnonzero(valid))

    def _splitting_job(self, closer: CloserLook) -> SplittingJob | None:
        """Return the job for the columns that a trial finds it cheaper for, and those that it does in passing."""
        pilot = self._pilot
        columns = self._splittable_columns()
        outputs = pilot.survey.outputs
        design = closer.design(outputs.mean(axis=1), pilot.spread(outputs.var(axis=1)))
        job = SplittingJob(pilot.base, design, columns)
        if (trial := try_splitting(pilot, job)) is None:
            return None
        estimate = self._choice.sizes.estimate.copy()
        estimate[:, columns] = np.where(job.reaches_rare[:, None], trial.mean, estimate[:, columns])
        work = trial.need(self._tolerance(estimate)[:, columns]) * job.cost
        to_meet = self._work_to_meet(closer.hidden, estimate).max(axis=0)[columns]
        plain = np.maximum(to_meet, self._choice.work_by_column()[columns])
        gains = (to_meet > _SPLITTING_WORK) & (work < _MUST_LEAVE * plain)
        return job.only(columns[work <= work[gains].max()]) if gains.any() else None
