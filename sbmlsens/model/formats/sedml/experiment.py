"""Take the first time course or steady state of a SED-ML file, with any scan of it, and name all else."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.conditions import Condition, Observable, Study, evenly_spaced
from sbmlsens.model.formats.sedml.repetition import parsed_target, repetition_of
from sbmlsens.model.sbml import Editor, Source
from sbmlsens.model.sbml.archives import beside
from sbmlsens.model.sbml.xmltext import check_plain
from sbmlsens.support import limits
from sbmlsens.support.extras import run_apart

# KiSAO's terms for exact simulation: Gillespie-like, direct, first reaction, next reaction, and their variants.
_EXACT_ALGORITHMS = {f"KISAO:{number:07d}" for number in (241, 29, 15, 27, 38, 331, 333, 586)}
# KiSAO's terms for a mean and a standard deviation, with NaN ignored and not.
_OVER_REPEATS = {"KISAO:0000825": "mean", "KISAO:0000841": "mean", "KISAO:0000826": "sd", "KISAO:0000842": "sd"}
_TIME_SYMBOLS = ("urn:sedml:symbol:time", "KISAO:0000832")
_WORD = re.compile(r"\b[A-Za-z_]\w*")
_OVER_TIME = re.compile(r"\b(min|max|sum|product)\(")  # SED-ML's aggregates


def read_experiment(source: Source, files: Mapping[str, str]) -> Study:
    """Return the study of an archive's model. SED-ML that cannot be used never keeps the model from running."""
    for name, text in files.items():
        try:
            script = Path(__file__).with_name("reading_script.py")
            content = run_apart(script, check_plain(text, f"'{name}'"), "libsedml", "sedml", "Reading SED-ML")
        except SbmlsensError as error:
            return Study(source, warnings=(f"The times, outputs and changes in '{name}' are not used. {error}",))
        experiment = _Experiment(name, content, source)
        if task := experiment.first_task("uniformTimeCourse") or experiment.first_task("steadyState"):
            return experiment.study(task, other_files=[other for other in files if other != name])
    unused = f"The SED-ML in {listing(files)} has no time course or steady state of this model, and is not used."
    return Study(source, warnings=(unused,))


