"""Stop the paths of a growing population once it is too large ever to come back.

`ever(X == 0)` at an infinite time is the chance of extinction. A path that escapes it grows for ever, so it never
finishes. Where the laws are linear in the counts, a weighted total S has a θ > 0 for which exp(-θ S) does not rise on
average, once S is so large that growth outweighs any constant loss. The chance that S ever falls from D above that
level down to it is then under exp(-θ D), by Ville's inequality.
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
    if len(source.variants) > 1:  # the bound holds at one set of values only
        return question
    if not (question.is_endless and _asks_only_what_ever_happens(source) and _is_linear(source.network)):
        return question
    process = source.process()
    if any(channel.backward for channel in process.channels):  # its rate has a kink where the law changes sign
        return question
    counts = np.flatnonzero(process.whole)
    constants, slopes = _coefficients(source.network, source.inputs)
    jumps = process.jumps()[counts]
    weights = _reproductive_values(jumps @ slopes)
    if weights is None:
        return question
    safe = _safe_total(process, counts, weights)
    if safe is None:
        return question
    start = weights @ process.initial_state()[counts]
    effects = _effects(process, weights @ jumps)
    ceiling = _ceiling(effects @ constants, effects @ slopes, weights, max(safe, start))
    if ceiling == np.inf:
        return question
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
    """Whether nothing but fixed jumps happens, each at a rate that is a weighted sum of counts, plus a constant."""
    counts = {i: variable.symbol for i, variable in enumerate(network.variables) if variable.whole}
    inputs = {given.symbol for given in network.inputs}
    laws = [channel.law for channel in network.channels]
    if any(channel.at_a_firing() for channel in network.channels):
        return False
    if network.events or ex.steps_in(*laws) or not ex.symbols_in(*laws) <= inputs.union(counts.values()):
        return False
    lower = Lowerer(network, {})
    return all(degree(lower.program, lower(law), counts) <= 1 for law in laws)


def _coefficients(network: Network, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's rate when all counts are 0, and its rate for each molecule as (channel, count)."""
    differentiate = Differentiator()
    counts = [variable.symbol for variable in network.variables if variable.whole]
    values = {given.symbol: float(value) for given, value in zip(network.inputs, inputs, strict=True)}
    values |= dict.fromkeys(counts, 0.0)
    laws = [channel.law for channel in network.channels]
    constants = [ex.evaluate(law, values) for law in laws]
    slopes = [[ex.evaluate(differentiate(law, count), values) for count in counts] for law in laws]
    return np.array(constants), np.array(slopes)


def _reproductive_values(drift: np.ndarray) -> np.ndarray | None:
    """Return what a molecule of each kind adds to the long-term growth, or None if there is no growth."""
    rates, vectors = np.linalg.eig(drift.T)
    fastest = rates.real.argmax()
    weights = vectors[:, fastest].real
    weights = weights / weights[np.abs(weights).argmax()]
    if rates.real[fastest] <= _ROUNDING * np.abs(drift).max() or weights.min() < -_ROUNDING:
        return None
    return np.where(weights > _ROUNDING, weights, 0.0)


def _effects(process: Process, changes: np.ndarray) -> np.ndarray:
    """Return the relative change in exp(-θ S) from a firing, as (θ, channel), given what each channel adds to S.

    A channel that a guard may block, as when a reactant has run out, cannot be counted on to raise S.
    """
    may_be_blocked = np.array(["blocked" in channel.incidents for channel in process.channels])
    return np.expm1(-np.outer(_THETAS, np.where(may_be_blocked, np.minimum(changes, 0), changes)))


def _ceiling(constant_rise: np.ndarray, rise_by_count: np.ndarray, weights: np.ndarray, level: float) -> float:
    """Return the least total from which paths all but never fall to the `level`, or infinity if no θ shows one.

    For each θ, exp(-θ S) rises on average at the relative rate `constant_rise` + `rise_by_count` @ counts.
    """
    weighted = weights > 0
    least_fall = np.abs(rise_by_count[:, weighted] / weights[weighted]).min(axis=1)  # for each unit of S
    with np.errstate(all="ignore"):
        outweighed_from = np.where(constant_rise <= 0, 0.0, constant_rise / least_fall)
    ceilings = np.maximum(level, outweighed_from) + _LOG_ODDS / _THETAS
    holds = (rise_by_count <= 0).all(axis=1) & np.isfinite(ceilings)
    return float(ceilings[holds].min(initial=np.inf))


def _safe_total(process: Process, counts: np.ndarray, weights: np.ndarray) -> float | None:
    """Return a total from which on none of the conditions can hold: some count that has a weight is then large."""
    conditions = [record.argument for record in process.records]
    window = np.zeros(len(_LEVELS)), np.full(len(_LEVELS), np.inf)
    may_hold = np.zeros(len(_LEVELS), dtype=bool)
    for large in counts[weights > 0]:
        box = [(_LEVELS * (i == large), window[1]) for i in range(len(process.variables))]
        may_hold |= process.evaluate.may_be_nonzero(conditions, box, window).any(axis=0)
    return None if may_hold.all() else float(_LEVELS[may_hold.argmin()] * weights.sum())
