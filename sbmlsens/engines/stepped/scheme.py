"""What `SteppedPaths` asks of a kind of step, and the tools for tracing one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.blocks import RowLayout
from sbmlsens.engines.codegen.lanes import BITS, Cell, Lanes, Tracer
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.engines.reading import Reader

STREAM = 0  # the row that holds the 64 bits of a path's random stream


class Kernel(NamedTuple):
    """`trace` writes one step for every lane of a block. It runs once, at compile time.

    Two kernels with the same `description` must be the same code. `cost` is the work of a step of one path, in about
    nanoseconds.
    """

    description: str
    trace: Callable[[Tracer], None]
    cost: float


class Scheme(RowLayout, ABC):
    """A kind of step for one process: its kernel, the rows of a path, and the constants in the table. It pickles.

    The step reads the `formulas`, whose code is the `lines`. It takes a grid of so many `columns`, and draws so many
    random `words`. A subclass reserves any rows that it needs besides the `variables`.
    """

    is_large: bool  # whether the kernel is past what registers hold, and is better written in sections
    remembered = range(0)  # the rows that are noted at the start of every step, for a sweep backwards

    def __init__(self, process: Process, formulas: Sequence[Node], columns: int, words: int) -> None:
        self.process, self.words = process, words
        self.lines, self.names, self.constants = process.program.listing(formulas)
        self._slots = {node: slot for slot, node in enumerate(self.constants, columns)}
        self.rows = STREAM + 1
        self.variables = self.reserve(len(process.variables))

    @property
    @abstractmethod
    def forwards(self) -> Kernel:
        """The kernel that moves the variables from the start of a step to its end."""

    def reader(self, tracer: Tracer, state: Sequence[Cell], time_column: int) -> Reader:
        """Return a reader of the formulas in some `state`, at the time in a column of the grid."""
        return Reader(tracer, self.process.program, state, self._slots, tracer.cell(tracer.table(time_column)))

    def draws(self, numbers: np.ndarray) -> np.ndarray:
        """Return a column for the grid that gives each step a set of random words. `numbers` says which sets."""
        return numbers.astype(np.uint64) * self.words * streams.GOLDEN

    def random_word(self, tracer: Tracer, draws_column: int, word: int) -> Lanes:
        """Return one word of the step's set. It depends only on the path's stream, the set's number and `word`."""
        first = tracer.row(STREAM).value.view(BITS) + tracer.table(draws_column).view(BITS)
        return streams.mix(first + word * streams.GOLDEN % 2**64)
