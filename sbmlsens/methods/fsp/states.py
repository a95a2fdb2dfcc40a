"""The finite set of states on which the master equation is solved."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact import events
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import SbmlsensError

PER_LAYER, PER_TRANSITION = 1e5, 400  # the work of the search, from timings


def settled(process: Process, sides: np.ndarray, time: float, listener: events.Listener | None = None) -> np.ndarray:
    """Return states (variable or trigger, state) once the events at `time` have run."""
    sides, count = sides.copy(), sides.shape[1]
    if (process.events or process.records) and count:
        queue = events.empty_queue(process, count)
        events.Instant(process, sides, np.full(count, time), queue, np.zeros(count, np.uint64), listener).settle()
    return sides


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
        movers: Sequence[Sequence[int]],
        ignored: Sequence[int],
        most: int,
        watch: Watch,
    ) -> None:
        """`box` is (lowest or highest, variable). A channel moves where any of its `movers` is not 0.

        The `ignored` variables stay at 0.
        """
        self._index: dict[bytes, int] = {}
        self._box, self._fresh = box, list[np.ndarray]()
        self.start_places = self._places(starts, checked=False)
        jumps = process.side_jumps()
        jumps[list(ignored)] = 0
        nodes = [node for own in movers for node in own]
        owner = np.array([k for k, own in enumerate(movers) for _ in own], dtype=np.intp)
        window = events.just_after(np.float64(span[0])), np.float64(span[1])
        self.inside = float(window[0] + span[1]) / 2 if span[1] < np.inf else 2 * span[0] + 1  # a time in the span
        is_varying = any(channel.curved for channel in process.channels)
        layers: list[np.ndarray] = []
        edges, first = [], 0
        while self._fresh:
            watch.check()
            if len(self._index) > most:
                raise SbmlsensError(
                    f"The master equation needs over {most:,} states here. Use a sampling method such as auto, "
                    "or raise the option max_states of fsp."
                )
            layer, self._fresh = np.hstack(self._fresh), []
            layers.append(layer)
            moves = np.zeros((len(movers), layer.shape[1]), dtype=bool)
            if is_varying:
                bounds = process.evaluate.bounds(nodes, [(row, row) for row in layer], window)
                live = [(low != 0) | (high != 0) for low, high in bounds]
            else:
                live = [value != 0 for value in process.evaluate.run(nodes, layer, np.float64(self.inside))]
            for k, own in zip(owner, live, strict=True):
                moves[k] |= own
            channel, source = np.nonzero(moves)
            after = settled(process, layer[:, source] + jumps[:, channel], self.inside)
            edges.append((channel, first + source, self._places(after)))
            first += layer.shape[1]
            watch.work += PER_LAYER + PER_TRANSITION * len(source)
        self.states = np.hstack(layers)
        self.size = first + box.size
        self.channel, self.source, target = (np.concatenate(part) for part in zip(*edges, strict=True))
        # Multiplied by the flow along each edge, these give what each state gains, and its net change.
        numbers, shape = np.arange(len(target)), (self.size, len(target))
        leaves = 1.0 * ((target >= 0) | (span[1] < np.inf))
        self.arrivals = csr_array(
            (np.ones(len(target)), (np.where(target < 0, first - 1 - target, target), numbers)), shape
        )
        self.incidence = self.arrivals - csr_array((leaves, (self.source, numbers)), shape)

    def _places(self, sides: np.ndarray, checked: bool = True) -> np.ndarray:
        """Return the index of each state, numbering new ones, or -1 - the sink for one outside the box."""
        variables = sides[: self._box.shape[1]]
        outside = np.vstack([variables < self._box[0, :, None], variables > self._box[1, :, None]]) & checked
        places = np.zeros(sides.shape[1], dtype=np.intp)
        lost = outside.any(axis=0)
        if lost.any():
            places[lost] = -1 - outside[:, lost].argmax(axis=0)
        kept, known = np.flatnonzero(~lost), len(self._index)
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
