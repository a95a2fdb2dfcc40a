"""Stretch a question's time to match how its switches move with its parameters."""

from dataclasses import replace

import numpy as np

from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.exact.failures import refuse
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.dependence import Dependence
from sbmlsens.model.network.starting import starting_values
from sbmlsens.model.network.stretching import bends, stretched
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.clockwork import TOGETHER, switches_and_moves
from sbmlsens.runtime.runner import Runner

_ALIKE = 1e-5  # the relative difference between the moves of switches that move as one
_MOST_BENDS = 256  # each is an event, which every path checks at every other


def timing_parameters(question: Question) -> list[str]:
    """Return the parameters that move the time of a switch, but for those that get a finite difference."""
    timing = set(Dependence(question.translation.network).timing_inputs()).difference(question.translation.differenced)
    return [name for name in question.parameters if name in timing]


def awaits_its_times(question: Question) -> bool:
    """Return whether a parameter moves a switch in a run whose length only its paths can tell."""
    return question.is_long_run and bool(timing_parameters(question))


def with_timing(question: Question, run: Runner) -> Question:
    """Return the question in a time in which no switch moves. Its `kinks` are where an output time sits on one."""
    source = question.translation
    names = timing_parameters(question)
    if question.kinks is not None or not names:
        return question
    columns = [question.parameters.index(name) for name in names]
    switches, moves = switches_and_moves(question, columns, run)
    # Time 0, the deadlines and the output times stay where they are, unless a switch takes them along.
    deadlines = _deadlines(question)
    knots, knot_of = _merged(np.concatenate([switches, deadlines, [0.0], question.times]))
    of_switches, of_deadlines, _, of_outputs = np.split(knot_of, np.cumsum([len(switches), len(deadlines), 1]))
    knot_moves = np.zeros((len(names), len(knots)))
    knot_moves[:, of_switches] = moves

    refuse(names, np.any(moves[:, of_switches == 0] != 0, axis=1), "it moves a switch that sits at time 0")
    on_deadline = knot_moves[:, of_deadlines].any(axis=1)
    refuse(names, on_deadline, "it moves a switch that sits on a time with which an output compares another")
    clashes = ~np.isclose(knot_moves[:, of_switches], moves, rtol=_ALIKE, atol=0)
    if clashes.any():
        when = switches[clashes.any(axis=0)].min()
        reason = f"it moves one of two switches at time {when:g} past the other"
        refuse(names, clashes[:, switches == when].any(axis=1), reason)
    kinks = {name: np.flatnonzero(row[of_outputs]).tolist() for name, row in zip(names, knot_moves, strict=True)}
    if not knot_moves.any():
        return replace(question, kinks=kinks)
    if len(bends(knots, knot_moves)) > _MOST_BENDS:
        counts = np.array([len(bends(knots, row[None])) for row in knot_moves])
        refuse(names, counts == counts.max(), "it moves too many switches")
    values = {source.network.inputs[question.places[j]].symbol: question.values[j] for j in columns}
    network = stretched(source.whole_network, values, knots, knot_moves)
    return replace(question, translation=Translation(network, source.outputs, [source.inputs]), kinks=kinks)


def _deadlines(question: Question) -> list[float]:
    """Return the times, within the run, with which the outputs compare the time of some happening."""
    source = question.translation
    values = starting_values(source.network, source.inputs)
    deadlines = Dependence(source.network, list(source.outputs.values())).deadlines
    times = [ex.evaluate(deadline, values) for deadline in deadlines]
    return [time for time in times if 0 < time < question.times[-1]]


def _merged(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct `times` in order, and the number of each among those."""
    order = np.argsort(times, kind="stable")
    is_new = np.diff(times[order]) > TOGETHER * times.max()
    numbers = np.cumsum(np.append(0, is_new))[np.argsort(order)]
    distinct = np.zeros(1 + is_new.sum())
    distinct[numbers] = times
    return distinct, numbers
