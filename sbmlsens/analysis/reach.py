"""Find the parameters that a method cannot differentiate by."""

from dataclasses import replace

import numpy as np

from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.exact.failures import DerivativeError
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.contract import Method
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.dependence import Dependence, indirect_inputs
from sbmlsens.model.network.expressions import TIME
from sbmlsens.problem.estimates import KINK_NOTE, Estimates
from sbmlsens.problem.question import Question, by_target
from sbmlsens.problem.reduction.timing import timing_parameters, with_timing
from sbmlsens.runtime.runner import Runner


def out_of_reach(translation: Translation, method: Method, order: int) -> dict[str, str]:
    """Return the reason for each input that the network's structure keeps from the method."""
    network = translation.network
    dependence = Dependence(network, list(translation.outputs.values()))
    reasons = dependence.obstacles()
    # The steps of a rate rule are sized to its solution, which says nothing of a term that is switched off.
    stepped = [
        rate
        for event in network.events
        if event.follows and TIME in ex.symbols_in(event.trigger)
        for rate in event.follows
    ]
    zeros = {given.id for given, value in zip(network.inputs, translation.inputs, strict=True) if value == 0}
    for name in zeros.intersection(dependence.inputs_behind(*stepped)):
        reasons.setdefault(name, "it is 0 in a rate rule that is solved in steps; use method cfd")
    if method.reach == "any":
        reasons = {name: why for name, why in reasons.items() if name in network.frozen}
    if method.reach == "direct" or order > 1:
        remedy = "second derivatives do not reach that" if order > 1 else "use method auto"
        reasons = {name: f"{how}; {remedy}" for name, how in indirect_inputs(network).items()} | reasons
    return reasons


def prepared(question: Question, method: Method, run: Runner) -> Question:
    """Return the question as the method is to get it, or raise for what it cannot take."""
    if question.statistics and question.order > 1:
        raise SbmlsensError(
            f"There are no second derivatives of the statistic '{question.statistics[0]}'. Ask for means."
        )
    if method.reach != "any":
        _check_coefficients(question)
        question = _with_switches(question, method, run)
    with method.refusing_by_name():
        method.check_scope(question)  # last, since moving a switch adds events
    return question


def _with_switches(question: Question, method: Method, run: Runner) -> Question:
    """Give the times of switches their derivative. Where the times are yet to be chosen, the driver does so later."""
    if not question.is_long_run:
        return with_timing(question, run)
    if not method.times_switches_to_steady_state and (names := timing_parameters(question)):
        raise DerivativeError(
            f"it sets a time, which {method.name} cannot follow to a steady state", tuple(names), "auto"
        )
    return question


def without_kinks(estimates: Estimates, question: Question) -> Estimates:
    """Empty the rows whose time sits on a switch that their parameter moves."""
    if question.kinks is None:
        return estimates
    kinks = by_target(question.on_kinks, question.targets)
    return replace(
        estimates,
        estimate=np.where(kinks, np.nan, estimates.estimate),
        stderr=np.where(kinks, np.nan, estimates.stderr),
        converged=estimates.converged & ~kinks,
        note=np.where(kinks, KINK_NOTE, estimates.note),
    )


def _check_coefficients(question: Question) -> None:
    """Raise for parameters through which some constant has no finite derivative, such as sqrt(k) at 0."""
    process = question.process
    if not np.isfinite(process.evaluate.constant([channel.scale for channel in process.channels])).all():
        return  # a law that is not finite itself has a better message to come
    derivatives = [(j, node) for term in process.terms for j, node in term.coefficients]
    derivatives += [(p.parameters[0], p.node) for p in (*process.initial_partials, *process.output_partials)]
    infinite = tuple(
        question.parameters[j]
        for j, node in derivatives
        if process.program.is_constant(node) and not np.isfinite(process.evaluate.constants[node])
    )
    if infinite:
        raise DerivativeError("a derivative by it is not finite at these values", infinite)
