"""The finite set of states on which the master equation is solved."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact import events
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.methods.fsp import bursts
from sbmlsens.methods.fsp.bursts import BurstEdges, Draws

# A count with a wide range would take a layer for each value, so narrow layers are followed further at once.
_NARROW_LAYER = 32  # edges to new states
_CHAIN = 32  # firings

_MOST_BURST_EDGES = 25  # for each state that is allowed, which bounds the memory

# The work of the search, from timings.
PER_LAYER = 1e5  # Python's part of one layer of new states
PER_TRANSITION = 400  # for each edge from one state to another


class TooManyStatesError(SbmlsensError):
    """The box holds more states than are allowed."""


def settled(process: Process, sides: np.ndarray, time: float, listener: events.Listener | None = None) -> np.ndarray:
    """Return states (variable or trigger, state) once the events at `time` have run."""
    sides = sides.copy()
    count = sides.shape[1]
    if (process.events or process.records) and count:
        queue = events.empty_queue(process, count)
        events.Instant(process, sides, np.full(count, time), queue, np.zeros(count, np.uint64), listener).settle()
    return sides


def _further(
    states: np.ndarray, channels: np.ndarray, jumps: np.ndarray, can_fire: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return the states that each of some `states` reaches if one of the `channels` fires again and again."""
    chains = (states[..., None] + jumps[:, channels, None] * np.arange(_CHAIN)).reshape(len(states), -1)
    fires = can_fire(chains)[np.repeat(channels, _CHAIN), np.arange(chains.shape[1])].reshape(-1, _CHAIN)
    is_reached = np.pad(np.logical_and.accumulate(fires[:, :-1], axis=1), ((0, 0), (1, 0)))
    return chains[:, is_reached.ravel()]