class _Experiment:
    def __init__(self, name: str, content: Mapping[str, Any], source: Source) -> None:
        self._name = name
        self._content = content  # as reading_script.py prints it
        self._source = source
        self._undone: list[str] = []  # what the file asks for and does not get

    def first_task(self, wanted: str) -> str | None:
        for name, task in self._content["tasks"].items():
            kind = self._content["simulations"].get(task.get("simulation"), {}).get("kind")
            if kind == wanted and self._changes(task["model"]) is not None:
                return str(name)
        return None

    def _changes(self, model: str) -> list[dict[str, Any]] | None:
        """Return the changes that make a SED-ML model, or None if it does not come from our file."""
        models = dict(self._content["models"])
        changes: list[dict[str, Any]] = []
        while (derived := models.pop(model.removeprefix("#"), None)) is not None:
            changes = derived["changes"] + changes
            model = derived["source"]
        return changes if self._source.member in (beside(self._name, model), beside("", model)) else None

    def study(self, task: str, other_files: list[str]) -> Study:
        references = self._content["tasks"][task]
        editor = Editor(self._source)
        changed = self._apply(self._changes(references["model"]) or [], editor)
        times = self._times(self._content["simulations"][references["simulation"]])
        repetition = repetition_of(task, self._content["tasks"], editor)
        self._undone += repetition.undone
        observables = self._observables({task, *repetition.scans}, repetition.repeats, editor, times)
        if others := [name for name in self._content["tasks"] if name not in (task, *repetition.scans)]:
            self._undone.append(f"the other tasks ({listing(others)})")
        if other_files:
            self._undone.append(f"the other experiments ({listing(other_files)})")

        notes = [f"The default times and outputs are those of the task {task} in '{self._name}'."]
        if repetition.values:
            notes.append(f"With those times, {listing(repetition.values)} is scanned as {repetition.scans[-1]} says.")
        warnings = [f"'{self._name}' changes values, and they are used: {listing(changed)}."] if changed else []
        plots = [f"its plots ({listing(self._content['plots'])})"] if self._content["plots"] else []
        if self._undone or plots:
            text = f"Only the task {task} of '{self._name}' is run. Left undone: {'; '.join(self._undone + plots)}."
            if self._undone:
                warnings.append(text)
            else:  # a plot changes no number
                notes.append(text)
        source = editor.edited() if changed else self._source
        condition = Condition(observables=observables, times=times)
        return Study(source, (condition,), notes=tuple(notes), warnings=tuple(warnings), scan=repetition.values)

    def _apply(self, changes: list[dict[str, Any]], editor: Editor) -> list[str]:
        """Make the changes that set a number, and describe them."""
        made = []
        for change in changes:
            ids, attribute = parsed_target(change["target"])
            value = _number(change["value"])
            if ids and math.isfinite(value) and (element := editor.set_attribute(ids, attribute, value)):
                made.append(f"{element} = {value:g}")
            else:
                self._undone.append(f"the change to {'.'.join(ids) or change['target']}")
        return made

    def _times(self, simulation: Mapping[str, Any]) -> tuple[float, ...]:
        if simulation["algorithm"] and simulation["algorithm"].replace("_", ":") not in _EXACT_ALGORITHMS:
            self._undone.append(f"the algorithm {simulation['algorithm']} (every run is an exact jump process)")
        if simulation["settings"]:
            self._undone.append(f"the algorithm's settings ({listing(simulation['settings'])})")
        if simulation["kind"] == "steadyState":
            return (math.inf,)
        initial, start, end, steps = (simulation[key] for key in ("initial", "start", "end", "steps"))
        if not (initial <= start <= end < math.inf and steps >= 0):
            self._undone.append("its times, which are not usable")
            return ()
        if initial:
            self._undone.append(f"the start at time {initial:g} (times count from there)")
        if steps >= limits.TIMES:
            self._undone.append(f"more than {limits.TIMES:,} times")
        return tuple(evenly_spaced(start - initial, end - initial, min(steps + 1, limits.TIMES)))

    def _observables(
        self, run: set[str], repeats: set[str], editor: Editor, times: tuple[float, ...]
    ) -> tuple[Observable, ...]:
        """Return the outputs of the tasks that are `run`, and of their plain `repeats`."""
        tasks = run | repeats
        meaning = partial(_meaning, editor.ids(), editor.constant_ids(), repeats)
        observables: dict[str, Observable] = {}
        for name, generator in self._content["generators"].items():
            read = [v for v in generator["variables"].values() if v["symbol"] not in _TIME_SYMBOLS]
            if not any(variable["task"] in tasks for variable in read):
                continue
            formula = _formula(generator, meaning) if all(variable["task"] in tasks for variable in read) else None
            if formula is None:
                self._undone.append(f"the output {generator['name'] or name}")
            else:
                observables.setdefault(formula, Observable(None, formula, formula, times))
        return tuple(observables.values())


def _meaning(
    ids: Collection[str], constants: Collection[str], repeats: Collection[str], variable: Mapping[str, Any]
) -> str | None:
    """Return a variable as a formula, or None if it is no function of the state at one time."""
    if variable["symbol"] in _TIME_SYMBOLS:
        return None if variable["reduction"] or variable["term"] else "time"
    path, attribute = parsed_target(variable["target"])
    target = "_".join(path)  # a local parameter is reaction_parameter
    reads_the_file = attribute and target not in constants  # an attribute holds an initial value
    if target not in ids or reads_the_file or variable["symbol"] or variable["term"]:
        return None
    if not variable["reduction"]:
        return target
    statistic = _OVER_REPEATS.get(variable["reduction"].replace("_", ":"))
    is_over_repeats = bool(variable["over"]) and all(name in repeats for name in variable["over"])
    return f"{statistic}({target})" if statistic and is_over_repeats else None


def _formula(generator: Mapping[str, Any], meaning: Callable[[Mapping[str, Any]], str | None]) -> str | None:
    """Return a data generator in the model's ids, or None if it is no function of the state at one time."""
    meanings = {name: f"({value!r})" for name, value in generator["parameters"].items()}
    for name, variable in generator["variables"].items():
        if (text := meaning(variable)) is None:
            return None
        meanings[name] = text
    if not generator["formula"] or _OVER_TIME.search(generator["formula"]):
        return None
    formula = _WORD.sub(lambda word: meanings.get(word[0], word[0]), generator["formula"])
    plain_mean = re.fullmatch(r"mean\((\w+)\)", formula)
    return plain_mean[1] if plain_mean else formula


def _number(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        return math.nan
