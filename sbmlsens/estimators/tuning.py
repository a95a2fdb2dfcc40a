"""Tune the probes on trial runs: where the guide pays, how many probes to launch, and when.

All of this changes the variance only. A need is the number of samples that reach the default
precision; it does not depend on the precision asked for, so a run can resume to a tighter one.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sbmlsens.estimators.base import SECOND, batch_size, means_of
from sbmlsens.estimators.launching import ProbeJob, Schedule
from sbmlsens.estimators.pilot import TRIAL, Pilot
from sbmlsens.estimators.precision import UNSEEN, Z95, Precision, least_samples
from sbmlsens.estimators.probes import add_probes
from sbmlsens.estimators.trials import Trial, regress, trial_size, trial_sums
from sbmlsens.simulation.paths import Watch

_PROBES_PER_PARAMETER = (0.05, 2.0, 16.0)  # on one path: the fewest, the first guess, the most
_FIRST_PROBES_PER_PATH = 16
_MOST_TRIALS = 3
_TRIAL_NUMBERS = 500_000


class ProbeTuner:
    """Holds what trials have shown of the probes for each parameter.

    `fixed` sets their number by hand. A `rival` method's trial helps to say how large each entry is.
    """

    def __init__(
        self, pilot: Pilot, columns: np.ndarray, fixed: float | None = None, rival: Trial | None = None
    ) -> None:
        self.pilot, self.fixed, self.trials, self.spent = pilot, fixed, 0, 0.0
        question = pilot.question
        self.guide = pilot.fit.guide if pilot.fit else None
        self.guided = np.full(question.structure.zero.shape, self.guide is not None)
        self.schedule = _first_schedule(
            pilot, fixed or min(_PROBES_PER_PARAMETER[1], _FIRST_PROBES_PER_PATH / len(columns))
        )
        self.slopes = np.zeros(self.guided.shape)
        self.first = self.schedule.intensity
        # By parameter, in samples: the need of the base path, of the probes as scheduled, and of an unseen probe.
        self.needs = np.zeros((3, len(question.parameters)))
        self._estimate = rival.mean.copy() if rival else np.zeros(self.guided.shape)
        self._error = rival.error if rival else np.full(self.guided.shape, np.inf)
        self.refine(columns)

    def deserves_more(self, work: float) -> bool:
        """Whether a run of so much `work` is worth a larger trial."""
        return (
            self.trials < _MOST_TRIALS
            and min(work, self.pilot.question.budget) > 50 * self.spent
            and self.spent < 2 * SECOND
        )

    def refine(self, columns: np.ndarray) -> None:
        """Run a trial for `columns`, and learn from it."""
        job = self._job(columns, self._levelled(columns) if self.trials else self.schedule)
        count = trial_size(self.pilot, job, self.trials)
        parts, watch = self.pilot.run(
            partial(_try, job), TRIAL + 1 + self.trials, count, batch_size(job.cost, job.footprint)
        )
        self.trials, self.spent = self.trials + 1, watch.work
        sums, by_bin, launched, steps = means_of(parts, count)
        means, variances, slopes = regress(sums)

        def pick(without_and_with: np.ndarray) -> np.ndarray:
            return np.where(guided.T, without_and_with[1].T, without_and_with[0].T).T

        guided = job.guided[:, columns] & (job.guide is not None) & (variances[1] <= variances[0])
        self._note_sizes(columns, Trial(pick(means), pick(variances), job.unit(), count))
        aim = self.aim(columns)
        if job.guide and self.trials == 1:
            plain, best = ((v / aim**2).max(axis=0).sum() for v in (variances[0], pick(variances)))
            if plain * self._job(columns, job.schedule, guide=False).cost < best * job.cost:
                self.guide, guided = None, np.zeros_like(guided)
        self.guided[:, columns], self.slopes[:, columns] = guided, pick(slopes)

        # A probe's cost is known well only for all parameters together, and a quiet bin borrows from the rest.
        typical = steps.sum() / max(launched.sum(), 1e-300)
        taken = (steps + 4 * typical / count) / (launched + 4 / count)
        cost = job.prober.overhead(typical) + job.prober.simulator.cost * taken
        costs = np.repeat(cost[:, None], len(self.guided.T), axis=1)
        self.schedule = replace(job.schedule, cost=costs, intensity=job.schedule.intensity.copy())
        self._reschedule(columns, pick(variances) / aim**2, pick(by_bin) / aim[:, :, None] ** 2, aim, count)

    def _note_sizes(self, columns: np.ndarray, trial: Trial) -> None:
        better = ~(self._error[:, columns] < trial.error)
        self._estimate[:, columns] = np.where(better, trial.mean, self._estimate[:, columns])
        self._error[:, columns] = np.where(better, trial.error, self._error[:, columns])

    def _reschedule(
        self, columns: np.ndarray, total: np.ndarray, noise: np.ndarray, aim: np.ndarray, count: int
    ) -> None:
        """Move probes between bins, and set the needs. `total` is a trial's need, and `noise` its probes' by bin."""
        base = np.maximum(total - noise.sum(axis=2), noise.sum(axis=2) / 50)
        # The trial may have missed a probe with a large effect, and then its variance.
        missed = (self._job(columns, self.schedule).unit() / aim) ** 2 / count
        factors = np.nan_to_num(self._timing(noise, columns, count), nan=1.0, posinf=1.0)
        self.schedule.intensity[:, columns] *= factors
        unseen = np.sqrt(UNSEEN) * self._job(columns, self.schedule).unit() / aim
        self.needs[:, columns] = np.max([base, (noise / factors.T).sum(axis=2) + missed, unseen], axis=1)

    def aim(self, columns: np.ndarray) -> np.ndarray:
        """Return the standard error to reach, by entry. It is infinite where probes play no part."""
        question, precision = self.pilot.question, Precision()
        estimate, error = self._estimate[:, columns], self._error[:, columns]
        # With a fixed number of samples nothing is negligible: the worst relative error is what counts.
        scale = np.abs(question.values[columns]) * (question.samples is None)
        allowed = np.maximum(precision.allowed(estimate, error, scale), precision.rtol * error)
        return np.where(question.structure.dynamic[:, columns] & (allowed > 0), allowed / Z95, np.inf)

    def _timing(self, noise: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
        """Return factors (bin, column) that move probes to where they add most noise for their cost."""
        probes, cost = self.schedule.probes[:, columns] * count, self.schedule.cost[:, columns]
        if self.fixed:
            return np.ones_like(probes)
        noise = noise.max(axis=0).T * count
        # Each bin borrows some probes of the average kind, so that a few quiet ones do not empty it.
        each = (noise + 10 * noise.sum(axis=0) / (probes.sum(axis=0) + 1e-300) + 1e-300) / (probes + 10)
        factors = np.sqrt(each / each.max(axis=0) / cost)
        factors *= ((probes * cost).sum(axis=0) + 1e-300) / ((probes * cost * factors).sum(axis=0) + 1e-300)
        factors = np.where(probes.sum(axis=0) > 0, factors, 1.0)
        # An early probe may have a large effect too rarely for a trial to show, so no bin runs dry.
        relative = factors * self.schedule.intensity[:, columns] / self.first[:, columns]
        return factors * np.maximum(relative.max(axis=0) / 32 / relative, 1.0)

    def _levels(self, columns: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Return the factor on each column's probes that needs least work, the samples, and their cost."""
        base_cost = self.pilot.costs.base(columns, self.guide)
        probes = self.schedule.probes[:, columns].sum(axis=0)
        costs = (self.schedule.probes * self.schedule.cost)[:, columns].sum(axis=0)
        base, noise, unseen = np.nan_to_num(self.needs[:, columns], nan=0.0, posinf=1e30)
        counts = max(1.02 * base.max(), least_samples(base_cost + costs.sum())) * 1.3 ** np.arange(40)[:, None]
        # The root of  base/n + noise/(n level) + (unseen/(n level))² = 1.
        room = 1 - base / counts
        levels = (noise + np.sqrt(noise**2 + 4 * room * unseen**2)) / (2 * room * counts)
        with np.errstate(divide="ignore"):
            least, most = (np.where(probes > 0, _PROBES_PER_PARAMETER[i] / probes, 1.0) for i in (0, 2))
        least, most = (np.ones_like(probes),) * 2 if self.fixed else (least, most)
        floor = base_cost * costs.any() * (not self.fixed)  # see ProbeJob.boost
        cost = base_cost + np.maximum(np.maximum(levels, least) @ costs, floor)
        # A batch must end in good time, however costly a path is.
        allowed = (levels <= most).all(axis=1) & (cost <= max(0.25 * SECOND, 8 * base_cost))
        best = np.argmin(np.where(allowed, counts[:, 0] * cost, np.inf)) if allowed.any() else -1
        levels = levels[best].clip(least, most)
        return levels, float(counts[best, 0]), base_cost + max(float(levels @ costs), floor)

    def need(self, columns: np.ndarray) -> tuple[float, float]:
        """Return the samples that `columns` need, and the cost of one."""
        return self._levels(columns)[1:] if columns.size else (0.0, 0.0)

    def work(self, columns: np.ndarray) -> float:
        samples, cost = self.need(columns)
        return (self.pilot.question.samples or samples) * cost

    def _levelled(self, columns: np.ndarray) -> Schedule:
        intensity = self.schedule.intensity.copy()
        intensity[:, columns] *= self._levels(columns)[0]
        return replace(self.schedule, intensity=intensity)

    def job(self, columns: np.ndarray) -> ProbeJob:
        return self._job(columns, replace(self._levelled(columns), flexible=not self.fixed))

    def _job(self, columns: np.ndarray, schedule: Schedule, guide: bool = True) -> ProbeJob:
        used = self.guide if guide and self.guided[:, columns].any() else None
        return ProbeJob(self.pilot, columns, schedule, used, self.guided.copy(), self.slopes.copy())


