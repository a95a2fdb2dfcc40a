"""Solve the moment equations in place of sampling, where they are exact and the usual way would be slow.

They are exact if every rate is linear in the counts, and each output needs no more than means and covariances.
"""

import contextlib
import math
from dataclasses import replace
from functools import partial

import numpy as np

from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Meter, Simulator, TooDearError, Watch
from sbmlsens.methods.approximation.scope import OutOfScopeError, Scope
from sbmlsens.methods.approximation.solution import TIGHTEST, Solution, equilibration
from sbmlsens.methods.approximation.verdict import judge
from sbmlsens.methods.contract import Driver
from sbmlsens.methods.fsp.shortcut import Shortcut
from sbmlsens.problem.estimates import ZERO_NOTE, Estimates, molecule_notes, with_remark
from sbmlsens.problem.question import Question
from sbmlsens.runtime.stages import MOMENT_SCOUTS
from sbmlsens.runtime.work import BLOCK, SECOND
from sbmlsens.support.blas import one_thread
from sbmlsens.support.deadline import OutOfTimeError

METHOD, NOTE = "moments", "exact, by the moment equations"

_USUAL_WORK = 0.5 * SECOND  # of the moments of a small network: anything quicker is left to do the job
_USUAL_PATHS = 20_000  # that sampling takes at the default precision
_SCOUTS_WORK = 0.02 * SECOND  # paths that take longer would make even a pilot slow
_ROUGH_TOLERANCE = 1e-4  # of the ODE solver, for the length of a pre-equilibration
_LOOKS = 9  # at the scouts, to see which counts the master equation would need
_SHARE_OF_BUDGET = 1 / 2  # the rest is left for sampling, should the equations be too many


def by_closed_moments(question: Question, driver: Driver) -> Estimates | None:
    """Return the exact answer, or None if another way should be taken."""
    if not _are_closed(question):
        return None
    with contextlib.suppress(OutOfScopeError, TooDearError, OutOfTimeError), one_thread():
        otherwise = math.inf if question.is_endless else _work_otherwise(question, driver)
        if otherwise < _USUAL_WORK:
            return None
        meter = Meter.under(driver.watch(), max(min(otherwise, _SHARE_OF_BUDGET * question.budget), _USUAL_WORK))
        solution = Solution(question, TIGHTEST, meter)
        if solution.is_exact.all() and not solution.course.reach(solution.times[-1]).rounds:
            return _labelled(judge(solution, driver, check=False), question, driver)
    return None


def _are_closed(question: Question) -> bool:
    scope = Scope(question.process)
    try:
        scope.check_dynamics()
    except OutOfScopeError:
        return False
    return all(scope.order_for_exact(output) < math.inf for output in question.process.outputs)


def _work_otherwise(question: Question, driver: Driver) -> float:
    """Return about the work of sampling or of the master equation, whichever is less."""
    run = driver.runner()
    if question.needs_equilibration:  # the scouts must go through that too
        question = question.equilibrated_for(equilibration(question, _ROUGH_TOLERANCE, run.watch())[1])
    edges = np.linspace(0, question.times[-1], _LOOKS)
    scout = partial(_scouted, Simulator(question.translation.process(), Recipe(), edges[-1]), edges)
    try:
        ((states, watch),), _ = run(scout, MOMENT_SCOUTS, BLOCK, BLOCK)
    except TooDearError:
        return math.inf
    rate = watch.steps / BLOCK / (edges[-1] or 1.0)
    solving = Shortcut(replace(question, parameters=()), states, rate, run).work * (1 + len(question.parameters))
    return min(watch.work / BLOCK * _USUAL_PATHS * question.effort, solving)


def _scouted(simulator: Simulator, edges: np.ndarray, stream: np.ndarray, watch: Watch) -> tuple[np.ndarray, Watch]:
    meter = Meter.under(watch, _SCOUTS_WORK)
    return simulator.states_at(edges, stream, meter), meter


def _labelled(found: Estimates, question: Question, driver: Driver) -> Estimates:
    note = np.where(question.structure.zero, ZERO_NOTE, NOTE).astype(object)
    found = replace(found, method=np.full(len(found.method), METHOD, dtype=object), note=note)
    for remark, applies in molecule_notes(question.process).items():
        found = with_remark(found, remark, applies)
    driver.solved(question, found)
    return found
