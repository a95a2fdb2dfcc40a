"""Choose the number of leaps for single paths, and measure the bias that is left.

The number doubles until the means and the variances stop moving, and agree with those of exact paths.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # which imports special on first use

from sbmlsens.engines.leaping.layout import LeapLayout
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.check import CERTAIN, Comparison, exact_path_work
from sbmlsens.methods.approximation.error_terms import check_work, checked_against
from sbmlsens.methods.approximation.gap import Gap, mean_of
from sbmlsens.methods.approximation.looks import averages_scarce_counts, look_at
from sbmlsens.methods.lna.means import means_by_moments
from sbmlsens.methods.simulation.notes import MOST_IN_MEAN, MOST_IN_VARIANCE, error_in_words, failure_in_words
from sbmlsens.methods.simulation.trial import Trial
from sbmlsens.problem.estimates import APPROXIMATE
from sbmlsens.problem.reduction.reduced import Reduced
from sbmlsens.problem.unseen import unseen_deviation
from sbmlsens.runtime.mean_job import USUAL_LEAPS, MeanJob
from sbmlsens.runtime.precision import UNSEEN
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import GROUPS, SECOND

MOST_LEAPS = 512
FINER = 4  # the ratio of the numbers of leaps that are compared
# The bias of the finer leaps, over the gap to the coarser. It is a third for a bias in proportion to a leap.
LEFT_BY_FINER = 0.5
_AIMED_AT = 0.25  # of the error that a row may have: doubling goes on until no more than this is certain
_FALSE_ALARMS = 0.001  # the chance that noise in any target passes for a gap
_ROUNDING = 1e-6  # of a mean: a smaller gap or spread is not told from 0

_FEWEST_PATHS = 512  # in a trial, which otherwise has as many as the answer
_MOST_PATHS = 2**18
_FIRST_PATH_WORK = 1e-4 * SECOND  # a guess, for sizing the first batches
_MOST_WORK = 20 * SECOND  # of one trial, once the first comparison has been made
_SHARE_OF_BUDGET = 1 / 8  # if that is less
_ENOUGH_EXACT_PATHS = 128  # which show a gap of a third of the spread
_MOST_FOR_CHECK = 1 * SECOND  # for so many, or for the moment equations


class _Error(NamedTuple):
    """A gap in the `mean` of each target that was asked for, and one in its `variance`, with their `cause`."""

    mean: Gap
    variance: Gap
    cause: str


@dataclass(frozen=True)
class Leaping:
    """Paths with so many `leaps` in a span, and what is known of their bias. The arrays go by target.

    `bias` is the whole of it, as a standard error. Of that, `shift` is the part whose sign is known and `unsigned` the
    other part that was seen; the rest is the noise of measuring them. `failures` is empty where a row passed its
    checks. So many `exact_paths` took part in those. One exact path takes `exact_work`.
    """

    leaps: int
    value: np.ndarray
    bias: np.ndarray
    shift: np.ndarray
    unsigned: np.ndarray
    failures: list[str]
    exact_paths: int
    exact_work: float

    @property
    def failed(self) -> np.ndarray:
        return np.array(self.failures) != ""

    def notes(self) -> list[str]:
        notes = []
        for bias, value, failure in zip(self.bias, self.value, self.failures, strict=True):
            note = f"{APPROXIMATE} by leaping: bias {error_in_words(bias, value)}, {checked_against(self.exact_paths)}"
            notes.append(f"{note}; {failure}" if failure else note)
        return notes


def choose_leaps(reduced: Reduced, has_spread: np.ndarray, paths: int, fixed: int | None, run: Runner) -> Leaping:
    """Return how to leap for an answer from so many `paths`. If the leaps are `fixed`, it only measures their bias.

    `has_spread` marks the targets whose variance matters too.
    """
    search = _Search(reduced, has_spread, paths, run)
    if fixed:
        return search.outcome(fixed, search.errors(fixed, FINER * fixed))
    leaps = USUAL_LEAPS
    while True:
        errors = search.errors(leaps, leaps // FINER)
        if search.has_settled(leaps, errors) or not search.can_double(leaps):
            return search.outcome(leaps, errors)
        leaps *= 2


class _Search:
    """Trials are about the inner targets, and errors about those that were asked for."""

    def __init__(self, reduced: Reduced, has_spread: np.ndarray, paths: int, run: Runner) -> None:
        self._reduced = reduced
        self._question = question = reduced.question
        self._has_spread = has_spread
        self._paths = int(np.clip(paths, _FEWEST_PATHS, _MOST_PATHS))
        self._run = run
        self._trials: dict[int, Trial] = {}
        self._process = question.translation.process()
        self._molecule = unseen_deviation(self._process, question.times)
        self._own = reduced.readout.members[:, 0] if reduced.readout else np.arange(question.targets)
        self._certain = max(-scipy.special.stdtrit(GROUPS - 1, _FALSE_ALARMS / len(has_spread)), CERTAIN)

    def errors(self, leaps: int, other_leaps: int) -> list[_Error]:
        """Return the errors that a trial with `other_leaps` shows, and then those that exact paths do."""
        trial, other = self._trial(leaps), self._trial(other_leaps)
        # Coarser leaps are wrong by the whole gap as well.
        factor = LEFT_BY_FINER if leaps > other_leaps else 1 + LEFT_BY_FINER
        means = self._gap_in_means(trial, other.means).scaled(factor)
        least_noise = np.hypot(UNSEEN * self._molecule**2 / trial.paths, (_ROUNDING * trial.mean) ** 2)
        variances = mean_of((trial.variances - other.variances)[self._own], least_noise[self._own])
        of_leaps = _Error(means, variances.scaled(factor), "the length of the leaps")
        return [of_leaps, self._of_exact_paths(trial, self._comparison)] if self._comparison else [of_leaps]

    def has_settled(self, leaps: int, errors: list[_Error]) -> bool:
        return bool(self._excess(self._trial(leaps), errors).max() <= _AIMED_AT)

    def can_double(self, leaps: int) -> bool:
        most_work = min(_MOST_WORK, _SHARE_OF_BUDGET * self._run.budget.work)
        return leaps < MOST_LEAPS and 2 * self._trial(leaps).work <= most_work

    def outcome(self, leaps: int, errors: list[_Error]) -> Leaping:
        trial = self._trial(leaps)
        of_leaps, *others = errors
        hides_noise = self._averages_scarce_counts(leaps)
        if hides_noise and not self._comparison:
            others = [self._of_fast_noise(trial)]
        unsigned = sum((np.abs(error.mean.size) for error in others), np.zeros(len(self._own)))
        parts = [*of_leaps.mean, unsigned]
        if hides_noise:  # finer leaps say nothing of that, so it is known only as well as the other check knows it
            parts += [error.mean.noise for error in others]
        return Leaping(
            leaps=leaps,
            value=self._reduced.means(trial.mean),
            bias=np.hypot.reduce(parts),
            shift=of_leaps.mean.size,
            unsigned=unsigned,
            failures=self._failures(trial, [of_leaps, *others]),
            exact_paths=self._comparison.paths if self._comparison else 0,
            exact_work=self._exact_work,
        )

    def _job(self, leaps: int) -> MeanJob:
        return MeanJob.leaping(self._question.translation, self._question.times, leaps)

    def _trial(self, leaps: int) -> Trial:
        if leaps not in self._trials:
            known = [trial.work / trial.paths * leaps / its_leaps for its_leaps, trial in self._trials.items()]
            path_work = max([*known, _FIRST_PATH_WORK])
            self._trials[leaps] = Trial.drawn(self._job(leaps), self._paths, path_work, self._run)
        return self._trials[leaps]

    def _excess(self, trial: Trial, errors: list[_Error]) -> np.ndarray:
        """Return the certain part of each error over what a row may have, as (error, mean or variance, target)."""
        most_in_mean = MOST_IN_MEAN * np.abs(self._reduced.means(trial.mean))
        most_in_variance = np.where(self._has_spread, MOST_IN_VARIANCE * trial.variance[self._own], math.inf)
        certain = np.array([[gap.beyond(self._certain) for gap in (error.mean, error.variance)] for error in errors])
        return rows.share_of(certain, np.array([most_in_mean, most_in_variance]))

    def _failures(self, trial: Trial, errors: list[_Error]) -> list[str]:
        failures = []
        for excess in np.moveaxis(self._excess(trial, errors), 2, 0):
            error, moment = np.unravel_index(excess.argmax(), excess.shape)
            failure = failure_in_words(("mean", "spread")[moment], errors[error].cause)
            failures.append(failure if excess.max() > 1 else "")
        return failures

    def _gap_in_means(self, trial: Trial, other_means: np.ndarray) -> Gap:
        """Compare with the inner targets' `other_means`, which are (target, group) or (target, 1)."""
        slopes = self._reduced.slopes(trial.mean)
        least_noise = np.hypot(math.sqrt(UNSEEN) * self._molecule / trial.paths, _ROUNDING * trial.mean)
        return mean_of(slopes @ (trial.means - other_means), abs(slopes) @ least_noise)

    @cached_property
    def _exact_work(self) -> float:
        first = next(iter(self._trials.values()))
        return exact_path_work(self._process, self._question.times, first.firings)

    @property
    def _most_for_check(self) -> float:
        return min(_MOST_FOR_CHECK, _SHARE_OF_BUDGET * self._run.budget.work)

    @cached_property
    def _comparison(self) -> Comparison | None:
        """Exact paths, if they are affordable. The fewest may take more than a usual check."""
        process, path_work = self._process, self._exact_work
        usual = min(check_work(self._run.budget), (self._paths + 1) * path_work)
        work = max(usual, min((_ENOUGH_EXACT_PATHS + 1) * path_work, self._most_for_check))
        comparison = Comparison(process, self._question.times, process.outputs, path_work, work, self._run)
        if not comparison.draw():
            return None
        first = next(iter(self._trials.values()))
        comparison.look_closer(first.mean.reshape(len(self._question.times), -1), in_any_case=True)
        return comparison

    def _of_exact_paths(self, trial: Trial, comparison: Comparison) -> _Error:
        """A comparison gives only the part of a gap that is beyond its noise. Where it has one, the rest is added."""
        by_time = (moment.reshape(len(self._question.times), -1) for moment in (trial.mean, trial.variance))
        mean, variance = by_time
        mean_gap, variance_share = (gap.ravel() for gap in comparison.gaps(mean, variance, trial.paths))
        paths = 1 / (1 / comparison.paths + 1 / trial.paths)  # one sample of this size has the noise of both
        noise = np.hypot(np.sqrt((trial.variance + UNSEEN * self._molecule**2 / paths) / paths), _ROUNDING * trial.mean)
        slopes = abs(self._reduced.slopes(trial.mean))
        means = Gap(slopes @ np.where(mean_gap > 0, mean_gap + CERTAIN * noise, 0.0), slopes @ noise)

        noise = np.hypot(trial.variance * math.sqrt(2 / paths), UNSEEN * self._molecule**2 / paths)
        noise = np.hypot(noise, (_ROUNDING * trial.mean) ** 2)
        # A share near 1 says that the exact variance is far the larger, even if the leaping paths have none.
        whole = np.maximum(trial.variance, variance_share * self._molecule**2)
        variance_gap = np.where(variance_share > 0, variance_share * whole + CERTAIN * noise, 0.0)
        return _Error(means, Gap(variance_gap[self._own], noise[self._own]), "exact paths, which differ")

    def _averages_scarce_counts(self, leaps: int) -> bool:
        simulator = self._job(leaps).simulator
        assert isinstance(simulator.layout, LeapLayout)
        return averages_scarce_counts(simulator.layout, look_at(self._question, simulator, self._run))

    def _of_fast_noise(self, trial: Trial) -> _Error:
        """Compare the means with those of the moment equations. Without those, anything may be wrong."""
        nothing = np.zeros(len(self._own))
        by_moments = means_by_moments(self._question, self._most_for_check, self._run)
        if by_moments is None:
            means = Gap(abs(self._reduced.slopes(trial.mean)) @ np.sqrt(trial.mean**2 + trial.variance), nothing)
        else:
            means = self._gap_in_means(trial, by_moments[:, None])
        return _Error(means, Gap(nothing, nothing), "the noise of scarce counts that are faster than the leaps")
