"""Warn of what a user should know before reading the numbers: readings of the file, and likely slips."""

from collections.abc import Iterator, Mapping, Sequence, Set

import numpy as np
from sympy import Expr

from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.errors import listing, warn
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.dependence import used_inputs
from sbmlsens.model.network.network import Network
from sbmlsens.model.network.starting import rounded_starting_values, starting_values


def readings(translation: Translation) -> Iterator[str]:
    """Yield the cautions about the part of the network that is simulated."""
    network = translation.network
    channels = {channel.id for channel in network.channels}
    yield from filter(None, (caution.text(network.names, channels) for caution in network.cautions))


def idle_inputs(network: Network, inputs: np.ndarray, outputs: Sequence[Expr]) -> set[str]:
    """Return the inputs that a user has set, and that neither the network nor `outputs` read."""
    changed = set(network.changed)
    for given, value in zip(network.inputs, inputs, strict=True):
        if value < given.value or value > given.value:  # unlike !=, this is false for an unset value, which is NaN
            changed.add(given.id)
    if not changed:
        return changed
    return changed - {given.id for given in used_inputs(network, outputs)}


def warn_of_idle(idle: Set[str], network: Network) -> None:
    if idle:
        names = listing(map(network.names.shown, sorted(idle)))
        warn(f"Setting {names} changes nothing, as no law, event, initial value or output reads it. See `inspect`.")


def negative_rates(translation: Translation) -> Iterator[str]:
    """Yield a warning for channels whose law is negative at time 0, or has a negative constant factor.

    One that just fires backwards from there is left to the warning that the run gives.
    """
    network = translation.network
    suspects = [channel for channel in network.channels if channel.id in translation.signed]
    if not suspects:
        return
    values = rounded_starting_values(network, translation.inputs)
    counts = np.array([values[variable.symbol] for variable in network.variables])
    negative = [
        network.names.shown(channel.id)
        for channel in suspects
        if channel.id in translation.negative_scale
        or (ex.evaluate(channel.law, values) < 0 and any(counts[i] < change for i, change in channel.jump))
    ]
    if negative:
        yield (
            f"The rate of {listing(negative)} is negative from the start, so it fires backwards or not at all. "
            "Check the signs of its parameters."
        )


def running_peaks(outputs: Mapping[str, Expr], network: Network, inputs: np.ndarray) -> Iterator[str]:
    """Yield a warning for each output that waits for a count to reach its peak, which it has from the start."""
    for label, output in outputs.items():
        for node in ex.functionals_in(output):
            peaks = {inner: inner.args[0] for inner in ex.functionals_in(*node.args) if ex.name_of(inner) == "peak"}
            at_start = ex.substitute(node.args[0], peaks)
            is_a_wait = ex.name_of(node) in ("time_until", "ever") and peaks and not ex.functionals_in(at_start)
            if is_a_wait and ex.evaluate(at_start, starting_values(network, inputs)):
                yield (
                    f"In '{label}', peak() is the highest value so far, so the condition holds at time 0. "
                    "For a time after the peak, wait for a fall from it, as in time_until(X < peak(X) - 5)."
                )
