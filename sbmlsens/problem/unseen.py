"""How far an output could be from a value that every path has given."""

from collections.abc import Sequence

import numpy as np

from sbmlsens.engines.codegen.parts import FunctionalCode
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.codegen.varying import Varying
from sbmlsens.model.network.network import RECORDS, TIMED_RECORDS
from sbmlsens.problem.structure import Structure

_ROUNDING = 1e-9  # the relative error of an integral, which is a sum over many holding times


def molecule_effect(process: Process, state: np.ndarray, time: float) -> np.ndarray:
    """Return, by output, the size of the change that one molecule makes in the states (variable, path)."""
    steps = dict.fromkeys([*np.flatnonzero(process.whole).tolist(), *process.counters], 1.0)
    for functional in process.functionals:
        if functional.variable not in steps:
            steps[functional.variable] = _step_of(functional, process, state, time, steps)
    return _effect(process, process.outputs, state, time, steps)


def _step_of(
    functional: FunctionalCode, process: Process, state: np.ndarray, time: float, steps: dict[int, float]
) -> float:
    """Return about what one molecule does to a functional."""
    of_argument = float(_effect(process, [functional.argument], state, time, steps)[0])
    if functional.kind in TIMED_RECORDS:  # in the units of a time, or of any formula of one
        return float(state[functional.variable].std() or min(of_argument, time))
    if functional.kind in RECORDS:
        return of_argument
    # An integral's spread holds as many molecules' worth as its integrand's does.
    molecules = max(process.evaluate([functional.argument], state, time).std() / of_argument, 1.0)
    is_varied = np.ptp(state[functional.variable]) > _ROUNDING * np.abs(state[functional.variable]).max()
    return float(state[functional.variable].std() / molecules if is_varied else of_argument * time)


def _effect(
    process: Process, nodes: Sequence[Node], state: np.ndarray, time: float, steps: dict[int, float]
) -> np.ndarray:
    values = process.evaluate(nodes, state, time)
    effect = np.zeros(len(values))
    formulas = Varying(process.evaluate, nodes, state, time)
    for i in filter(formulas.readers, steps):
        for o, one_more in zip(formulas.readers(i), formulas.at(i, state[i] + steps[i]), strict=True):
            changes = np.abs(one_more - values[o])
            changes = changes[(changes > 0) & (changes < np.inf)]
            if changes.size:
                effect[o] = max(effect[o], changes.mean())
    # An output that no molecule moved is an indicator far from its edge, or reads what events set.
    for fallback in (np.ptp(values, axis=1), np.abs(values[:, 0]), 1.0):
        effect = np.where(effect > 0, effect, fallback)
    return effect


def unseen_deviation(process: Process, times: np.ndarray) -> np.ndarray:
    """Return, by target, the size of a deviation that a rare path could have. It is 0 where none can."""
    start = process.keep_records(process.initial_state()[:, None], 0.0)
    effect = np.concatenate([molecule_effect(process, start, time) for time in times])
    return np.fmin(effect, Structure(process, times).random_range())
