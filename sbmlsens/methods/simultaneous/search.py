"""Choose the size of the moves and the number of leaps, by trials that grow until they can tell the bias."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sbmlsens.engines.watch import TooDearError
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.check import Comparison, exact_path_work
from sbmlsens.methods.approximation.error_terms import ErrorTerm, check_work
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.simultaneous.design import Design
from sbmlsens.methods.simultaneous.fast_noise import averages_scarce_counts, means_by_moments
from sbmlsens.methods.simultaneous.judge import Judge
from sbmlsens.methods.simultaneous.looks import look_at_paths
from sbmlsens.methods.simultaneous.moves import Mover
from sbmlsens.methods.simultaneous.pairs import LeapingPairs
from sbmlsens.methods.simultaneous.trial import Drawer, Trial
from sbmlsens.problem.question import Question
from sbmlsens.problem.unseen import unseen_deviation
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import CLOSE_PAIRS
from sbmlsens.runtime.work import BLOCK, SECOND
from sbmlsens.support.floats import TINY

_FIRST_SIZE = 0.025
_LARGEST_SIZE = 0.12  # beyond this even a plain power law bends too much
_SMALLEST_SIZE = 1e-6  # under this, rounding swamps a difference
_MOST_SIZE_CHANGE = 4.0  # from one trial to the next
_LEAST_SIZE_CHANGE = 1.15  # in shrinking
_LEAST_GAIN = 1.4  # in growing: less is not worth another trial
_MOST_LEAPS = 1024
_CHEAP_RUN = 0.5 * SECOND  # a run that is no dearer has no need of larger moves
_MOST_BEND = 0.6  # beyond this, the moves may have washed the effects out
_BEND_AIMED_AT = 0.3  # in growing the moves

_SPARE_PAIRS = 2 * BLOCK  # beyond the parameters, in each half of a trial
_SLIGHT_WORK = 0.03 * SECOND  # a trial's moved pairs may take this much in any case
_LEAST_GROWTH = 1.5  # of a trial's pairs over the last one's
_MOST_GROWTH = 4.0
_NOISE_AIMED_AT = 1.6  # a trial's standard errors over the final half-widths: it then has a fifteenth of the samples
_BIAS_AIMED_AT = 0.6  # of what is allowed, in shrinking the moves
_MOST_NUMBERS = 10_000_000  # that a trial's pairs may hold, which is 80 MB

_MARGIN_ON_BIAS = 1.25  # since the largest effect may turn out smaller than a trial found it
_LEAST_FOR_BIAS = 0.3  # of the allowed error: less would save sampling next to nothing
_MOST_FOR_BIAS = 0.75

_MOST_EXACT_PATHS = 1024  # more would be wasted on the few leaping paths that they are compared with
_ENOUGH_EXACT_PATHS = 128  # which show a gap of a third of the spread
_SHARE_FOR_CHECK = 0.3  # of the trials' work: the most for so many, or for the moment equations

_SHARE_OF_BUDGET = 0.4  # for all trials
_MOST_WORK = 120 * SECOND  # for all trials, however large the budget is
_LEAST_WORK = 1 * SECOND  # however small it is
_TRIAL_OVER_MOVED = 3.5  # the work of a whole trial over that of its moved pairs
_FIRST_COST = 1e-3 * SECOND  # of a pair, for sizing the first batches


@dataclass(frozen=True)
class Settings:
    """What a trial is run with. The last three say what the search may still change."""

    size: float
    leaps: int
    close_leaps: int
    pairs: int = 0
    may_grow: bool = True
    may_shrink: bool = True
    may_refine: bool = True
    shape: np.ndarray | float = 1.0

    @staticmethod
    def first(size: float | None, leaps: int = 0, close_leaps: int = 0) -> "Settings":
        """Return the settings to start from. A `size` that is given stays. Exact paths take no leaps."""
        is_free = size is None
        return Settings(size or _FIRST_SIZE, leaps, close_leaps, 0, is_free, is_free, may_refine=leaps > 0)

    def shrunk(self, factor: float, shape: np.ndarray | float) -> "Settings | None":
        size = self.size / float(np.clip(factor, _LEAST_SIZE_CHANGE, _MOST_SIZE_CHANGE))
        return (
            replace(self, size=size, shape=shape, may_grow=False)
            if self.may_shrink and size >= _SMALLEST_SIZE
            else None
        )

    def refined(self, moved_pairs_too: bool) -> "Settings | None":
        """Close pairs take from two to four times as many leaps as moved ones."""
        if not self.may_refine or self.close_leaps >= _MOST_LEAPS:
            return None
        if moved_pairs_too:
            return replace(self, leaps=2 * self.leaps, close_leaps=max(self.close_leaps, 4 * self.leaps))
        return replace(self, leaps=self.close_leaps // 2, close_leaps=2 * self.close_leaps)


@dataclass(frozen=True)
class Outcome:
    """The last trial's `judge`, and its `error_terms`. So many `exact_paths` checked the leaps."""

    judge: Judge
    error_terms: list[ErrorTerm]
    exact_paths: int

    @property
    def excess(self) -> float:
        """The bias over the most that it may be."""
        return self.judge.excess(np.hypot.reduce([term.error for term in self.error_terms]))

    @property
    def share_for_sampling(self) -> float:
        """The share of the allowed error that the bias leaves, with a margin for the trial's rough effects."""
        for_bias = np.clip(_MARGIN_ON_BIAS * self.excess * rows.FOR_BIAS, _LEAST_FOR_BIAS, _MOST_FOR_BIAS)
        return math.sqrt(1 - for_bias**2)


