"""From a user's ranges to a table of Sobol's indices."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from sbmlsens.analysis.condition import Analysis
from sbmlsens.analysis.model import Model
from sbmlsens.analysis.ranges import Factor, checked_range
from sbmlsens.analysis.settings import Settings
from sbmlsens.analysis.simulation import with_variances
from sbmlsens.analysis.study import over_conditions
from sbmlsens.driver.run import Run
from sbmlsens.engines.exact.failures import DerivativeError
from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.methods.contract import Method
from sbmlsens.model.network.values import input_id
from sbmlsens.policy.sobol import choice
from sbmlsens.problem.question import Question
from sbmlsens.problem.ranges import GlobalEstimates, GlobalQuestion, Range, Ranges
from sbmlsens.results import GlobalSensitivity
from sbmlsens.results.tables import global_table
from sbmlsens.support import limits

_Given = Factor | Mapping[str, Factor | Range]  # one factor for all parameters, or a range for each by id


def global_sensitivity(
    model: Model, outputs: Any, times: Any, ranges: Any, values: Any, method: Method, settings: Settings
) -> GlobalSensitivity:
    given = _checked(ranges, model)
    parameters = None if isinstance(given, Factor) else list(ranges.keys())

    def answer(analysis: Analysis) -> GlobalSensitivity:
        task = partial(_estimates, analysis, given, method)
        defaults = model._study.parameters
        outcome = analysis.apply(task, parameters, defaults, choice.OverRanges(), may_approximate=method.approximate)
        laws, estimates = outcome.answer
        table = global_table(outcome.question.outputs, outcome.called, analysis.times, estimates)
        record = {
            key: value for key, value in outcome.record.items() if key not in ("order", "rtol", "default_precision")
        }
        record |= {"method": method.name, "options": dataclasses.asdict(method), "method_used": estimates.method}
        record |= {"ranges": {id_: law.record() for id_, law in laws.items()}, **estimates.record}
        return GlobalSensitivity(table, record, outcome.skipped)

    return over_conditions(model, outputs, times, values, settings, answer)


def _checked(ranges: Any, model: Model) -> _Given:
    if not hasattr(ranges, "items"):
        factor = checked_range("ranges", ranges)
        if not isinstance(factor, Factor):
            raise SbmlsensError(
                "One range for all parameters must be a factor. Give any other by id, as {'k': (1, 5)}."
            )
        return factor
    network = model._network
    inputs = [given.id for given in network.inputs]
    by_id = {}
    for name, given in ranges.items():
        id_ = input_id(name, inputs, network.symbols, network.names)
        if id_ in by_id:
            raise SbmlsensError(f"'{name}' has two ranges. Keep one.")
        by_id[id_] = checked_range(f"The range of '{name}'", given)
    if not by_id:
        raise SbmlsensError("ranges names no parameter. Give a factor for all of them, or a range for at least one.")
    return by_id


def _estimates(
    analysis: Analysis, given: _Given, method: Method, question: Question, run: Run
) -> tuple[dict[str, Range], GlobalEstimates]:
    """Return the law of each of the question's parameters, and their indices. One that no output reads has 0."""
    laws = _laws(given, question)
    is_read = ~question.absent()[0]
    if not is_read.any():
        raise SbmlsensError(f"The outputs do not depend on {listing(laws)}. Give ranges for other parameters.")
    if is_read.sum() > limits.RANGES:
        raise SbmlsensError(f"There are over {limits.RANGES:,} ranges, the limit. Name the parameters that matter.")
    ranges = Ranges(
        question.places[is_read], tuple(law for law, read in zip(laws.values(), is_read, strict=True) if read)
    )
    variants = ranges.variants(analysis.inputs)
    for_solvers = with_variances(analysis.network, variants, analysis.written, question.times).question
    found = choice.answer(method, GlobalQuestion(analysis.plain_question(variants), for_solvers, ranges), run)

    def for_all(by_range: np.ndarray) -> np.ndarray:
        spread = np.zeros((*by_range.shape[:2], len(laws)))
        spread[:, :, is_read] = by_range
        return np.where(np.isnan(by_range[:, :, :1]), np.nan, spread)

    return laws, dataclasses.replace(found, index=for_all(found.index), stderr=for_all(found.stderr))


def _laws(given: _Given, question: Question) -> dict[str, Range]:
    values = dict(zip(question.parameters, question.values.tolist(), strict=True))
    laws = {id_: given if isinstance(given, Factor) else given[id_] for id_ in values}
    if zeros := tuple(id_ for id_, law in laws.items() if isinstance(law, Factor) and not abs(values[id_]) > 0):
        raise DerivativeError("a factor cannot move a value of 0; give it a range from low to high", zeros, remedy=None)
    return {id_: law.about(values[id_]) if isinstance(law, Factor) else law for id_, law in laws.items()}
