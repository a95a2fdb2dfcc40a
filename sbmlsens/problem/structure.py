"""Find the sensitivities that are 0 by the network's structure."""

import itertools

import numpy as np
from scipy.sparse import csgraph, csr_array

from sbmlsens.engines.codegen.degree import degree
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.exact.events import just_after
from sbmlsens.problem.reachable import reachable_box

_ROUNDING = 1e-14  # of a sum of weights, relative to their sizes


class Structure:
    """Says by which routes each parameter can reach each target. All arrays are (target, parameter).

    `dynamic` is through the laws, `direct` through the output's own formula, and `initial` through
    an initial count or an event's increment. `delayed` is for those that only a difference reaches. A route that we
    cannot rule out counts as one. The last `means_only` outputs are taken to have none, and so is each
    (time, parameter) that `kinks` marks.
    """

    def __init__(
        self, process: Process, times: np.ndarray, means_only: int = 0, kinks: np.ndarray | None = None
    ) -> None:
        self.influence = influence(process)
        self._process = process
        self._times = times
        self._shape = (len(times), len(process.outputs), len(process.parameters))
        self._window = np.zeros(len(times)), just_after(times)
        start = process.keep_records(process.initial_state()[:, None], 0.0).repeat(len(times), axis=1)
        self._box = reachable_box(process, start, self._window)
        self._moved = self._moved_by_firings()
        routes = self._through_laws(start), self._through_formulas(), self._through_counts(), self._through_delays()
        for route in routes:
            route[:, len(process.outputs) - means_only :] = False
            if kinks is not None:
                route &= ~kinks[:, None]
        by_target = (len(times) * len(process.outputs), len(process.parameters))
        self.dynamic, self.direct, self.initial, self.delayed = (route.reshape(by_target) for route in routes)
        self.zero = ~(self.dynamic | self.direct | self.initial | self.delayed)

    def _moved_by_firings(self) -> np.ndarray:
        """Return which outputs a firing of each channel can have changed, as (time, channel, output)."""
        process = self._process
        directions, owners = process.directions
        reaches = (abs(directions).T @ self.influence > 0) & ~_conserved(process)
        at_once = reaches[np.searchsorted(owners, np.arange(len(process.channels)))]
        if len(owners) == len(at_once):
            return np.broadcast_to(at_once, (len(self._times), *at_once.shape))
        moved = np.repeat(at_once[None], len(self._times), axis=0)
        for direction in np.flatnonzero(owners[1:] == owners[:-1]) + 1:  # the products of a burst or a delay
            channel = owners[direction]
            moved[self._times > process.least_delay(channel), channel] |= reaches[direction]
        return moved

    def _through_laws(self, start: np.ndarray) -> np.ndarray:
        process, times = self._process, self._times
        # A law that an event switches on at an output's very time has had no time to act.
        before = np.zeros(len(times)), np.nextafter(times, 0)
        box = reachable_box(process, start, before) if process.events else self._box
        has_slope = process.evaluate.may_be_nonzero([term.slope for term in process.terms], box, before)
        carries = (process.coefficients != 0) * 1.0
        route = np.zeros(self._shape, dtype=bool)
        for i in np.flatnonzero(times > 0):
            route[i] = (carries @ (self._moved[i, process.term_channels] & has_slope[:, [i]]) > 0).T
        return route

    def _through_formulas(self) -> np.ndarray:
        route = np.zeros(self._shape, dtype=bool)
        for partial in self._process.output_partials:
            route[:, partial.of, partial.parameters[0]] = True
        return route

    def _through_counts(self) -> np.ndarray:
        process = self._process
        route = np.zeros(self._shape, dtype=bool)
        for partial in process.initial_partials:
            if process.evaluate.constants[partial.node] != 0:
                route[:, self.influence[partial.of], partial.parameters[0]] = True
        fired = process.evaluate.may_be_nonzero([event.trigger for event in process.events], self._box, self._window)
        for event, by_then in zip(process.events, fired, strict=True):
            for increment in event.increments:
                reached = self.influence[list(increment.variables)].any(axis=0)
                route[np.ix_(by_then, reached, np.array(increment.parameters))] = True
        return route

    def _through_delays(self) -> np.ndarray:
        """Nothing tells of a delay's length before the first products can have come."""
        process = self._process
        route = np.zeros(self._shape, dtype=bool)
        delays = [process.least_delay(k) for k, channel in enumerate(process.channels) if channel.delay]
        earliest = -np.inf if process.events or process.reads_time() else min(delays, default=0.0)
        route[:, :, list(process.differenced)] = (self._times > earliest)[:, None, None]
        return route

    def random_range(self) -> np.ndarray:
        """Return, by target, the width of a range that holds the output, or 0 if no firing can have changed it."""
        process, times = self._process, self._times
        active = process.evaluate.may_be_nonzero([c.rate for c in process.channels], self._box, self._window)
        random = np.array(
            [moved[fires].any(axis=0) for moved, fires in zip(self._moved, (active & (times > 0)).T, strict=True)]
        )
        bounds = process.evaluate.bounds(process.outputs, self._box, (times, times))
        widths = np.column_stack([np.broadcast_to(high - low, len(times)) for low, high in bounds])
        return np.where(random, widths, 0.0).ravel()


