"""How many probes to launch for each parameter, and when. These are pure functions of what trials showed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbmlsens.methods.estimators.probes import Schedule
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.runtime.precision import least_samples
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.floats import TINY

_MOST_HALVINGS = 8  # a schedule's bins halve toward each output time, where a probe's effect changes fastest
_MOST_BINS = 16  # with many output times there are fewer halvings, so that a trial has probes in every bin
_TRIAL_NUMBERS = 500_000  # a trial keeps sums by entry and bin, so a very large table gets fewer bins
_BORROWED_PROBES = 10  # each bin counts so many of the average kind, so that a few quiet ones do not empty it
_MOST_THINNING = 32  # of one bin against another, since an early probe may have an effect too rare for a trial to show
_MOST_EARLY_EXCESS = 30  # an early output time gets its own share of probes, at up to this many times the rate
_GUESSED_PAIR_COST = 1.5  # before any trial, a pair is taken to cost this many base paths over the time left
_GUESSED_LAUNCH = 100  # and its launch is taken to cost this much work

_FEWEST_PROBES = 0.05  # for one parameter on one path; fewer save nothing
_MOST_PROBES = 16.0  # more would share too much of one path's noise
_HEADROOM = 1.02  # the least number of samples that is tried is just over the base paths' need
_COUNT_STEP = 1.3  # the factor from one number of samples that is tried to the next
_COUNTS_TRIED = 40  # enough steps to span four decades
_UNREACHABLE = 1e30  # stands for an infinite need, which would turn the comparison into NaN
_MOST_SAMPLE_WORK = 0.25 * SECOND  # a sample costs no more, so that a batch ends in time
_SAMPLES_IN_BUDGET = 1000  # the budget must also have room for so many samples
_MOST_BASE_PATHS = 8  # whatever those two limits say, a sample may cost so many base paths


@dataclass(frozen=True)
class Needs:
    """By parameter, in samples: the need from the base path's noise, from the probes', and from an unseen probe.

    With n samples and `level` times the scheduled probes, the precision is reached where
    base/n + probes/(n level) + (unseen/(n level))² = 1.
    """

    base: np.ndarray
    probes: np.ndarray
    unseen: np.ndarray

    def of(self, columns: np.ndarray) -> "Needs":
        """Return the needs of `columns`, all finite."""
        parts = (self.base, self.probes, self.unseen)
        return Needs(*(np.nan_to_num(part[columns], nan=0.0, posinf=_UNREACHABLE) for part in parts))

    def level_for(self, samples: np.ndarray) -> np.ndarray:
        """Return the level that reaches the precision in so many `samples`, which exceed the base's need."""
        room = 1 - self.base / samples
        return (self.probes + np.sqrt(self.probes**2 + 4 * room * self.unseen**2)) / (2 * room * samples)


class Allocation(NamedTuple):
    """The factor on each column's probes, the samples that are then needed, and the cost of one."""

    levels: np.ndarray
    samples: float
    cost: float


def first_schedule(pilot: Pilot, probes: float) -> Schedule:
    """Spread about so many `probes` a parameter over the path, with more for an early output time."""
    survey, times = pilot.survey, pilot.times
    values = np.abs(pilot.question.values)
    horizon = times[-1] or 1.0
    edges = _schedule_edges(pilot)
    cumulative = survey.at(edges, survey.exposure)
    total = cumulative[-1]
    at_next_output = survey.at(times, survey.exposure)[np.searchsorted(times, edges[1:])]
    # Where the pilot met no derivative, a probe for each firing is a safe guess.
    guess = np.where(values > 0, values, probes / horizon)
    with np.errstate(divide="ignore", invalid="ignore"):
        intensity = np.where(total > 0, probes / np.maximum(at_next_output, total / _MOST_EARLY_EXCESS), guess)
    share_left = 1 - edges[:-1] / horizon
    cost = share_left * _GUESSED_PAIR_COST * pilot.base.costs.path + _GUESSED_LAUNCH
    return Schedule(edges, intensity, np.diff(cumulative, axis=0), np.repeat(cost[:, None], len(values), axis=1))


def _schedule_edges(pilot: Pilot) -> np.ndarray:
    times = pilot.times
    shares = 0.5 ** np.arange(min(_MOST_HALVINGS, _MOST_BINS // len(times)))
    gaps = np.diff(times, prepend=0.0)
    wanted = (times[:, None] - gaps[:, None] * shares).ravel()
    stops = pilot.fit.guide.edges if pilot.fit else pilot.survey.edges  # where paths pause anyway
    nearest = stops[np.abs(stops[:, None] - wanted).argmin(axis=0)]
    edges = np.union1d(nearest, [0.0, *times])
    bins = np.clip(_TRIAL_NUMBERS // pilot.question.structure.zero.size, 1, max(len(edges) - 1, 1))
    return edges[np.linspace(0, len(edges) - 1, bins + 1).round().astype(int)]


def move_probes(probes: np.ndarray, squares: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Return factors that move probes to the bins where they add most noise for their cost, at about the same work.

    This is Neyman's allocation, with bins as strata, but no bin runs dry. A trial launched so many `probes`, whose
    terms had these summed `squares`. All arrays are (bin, column).
    """
    borrowed = _BORROWED_PROBES * squares.sum(axis=0) / (probes.sum(axis=0) + TINY)
    mean_square = (squares + borrowed + TINY) / (probes + _BORROWED_PROBES)
    factors = np.sqrt(mean_square / mean_square.max(axis=0) / cost)
    work = probes * cost
    factors *= (work.sum(axis=0) + TINY) / ((work * factors).sum(axis=0) + TINY)
    factors = np.maximum(factors, factors.max(axis=0) / _MOST_THINNING)
    return np.where((probes.sum(axis=0) > 0) & np.isfinite(factors), factors, 1.0)


def allocate(
    needs: Needs, probes: np.ndarray, work: np.ndarray, base_cost: float, fixed: bool, budget: float = math.inf
) -> Allocation:
    """Trade samples against probes on each, for the least work.

    As scheduled, each column has so many `probes` on a path, of so much `work` together. If their
    number is `fixed`, only the samples are chosen.
    """
    fewest = max(_HEADROOM * needs.base.max(), least_samples(base_cost + work.sum()))
    counts = fewest * _COUNT_STEP ** np.arange(_COUNTS_TRIED)
    levels = needs.level_for(counts[:, None])  # (count, column)
    adjustable = (probes > 0) & (not fixed)
    lowest = np.divide(_FEWEST_PROBES, probes, out=np.ones_like(probes), where=adjustable)
    highest = np.divide(_MOST_PROBES, probes, out=np.ones_like(probes), where=adjustable)

    least_probing = base_cost if work.any() and not fixed else 0.0  # see ProbeJob.boost
    cost = base_cost + np.maximum(np.maximum(levels, lowest) @ work, least_probing)
    most = max(min(_MOST_SAMPLE_WORK, budget / _SAMPLES_IN_BUDGET), _MOST_BASE_PATHS * base_cost)
    allowed = (levels <= highest).all(axis=1) & (cost <= most)
    # If no number of samples is allowed, take the largest, which needs the fewest probes on each.
    best = np.argmin(np.where(allowed, counts * cost, np.inf)) if allowed.any() else -1
    chosen = levels[best].clip(lowest, highest)
    if not allowed.any() and not fixed and chosen @ work > most:
        chosen *= most / (chosen @ work)
    return Allocation(chosen, float(counts[best]), base_cost + max(float(chosen @ work), least_probing))
