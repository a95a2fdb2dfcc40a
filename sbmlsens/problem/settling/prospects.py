"""What can still happen to an ensemble's paths, as far as interval arithmetic can tell."""

import numpy as np

from sbmlsens.engines.codegen.intervals import point
from sbmlsens.engines.codegen.parts import FunctionalCode
from sbmlsens.engines.exact.events import DUE
from sbmlsens.problem.reachable import reachable_box
from sbmlsens.problem.settling.ensemble import LOOKS, Ensemble

_DISTANT = 1e30  # an input that still changes after this time is taken to change for ever
_EVER = 1e60  # the time that stands for infinity
_FLAT = 1e-7  # an input that can still change by less than this share of its largest value has stopped
_STATES = 16  # inputs are bounded in the last states of so many paths


def timed_nodes(ensemble: Ensemble) -> dict[int, str]:
    """Return what reads the time, each with its name for a message."""
    process = ensemble.process
    named = {channel.rate: f"the law of '{channel.id}'" for channel in process.channels}
    named |= {channel.burst.mean: f"the burst of '{channel.id}'" for channel in process.channels if channel.burst}
    for channel in process.channels:
        named |= dict.fromkeys(channel.delay.formulas if channel.delay else (), f"the delay of '{channel.id}'")
    named |= {event.trigger: f"the trigger of '{event.id}'" for event in process.events}
    named |= {node: f"the output '{name}'" for node, name in zip(process.outputs, process.output_names, strict=True)}
    return {node: name for node, name in named.items() if process.program.reads_time(node)}


def still_to_change(ensemble: Ensemble, node: int) -> tuple[np.ndarray, bool]:
    """Return after which looks the time alone can still change a node, and whether it always can."""
    starts = np.append(ensemble.times, _DISTANT)[:, None]
    box = [point(row) for row in ensemble.states[-1, :, :_STATES]]
    ((low, high),) = ensemble.process.evaluate.bounds([node], box, (starts, np.full_like(starts, _EVER)))
    size = np.nan_to_num(np.maximum(np.abs(low), np.abs(high))[0], posinf=0.0)
    changes = np.max(~(high - low <= _FLAT * size), axis=1)
    return changes[:-1], bool(changes[-1])


def unfinished(ensemble: Ensemble) -> tuple[np.ndarray, FunctionalCode | None]:
    """Return which variables can still change, as (look, variable, path), and any integral that is sure to for ever."""
    process = ensemble.process
    starts = np.hstack(list(ensemble.states))
    window = ensemble.times.repeat(ensemble.paths), np.full(starts.shape[1], _EVER)
    box = reachable_box(process, starts, window, settled=not (ensemble.ends.queue[:, DUE] < np.inf).any())
    is_open = np.array([low < high for low, high in box]).reshape(len(box), LOOKS, ensemble.paths).transpose(1, 0, 2)
    is_open |= ensemble.states != ensemble.states[-1]  # as where an event was waiting
    bounds = process.evaluate.bounds([integral.value for integral in process.integrals], box, window)
    for integral, (low, high) in zip(process.integrals, bounds, strict=True):
        if np.any((low > 0) | (high < 0)):
            return is_open, integral
    return is_open, None
