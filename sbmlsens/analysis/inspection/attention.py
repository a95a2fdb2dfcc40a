"""What in a model could surprise someone who runs it."""

import math
from collections import defaultdict
from collections.abc import Iterator

from sbmlsens.analysis.model import Model
from sbmlsens.errors import listing
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.dependence import obstacles
from sbmlsens.model.network.network import LEFT_OUT, SYSTEM_SIZE
from sbmlsens.model.network.starting import own_inputs, starting_values

_MOST_NAMED = 12  # ids in one line


def obstacles_in(model: Model) -> Iterator[str]:
    """Yield what was left out of the model, and what cannot be differentiated."""
    network = model._network
    yield from (note for note in network.notes if note.startswith(LEFT_OUT))
    parameters = set(model.parameters.index)
    by_reason = defaultdict(list)
    for name, reason in obstacles(network).items():
        if name in parameters:
            by_reason[reason].append(network.names.shown(name))
    yield from (f"No sensitivity to {listing(names, _MOST_NAMED)}: {why}." for why, names in by_reason.items())


def sizes(model: Model) -> Iterator[str]:
    """Yield the sizes that stand between a species' id and its count."""
    network = model._network
    shown = network.names.shown
    yield from (note for note in _quiet_notes(model) if note.startswith(SYSTEM_SIZE))
    compartments = [given for given in network.inputs if given.kind == "compartment" and not math.isnan(given.value)]
    if any(given.value != 1 for given in compartments):
        volumes = (f"{shown(given.id)} = {given.value:g}" for given in compartments)
        yield f"Compartments: {listing(volumes, _MOST_NAMED)}."
    values = starting_values(network, own_inputs(network))
    by_unit = defaultdict(list)
    for name, count in network.counts.items():
        if count != network.symbols[name]:
            by_unit[f"{ex.evaluate(count / network.symbols[name], values):g}"].append(name)
    for unit, names in by_unit.items():
        if unit not in ("1", "nan"):
            yield (
                f"In an output, one unit of {listing(map(shown, names))} is {unit} molecules at time 0. "
                f"For molecules write count({names[0]})."
            )


def other_readings(model: Model) -> list[str]:
    return [note for note in _quiet_notes(model) if not note.startswith((LEFT_OUT, SYSTEM_SIZE))]


def _quiet_notes(model: Model) -> list[str]:
    """Return the notes that a run does not give as warnings."""
    cautions = set(model._cautions)
    return [note for note in model.notes if note not in cautions]
