"""Choose the length of the steps, by comparing paths with their twins that take half as many."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.stepped.langevin.step import LangevinScheme
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.langevin.job import DifferentiatedPaths, LangevinJob
from sbmlsens.problem.question import Question
from sbmlsens.runtime.budget import Budget
from sbmlsens.runtime.precision import Z95
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import STEP_TRIAL
from sbmlsens.runtime.work import BLOCK, SECOND, in_groups

_FEWEST_PAIRS = 64  # of steps
_MOST_PAIRS = 16_384  # that a law which changes with the time may call for
_FINER_THAN_SAFE = 2  # a safe step finds a pulse, and a finer one measures it
_MISSED_FIRINGS = 0.003  # the share of such a law's firings that the steps may get wrong

_FIRST_PATHS = (BLOCK, 8 * BLOCK)  # a few show whether the steps are stable, and more how noisy the slopes are
_SHARE_OF_SAMPLES = 1 / 8  # of those that the answer needs, for the last trial
_FEWEST_LAST_PATHS = 256  # in the last trial, even if they are costly
_SLIGHT_WORK = 0.1 * SECOND  # the last trial may take this much, even if the answer needs few samples
_MOST_CHEAP_PATHS = 4096  # that it runs for that reason
_SHARE_OF_BUDGET = 1 / 16  # the most that the last trial takes
_LONGEST_TRIAL = 4 * SECOND  # however large the budget is

_FOR_STEPS = 0.3  # the share of the allowed error that the length of the steps may cause
_GAP_OVER_ERROR = 3  # the gap between the twins over the finer one's error, for a method of second order
_UNRELATED = 0.9  # a gap of this share of the slopes means that a path blew up, or that the twins have parted
_PATHS_IN_BUDGET = 5000  # at least, so that the trials take a small part of it
_MOST_IN_PATH = 1_000_000  # numbers: the smallest batch then takes 128 MB
_MOST_IN_TRIAL = 5_000_000  # numbers, for the results of all its paths


@dataclass(frozen=True)
class Trial:
    """A `job`'s `paths`, and the `gaps` between their slopes and their twins'."""

    question: Question
    budget: Budget
    job: LangevinJob
    paths: DifferentiatedPaths
    gaps: np.ndarray

    @cached_property
    def estimate(self) -> np.ndarray:
        return self.paths.slopes.mean(axis=2)

    @cached_property
    def allowed(self) -> np.ndarray:
        """About the half-width that each entry may have in the end."""
        precision = self.budget.bias_precision
        arguments = (self.estimate, np.zeros_like(self.estimate), self.question.scale)
        is_free = precision.unscaled(*arguments) | self.question.structure.zero
        return np.where(is_free, np.inf, precision.allowed(*arguments))

    @cached_property
    def samples_needed(self) -> float:
        return float(np.nanmax((Z95 * self.paths.slopes.std(axis=2) / self.allowed) ** 2, initial=0.0))

    @cached_property
    def _bias_and_noise(self) -> tuple[np.ndarray, np.ndarray]:
        noise = self.gaps.std(axis=2) / np.sqrt(self.gaps.shape[2])
        return np.abs(self.gaps.mean(axis=2)) / _GAP_OVER_ERROR, noise / _GAP_OVER_ERROR

    @property
    def error(self) -> np.ndarray:
        """What the steps may get wrong, by entry."""
        return np.hypot(*self._bias_and_noise)

    @property
    def is_stable(self) -> bool:
        """Whether each target's slopes are finite, and have anything to do with their twins'."""
        gaps = np.abs(self.gaps).mean(axis=2) @ self.question.sizes
        slopes = np.abs(self.paths.slopes).mean(axis=2) @ self.question.sizes
        return bool(np.isfinite(self.error).all() and (gaps <= _UNRELATED * slopes).all())

    @property
    def is_fine_enough(self) -> bool:
        """Whether the twins' mean gap is small. That counts only if they are closer than unrelated paths are."""
        bias, noise = self._bias_and_noise
        are_close = self.gaps.std(axis=2) <= self.paths.slopes.std(axis=2) / 2 + self.allowed
        return bool((are_close & (bias <= _FOR_STEPS * self.allowed + Z95 * noise)).all())

    def last_count(self) -> int:
        """Return the paths for a trial whose noise is slight beside the answer's."""
        cost, paths = self.job.cost, self.paths
        wanted = max(_SHARE_OF_SAMPLES * self.samples_needed, min(_SLIGHT_WORK / cost, _MOST_CHEAP_PATHS))
        affordable = min(_SHARE_OF_BUDGET * self.budget.work, _LONGEST_TRIAL) / cost
        room = _MOST_IN_TRIAL / (paths.slopes[..., 0].size + paths.scarce[..., 0].size)
        return in_groups(min(max(min(wanted, affordable), _FEWEST_LAST_PATHS), room))


