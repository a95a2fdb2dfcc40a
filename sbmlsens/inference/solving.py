"""The master equation's answer, where the user asks for it or it is cheap enough."""

from collections.abc import Sequence

import numpy as np

from sbmlsens.engines.exact.failures import DerivativeError
from sbmlsens.errors import SbmlsensError
from sbmlsens.inference.bins import tidy
from sbmlsens.methods.contract import Method, cheaper_solution
from sbmlsens.methods.fsp.accumulated import accumulated
from sbmlsens.methods.fsp.equation import Law
from sbmlsens.methods.fsp.offer import MasterEquation
from sbmlsens.policy.registry import FSP, Auto
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.reduce import for_solving
from sbmlsens.problem.reduction.timing import awaits_its_times
from sbmlsens.runtime.runner import Runner


def solved_means(question: Question, method: Method, run: Runner, most_work: float) -> Estimates | None:
    if isinstance(method, FSP):
        return method.solve(question, run)
    return cheaper_solution([MasterEquation(question, run)], most_work) if _may_solve(question, method) else None


def solved_laws(question: Question, method: Method, run: Runner, most_work: float) -> tuple[list[Law], str] | None:
    """Return the outputs' joint law at each time, with one entry for each of their values, and the solver's note."""
    if isinstance(method, FSP):
        reduced = for_solving(question, run)
        if accumulated(reduced.question.process):
            raise SbmlsensError("Method fsp gives no joint law of an integral or a count of firings. Use method auto.")
        estimates, solution = method.solve_inner(reduced.question, run, keeps_laws=True)
        laws = solution.laws
    else:
        if not _may_solve(question, method) or accumulated(question.process):
            return None
        offer = MasterEquation(question, run, keeps_laws=True)
        if (attempt := cheaper_solution([offer], most_work)) is None:
            return None
        estimates = attempt
        laws, reduced = offer.laws, offer.reduced
    note = next((note for note in estimates.note.flat if note.startswith("lost")), "").partition(";")[0]
    return [marginal(law, reduced.own_outputs().tolist()) for law in laws], note


def marginal(law: Law, outputs: Sequence[int]) -> Law:
    """Return the law of some outputs, by rising values."""
    values, level = np.unique(tidy(law.values[list(outputs)]), axis=1, return_inverse=True)
    probability, *slopes = (np.bincount(level.ravel(), row) for row in (law.probability, *law.slopes))
    return Law(values, probability, np.array(slopes))


def check_snapshot(question: Question) -> None:
    """Raise unless each cell has a value of each output, and the parameters change only its chance."""
    if question.statistics:
        statistic = question.statistics[0]
        raise SbmlsensError(f"One cell has no statistic such as '{statistic}'. Give what is measured in each cell.")
    partials = question.process.output_partials
    if moving := dict.fromkeys(question.parameters[partial.parameters[0]] for partial in partials):
        reason = "it moves the output's values themselves, so their chances have no derivative; ask about counts"
        raise DerivativeError(reason, tuple(moving), remedy=None)


def _may_solve(question: Question, method: Method) -> bool:
    return isinstance(method, Auto) and method.fsp and not awaits_its_times(question)
