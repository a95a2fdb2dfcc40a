"""States that paths were in, from which others can start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.matrices import dense
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.exact import events
from sbmlsens.model.network.products import unusable_products

NO_FIRING = -1  # stands for the channel where none fires
_FIRST_CHANCE = 2**41  # the branch of a stream from which an extra firing draws: far above any that a method takes


@dataclass(frozen=True)
class Snapshots:
    """`side` is (variable or trigger, entry), and `queue` holds the events and the products that wait.

    In a log of steps, the path stayed there from `time` to `end`, when channel `label` fired.
    """

    path: np.ndarray
    time: np.ndarray
    stream: np.ndarray
    side: np.ndarray
    queue: np.ndarray
    end: np.ndarray
    label: np.ndarray

    def __getitem__(self, entries: np.ndarray | slice) -> "Snapshots":
        return Snapshots(*(array[..., entries] for array in vars(self).values()))

    def read(self, process: Process, nodes: Sequence[Node]) -> np.ndarray:
        """Return some nodes as (node, entry), with the draws that a firing would make in each state."""
        side = self.side.copy() if process.firing_chances else self.side
        for number, variable in enumerate(process.firing_chances):
            side[variable] = streams.uniform(streams.branch(self.stream, _FIRST_CHANCE + number))
        return process.evaluate(nodes, side, self.time)

    def slopes(self, process: Process, terms: Sequence[int]) -> np.ndarray:
        """Return the slopes (term, entry) of the rate of the very firing that `after_firing` would make."""
        chosen = [process.terms[b] for b in terms]
        slopes = process.evaluate([term.slope for term in chosen], self.side, self.time)
        for slope, term in zip(slopes, chosen, strict=True):
            if term.surprise is not None:
                slope *= np.where(slope != 0, self.read(process, [term.surprise])[0], 0.0)
        return slopes

    def shares(self, process: Process, channel: np.ndarray) -> np.ndarray:
        """Return the size of the burst that each `channel` would make, over its mean. It is 1 where there is none."""
        shares = np.ones(len(channel))
        for k, code in enumerate(process.channels):
            if code.burst and (fires := channel == k).any():
                shares[fires] = self[fires].read(process, [code.burst.share])[0]
        return shares

    def after_firing(self, process: Process, channel: np.ndarray) -> "Snapshots":
        """Return the states just after a `channel` has fired in each, which may be NO_FIRING.

        Outside the kernels, this is the only code that applies a firing. Records and triggers are left as they were:
        paths that start from the result bring them up to date, and run any event that the firing sets off.
        """
        side = self.side + dense(process.side_stoichiometry[:, channel])
        queue = events.lengthened(self.queue, len(self.queue) + bool(process.delayed))
        for k, code in enumerate(process.channels):
            if not (code.at_a_firing and (fires := channel == k).any()):
                continue
            drawn = self[fires].read(process, code.at_a_firing)
            if not ((drawn >= 0) & (drawn < np.inf)).all():
                raise unusable_products(code.id, "in a state that paths reach")
            if code.delay:
                queue[-1, events.DUE, fires] = self.time[fires] + drawn[-1]
                queue[-1, events.EVENT, fires] = process.owner(k)
                queue[-1, events.VALUES, fires] = drawn[0]
            elif code.burst:
                for i, change in code.burst.products:
                    side[i, fires] += change * drawn[0]
        return replace(self, side=side, queue=queue)

    @staticmethod
    def join(parts: Sequence["Snapshots"]) -> "Snapshots":
        slots = max(len(part.queue) for part in parts)
        fields = [vars(part) | {"queue": events.lengthened(part.queue, slots)} for part in parts]
        return Snapshots(*(np.concatenate([f[name] for f in fields], axis=-1) for name in fields[0]))