class StateSpace:
    """The states that can be reached from `starts` between two alarms, with counts inside a box.

    A jump out of the box ends in a sink. There is one for each count and side, numbered after the
    states, so that the mass in them says where the box is too tight. Over an endless span all mass would
    end there, so it stays where it was, and the sinks only count it.
    """

    def __init__(
        self,
        process: Process,
        starts: np.ndarray,
        span: tuple[float, float],
        box: np.ndarray,
        rates_by_channel: Sequence[Sequence[int]],
        ignored: Sequence[int],
        max_states: int,
        watch: Watch,
        is_endless: bool,
    ) -> None:
        """`box` is (lowest or highest, variable). The `ignored` variables stay at 0.

        `rates_by_channel` holds each channel's rate and its derivatives. A channel fires where any of them is not 0.
        """
        self._index: dict[bytes, int] = {}
        self._process, self._box = process, box
        self._edges_left = _MOST_BURST_EDGES * max_states
        self._fresh: list[np.ndarray] = []  # the states whose edges are still to be found
        self.start_places = self._places(starts, checked=False)
        jumps = process.side_jumps()
        jumps[list(ignored)] = 0
        nodes = [node for rates in rates_by_channel for node in rates]
        owner = np.array([k for k, rates in enumerate(rates_by_channel) for _ in rates], dtype=np.intp)
        window = events.just_after(np.float64(span[0])), np.float64(span[1])
        self.inside = float(window[0] + span[1]) / 2 if span[1] < np.inf else 2 * span[0] + 1  # a time in the span
        is_varying = any(channel.curved for channel in process.channels)

        def can_fire(states: np.ndarray) -> np.ndarray:
            """Return an array (channel, state)."""
            if is_varying:
                bounds = process.evaluate.bounds(nodes, [(row, row) for row in states], window)
                live = [(low != 0) | (high != 0) for low, high in bounds]
            else:
                live = [value != 0 for value in process.evaluate.run(nodes, states, np.float64(self.inside))]
            found = np.zeros((len(rates_by_channel), states.shape[1]), dtype=bool)
            for k, is_live in zip(owner, live, strict=True):
                found[k] |= is_live
            return found

        triggers = process.program.variables(*(event.trigger for event in process.events))
        only_jumps = not process.records and not jumps[triggers].any()
        self._is_burst = np.array([bool(channel.burst) for channel in process.channels], dtype=bool)
        layers: list[np.ndarray] = []
        edges = []
        count = 0  # of the states in those layers
        while self._fresh:
            watch.check()
            if len(self._index) > max_states:
                raise TooManyStatesError(
                    f"The master equation needs over {max_states:,} states here. Use a sampling method such as auto, "
                    "or raise the option max_states of fsp."
                )
            layer = np.hstack(self._fresh)
            self._fresh = []
            layers.append(layer)
            channel, source = np.nonzero(can_fire(layer))
            firing, draws, after = self._outcomes(channel, layer[:, source], jumps)
            channel, source = channel[firing], source[firing]
            known = len(self._index)
            edges.append((channel, count + source, self._targets(channel, draws, after), *draws))
            is_new = (edges[-1][2] >= known) & ~self._is_burst[channel]
            if only_jumps and 0 < is_new.sum() <= _NARROW_LAYER:
                self._places(_further(after[:, is_new], channel[is_new], jumps, can_fire))
            count += layer.shape[1]
            watch.work += PER_LAYER + PER_TRANSITION * len(source)
        self.states = np.hstack(layers)
        self.size = count + box.size
        self.channel, self.source, target, value, is_tail = (np.concatenate(part) for part in zip(*edges, strict=True))
        self.bursts = {}  # by channel
        for k in np.flatnonzero(self._is_burst).tolist():
            own = np.flatnonzero(self.channel == k)
            self.bursts[k] = BurstEdges(process, k, self.states, own, self.source[own], Draws(value[own], is_tail[own]))
        # Multiplied by the flow along each edge, these give what each state gains, and its net change.
        numbers = np.arange(len(target))
        shape = (self.size, len(target))
        self.target = np.where(target < 0, count - 1 - target, target)
        leaves = 1.0 * ((target >= 0) | (not is_endless))
        self.arrivals = csr_array((np.ones(len(target)), (self.target, numbers)), shape)
        self.incidence = self.arrivals - csr_array((leaves, (self.source, numbers)), shape)

    def _outcomes(
        self, channel: np.ndarray, states: np.ndarray, jumps: np.ndarray
    ) -> tuple[np.ndarray, Draws, np.ndarray]:
        """Return the edges for a firing of each `channel` in its state: the firing's number, the draws and the ends."""
        process = self._process
        jumped = states + jumps[:, channel]
        bursting = [(channel == k, code) for k, code in enumerate(process.channels) if code.burst]
        most = np.full(len(channel), -1.0)  # the largest draw with an edge of its own
        for fires, code in bursting:
            assert code.burst is not None
            most[fires] = bursts.most_in_box(code.burst, jumped[:, fires], self._box[1])
            if not code.curved:
                arguments = process.evaluate(code.burst.arguments, states[:, fires], self.inside)
                most[fires] = np.minimum(most[fires], bursts.most_likely(code.burst, arguments))
        self._edges_left -= (most + 1).sum()
        if self._edges_left < 0:
            raise TooManyStatesError(
                "The master equation has too many sizes of bursts here. Use a sampling method such as auto, or raise "
                "the option max_states of fsp."
            )
        firing = np.arange(len(channel)).repeat((most + 2).astype(np.intp))
        value = 1.0 * (np.arange(len(firing)) - np.searchsorted(firing, firing))
        ends = jumped[:, firing]
        for fires, code in bursting:
            assert code.burst is not None
            for i, change in code.burst.products:
                ends[i] += fires[firing] * change * (code.burst.least + code.burst.step * value)
        return firing, Draws(value, value > most[firing]), ends

    def _targets(self, channel: np.ndarray, draws: Draws, ends: np.ndarray) -> np.ndarray:
        """Run the events in the states at the `ends` of some edges, and return their `_places`.

        The larger sizes of a burst stay outside the box, whatever an event would do to the least of them.
        """
        is_lost = self._is_burst[channel] & draws.is_tail
        is_lost &= (ends[: self._box.shape[1]] > self._box[1, :, None]).any(axis=0)
        ends[:, ~is_lost] = settled(self._process, ends[:, ~is_lost], self.inside)
        return self._places(ends)

    def _places(self, sides: np.ndarray, checked: bool = True) -> np.ndarray:
        """Return the index of each state, numbering new ones, or -1 - the sink for one outside the box."""
        variables = sides[: self._box.shape[1]]
        outside = np.vstack([variables < self._box[0, :, None], variables > self._box[1, :, None]]) & checked
        places = np.zeros(sides.shape[1], dtype=np.intp)
        lost = outside.any(axis=0)
        if lost.any():
            places[lost] = -1 - outside[:, lost].argmax(axis=0)
        kept = np.flatnonzero(~lost)
        known = len(self._index)
        rows = np.ascontiguousarray(sides[:, kept].T + 0.0)  # adding 0 turns -0 into 0
        places[kept] = [self._index.setdefault(row.tobytes(), len(self._index)) for row in rows]
        numbers, firsts = np.unique(places[kept], return_index=True)
        if len(self._index) > known:
            self._fresh.append(rows[firsts[numbers >= known]].T)
        return places

    def generator(self, rates: np.ndarray, gains_only: bool = False) -> csr_array:
        """Return the matrix A of p' = Ap, or its part for what arrives, given the rate along each edge."""
        flows = csr_array((rates, (np.arange(len(rates)), self.source)), shape=(len(rates), self.size))
        return (self.arrivals if gains_only else self.incidence) @ flows
