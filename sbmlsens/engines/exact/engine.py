"""What `Paths` asks of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.layout import StateLayout

SLICE_WORK = 2e7  # the work between two returns to Python


class Slice(NamedTuple):
    """The `steps` and `work` of one call, and the entries that it `logged`.

    It is `finished` if every path got to the time asked for or stopped, and `stopped` if any stopped short.
    """

    steps: int
    work: float
    logged: int
    finished: bool
    stopped: bool


# Takes the state (row, path), the time to reach, the launch weights, what to log, and the log.
Mover = Callable[[np.ndarray, float, np.ndarray, int, np.ndarray], Slice]


class Engine(ABC):
    """Runs the paths of one `layout`. It pickles, and compiles where it is used.

    `cost` is the work of one step, in about nanoseconds. It is a count, so a seed fixes every choice.
    `lanes` is the number of paths that cost about as much as one, on any CPU.
    """

    layout: StateLayout
    cost: float
    lanes: int

    @abstractmethod
    def mover(self, processes: Sequence[Process], horizon: float) -> Mover:
        """Return a function, for one thread, that moves paths whose sides have the values of these `processes`."""

    @abstractmethod
    def stop_cost(self, steps: float) -> float:
        """Return the work of bringing a path to a stop after about so many `steps`."""
