"""Answer a question under each of a model's conditions, and join the answers."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from sympy import Expr

from sbmlsens.analysis.arguments import checked_outputs, output_texts, times_for
from sbmlsens.analysis.condition import Analysis, Interrupted
from sbmlsens.analysis.model import Model
from sbmlsens.analysis.scan import over_points, warn_of_unused_scan
from sbmlsens.analysis.settings import Settings
from sbmlsens.analysis.slips import idle_inputs, warn_of_idle
from sbmlsens.errors import warn
from sbmlsens.methods.contract import Method
from sbmlsens.model.conditions import Request, requests
from sbmlsens.model.network.equilibration import after_equilibration
from sbmlsens.model.network.network import Network
from sbmlsens.model.network.starting import own_inputs
from sbmlsens.results import GlobalSensitivity, Result, Simulation, Trajectories

_Answer = TypeVar("_Answer", Result, Simulation, Trajectories, GlobalSensitivity)


class Checked(NamedTuple):
    """A request, with all that an `Analysis` of it needs."""

    request: Request
    network: Network
    inputs: np.ndarray
    outputs: dict[str, Expr]
    times: np.ndarray


def check_values(model: Model) -> None:
    """Warn of values given to `load` that nothing in the model reads. A file's own outputs wait for a run."""
    network = model._network
    if not any(condition.observables for condition in model._study.conditions):
        computed = [expr for expr in network.symbols.values() if not expr.is_Symbol]
        warn_of_idle(idle_inputs(network, own_inputs(network), [*computed, *network.counts.values()]), network)


def differentiate(
    model: Model,
    outputs: Any,
    times: Any,
    parameters: Any,
    values: Any,
    scan: Any,
    method: Method,
    order: int,
    settings: Settings,
) -> Result:
    def answer(analysis: Analysis) -> Result:
        return analysis.differentiate(parameters, model._study.parameters, method, order)

    return over_points(model, scan, times, values, settings, partial(_joined_answers, model, outputs, times, answer))


def simulate(
    model: Model, outputs: Any, times: Any, values: Any, scan: Any, method: Method, settings: Settings
) -> Simulation:
    answer = partial(Analysis.simulate, method=method)
    return over_points(model, scan, times, values, settings, partial(_joined_answers, model, outputs, times, answer))


def trajectories(
    model: Model, outputs: Any, times: Any, values: Any, method: Method, settings: Settings
) -> Trajectories:
    return over_conditions(model, outputs, times, values, settings, partial(Analysis.trajectories, method=method))


def all_checked(model: Model, outputs: Any, times: Any, values: Any) -> list[Checked]:
    """Check every condition before any is sampled, so that a slip in the last costs no time."""
    for message in model._study.warnings:
        warn(message)
    asked = [checked(model, request, times, values) for request in requests(model._study, output_texts(outputs))]
    idle = (idle_inputs(condition.network, condition.inputs, list(condition.outputs.values())) for condition in asked)
    warn_of_idle(set.intersection(*idle), model._network)
    return asked


def over_conditions(
    model: Model, outputs: Any, times: Any, values: Any, settings: Settings, answer: Callable[[Analysis], _Answer]
) -> _Answer:
    """Answer a kind of question that takes no scan."""
    warn_of_unused_scan(model)
    return _joined_answers(model, outputs, times, answer, values, settings)


def _joined_answers(
    model: Model, outputs: Any, times: Any, answer: Callable[[Analysis], _Answer], values: Any, settings: Settings
) -> _Answer:
    """Call `answer` under each condition, and join the results. After Ctrl-C, raise with those that there are."""
    asked = all_checked(model, outputs, times, values)
    answers: dict[str | None, _Answer] = {}
    for request, network, inputs, formulas, when in asked:
        try:
            share = _share(settings, request, list(answers.values()), len(asked))
            result = answer(Analysis(network, inputs, formulas, when, share))
        except KeyboardInterrupt:
            if not answers:
                raise
            raise Interrupted(_joined(answers, interrupted=True)) from None
        answers[request.condition.name] = _asked_rows(result, request) if times is None else result
        if result.run["stopped"] == "interrupted":
            raise Interrupted(_joined(answers, interrupted=True))
    return _joined(answers)


def checked(model: Model, request: Request, times: Any, values: Any) -> Checked:
    """Build one condition's network, with any equilibration before it, and check the outputs and times."""
    condition = request.condition
    network, inputs = model._under(condition, values)
    outputs = checked_outputs(request.formulas, network, inputs)
    if (before := condition.before) is not None:
        overrides = [stage.overrides for stage in (before, condition) if stage.overrides]
        targets = [name for override in overrides if override.later is None for name in override.initial]
        apart = {*targets, *(f"init({name})" for name in targets)}
        network, outputs = after_equilibration(*model._under(before, values), network, outputs, apart, condition.resets)
        inputs = np.append(inputs, np.inf)  # the time to equilibrate, which is yet to be found
    return Checked(request, network, inputs, outputs, times_for(outputs, times, _file_times(request)))


def _file_times(request: Request) -> list[float] | None:
    """Return the times at which the file asks for any of the request's outputs."""
    otherwise = request.condition.times
    by_output = [request.times.get(label, otherwise) for label in request.formulas] if request.formulas else [otherwise]
    return sorted(set().union(*by_output)) or None


def _share(settings: Settings, request: Request, earlier: Sequence[_Answer], conditions: int) -> Settings:
    """Return a condition's settings: its share of the time that is left, the common seed, and its own checkpoint."""
    seconds_left = max(settings.seconds - sum(answer.run["seconds"] for answer in earlier), 0)
    checkpoint = settings.checkpoint
    name = request.condition.name
    if checkpoint is not None and name is not None:
        checkpoint = f"{os.fspath(checkpoint)}.{name}"
    seed = earlier[0].seed if earlier else settings.seed
    return replace(settings, max_time=seconds_left / (conditions - len(earlier)), seed=seed, checkpoint=checkpoint)


def _asked_rows(answer: _Answer, request: Request) -> _Answer:
    """Drop the rows of an output at the times that only other outputs asked for."""
    table = answer.to_frame()
    unasked = np.zeros(len(table), dtype=bool)
    for label, times in request.times.items():
        unasked |= (table["output"] == label) & ~table["time"].isin(times)
    return type(answer)(table[~unasked].reset_index(drop=True), answer.run, answer._skipped)


def _joined(answers: dict[str | None, _Answer], interrupted: bool = False) -> _Answer:
    """Return one table, with a column for the condition if they have names."""
    if None in answers:
        return answers[None]
    first = next(iter(answers.values()))
    table = pd.concat({name: answer.to_frame() for name, answer in answers.items()}, names=["condition", None])
    runs = {name: answer.run for name, answer in answers.items()}
    record = {key: value for key, value in first.run.items() if key != "explanation"}
    record |= {key: sum(run[key] for run in runs.values()) for key in ("seconds", "steps", "work")}
    if interrupted:
        record["stopped"] = "interrupted"
    elif any(run["stopped"] == "max_time" for run in runs.values()):
        record["stopped"] = "max_time"
    record["names"] = {id_: shown for run in runs.values() for id_, shown in run["names"].items()}
    record["statistics"] = list(dict.fromkeys(label for run in runs.values() for label in run["statistics"]))
    skipped = {name: why for answer in answers.values() for name, why in answer._skipped.items()}
    return type(first)(table.reset_index("condition").reset_index(drop=True), record | {"conditions": runs}, skipped)
