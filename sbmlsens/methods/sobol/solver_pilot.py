"""Plan a run over ranges that solves equations at each point."""

import math
from dataclasses import replace

import numpy as np

from sbmlsens.engines.watch import Meter
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.error_terms import checked_against
from sbmlsens.methods.lna import LNA
from sbmlsens.methods.simulation.solved import WithVariances, by_moment_equations
from sbmlsens.methods.sobol.indices import is_varying
from sbmlsens.methods.sobol.plan import SobolPlan, allowed_bias
from sbmlsens.methods.sobol.solvers import ByMomentEquations
from sbmlsens.methods.sobol.sources import Source
from sbmlsens.methods.sobol.surrogate import points_to_fit
from sbmlsens.methods.sobol.trial import Trial
from sbmlsens.problem.ranges import GlobalQuestion
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import GROUPS, in_groups

_PRICED_POINTS = 8  # they tell what a solver costs
_SHARE_OF_BUDGET = 1 / 8  # for the trial
_CHECKED_POINTS = 4  # at which paths check the linear noise approximation
_MOST_FAILING = 0.05  # of the points: the approximation may fail at fewer, which the quantiles leave out


def point_work(source: Source, asked: GlobalQuestion, run: Runner, most_work: float = math.inf) -> float:
    """Return the work of solving at a point. Past `most_work`, raise a `TooDearError`."""
    return Trial.drawn(source, asked.ranges, _PRICED_POINTS, run, most_work).work


def solving_plan(source: Source, work: float, asked: GlobalQuestion, run: Runner) -> SobolPlan:
    """A point takes about this `work`."""
    points = in_groups(min(points_to_fit(len(asked.ranges)), _SHARE_OF_BUDGET * run.budget.work / work))
    return SobolPlan.unbiased(Trial.drawn(source, asked.ranges, points, run))


def linear_noise_plan(method: LNA, asked: GlobalQuestion, run: Runner) -> SobolPlan:
    """No index can be wrong by more than the error of the prediction, as a share of its standard deviation."""
    source = ByMomentEquations(asked)
    plan = solving_plan(source, point_work(source, asked, run), asked, run)
    if source.is_exact:
        return plan
    answers = []
    for number, values in enumerate(asked.ranges.values(plan.trial.points[:, :GROUPS]).T):
        at_point = WithVariances(source.question_at(values), asked.has_spread)
        checking = replace(method, check=method.check and number < _CHECKED_POINTS)
        answers.append(by_moment_equations(checking, at_point, Meter.under(run.watch()), run))
    error = np.sqrt(np.mean([answer.error**2 for answer in answers], axis=0))
    variance = plan.trial.variance
    bias = np.where(is_varying(variance, plan.trial.mean), rows.share_of(error, np.sqrt(variance.size)), 0.0).clip(
        max=1
    )
    failing = np.mean([answer.failed for answer in answers], axis=0)
    plan = plan.with_bias(
        bias, (bias > allowed_bias(run.budget)) | (failing > _MOST_FAILING), "the approximation itself"
    )
    checked = checked_against(sum(answer.exact_paths for answer in answers))
    return replace(plan, approximation="the linear noise method", checked=checked)
