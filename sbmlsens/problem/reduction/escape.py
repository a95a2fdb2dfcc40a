"""Stop the paths of a growing population once it is too large ever to come back.

`ever(X == 0)` at an infinite time is the chance of extinction. A path that escapes it grows for ever, so it never
finishes. Where the laws are linear in the counts, a weighted total S has a θ > 0 for which exp(-θ S) does not rise on
average. The chance that S ever falls by D is then under exp(-θ D), by Ville's inequality.
"""

from dataclasses import replace

import numpy as np
import sympy

from sbmlsens.engines.codegen.degree import degree
from sbmlsens.engines.codegen.lowering import Lowerer
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator
from sbmlsens.model.network.functionals import symbols_of
from sbmlsens.model.network.network import Network
from sbmlsens.problem.question import Question

_LOG_ODDS = 25  # θ D: at most about 1e-11 of the stopped paths would have come back
_THETAS = 2.0 ** np.arange(4, -14, -0.25)  # the values of θ to try, for weights whose largest is 1
_LEVELS = 2.0 ** np.arange(21)  # the counts to try as one from which on no condition can hold
_ROUNDING = 1e-9  # of the largest weight or rate


def with_escapes_stopped(question: Question) -> Question:
    """Return the question about paths that stop on escaping, if it is about what ever happens to such a population."""
    source = question.translation
    if not (question.is_endless and _asks_only_what_ever_happens(source) and _is_linear(source.network)):
        return question
    process = source.process()
    counts = np.flatnonzero(process.whole)
    slopes = _slopes(source.network, source.inputs)
    jumps = process.jumps()[counts]
    weights = _reproductive_values(jumps @ slopes)
    if weights is None:
        return question
    theta = _theta(slopes, weights @ jumps)
    safe = _safe_total(process, counts, weights)
    if theta is None or safe is None:
        return question
    ceiling = max(safe, weights @ process.initial_state()[counts]) + _LOG_ODDS / theta
    symbols = [source.network.variables[i].symbol for i in counts]
    total = sympy.Add(*(ex.number(weight) * symbol for weight, symbol in zip(weights, symbols, strict=True)))
    is_running = ex.select(ex.call("less", total, ex.number(ceiling)), ex.ONE, ex.ZERO)
    channels = tuple(replace(channel, law=channel.law * is_running) for channel in source.network.channels)
    stopped = Translation(replace(source.network, channels=channels), source.outputs, [source.inputs])
    return replace(question, translation=stopped)


def _asks_only_what_ever_happens(source: Translation) -> bool:
    network = source.network
    read = ex.symbols_in(*source.outputs.values()) & {variable.symbol for variable in network.variables}
    latches = symbols_of(network, "ever")
    return bool(read) and read <= latches.keys() and len(latches) == len(network.functionals)


def _is_linear(network: Network) -> bool:
    """Whether nothing but reactions happens, each at a rate that is a weighted sum of counts, plus a constant."""
    counts = {i: variable.symbol for i, variable in enumerate(network.variables) if variable.whole}
    inputs = {given.symbol for given in network.inputs}
    laws = [channel.law for channel in network.channels]
    if network.events or ex.steps_in(*laws) or not ex.symbols_in(*laws) <= inputs.union(counts.values()):
        return False
    lower = Lowerer(network, {})
    return all(degree(lower.program, lower(law), counts) <= 1 for law in laws)


def _slopes(network: Network, inputs: np.ndarray) -> np.ndarray:
    """Return each channel's rate for each molecule, as (channel, count)."""
    differentiate = Differentiator()
    values = {given.symbol: float(value) for given, value in zip(network.inputs, inputs, strict=True)}
    counts = [variable.symbol for variable in network.variables if variable.whole]
    return np.array([[ex.evaluate(differentiate(c.law, count), values) for count in counts] for c in network.channels])


def _reproductive_values(drift: np.ndarray) -> np.ndarray | None:
    """Return what a molecule of each kind adds to the long-term growth, or None if there is no growth."""
    rates, vectors = np.linalg.eig(drift.T)
    fastest = rates.real.argmax()
    weights = vectors[:, fastest].real
    weights = weights / weights[np.abs(weights).argmax()]
    if rates.real[fastest] <= _ROUNDING * np.abs(drift).max() or weights.min() < -_ROUNDING:
        return None
    return np.where(weights > _ROUNDING, weights, 0.0)


def _theta(slopes: np.ndarray, changes: np.ndarray) -> float | None:
    """Return the largest θ for which no molecule's reactions raise exp(-θ S) on average.

    `changes` holds what a firing of each channel adds to S.
    """
    raises = np.expm1(-np.outer(_THETAS, changes)) @ slopes
    return next(iter(_THETAS[(raises <= 0).all(axis=1)]), None)


def _safe_total(process: Process, counts: np.ndarray, weights: np.ndarray) -> float | None:
    """Return a total from which on none of the conditions can hold: some count that has a weight is then large."""
    conditions = [record.argument for record in process.records]
    window = np.zeros(len(_LEVELS)), np.full(len(_LEVELS), np.inf)
    may_hold = np.zeros(len(_LEVELS), dtype=bool)
    for large in counts[weights > 0]:
        box = [(_LEVELS * (i == large), window[1]) for i in range(len(process.variables))]
        may_hold |= process.evaluate.may_be_nonzero(conditions, box, window).any(axis=0)
    return None if may_hold.all() else float(_LEVELS[may_hold.argmin()] * weights.sum())
