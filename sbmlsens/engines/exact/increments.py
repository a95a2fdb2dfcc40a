"""Turn an event's execution into the two sides of an increment."""

import numpy as np

from sbmlsens.engines.codegen.parts import IncrementCode
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.events import Execution
from sbmlsens.engines.exact.failures import refuse
from sbmlsens.model.network.starting import round_count


def incremented(done: Execution, increment: IncrementCode, process: Process) -> tuple[np.ndarray, np.ndarray]:
    """Return the increment's weights (parameter, path), and its lower and upper side."""
    listed_weights, *ends = increment.parts(done.extras)
    weights = np.zeros((len(process.parameters), len(done.path)))
    weights[list(increment.parameters)] = listed_weights
    reason = f"a derivative by it is not finite in the event {process.events[done.event].id}"
    refuse(process.parameters, ~np.isfinite(weights).all(axis=1), reason)
    variables = list(increment.variables)
    whole = np.array(process.whole)[variables, None]
    sides = np.stack([done.side] * 2)
    sides[:, variables] = np.where(whole, round_count(np.array(ends)).clip(min=0), ends)
    return weights, sides
