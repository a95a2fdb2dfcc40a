"""Compare data with the means or statistics that the model predicts, solved for or sampled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sbmlsens.analysis.condition import Analysis
from sbmlsens.analysis.reach import prepared
from sbmlsens.driver.run import Run
from sbmlsens.engines.watch import Watch
from sbmlsens.inference.criteria import Criterion
from sbmlsens.inference.local import Effort, Local
from sbmlsens.inference.solving import solved_means
from sbmlsens.methods.contract import Method
from sbmlsens.methods.estimators.scores import WeightedScores
from sbmlsens.policy.contract import answer
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.reduced import Reduced
from sbmlsens.runtime.mean_job import MeanJob
from sbmlsens.runtime.stages import MEANS, SCORES
from sbmlsens.runtime.work import GROUPS
from sbmlsens.support.deadline import OutOfTimeError


class _Means(NamedTuple):
    """The means of a `reduced` question's targets in each of the `groups` (target, group), and their `work`."""

    reduced: Reduced
    groups: np.ndarray
    work: float

    @property
    def inner(self) -> np.ndarray:
        return self.groups.mean(axis=1)

    @property
    def predicted(self) -> np.ndarray:
        return self.reduced.means(self.inner)

    def noise(self) -> np.ndarray:
        """Return draws (target, group) whose product with their transpose estimates the predictions' covariance."""
        deviations = (self.groups - self.inner[:, None]) / np.sqrt(GROUPS * (GROUPS - 1))
        return self.reduced.slopes(self.inner) @ deviations


@dataclass(frozen=True)
class Planning:
    """The `method`, and the work that there is time for. That does not fall as time passes, so a seed fixes a fit."""

    method: Method
    budget: float

    def ready(self, question: Question, run: Run) -> Question:
        """Give the run the budget of the whole fit, and return the question as the method is to get it."""
        run.budget = replace(run.budget, limit=self.budget, seeks_rare=False)
        return prepared(question, self.method, run.runner())


class ByMeans:
    """A `Part` for a criterion on predictions."""

    def __init__(self, criterion: Criterion, planning: Planning) -> None:
        self.criterion = criterion
        self.formulas = criterion.formulas
        self.times = criterion.times
        self._planning = planning

    def local(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> Local:
        method = self._planning.method
        means = analysis.apply(partial(self._predict, effort), parameters, None, method).answer
        if isinstance(means, Estimates):
            return self._exact(means)
        terms = self.criterion.terms(means.predicted)
        runs = 2 if effort.halves else 1
        outcomes = []
        for number in range(1, runs + 1):
            seed = (analysis.settings.seed or 0) + number
            sampling = analysis.with_settings(samples=math.ceil(effort.samples / runs), seed=seed)
            outcomes.append(sampling.apply(self._sampled_slopes, parameters, None, method))
        slopes, slopes_noise = _mean_and_noise([outcome.answer for outcome in outcomes])
        return Local(
            value=terms.value,
            residuals=terms.residuals,
            jacobian=terms.slopes @ slopes,
            residual_noise=terms.slopes @ means.noise(),
            jacobian_noise=terms.slopes @ slopes_noise,
            misfit=terms.misfit,
            paths_work=means.work,
            samples_work=effort.samples * sum(job.cost / job.group for job in outcomes[0].run.account.jobs),
            means=(means.predicted,),
        )

    def gradient(self, analysis: Analysis, parameters: Sequence[str], effort: Effort) -> tuple[float, np.ndarray]:
        sampling = analysis.with_settings(samples=effort.samples)
        return sampling.apply(partial(self._gradient, effort), parameters, None, self._planning.method).answer

    def _exact(self, solved: Estimates) -> Local:
        terms = self.criterion.terms(solved.mean)
        local = Local.exact(terms.value, terms.residuals, terms.slopes @ solved.estimate, terms.misfit)
        return local._replace(means=(solved.mean,))

    def _predict(self, effort: Effort, question: Question, run: Run) -> Estimates | _Means:
        question = self._planning.ready(question, run)
        if solved := solved_means(question, self._planning.method, run.runner(), effort.solving):
            return solved
        reduced = run.reduced(question, timing=True)
        job = MeanJob(reduced.question.translation.process(), reduced.question.times)
        series = run.series(partial(_sums_by_group, job), MEANS, job.footprint)
        sums = sum(series.up_to(effort.paths), np.zeros((reduced.question.targets, GROUPS)))
        series.warn_of_incidents()
        return _Means(reduced, sums * GROUPS / series.count, series.cost * series.count)

    def _sampled_slopes(self, question: Question, run: Run) -> Estimates:
        question = self._planning.ready(question, run)
        slopes = answer(self._planning.method.never_solving(), question, run)
        if run.stopped == "max_time":
            raise OutOfTimeError
        if run.stopped == "interrupted":
            raise KeyboardInterrupt
        return slopes

    def _gradient(self, effort: Effort, question: Question, run: Run) -> tuple[float, np.ndarray]:
        """Fresh paths give the gradient of one weighted sum of the predictions, so that it has no bias."""
        means = self._predict(effort, question, run)
        if isinstance(means, Estimates):
            local = self._exact(means)
            return local.value, local.residuals @ local.jacobian
        terms = self.criterion.terms(means.predicted)
        inner = means.reduced.question
        weights = terms.residuals @ terms.slopes
        job = WeightedScores(inner.process, inner.times, weights @ means.reduced.slopes(means.inner), means.inner)
        series = run.series(job, SCORES, job.footprint)
        gradient = np.zeros(len(inner.parameters))
        beyond_the_score = job.left_out  # the parameters that the likelihood ratio cannot take
        for batch in series.up_to(effort.samples):
            gradient += batch.sums
            beyond_the_score = beyond_the_score | batch.invalid
        gradient /= series.count
        if beyond_the_score.any():
            rest = replace(question, parameters=tuple(np.array(question.parameters)[beyond_the_score].tolist()))
            used = weights != 0
            gradient[beyond_the_score] = weights[used] @ self._sampled_slopes(rest, run).estimate[used]
        return terms.value, gradient


def _mean_and_noise(halves: Sequence[Estimates]) -> tuple[np.ndarray, np.ndarray]:
    """Return the derivatives, and a draw of their error. With one half only, its entries are taken as independent."""
    first, last = halves[0].estimate, halves[-1].estimate
    if len(halves) > 1:
        return (first + last) / 2, (first - last) / 2
    return first, np.nan_to_num(halves[0].stderr) * np.random.default_rng(0).choice([-1, 1], first.shape)


def _sums_by_group(job: MeanJob, stream: np.ndarray, watch: Watch) -> np.ndarray:
    outputs = job.sample(stream, watch).outputs
    return outputs.reshape(len(outputs), -1, GROUPS).sum(axis=1)
