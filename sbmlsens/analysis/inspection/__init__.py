"""Describe a model to someone who did not write it."""

from collections.abc import Iterable, Iterator
from typing import Any

from sbmlsens.analysis.arguments import checked_times
from sbmlsens.analysis.inspection import attention, contents, laws
from sbmlsens.analysis.inspection.cost import cost_of_a_path
from sbmlsens.analysis.model import Model
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.traced.layout import TracedLayout
from sbmlsens.support.text import wrapped

_LAWS_HINT = "--laws lists the channels, events and rate rules, and --derivatives adds theirs."


def describe(model: Model, times: Any = None, with_laws: bool = False, with_derivatives: bool = False) -> str:
    """Return what needs attention, and then what will be simulated. A path is costed to the last of the `times`."""
    default_times = model._study.conditions[0].times
    horizon = float(checked_times(times).max()) if times else max(default_times, default=None)
    sections: dict[str, Iterable[str]] = {
        "Readings that change the numbers": _items(model._cautions),
        "Obstacles": _items(attention.obstacles_in(model)),
        "Sizes": _items(attention.sizes(model)),
        "The cost of a path": _items(cost_of_a_path(model._process, horizon)),
        "Other readings": _items(attention.other_readings(model)),
        **contents.sections(model),
    }
    shows_laws = with_laws or with_derivatives
    if shows_laws:
        sections |= laws.sections(model._network, with_derivatives)
    parts = [wrapped(repr(model)[1:-1])]
    for title, section in sections.items():
        if body := [f"  {line}" for line in section]:
            parts.append("\n".join([title, *body]))
    if not shows_laws:
        parts.append(_LAWS_HINT)
    return "\n\n".join(parts)


def kernel_listing(model: Model) -> str:
    """Return the model's part of its simulation kernel."""
    return TracedLayout(model._process, Recipe()).description()


def _items(paragraphs: Iterable[str]) -> Iterator[str]:
    for paragraph in paragraphs:
        yield from wrapped(paragraph, "- ", "  ", contents.ROOM).splitlines()
