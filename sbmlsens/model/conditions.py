"""What a file asks to have simulated: a list of conditions. A plain model is a list of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sbmlsens.model.sbml import Overrides, Source
from sbmlsens.support.text import significant


@dataclass(frozen=True)
class Observable:
    """An output that a file asks for, and when.

    A user picks it by `id`, if it has one, and its rows carry `label`. `formula` is in SBML's syntax.
    """

    id: str | None
    label: str
    formula: str
    times: tuple[float, ...]


@dataclass(frozen=True)
class Condition:
    """One way to run the model. The `name` of a plain model's only condition is None.

    It starts from the steady state of the condition `before`, if there is one, except for what it `resets`.
    """

    name: str | None = None
    overrides: Overrides | None = None
    observables: tuple[Observable, ...] = ()
    times: tuple[float, ...] = ()
    before: "Condition | None" = None
    resets: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Study:
    """A model and its conditions. `parameters` are those to differentiate by, where the file says.

    `notes` are for `inspect`, and `warnings` for every run too. `tables` are those of a PEtab problem, for a fit.
    `scan` has the values that the file asks to try, by id.
    """

    source: Source
    conditions: tuple[Condition, ...] = (Condition(),)
    parameters: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    tables: Mapping[str, Any] | None = None
    scan: Mapping[str, tuple[float, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    """What to compute under one condition.

    `formulas` maps labels to formulas, or is None for every species. `times` gives each label's own,
    where the file does.
    """

    condition: Condition
    formulas: Mapping[str, str] | None
    times: Mapping[str, tuple[float, ...]]


def requests(study: Study, outputs: Sequence[str] | None) -> list[Request]:
    """Return a request for each condition that has any of `outputs`: observables' ids, or else formulas."""
    ids = {observable.id for condition in study.conditions for observable in condition.observables}
    written = [output for output in outputs or () if output not in ids]
    by_condition = []
    for condition in study.conditions:
        picked = [o for o in condition.observables if outputs is None or o.id in outputs]
        formulas = {o.label: o.formula for o in picked} | {text: text for text in written}
        times = {o.label: o.times for o in picked}
        if formulas or outputs is None:
            by_condition.append(Request(condition, formulas or None, times))
    return by_condition


def evenly_spaced(start: float, stop: float, count: int) -> list[float]:
    """Return times rounded to 12 digits, so that 0:1:11 holds 0.3, where an event may be, not 0.30000000000000004."""
    return [significant(time, 12) for time in np.linspace(start, stop, count)]


def logarithmically_spaced(start: float, stop: float, count: int) -> list[float]:
    """Return positive values with one ratio between neighbours, rounded as `evenly_spaced` rounds."""
    return [significant(value, 12) for value in np.geomspace(start, stop, count)]
