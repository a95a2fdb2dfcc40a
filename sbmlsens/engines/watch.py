"""Stop a piece of work on time, and count what it did."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from sbmlsens.engines.codegen.jit import clock
from sbmlsens.support import deadline
from sbmlsens.support.deadline import OutOfTimeError


@dataclass
class Watch:
    """Goes with a piece of work: it stops the work on time, and gathers what happened in it.

    `incidents` holds pairs of a kind ("rounded", or one of a channel's) and an element's id.
    """

    deadline: float = np.inf  # on jit.clock
    cancelled: threading.Event | None = None
    reached: float = 0.0  # the share of the horizon that its latest paths have come, on average
    steps: int = 0
    work: float = 0.0
    incidents: set[tuple[str, str]] = field(default_factory=set)

    def check(self) -> None:
        deadline.check()
        if clock() > self.deadline or (self.cancelled is not None and self.cancelled.is_set()):
            raise OutOfTimeError

    def expect(self, work: float) -> None:
        """Be told that at least so much more work is to come."""


class TooDearError(Exception):
    """A `Meter` has used up its work."""


@dataclass
class Meter(Watch):
    """A watch that also ends an attempt after so much work."""

    most_work: float = np.inf

    @staticmethod
    def under(watch: Watch, most_work: float = np.inf) -> "Meter":
        """Return a fresh meter that also stops when `watch` would."""
        return Meter(watch.deadline, watch.cancelled, most_work=most_work)

    @staticmethod
    @contextmanager
    def within(watch: Watch, most_work: float) -> Iterator["Meter"]:
        """Give a block a meter of its own. If the block gets to its end, what it did counts on the `watch`."""
        meter = Meter.under(watch, most_work)
        yield meter
        watch.steps += meter.steps
        watch.work += meter.work
        watch.incidents |= meter.incidents

    def check(self) -> None:
        super().check()
        self.expect(0.0)

    def expect(self, work: float) -> None:
        if self.work + work > self.most_work:
            raise TooDearError
