"""Find how the switches of a question move with its parameters, and stretch its time to match."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from sbmlsens.codegen.process import Process
from sbmlsens.codegen.translate import Translation
from sbmlsens.errors import SbmlsensError
from sbmlsens.network.dependence import Dependence
from sbmlsens.network.stretching import bends, stretched
from sbmlsens.questions.question import Question
from sbmlsens.questions.work import SECOND
from sbmlsens.simulation.events import Execution
from sbmlsens.simulation.failures import DerivativeError
from sbmlsens.simulation.layout import Recipe
from sbmlsens.simulation.paths import Meter, Simulator, TooDearError, Watch

# The schedule has no noise, and its times are found to one float. So a difference over this relative step
# gives their derivatives to about 1e-9.
_STEP = 1e-6
# As shares of the last time: switches that count as one, and how far the step may move one.
_TOGETHER, _FURTHEST = 1e-9, 1e-3
_ALIKE = 1e-5  # the relative difference between the moves of switches that move as one
_MOST_BENDS = 256  # each is an event, which every path checks at every other
_MOST_WORK = 2 * SECOND  # of one run of the schedule

_Log = dict[int, list[tuple[float, float]]]  # by event, the times at which it ran and the marks that it left


def timing_parameters(question: Question) -> list[str]:
    timing = Dependence(question.translation.network).timing_inputs()
    return [name for name in question.parameters if name in timing]


def with_timing(question: Question, watch: Watch) -> Question:
    """Return the question in a time in which no switch moves. Its `kinks` are where an output time sits on one."""
    names, source = timing_parameters(question), question.translation
    if question.kinks is not None or not names:
        return question
    columns, end = [question.parameters.index(name) for name in names], question.times[-1]
    clockwork = _Clockwork(question, names, watch)
    moves = np.array([clockwork.moves(question.places[j], name) for j, name in zip(columns, names, strict=True)])
    # Time 0 and the output times stay where they are, unless a switch takes them along.
    times = np.concatenate([clockwork.times, [0.0], question.times])
    order = np.argsort(times, kind="stable")
    knot_of = np.cumsum(np.append(0, np.diff(times[order]) > _TOGETHER * end))[np.argsort(order)]
    of_switches, of_outputs = knot_of[: moves.shape[1]], knot_of[-len(question.times) :]
    knots, at_knots = np.zeros(knot_of.max() + 1), np.zeros((len(names), knot_of.max() + 1))
    knots[knot_of], at_knots[:, of_switches] = times, moves

    clashes = ~np.isclose(at_knots[:, of_switches], moves, rtol=_ALIKE, atol=0)
    for row in np.flatnonzero(clashes.any(axis=1)):
        when = clockwork.times[clashes[row].argmax()]
        raise DerivativeError(f"it moves one of two switches at time {when:g} past the other", (names[row],))
    _refuse(names, at_knots[:, 0] != 0, "it moves a switch that sits at time 0")
    kinks = np.zeros((len(question.times), len(question.parameters)), dtype=bool)
    kinks[:, columns] = at_knots[:, of_outputs].T != 0
    if not at_knots.any():
        return replace(question, kinks=kinks)
    is_busy = [len(bends(knots, own[None])) * len(names) > _MOST_BENDS for own in at_knots]
    _refuse(names, np.array(is_busy) & (len(bends(knots, at_knots)) > _MOST_BENDS), "it moves too many switches")
    values = {source.network.inputs[question.places[j]].symbol: question.values[j] for j in columns}
    network = stretched(source.whole_network, values, knots, at_knots)
    return replace(question, translation=Translation(network, source.outputs, [source.inputs]), kinks=kinks)


def _refuse(names: list[str], applies: np.ndarray, reason: str) -> None:
    if applies.any():
        raise DerivativeError(reason, tuple(np.array(names)[applies].tolist()))


class _Clockwork:
    """Runs a question's schedule. `times` are those at which anything in it happens."""

    def __init__(self, question: Question, names: list[str], watch: Watch) -> None:
        schedule = Dependence(question.translation.network).schedule
        self._inputs, self._end, self._watch = question.translation.inputs, float(question.times[-1]), watch
        self._marks = len(schedule.switches)
        process = Translation(schedule.network(), None, [self._inputs]).process()
        self._simulator = Simulator(process, Recipe(listens=True), self._end * (1 + 2 * _FURTHEST))
        if process.priorities_can_tie():
            raise DerivativeError("it sets a time, and chance orders some timed events", tuple(names))
        try:
            log = self._run(process)
        except TooDearError:
            raise DerivativeError("it moves too many switches", tuple(names)) from None
        last = self._end * (1 + _TOGETHER)
        self._log = {e: [entry for entry in log[e] if entry[0] <= last] for e in range(len(process.events))}
        self.times = np.array([time for entries in self._log.values() for time, _ in entries])

    def _run(self, process: Process) -> _Log:
        log: _Log = defaultdict(list)

        def note(done: Execution) -> None:
            if done.event < self._marks:
                log[done.event].append((done.time[0], done.side[done.event, 0]))
            elif not process.events[done.event].restarts:
                log[done.event].append((done.time[0], 0.0))

        meter = Meter.under(self._watch, _MOST_WORK)
        self._simulator.start(np.zeros(1, np.uint64), meter, [process], note).advance(self._simulator.horizon)
        return log

    def moves(self, place: int, name: str) -> np.ndarray:
        """Return the derivative of each of `times` by the input at this `place`."""
        value = self._inputs[place]
        ends = value + _STEP * (np.array([-1, 1]) * abs(value) if value else np.array([0, 1]))
        low, high = (self._times_at(np.where(np.arange(len(self._inputs)) == place, end, self._inputs)) for end in ends)
        if low is None or high is None:
            raise DerivativeError(
                "the least change in it adds or removes a switch, as where one sits at time 0", (name,)
            )
        return np.where(np.abs(high - low) > _STEP * _TOGETHER * self.times, high - low, 0.0) / (ends[1] - ends[0])

    def _times_at(self, inputs: np.ndarray) -> np.ndarray | None:
        """Return `times` at other inputs, or None if other things happen there."""
        try:
            log, found = self._run(self._simulator.process.at(inputs)), list[float]()
        except (TooDearError, SbmlsensError):
            return None
        for e, entries in self._log.items():
            same, more = log[e][: len(entries)], log[e][len(entries) :]
            if [mark for _, mark in same] != [mark for _, mark in entries]:
                return None
            if more and more[0][0] < self._end * (1 - _FURTHEST):
                return None
            found += [time for time, _ in same]
        return np.array(found) if (np.abs(found - self.times) <= _FURTHEST * self._end).all() else None