def influence(process: Process) -> np.ndarray:
    """Return an array (variable, output) that says whether a change in the one can move the other."""
    program = process.program
    size = len(process.variables)
    sources: list[set[int]] = [set() for _ in range(size)]  # of each variable, and then of each output
    scales = process.evaluate.constant([channel.scale for channel in process.channels])
    for channel in itertools.compress(process.channels, scales != 0):
        read = program.variables(channel.rate)
        for i, _ in channel.changes:
            sources[i].update(read)
        for i, _ in channel.changes[len(channel.jump) :]:
            sources[i].update(program.variables(*channel.at_a_firing))
    for event in process.events:
        timing = [node for node in (event.trigger, event.delay, event.priority) if node is not None]
        for target, value in zip(event.targets, event.values, strict=True):
            sources[target].update(program.variables(value, *timing))
    for functional in process.functionals:
        sources[functional.variable].update(program.variables(functional.value))
    sources += [set(program.variables(output)) for output in process.outputs]
    ends = np.array([(i, source) for i, read in enumerate(sources) for source in read], dtype=np.int32).reshape(-1, 2)
    edges = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(sources), len(sources)))
    distances = csgraph.dijkstra(edges, indices=np.arange(size, len(sources)), unweighted=True)
    return np.isfinite(distances[:, :size]).T


def _conserved(process: Process) -> np.ndarray:
    """Return which outputs are weighted sums of counts that no channel or event changes."""
    program = process.program
    jumps, _ = process.directions
    assigned = {target for event in process.events for target in event.targets}
    assigned |= {functional.variable for functional in (*process.integrals, *process.records)}
    conserved = np.zeros(len(process.outputs), dtype=bool)
    for o, output in enumerate(process.outputs):
        read = program.variables(output)
        if len(read) > 1 and assigned.isdisjoint(read) and is_linear(process, output):
            # The weights are the output's values at the unit vectors, less its value at 0.
            corners = dict(zip(read, np.eye(len(read), len(read) + 1), strict=True))
            values = process.evaluate.run([output], corners, 0.0)[0]
            weights = np.zeros(len(process.variables))
            weights[read] = values[:-1] - values[-1]
            conserved[o] = (np.abs(weights @ jumps) <= _ROUNDING * (np.abs(weights) @ abs(jumps))).all()
    return conserved


def is_linear(process: Process, node: Node) -> bool:
    """Return whether a node is a weighted sum of variables, plus a constant. It may hold no time and no condition."""
    if process.program.reads_time(node):
        return False
    return degree(process.program, node, range(len(process.variables)), arithmetic_only=True) <= 1
