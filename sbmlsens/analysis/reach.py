"""Find the parameters that a method cannot differentiate by."""

from collections.abc import Sequence

import numpy as np
from sympy import Expr

from sbmlsens.errors import SbmlsensError
from sbmlsens.network.dependence import indirect_inputs, obstacles
from sbmlsens.network.network import Network
from sbmlsens.questions.contract import Method
from sbmlsens.questions.question import Question
from sbmlsens.simulation.failures import DerivativeError


def out_of_reach(network: Network, outputs: Sequence[Expr], method: Method, order: int) -> dict[str, str]:
    """Return the reason for each input that the network's structure keeps from the method."""
    found = obstacles(network, outputs)
    if method.reach == "any":
        found = {name: why for name, why in found.items() if name in network.frozen}
    if method.reach == "direct" or order > 1:
        remedy = "second derivatives do not reach that" if order > 1 else "use method auto"
        found = {name: f"{how}; {remedy}" for name, how in indirect_inputs(network).items()} | found
    return found


def check_takes(question: Question, method: Method) -> None:
    """Refuse, by name, the kinds of output and time that the method does not take."""
    network = question.translation.network
    if question.statistics and question.order > 1:
        raise SbmlsensError(
            f"There are no second derivatives of the statistic '{question.statistics[0]}'. Ask for means."
        )
    wanted = [f"{functional.kind}()" for functional in network.functionals]
    wanted += ["the steady state"] * (question.is_endless or network.start != 0)
    if wanted and not method.follows_paths:
        raise SbmlsensError(f"Method {method.name} cannot give {wanted[-1]}. Use method auto.")


def check_coefficients(question: Question, method: Method) -> None:
    """Raise for parameters through which some constant has no finite derivative, such as sqrt(k) at 0."""
    if method.reach == "any":
        return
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
