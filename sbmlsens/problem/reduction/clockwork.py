"""Run a question's schedule, to find when its switches come and how they move with its parameters."""

from collections import defaultdict

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.exact.events import Execution, empty_queue
from sbmlsens.engines.exact.failures import DerivativeError, refuse
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Paths, Simulator, initial_side
from sbmlsens.engines.watch import Meter, TooDearError, Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.model.network.schedule import Schedule
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import SECOND

# The schedule has no noise, and its times are found to one float. So a difference over this relative step
# gives their derivatives to about 1e-9.
_STEP = 1e-6
TOGETHER = 1e-9  # of the last time: switches that are closer count as one
_FURTHEST = 1e-3  # of the last time: a switch that the step moves further is taken for another switch
_SHARE_OF_LIMIT = 1 / 4  # of the time limit, for following the schedule
_LEAST_WORK = 1 * SECOND  # that is allowed for it, however short the limit
_MOST_WORK = 10 * SECOND  # and however long

_Log = dict[int, list[tuple[float, float]]]  # by event, the times at which it ran and the marks that it left


def switches_and_moves(question: Question, columns: list[int], run: Runner) -> tuple[np.ndarray, np.ndarray]:
    """Return the times at which anything happens in the schedule, and their derivatives as (column, time)."""
    names = tuple(question.parameters[j] for j in columns)
    places = question.places[columns]
    end = float(question.times[-1])
    variants, widths = _variants(question.translation.inputs, places)
    schedule = Schedule(question.translation.network)
    network = schedule.network([question.translation.network.inputs[place].symbol for place in places])
    process = Translation(network, None, [question.translation.inputs]).process()
    if process.priorities_can_tie():
        raise DerivativeError("it sets a time, and chance orders some timed events", names)
    most_work = float(np.clip(_SHARE_OF_LIMIT * run.budget.limit, _LEAST_WORK, _MOST_WORK))
    meter = Meter.under(run.watch(), most_work)
    try:
        plain, *stepped = _logs(process, variants, len(schedule.switches), end * (1 + 2 * _FURTHEST), meter)
    except TooDearError:
        raise DerivativeError("it moves too many switches to follow in max_time", names) from None
    except SbmlsensError:  # if the model itself is at fault, its paths will say so
        raise DerivativeError("a timed event fails at or just beside its value", names) from None

    due = {e: [entry for entry in plain[e] if entry[0] <= end * (1 + TOGETHER)] for e in range(len(process.events))}
    times = np.array([time for entries in due.values() for time, _ in entries])
    low, high = np.array([_matching(log, due) for log in stepped]).reshape(2, len(columns), len(times))
    loses_one = ~(np.abs(high - low) <= _FURTHEST * end).all(axis=1)
    gains_one = np.array([_has_more(log, due, end) for log in stepped]).reshape(2, -1).any(axis=0)
    refuse(names, loses_one | gains_one, "the least change in it adds or removes a switch, as where one sits at time 0")
    shifts = np.where(np.abs(high - low) > _STEP * TOGETHER * times, high - low, 0.0)
    return times, shifts / widths[:, None]


def _variants(inputs: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of inputs: as they are, with each of the `places` lowered, and with each raised.

    The second array has the distance from each lower value to the upper one. An input at 0 is not lowered.
    """
    values = inputs[places]
    steps = _STEP * np.where(values != 0, np.outer([-1, 1], np.abs(values)), [[0], [1]])  # (lower or upper, place)
    variants = np.tile(inputs, (1 + steps.size, 1))
    variants[1 + np.arange(steps.size), np.tile(places, 2)] += steps.ravel()
    return variants, steps[1] - steps[0]


def _logs(process: Process, variants: np.ndarray, marks: int, horizon: float, watch: Watch) -> list[_Log]:
    """Run one path at each of the input `variants`. The first events, so many as `marks`, mark the switches."""
    logs: list[_Log] = [defaultdict(list) for _ in variants]

    def note(done: Execution) -> None:
        if done.event < marks or not process.events[done.event].restarts:
            left = done.side[done.event] if done.event < marks else np.zeros(len(done.path))
            for path, time, mark in zip(done.path, done.time, left, strict=True):
                logs[path][done.event].append((time, mark))

    simulator = Simulator(process, Recipe(listens=True), horizon)
    count = len(variants)
    side = np.column_stack([initial_side(process.at(inputs)) for inputs in variants])
    stream = np.zeros(count, np.uint64)
    queue = empty_queue(process, count)
    Paths(simulator, [process], stream, np.zeros(count), [side], [queue], watch, note).advance(horizon)
    return logs


def _matching(log: _Log, due: _Log) -> list[float]:
    """Return the time in `log` of each entry that is `due`, or NaN if something else happens in its place."""
    times = []
    for e, entries in due.items():
        same = log[e][: len(entries)]
        is_same = [mark for _, mark in same] == [mark for _, mark in entries]
        times += [time for time, _ in same] if is_same else [np.nan] * len(entries)
    return times


def _has_more(log: _Log, due: _Log, end: float) -> bool:
    return any(time < end * (1 - _FURTHEST) for e, entries in due.items() for time, _ in log[e][len(entries) :])
