"""Answer a question at each point of a grid of values. Each point is a run of its own, and all share one seed."""

import os
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from sbmlsens.analysis.arguments import check_rows
from sbmlsens.analysis.condition import Interrupted
from sbmlsens.analysis.grid import Grid, Point, checked_grid
from sbmlsens.analysis.model import Model
from sbmlsens.analysis.settings import Settings
from sbmlsens.engines.codegen.jit import clock
from sbmlsens.errors import MaxTimeError, SbmlsensError, held_warnings, listing, warn
from sbmlsens.problem.settling.search import UnsettledError
from sbmlsens.results import Result, Simulation
from sbmlsens.results.scans import FAILED, column_for, in_words
from sbmlsens.runtime.progress import Progress
from sbmlsens.support import deadline

_Answer = TypeVar("_Answer", Result, Simulation)
AnswerAt = Callable[[Mapping[str, float], Settings], _Answer]  # takes the values of a run, and its settings

_LEAST_GAIN = 2  # a point that ran out of time is run again if it can then have so many times as long
_MOST_WARNINGS = 5  # that hold for only some points; the record of the run has them all
_MOST_POINTS_NAMED = 3  # in a message
_LABELS = ("condition", "output", "time", "parameter", "parameter2", "value")  # what a failed point's rows keep


def over_points(
    model: Model, scan: Any, times: Any, values: Any, settings: Settings, answer: AnswerAt[_Answer]
) -> _Answer:
    """Call `answer` at each point of the scan, or just once if there is none. A file's scan goes with its times."""
    given = model._checked(values, model._network)
    if scan is None:
        scan = _scan_of_the_file(model, given) if times is None else None
    grid = None if scan is None else checked_grid(scan, model, given)
    if grid is None or not grid.values:
        warn_of_unused_scan(model)
        return answer(given, settings)
    return _Scan(grid, given, settings, answer).run()


def warn_of_unused_scan(model: Model) -> None:
    if scanned := model._study.scan:
        warn(
            f"The file's scan of {listing(scanned)} is left out. `sensitivity` and `simulate` run it if you give "
            "no times, no scan and no value for it."
        )


def _scan_of_the_file(model: Model, given: Mapping[str, float]) -> dict[str, tuple[float, ...]]:
    return {id_: values for id_, values in model._study.scan.items() if id_ not in given and id_ not in model._given}


@dataclass
class _Attempt(Generic[_Answer]):
    """A run at one `point`, which was allowed so many `seconds`. It has an `answer` or an `error`."""

    point: Point
    seconds: float
    answer: _Answer | None = None
    error: SbmlsensError | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def ran_out_of_time(self) -> bool:
        return isinstance(self.error, MaxTimeError) if self.answer is None else self.answer.run["stopped"] == "max_time"

    @property
    def may_gain_from_time(self) -> bool:
        return self.ran_out_of_time or (isinstance(self.error, UnsettledError) and not self.error.certain)


class _Scan(Generic[_Answer]):
    """Each point first gets an even share of the time. Those that need more then share what the others have left."""

    def __init__(self, grid: Grid, values: Mapping[str, float], settings: Settings, answer: AnswerAt[_Answer]) -> None:
        self._grid = grid
        self._values = values
        self._settings = settings
        self._answer: AnswerAt[_Answer] = answer
        self._started = clock()
        self._attempts: dict[int, _Attempt[_Answer]] = {}  # the best for each point that has been run, by number

    def run(self) -> _Answer:
        try:
            with Progress(self._settings.progress) as progress:
                self._first_pass(progress)
                self._second_pass(progress)
        except KeyboardInterrupt:
            if not any(attempt.answer for attempt in self._attempts.values()):
                raise
            raise Interrupted(self._joined(interrupted=True)) from None
        return self._joined()

    def _first_pass(self, progress: Progress) -> None:
        count = len(self._grid)
        for number, point in enumerate(self._grid):
            pace = (clock() - self._started) / number if number else np.inf
            _show(progress, f"point {number + 1:,} of {count:,}", pace * (count - number))
            # The share reads no clock, so that a seed fixes the run. Only at the end can less than that be left.
            self._attempt(number, point, min(self._settings.seconds / count, self._seconds_left()))

    def _second_pass(self, progress: Progress) -> None:
        unfinished = [number for number, attempt in self._attempts.items() if attempt.may_gain_from_time]
        for place, number in enumerate(unfinished):
            first = self._attempts[number]
            seconds = self._seconds_left() / (len(unfinished) - place)
            if seconds > _LEAST_GAIN * first.seconds:
                _show(progress, f"point {number + 1:,} again, with more time", self._seconds_left())
                self._attempt(number, first.point, seconds)

    def _seconds_left(self) -> float:
        return max(min(self._settings.seconds - (clock() - self._started), deadline.seconds_left()), 0.0)

    def _attempt(self, number: int, point: Point, seconds: float) -> None:
        attempt: _Attempt[_Answer] = _Attempt(point, seconds)
        try:
            with held_warnings() as attempt.warnings:
                deadline.check()
                attempt.answer = self._answer({**self._values, **point}, self._settings_for(point, seconds))
        except deadline.OutOfTimeError:
            attempt.error = MaxTimeError("max_time ended before this point was ready to run. Raise it.")
        except SbmlsensError as error:
            error.__traceback__ = error.__context__ = None  # their frames hold the paths
            attempt.error = error
        except Interrupted as stop:
            attempt.answer = stop.result
            self._attempts.setdefault(number, attempt)
            raise
        if attempt.answer or number not in self._attempts:
            self._attempts[number] = attempt
        if attempt.answer:
            check_rows(len(attempt.answer._table), len(self._grid), what="outputs, times, parameters or points")
            self._settings = replace(self._settings, seed=attempt.answer.seed)

    def _settings_for(self, point: Point, seconds: float) -> Settings:
        checkpoint = self._settings.checkpoint
        if checkpoint is not None:
            checkpoint = ".".join([os.fspath(checkpoint), *(f"{id_}={value!r}" for id_, value in point.items())])
        return replace(self._settings, max_time=seconds, checkpoint=checkpoint, progress=False)

    def _joined(self, interrupted: bool = False) -> _Answer:
        attempts = list(self._attempts.values())
        answers = [attempt.answer for attempt in attempts if attempt.answer]
        if not answers:
            raise attempts[0].error or AssertionError
        _give_warnings(attempts)
        tables = [
            attempt.answer._table if attempt.answer else _failed_rows(attempt, answers[0]) for attempt in attempts
        ]
        record = self._record(attempts, answers)
        if interrupted:
            record["stopped"] = "interrupted"
        return type(answers[0])(_stacked(tables, attempts), record, _skipped(attempts))

    def _record(self, attempts: list[_Attempt[_Answer]], answers: list[_Answer]) -> dict[str, Any]:
        runs = [answer.run for answer in answers]
        of_one_point = ("explanation", "conditions", "method_used", "leaps", "exact_paths")
        record = {key: value for key, value in runs[0].items() if key not in of_one_point}
        record |= {key: sum(run[key] for run in runs) for key in ("seconds", "steps", "work")}
        record["values"] = {id_: value for id_, value in record["values"].items() if id_ not in self._grid.values}
        record["max_time"] = self._settings.max_time if self._settings.seconds < np.inf else None
        record["stopped"] = next((run["stopped"] for run in runs if run["stopped"] != "solved"), "solved")
        if any(attempt.ran_out_of_time for attempt in attempts):
            record["stopped"] = "max_time"
        record["scan"] = dict(self._grid.values)
        record["points"] = [_point_record(attempt) for attempt in attempts]
        return record


