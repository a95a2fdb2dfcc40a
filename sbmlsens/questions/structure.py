"""Find the sensitivities that are 0 by the network's structure."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from sbmlsens.codegen.process import Process
from sbmlsens.questions.reachable import may_be_nonzero, reachable_box
from sbmlsens.simulation.events import just_after

_ROUNDING = 1e-14  # of a sum of weights, relative to their sizes


class Structure:
    """Says by which routes each parameter can reach each target. All arrays are (target, parameter).

    `dynamic` is through the laws, `direct` through the output's own formula, and `initial` through
    an initial count. Every doubt counts as a route. The last `means_only` outputs are taken to have none.
    """

    def __init__(
        self, process: Process, times: np.ndarray, means_only: int = 0, kinks: np.ndarray | None = None
    ) -> None:
        shape = (len(times), len(process.outputs), len(process.parameters))
        dynamic, direct, initial = (np.zeros(shape, dtype=bool) for _ in range(3))
        self.influence = influence(process)
        self._process, self._times = process, times
        self._window = np.zeros(len(times)), just_after(times)
        start = process.keep_records(process.initial_state()[:, None], 0.0).repeat(len(times), axis=1)
        self._box, self._conserved = reachable_box(process, start, self._window), _conserved(process)
        # A law that an event switches on at an output's very time has had no time to act.
        before = np.zeros(len(times)), np.nextafter(times, 0)
        box = reachable_box(process, start, before) if process.events else self._box
        slopes = may_be_nonzero(process, [term.slope for term in process.terms], box, before)
        for term, active, weights in zip(process.terms, slopes, process.coefficients().T, strict=True):
            dynamic[np.ix_(active & (times > 0), self._moved_by(term.channel), weights != 0)] = True
        for partial in process.output_partials:
            direct[:, partial.of, partial.parameters[0]] = True
        for partial in process.initial_partials:
            if process.evaluate.constants[partial.node] != 0:
                initial[:, self.influence[partial.of], partial.parameters[0]] = True
        fired = may_be_nonzero(process, [event.trigger for event in process.events], self._box, self._window)
        for event, by_then in zip(process.events, fired, strict=True):
            for nudge in event.nudges:
                reached = self.influence[list(nudge.variables)].any(axis=0)
                initial[np.ix_(by_then, reached, np.array(nudge.parameters))] = True
        for route in (dynamic, direct, initial):
            route[:, len(process.outputs) - means_only :] = False
            if kinks is not None:
                route &= ~kinks[:, None]
        self.dynamic, self.direct, self.initial = (
            a.reshape(shape[0] * shape[1], shape[2]) for a in (dynamic, direct, initial)
        )
        self.zero = ~(self.dynamic | self.direct | self.initial)

    def _moved_by(self, channel: int) -> np.ndarray:
        """Return which outputs a firing of `channel` can change."""
        changed = [i for i, _ in self._process.channels[channel].jump]
        return self.influence[changed].any(axis=0) & ~self._conserved

    def random_range(self) -> np.ndarray:
        """Return, by target, the width of a range that holds the output, or 0 if no firing can have changed it."""
        process, times = self._process, self._times
        random = np.zeros((len(times), len(process.outputs)), dtype=bool)
        for k, active in enumerate(
            may_be_nonzero(process, [c.rate for c in process.channels], self._box, self._window)
        ):
            random[np.ix_(active & (times > 0), self._moved_by(k))] = True
        bounds = process.evaluate.bounds(process.outputs, self._box, (times, times))
        widths = np.column_stack([np.broadcast_to(high - low, len(times)) for low, high in bounds])
        return np.where(random, widths, 0.0).ravel()


def influence(process: Process) -> np.ndarray:
    """Return an array (variable, output) that says whether a change in the one can move the other."""
    program, size = process.program, len(process.variables)
    edges = np.eye(size + len(process.outputs), dtype=bool)
    for channel in process.channels:
        if process.evaluate.constants[channel.scale] != 0:
            edges[np.ix_([i for i, _ in channel.jump], program.variables(channel.rate))] = True
    for event in process.events:
        timing = [node for node in (event.trigger, event.delay, event.priority) if node is not None]
        for target, value in zip(event.targets, event.values, strict=True):
            edges[target, program.variables(value, *timing)] = True
    for functional in process.functionals:
        edges[functional.variable, program.variables(functional.value)] = True
    for o, output in enumerate(process.outputs):
        edges[size + o, program.variables(output)] = True
    distances = csgraph.dijkstra(csr_array(edges), indices=np.arange(size, len(edges)), unweighted=True)
    return np.isfinite(distances[:, :size]).T


def _conserved(process: Process) -> np.ndarray:
    """Return which outputs are weighted sums of counts that no channel or event changes."""
    program, jumps = process.program, process.jumps()
    assigned = {target for event in process.events for target in event.targets}
    assigned |= {functional.variable for functional in (*process.integrals, *process.records)}
    conserved = np.zeros(len(process.outputs), dtype=bool)
    for o, output in enumerate(process.outputs):
        read = program.variables(output)
        if len(read) > 1 and assigned.isdisjoint(read) and is_linear(process, output):
            corners = np.eye(len(jumps), len(jumps) + 1)
            values = process.evaluate([output], corners, 0.0)[0]
            weights = values[:-1] - values[-1]
            conserved[o] = (np.abs(weights @ jumps) <= _ROUNDING * (np.abs(weights) @ np.abs(jumps))).all()
    return conserved


def is_linear(process: Process, output: int) -> bool:
    """Return whether a node is a weighted sum of variables, plus a constant."""
    program = process.program
    for node in program.schedule([output], program.is_constant):
        operation = program.instructions[node][0]
        fixed = [program.is_constant(argument) for argument in program.arguments(node)]
        scaled = (operation == "multiply" and any(fixed)) or (operation == "divide" and fixed[1])
        if not (program.is_constant(node) or scaled or operation in ("variable", "add", "subtract", "negate")):
            return False
    return True