def trials(scheme: LangevinScheme, question: Question, run: Runner) -> Iterator[Trial]:
    """Yield trials of more and more paths. Each halves the steps until they are fine enough, or too costly."""

    def tried(pairs: int, count: int) -> Trial:
        job, twin = (LangevinJob(scheme, question.times, pairs, coarse) for coarse in (False, True))
        paths = _paths_of(job, run, count)
        return Trial(question, run.budget, job, paths, paths.slopes - _paths_of(twin, run, count).slopes)

    def refined(pairs: int, count: int) -> Trial:
        trial = tried(pairs, count)
        while not trial.is_fine_enough and _can_halve(trial.job, run.budget):
            trial = tried(2 * trial.job.pairs, count)
        if not trial.is_stable:
            steps = f"{2 * trial.job.pairs:,} steps"
            raise OutOfScopeError(f"is unstable with {steps}: the model is too stiff or too noisy, or a law fails")
        return trial

    pairs = _pairs_for_inputs(scheme.process, question.times[-1])
    for count in _FIRST_PATHS:
        trial = refined(pairs, count)
        yield trial
        pairs = trial.job.pairs
    yield refined(pairs, trial.last_count())


def _pairs_for_inputs(process: Process, horizon: float) -> int:
    """Return enough steps to follow the laws that change with the time. Twins that both miss a pulse would agree."""
    rates = [channel.rate for channel in process.channels if channel.curved]
    if not rates or horizon == 0:
        return _FEWEST_PAIRS
    state = process.initial_state()[:, None] + 1
    safe = [0.0]
    while safe[-1] < horizon and len(safe) < _MOST_PAIRS:
        safe.append(min(safe[-1] + process.safe_step(state, safe[-1], horizon) / _FINER_THAN_SAFE, horizon))
    alarms = process.evaluate.constant(process.alarms).clip(0, horizon)

    def firings(edges: np.ndarray) -> np.ndarray:
        edges = np.union1d(edges, alarms)
        middles = (edges[:-1] + edges[1:]) / 2
        return process.evaluate(rates, state.repeat(len(middles), axis=1), middles) @ np.diff(edges)

    true_firings = firings(np.union1d(safe, np.linspace(0, horizon, _MOST_PAIRS)))
    pairs = _FEWEST_PAIRS
    while pairs <= _MOST_PAIRS:
        if np.allclose(firings(np.linspace(0, horizon, pairs + 1)), true_firings, rtol=_MISSED_FIRINGS, atol=0):
            return pairs
        pairs *= 2
    raise OutOfScopeError("cannot follow a law that changes so briefly with the time")


def _can_halve(job: LangevinJob, budget: Budget) -> bool:
    return 2 * job.cost * _PATHS_IN_BUDGET <= budget.work and 2 * job.footprint <= _MOST_IN_PATH


def _paths_of(job: LangevinJob, run: Runner, count: int) -> DifferentiatedPaths:
    parts, _ = run(job.paths, STEP_TRIAL, count, job.batch_size())
    return DifferentiatedPaths(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