def _show(progress: Progress, status: str, seconds_left: float) -> None:
    progress.status = status
    progress.seconds_left = seconds_left
    progress.refresh()


def _point_record(attempt: _Attempt[Any]) -> dict[str, Any]:
    record: dict[str, Any] = {"values": attempt.point, "warnings": attempt.warnings}
    if attempt.answer is None:
        return record | {"stopped": "failed", "error": str(attempt.error)}
    kept = ("stopped", "seconds", "method_used", "explanation")
    return record | {key: attempt.answer.run[key] for key in kept if key in attempt.answer.run}


def _failed_rows(attempt: _Attempt[Any], like: Result | Simulation) -> pd.DataFrame:
    """Return rows with the labels of another point's, no numbers, and the error as their note."""
    rows = like.to_frame()
    for column in rows.columns.difference(_LABELS):
        rows[column] = {"f": np.nan, "i": 0, "b": False}.get(rows[column].dtype.kind, "")
    if "value" in rows:
        ids = dict(zip(rows["parameter"].unique(), _differentiated(like), strict=False))
        rows["value"] = rows["parameter"].map(ids).map(attempt.point).fillna(rows["value"])
    return rows.assign(note=f"{FAILED}: {attempt.error}")


def _differentiated(answer: Result | Simulation) -> list[str]:
    """Return the ids of the parameters that have rows, in the table's order."""
    return [id_ for id_ in answer.run["parameters"] if id_ not in answer._skipped]


def _stacked(tables: list[pd.DataFrame], attempts: list[_Attempt[Any]]) -> pd.DataFrame:
    """Return one table. The scanned values come first, but for a condition."""
    table = pd.concat(tables, ignore_index=True)
    if "note" in table:  # a simulation has one only where there is something to say
        table["note"] = table["note"].fillna("")
    sizes = [len(part) for part in tables]
    for place, id_ in enumerate(attempts[0].point, start="condition" in table):
        table.insert(place, column_for(id_), np.repeat([attempt.point[id_] for attempt in attempts], sizes))
    return table


def _skipped(attempts: list[_Attempt[Any]]) -> dict[str, str]:
    """Return why each parameter is skipped, and where, unless that is at every point."""
    answered = [(attempt.point, attempt.answer._skipped) for attempt in attempts if attempt.answer]
    reasons = {name: why for _, skipped in answered for name, why in skipped.items()}
    for name in reasons:
        points = [point for point, skipped in answered if name in skipped]
        if len(points) < len(answered):
            reasons[name] += f" (only with {_named(points)})"
    return reasons


def _give_warnings(attempts: list[_Attempt[Any]]) -> None:
    """Give each warning once. One that holds for only some points names them."""
    points_by_message: dict[str, list[Point]] = defaultdict(list)
    answered = [attempt for attempt in attempts if attempt.answer]
    for attempt in answered:
        for message in dict.fromkeys(attempt.warnings):
            points_by_message[message].append(attempt.point)
    of_some = []
    for message, points in points_by_message.items():
        if len(points) == len(answered):
            warn(message)
        else:
            of_some.append(f"With {_named(points)}: {message}")
    if len(of_some) > _MOST_WARNINGS:
        of_some[_MOST_WARNINGS - 1] += f" The record of the run has {len(of_some) - _MOST_WARNINGS} more, by point."
    for message in of_some[:_MOST_WARNINGS]:
        warn(message)
    if failed := [attempt for attempt in attempts if attempt.answer is None]:
        points = [attempt.point for attempt in failed]
        warn(
            f"{len(failed):,} of {len(attempts):,} points failed, and their rows are empty: {_named(points)}. "
            f"At the first: {failed[0].error}"
        )


def _named(points: list[Point]) -> str:
    names = [in_words(point) for point in points]
    return listing((f"({name})" if len(points[0]) > 1 else name for name in names), _MOST_POINTS_NAMED)
