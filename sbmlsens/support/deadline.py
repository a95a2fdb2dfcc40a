"""The time by which a call to the package must end, whatever it is doing.

`max_time` is first of all the time for computing, so that a result does not depend on what had to be loaded or
compiled. Those get a few seconds on top, and beyond that they count too.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

GRACE = 4.0  # seconds: about what a small model takes to load and to compile, with nothing in the cache

_END: ContextVar[float] = ContextVar("end", default=math.inf)  # on time.monotonic


class OutOfTimeError(Exception):
    """The time budget ended, or the run was cancelled, in the middle of some work."""


@contextmanager
def limited(max_time: float) -> Iterator[None]:
    """Set the deadline for a block, in this thread."""
    token = _END.set(min(_END.get(), time.monotonic() + max_time + GRACE))
    try:
        yield
    finally:
        _END.reset(token)


def end() -> float:
    return _END.get()


def adopt(other_threads_end: float) -> None:
    """Give a new thread the deadline of the one that started it."""
    _END.set(other_threads_end)


def seconds_left() -> float:
    return _END.get() - time.monotonic()


def check() -> None:
    if seconds_left() < 0:
        raise OutOfTimeError
