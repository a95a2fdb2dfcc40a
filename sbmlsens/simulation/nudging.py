"""Turn an event's execution into the two sides of a nudge."""

import numpy as np

from sbmlsens.codegen.process import NudgeCode, Process
from sbmlsens.network.starting import round_count
from sbmlsens.simulation.events import Execution
from sbmlsens.simulation.failures import refuse


def nudged(done: Execution, nudge: NudgeCode, process: Process) -> tuple[np.ndarray, np.ndarray]:
    """Return the nudge's weights (parameter, path), and its lower and upper side."""
    own, *ends = nudge.parts(done.extras)
    weights = np.zeros((len(process.parameters), len(done.path)))
    weights[list(nudge.parameters)] = own
    reason = f"a derivative by it is not finite in the event {process.events[done.event].id}"
    refuse(process.parameters, ~np.isfinite(weights).all(axis=1), reason)
    sides, whole = np.stack([done.side] * 2), np.array(process.whole)[list(nudge.variables), None]
    sides[:, list(nudge.variables)] = np.where(whole, round_count(np.array(ends)).clip(min=0), ends)
    return weights, sides
