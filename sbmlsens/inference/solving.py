"""The master equation's answer, where the user asks for it or it is cheap enough."""

from collections.abc import Collection, Sequence

import numpy as np

from sbmlsens.engines.exact.failures import DerivativeError
from sbmlsens.errors import SbmlsensError
from sbmlsens.inference.bins import distinct_columns, tidy
from sbmlsens.methods.closed_moments import ClosedMoments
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
from sbmlsens.runtime.work import SECOND

_FOR_EXACT_MOMENTS = 2 * SECOND  # of work in any case: large counts cost them nothing, and sampling a great deal


def solved_means(question: Question, method: Method, run: Runner, most_work: float) -> Estimates | None:
    if isinstance(method, FSP):
        return method.solve(question, run)
    if not may_solve(question, method):
        return None
    solved = cheaper_solution([MasterEquation(question, run, takes_varying=True)], most_work)
    return solved or cheaper_solution([ClosedMoments(question, run)], max(most_work, _FOR_EXACT_MOMENTS))


def solved_laws(question: Question, method: Method, run: Runner, most_work: float) -> tuple[list[Law], str] | None:
    """Return the outputs' joint law at each time, with one entry for each of their values, and the solver's note."""
    if isinstance(method, FSP):
        reduced = for_solving(question, run)
        check_joint_law(reduced.question)
        estimates, solution = method.solve_inner(reduced.question, run, keeps_laws=True)
        laws = solution.laws
    else:
        if not may_solve(question, method) or accumulated(question.process):
            return None
        offer = MasterEquation(question, run, keeps_laws=True, takes_varying=True)
        if (attempt := cheaper_solution([offer], most_work)) is None:
            return None
        estimates = attempt
        laws, reduced = offer.laws, offer.reduced
    note = next((note for note in estimates.note.flat if note.startswith("lost")), "").partition(";")[0]
    return [marginal(law, reduced.own_outputs().tolist()) for law in laws], note


def marginal(law: Law, outputs: Sequence[int]) -> Law:
    """Return the law of some outputs, by rising values."""
    moved = [(outputs.index(output), parameter) for output, parameter in law.moves if output in outputs]
    moves = [law.moves[outputs[place], parameter] for place, parameter in moved]
    rows, level = distinct_columns(tidy(np.vstack([law.values[list(outputs)], *moves])))
    probability, *slopes = (np.bincount(level, row) for row in (law.probability, *law.slopes))
    return Law(rows[: len(outputs)], probability, np.array(slopes), dict(zip(moved, rows[len(outputs) :], strict=True)))


def check_joint_law(question: Question) -> None:
    if accumulated(question.process):
        raise SbmlsensError("Method fsp gives no joint law of an integral or a count of firings. Use method auto.")


def check_snapshot(question: Question, fixed: Collection[int] | None = None) -> None:
    """Raise unless each cell has a value of each output, and the parameters change only its chance.

    They may move the values of outputs other than the `fixed` ones, if those are given.
    """
    if question.statistics:
        statistic = question.statistics[0]
        raise SbmlsensError(f"One cell has no statistic such as '{statistic}'. Give what is measured in each cell.")
    partials = [partial for partial in question.process.output_partials if fixed is None or partial.of in fixed]
    if moving := dict.fromkeys(question.parameters[partial.parameters[0]] for partial in partials):
        reason = "it moves the output's values themselves, so their chances have no derivative; ask about counts"
        raise DerivativeError(reason, tuple(moving), remedy=None)


def may_solve(question: Question, method: Method) -> bool:
    return solves_if_cheaper(method) and not awaits_its_times(question)


def solves_if_cheaper(method: Method) -> bool:
    return isinstance(method, Auto) and method.fsp