def _first_schedule(pilot: Pilot, probes: float) -> Schedule:
    """Spread about so many `probes` a parameter over the path, with more for an early output time."""
    survey, times = pilot.survey, pilot.times
    halvings = 0.5 ** np.arange(min(8, 16 // len(times)))
    wanted = (times[:, None] - np.diff(times, prepend=0.0)[:, None] * halvings).ravel()
    stops = pilot.fit.guide.edges if pilot.fit else survey.edges  # where paths pause anyway
    edges = np.union1d(stops[np.abs(stops[:, None] - wanted).argmin(axis=0)], [0.0, *times])
    # A trial keeps sums by entry and bin, so a very large table gets fewer bins.
    bins = np.clip(_TRIAL_NUMBERS // pilot.question.structure.zero.size, 1, max(len(edges) - 1, 1))
    edges = edges[np.linspace(0, len(edges) - 1, bins + 1).round().astype(int)]
    total = survey.exposure[np.searchsorted(survey.edges, edges)]
    so_far = pilot.at_times(survey.exposure)[np.searchsorted(times, edges[1:])]
    values = np.abs(pilot.question.values)
    # Where the pilot met no derivative, a probe for each firing is a safe guess.
    with np.errstate(divide="ignore", invalid="ignore"):
        guess = np.where(values > 0, values, probes / (times[-1] or 1.0))
        intensity = np.where(total[-1] > 0, probes / np.maximum(so_far, total[-1] / 30), guess)
    cost = (1 - edges[:-1] / (times[-1] or 1.0)) * 1.5 * pilot.costs.path + 100
    return Schedule(edges, intensity, np.diff(total, axis=0), np.repeat(cost[:, None], len(values), axis=1))


def _try(job: ProbeJob, stream: np.ndarray, watch: Watch) -> tuple[np.ndarray, ...]:
    """Return, without the guide and with it, `trial_sums` and the probes' squares by bin; then by bin
    the probes and their steps."""
    scores, bins = job.base(stream, watch), len(job.schedule.edges) - 1
    values = np.stack([np.zeros_like(scores.shift), scores.shift])
    by_bin = np.zeros((*values.shape[:3], bins))
    launched, steps = np.zeros((2, bins))
    for probes, effect, account, taken in job.run_probes(scores, watch):
        assert probes.bin is not None
        for guided in (False, True):
            add_probes(values[+guided], job.derivatives, probes, effect, account, guided)
            binned = replace(probes, sample=probes.bin)
            add_probes(by_bin[+guided], job.derivatives, binned, effect, account, guided, squared=True)
        launched += np.bincount(probes.bin, minlength=bins)
        steps += np.bincount(probes.bin, taken, bins)
    return trial_sums(values, scores.martingale), by_bin, launched, steps
