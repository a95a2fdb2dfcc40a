"""Give each parameter the unbiased estimator that reaches the precision with the least work."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sbmlsens.estimators.base import Job, Method, Plan, Question, Runner, batch_size, by_target, means_of
from sbmlsens.estimators.girsanov import GirsanovJob
from sbmlsens.estimators.pilot import TRIAL, Pilot
from sbmlsens.estimators.precision import UNSEEN, least_samples
from sbmlsens.estimators.trials import Trial, regress, trial_size, trial_sums
from sbmlsens.estimators.tuning import ProbeTuner
from sbmlsens.simulation.paths import Watch

# Probes have heavier tails than the ratio, and were tuned on their own trial, which flatters them.
_OPTIMISM = 1.25


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The default. A pilot tries `girsanov` and `ipa`, each with the guide, and picks by parameter."""

    name = "auto"

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        pilot = Pilot(question, run, guided=True)
        ratio = GirsanovJob(pilot, np.arange(len(question.parameters)))
        trial, least = _try_ratio(pilot, ratio)
        tuner = ProbeTuner(pilot, columns, rival=trial)

        def split(barred: frozenset[int]) -> tuple[np.ndarray, np.ndarray]:
            aim = tuner.aim(columns)
            with np.errstate(invalid="ignore"):
                need = (trial.variance[:, columns] / aim + np.sqrt(UNSEEN) * trial.unit[:, columns]) / aim
            need = np.maximum(np.where(aim < np.inf, need, 0.0).max(axis=0), least[columns])
            need[np.isin(columns, list(barred))] = np.inf
            return _cheapest_split(tuner, columns, need, ratio.cost)

        _, probed = split(frozenset())
        while probed.size and tuner.deserves_more(tuner.work(probed)):
            tuner.refine(columns)
            _, probed = split(frozenset())

        def jobs(barred: frozenset[int]) -> list[Job]:
            weighted, probed = split(barred)
            return [*([ratio.only(weighted)] if weighted.size else []), *([tuner.job(probed)] if probed.size else [])]

        return jobs


def _try_ratio(pilot: Pilot, job: GirsanovJob) -> tuple[Trial, np.ndarray]:
    """Return a trial of the likelihood ratio, and by parameter the fewest samples that it can trust."""
    count = trial_size(pilot, job, 0)
    parts, _ = pilot.run(partial(_sums, job), TRIAL, count, batch_size(job.cost, job.footprint))
    sums, exposure, information = means_of(parts, count)
    mean, variance, slopes = regress(sums)
    job.slopes = slopes if slopes.any() else None
    verdict = job.assess(np.stack([exposure, information]), np.ones(len(job.columns)))
    # A channel that hardly fired in the trial still has its information, which implies a variance.
    with np.errstate(invalid="ignore"):
        implied = job.variance[:, None] * by_target(information, len(mean))
        variance = np.where(count < verdict.shortfall, np.fmax(variance, implied), variance)
    least = np.maximum(np.max(verdict.shortfall, axis=0), least_samples(job.cost))
    return Trial(mean, variance, verdict.unit, count), np.where(verdict.invalid, np.inf, least)


def _sums(job: GirsanovJob, stream: np.ndarray, watch: Watch) -> tuple[np.ndarray, ...]:
    scores = job.scores(stream, watch)
    return trial_sums(scores.shift, scores.martingale), scores.exposure, scores.information


def _cheapest_split(
    tuner: ProbeTuner, columns: np.ndarray, need: np.ndarray, cost: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns for the likelihood ratio, and those for probes.

    One path gives the ratio for every parameter, so it takes all whose `need` is under some level.
    """
    options = []
    levels = np.unique(need[need < np.inf])
    for level in [0.0, *levels[np.unique(np.linspace(0, len(levels) - 1, min(len(levels), 32)).astype(int))]]:
        weighted, probed = columns[need <= level], columns[need > level]
        samples, probe_cost = tuner.need(probed)
        samples *= _OPTIMISM
        if tuner.pilot.question.samples is None:
            work = level * cost + samples * probe_cost
        else:  # both jobs draw the same number
            work = max(level, samples) * (cost * bool(level) + probe_cost)
        options.append((weighted, probed, work))
    return min(options, key=lambda option: option[2])[:2]