class Search:
    """Entries that are `zero` need no estimate."""

    def __init__(self, question: Question, mover: Mover, zero: np.ndarray, run: Runner) -> None:
        self._question, self._mover, self._zero, self._run = question, mover, zero, run
        self._most_work = float(np.clip(_SHARE_OF_BUDGET * run.budget.work, _LEAST_WORK, _MOST_WORK))
        self._draw = Drawer(run, self._most_work)
        self._cost = _FIRST_COST
        self._molecule = unseen_deviation(question.translation.process(), question.times)
        self._comparisons: list[Comparison] | None = None  # one or none, once it has been tried

    def stages(self, settings: Settings) -> Iterator[float | Outcome]:
        """After each trial, yield the least work that sampling may take. Yield the outcome last."""
        while True:
            try:
                judge = self._tried(settings)
                yield judge.rough_work(hopeful=True)
                following = self._following(replace(settings, pairs=judge.trial.count), judge)
                outcome = None if following else self._outcome(judge)
            except TooDearError:
                raise OutOfScopeError("has paths that are too long for max_time") from None
            except SbmlsensError:
                self._raise_if_unmoved_paths_fail(settings)
                if (following := settings.shrunk(2, settings.shape)) is None:
                    raise
            if following is None:
                break
            settings = following
        assert outcome is not None
        is_good = outcome.excess <= 1
        if os.environ.get("LOG"):
            print(
                "    final",
                is_good,
                [round(judge.excess(t.error), 2) for t in outcome.error_terms],
                "work %.2f" % (judge.work / 1e9),
                judge.moved_pairs,
            )
        yield judge.work * (rows.FOR_SAMPLING / outcome.share_for_sampling) ** 2 if is_good else math.inf
        yield outcome

    def _design(self, settings: Settings) -> Design:
        return Design(
            self._mover.pairs, self._mover.moves(settings.size, settings.shape), settings.leaps, settings.close_leaps
        )

    def _tried(self, settings: Settings) -> Judge:
        design = self._design(settings)
        pairs = max(settings.pairs, 2 * (len(design.sizes) + _SPARE_PAIRS))
        wanted = ~self._zero[:, design.moves.together].all(axis=1)
        trial = Trial(design, BLOCK * math.ceil(pairs / BLOCK), wanted, self._draw, self._cost)
        self._cost = trial.cost
        return Judge(trial, self._zero, self._molecule, self._run.budget.bias_precision)

    def _raise_if_unmoved_paths_fail(self, settings: Settings) -> None:
        design = self._design(settings)
        self._draw(partial(design.plain, design.close_leaps), CLOSE_PAIRS, 2 * BLOCK, self._cost)

    def _following(self, settings: Settings, judge: Judge) -> Settings | None:
        """Return the settings of the next trial: those of the first rule that wants a change and can make it."""
        rules = (self._if_small, self._if_bent, self._if_dear, self._if_means_differ, self._if_noisy, self._if_biased)
        trial = judge.trial
        if os.environ.get("LOG"):
            print(
                f"    {settings.size:.4g} {settings.leaps}/{settings.close_leaps} n {settings.pairs} spent {self._draw.work / 1e9:.2f} cost {trial.cost / 1e3:.0f}us largest {trial.largest[-1]:.4g}±{trial.fit.error[-1].max(initial=0):.2g} work {judge.rough_work() / 1e9:.2g}",
                end=" ",
            )
        if self._affordable(judge.trial) < judge.trial.count:
            return None
        for rule in rules:
            if following := rule(settings, judge):
                if os.environ.get("LOG"):
                    print(
                        rule.__name__,
                        {k: v for k, v in vars(trial).items() if k in ("bend", "stretch")},
                        {k: round(judge.excess(v.error), 2) for k, v in vars(judge).items() if k.startswith("of_")},
                    )
                return following
        if os.environ.get("LOG"):
            print({k: v for k, v in vars(trial).items() if k in ("bend", "stretch")})
        return None

    def _if_small(self, settings: Settings, judge: Judge) -> Settings | None:
        pairs = _SLIGHT_WORK / judge.trial.cost
        return self._enlarged(settings, judge.trial, pairs) if pairs > _MOST_GROWTH * settings.pairs else None

    def _if_bent(self, settings: Settings, judge: Judge) -> Settings | None:
        return settings.shrunk(2, judge.shape()) if judge.trial.bend > _MOST_BEND else None

    def _if_dear(self, settings: Settings, judge: Judge) -> Settings | None:
        """Noise falls as the moves grow."""
        if not settings.may_grow or judge.rough_work() <= _CHEAP_RUN:
            return None
        by_work = judge.rough_work() / _CHEAP_RUN
        by_bend = _BEND_AIMED_AT / max(judge.trial.bend, TINY)
        factor = min(by_work, by_bend, _MOST_SIZE_CHANGE, _LARGEST_SIZE / settings.size)
        if factor < _LEAST_GAIN:
            return None
        return replace(settings, size=factor * settings.size, shape=judge.shape())

    def _if_means_differ(self, settings: Settings, judge: Judge) -> Settings | None:
        differ = any(judge.excess(term.error, hopeful=True) > 1 for term in self._errors_of_means(judge))
        return settings.refined(moved_pairs_too=False) if differ else None

    def _if_noisy(self, settings: Settings, judge: Judge) -> Settings | None:
        growth = min((judge.noise / _NOISE_AIMED_AT) ** 2, _MOST_GROWTH)
        return self._enlarged(settings, judge.trial, growth * settings.pairs)

    def _if_biased(self, settings: Settings, judge: Judge) -> Settings | None:
        """Mend the largest cause."""
        errors = [term.error for term in self._error_terms(judge)]
        if judge.excess(np.hypot.reduce(errors)) <= 1:
            return None
        by_moves, by_leaps, *by_means = map(judge.excess, errors)
        smaller = settings.shrunk(math.sqrt(by_moves / _BIAS_AIMED_AT), judge.shape())
        finer = settings.refined(moved_pairs_too=by_leaps >= max(by_means, default=0.0))
        return smaller if by_moves >= max(by_leaps, *by_means, 0.0) else finer

    def _enlarged(self, settings: Settings, trial: Trial, pairs: float) -> Settings | None:
        pairs = min(pairs, self._affordable(trial))
        return replace(settings, pairs=int(pairs)) if pairs >= _LEAST_GROWTH * trial.count else None

    def _affordable(self, trial: Trial) -> float:
        """Return the most pairs that another trial may have."""
        by_work = (self._most_work - self._draw.work) / (_TRIAL_OVER_MOVED * trial.cost)
        by_memory = max(_MOST_NUMBERS / self._mover.pairs.footprint, trial.count)
        return min(by_work, by_memory, max(self._run.budget.samples or math.inf, trial.count))

    def _errors_of_means(self, judge: Judge) -> list[ErrorTerm]:
        if not judge.trial.design.leaps:
            return []
        comparison = self._comparison(judge.trial)
        return [judge.of_means, *(judge.of_exact_paths(comparison) if comparison else [])]

    def _errors_of_fast_noise(self, judge: Judge) -> list[ErrorTerm]:
        pairs = self._mover.pairs
        if self._exact_paths or not isinstance(pairs, LeapingPairs):
            return []
        if not averages_scarce_counts(pairs.layout, look_at_paths(self._question, judge.trial.design, self._run)):
            return []
        return [judge.of_fast_noise(means_by_moments(self._question, _SHARE_FOR_CHECK * self._most_work, self._run))]

    def _comparison(self, trial: Trial) -> Comparison | None:
        """Draw exact paths, the first time and if they are affordable. The fewest may take more than a usual check."""
        if self._comparisons is None:
            question, process, budget = self._question, self._question.translation.process(), self._run.budget
            path_work = exact_path_work(process, question.times, trial.plain.firings.mean())
            usual = min(check_work(budget), _MOST_EXACT_PATHS * path_work)
            work = max(usual, min(_ENOUGH_EXACT_PATHS * path_work, _SHARE_FOR_CHECK * self._most_work))
            comparison = Comparison(process, question.times, process.outputs, path_work, 1.01 * work, self._run)
            self._comparisons = [comparison] if comparison.draw() else []
        return self._comparisons[0] if self._comparisons else None

    @property
    def _exact_paths(self) -> int:
        return sum(comparison.paths for comparison in self._comparisons or [])

    def _error_terms(self, judge: Judge) -> list[ErrorTerm]:
        return [judge.of_moves, judge.of_leaps, *self._errors_of_means(judge)]

    def _outcome(self, judge: Judge) -> Outcome:
        error_terms = [*self._error_terms(judge), *self._errors_of_fast_noise(judge)]
        return Outcome(judge, error_terms, self._exact_paths)
