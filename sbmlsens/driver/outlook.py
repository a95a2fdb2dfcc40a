"""Say early when a run cannot reach its goal in time, and at the end what it left undone.

These read the clock, so they only ever warn: no number depends on them.
"""

import math

import numpy as np

from sbmlsens.driver.sampler import Sampler
from sbmlsens.driver.stopping import Verdict
from sbmlsens.engines.codegen.jit import clock
from sbmlsens.errors import listing, warn
from sbmlsens.problem.question import Question
from sbmlsens.runtime.precision import Z95, least_samples
from sbmlsens.runtime.progress import duration
from sbmlsens.runtime.work import BLOCK
from sbmlsens.runtime.workers import Workers

# The first look ahead is taken after so many seconds, and each next one so many times later.
_FIRST_LOOK, _LATER = 2.0, 1.5
# An early guess is rough, so it must exceed the time left by this factor. With no limit, an hour counts as left.
_MARGIN, _PATIENCE = 5, 3600.0
_FEWEST_SAMPLES = 2 * BLOCK  # that give a variance to guess from

_FOR_LONG_PATHS = "Try a smaller system size or an earlier time."
_FOR_REVERSIBLE = (
    " A fast reversible reaction has far fewer firings if it is read as one net rate (split, --no-split), which "
    "understates its noise."
)
_FOR_NOISE = "Try a looser rtol, an atol, fewer parameters, an earlier time, or more workers."
_FOR_EITHER = " Method fast approximates, and says how well."
_FOR_HISTOGRAMS = " Wider bins need fewer samples, as with the output 10*floor(X/10)."


class Outlook:
    """Watches one question's run. Call `look_ahead` while waiting."""

    def __init__(self, question: Question, sampler: Sampler, workers: Workers, may_approximate: bool) -> None:
        self._question, self._sampler, self._workers = question, sampler, workers
        self._next_look = workers.started + _FIRST_LOOK
        self._other_way = "" if may_approximate or question.order > 1 else _FOR_EITHER
        is_split = any(channel.id.endswith("_backward") for channel in question.translation.network.channels)
        self._for_long_paths = _FOR_LONG_PATHS + _FOR_REVERSIBLE * is_split
        if sampler.goal.precision.pools:
            self._other_way = _FOR_HISTOGRAMS

    def look_ahead(self) -> None:
        """Warn, once, if even a hopeful guess at the time needed is far beyond the time left."""
        now, workers = clock(), self._workers
        if now < self._next_look:
            return
        self._next_look = workers.started + _LATER * (now - workers.started)
        too_long = _MARGIN * min(workers.deadline - now, _PATIENCE) + _MARGIN * (now - workers.started)
        if self._sampler.ledger.count.any():
            seconds, cause = self._least_seconds(), _FOR_NOISE
        else:
            seconds, cause = self._seconds_for_long_paths(), f"The paths are very long. {self._for_long_paths}"
        if too_long < seconds < math.inf:
            self._next_look = math.inf
            advice = cause + self._other_way
            warn(f"The run's goal looks out of reach: it would take {duration(seconds)} or more. {advice}")

    def seconds_to_go(self) -> float:
        """Return the time that the goal would still take: with no samples in, that of the fewest."""
        sampler = self._sampler
        if not sampler.ledger.count.any():
            return self._seconds_for_long_paths()
        return sampler.seconds_for(sampler.work_ahead(sampler.verdict()))

    def warn_of_shortfall(self, has_estimates: bool) -> None:
        """Say what the time budget left undone, and how long it would take."""
        sampler, question, seconds = self._sampler, self._question, self.seconds_to_go()
        if not sampler.ledger.count.any():
            found = "only the pilot's rough estimates" if has_estimates else "no estimates"
            advice = "Raise it."
            if seconds <= clock() - self._workers.started:
                advice = "The time went into preparing and planning the run. Raise it, or ask for fewer outputs."
            elif seconds < math.inf:
                advice = f"Raise it: the fewest take about {duration(seconds)}, and the precision may need far more. "
                advice += self._for_long_paths
            warn(f"max_time ended before the first samples were in, so there are {found}. {advice}{self._other_way}")
            return
        verdict = sampler.verdict()
        if sampler.goal.samples is not None:
            what = f"{sampler.ledger.samples.max():,} of {sampler.goal.samples:,} samples drawn"
        else:
            undone = listing(question.parameters[j] for j in question.columns[~verdict.done.all(axis=0)].ravel())
            what = f"{(~verdict.done).sum():,} of {verdict.done.size:,} entries unconverged ({undone})"
        advice = "Some show no effect at all so far, so there is no telling how long they would take; give atol."
        if seconds < math.inf:
            advice = f"The rest would take about {duration(seconds)} more."
        if _PATIENCE < seconds < math.inf and sampler.goal.samples is None:
            advice += f" {_FOR_NOISE}"
        if sampler.goal.samples is None:
            advice += self._other_way
        warn(f"max_time ended with {what}. {advice}")

    def _seconds_for_long_paths(self) -> float:
        """Return the time for the fewest samples, at the pace of the pilot's first paths."""
        return self._workers.seconds_a_path() * (self._sampler.goal.samples or least_samples(math.inf))

    def _least_seconds(self) -> float:
        """Return the time still needed if every effect is at the top of its interval."""
        sampler = self._sampler
        if sampler.goal.samples is not None:
            return self.seconds_to_go()
        growth, count = self._least_growth(sampler.verdict()), sampler.ledger.count
        samples = np.where(count >= _FEWEST_SAMPLES, count * (growth - 1).clip(min=0), 0.0)
        return sampler.seconds_for(sum(samples[job.columns].max() * job.cost for job in sampler.jobs))

    @np.errstate(all="ignore")
    def _least_growth(self, verdict: Verdict) -> np.ndarray:
        goal, half_width = self._sampler.goal, Z95 * verdict.stderr
        hoped_for = np.nan_to_num(np.abs(verdict.estimate) + half_width, posinf=0.0)
        excess = half_width / goal.precision.allowed(hoped_for, np.zeros_like(hoped_for), goal.scale)
        growth = np.fmin(excess**2, verdict.growth)
        return np.where(np.isfinite(growth), growth, 0.0).max(axis=0)
