"""What all estimators share.

A target is an output at a time; targets are numbered time by time. A column is a parameter, or a
pair of them for second derivatives. An entry is a target and a column.
"""

import copy
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, ClassVar, Literal, Protocol, Self, TypeVar

import numpy as np

from sbmlsens.codegen.process import Process
from sbmlsens.codegen.translate import Translation
from sbmlsens.errors import SbmlsensError
from sbmlsens.estimators.structure import Structure
from sbmlsens.network.dependence import used_inputs
from sbmlsens.simulation.paths import Watch

_Part = TypeVar("_Part")

DIAGNOSTICS = 4
# Work is counted in the units of `Layout.cost`, about a nanosecond each.
SECOND = 1e9


@dataclass(frozen=True)
class Question:
    """What a user asks. `samples` is the number that they fixed, if any; `order` is 1 or 2.

    `budget` is the most work that there is time for, which keeps the pilot in proportion.
    """

    translation: Translation
    parameters: tuple[str, ...]
    times: np.ndarray
    samples: int | None = None
    order: int = 1
    budget: float = math.inf

    @property
    def outputs(self) -> list[str]:
        return list(self.translation.outputs)

    @property
    def targets(self) -> int:
        return len(self.times) * len(self.outputs)

    @cached_property
    def process(self) -> Process:
        return self.translation.process(self.parameters, self.order)

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.process, self.times)

    @cached_property
    def places(self) -> np.ndarray:
        """Each parameter's index among the inputs."""
        index = {given.id: i for i, given in enumerate(self.translation.network.inputs)}
        return np.array([index[name] for name in self.parameters], dtype=np.intp)

    @property
    def values(self) -> np.ndarray:
        return self.translation.inputs[self.places]

    @cached_property
    def columns(self) -> np.ndarray:
        """The parameters of each column, as an array (column, order)."""
        found = list(combinations_with_replacement(range(len(self.parameters)), self.order))
        return np.array(found, dtype=np.intp).reshape(-1, self.order)

    def absent(self) -> np.ndarray:
        """Return which entries are 0 because a parameter occurs in nothing that the outputs depend on."""
        used = {given.id for given in used_inputs(self.translation.network, list(self.translation.outputs.values()))}
        missing = np.array([name not in used for name in self.parameters], dtype=bool)
        return np.tile(missing[self.columns].any(axis=1), (self.targets, 1))


class Runner(Protocol):
    """Runs a pilot's batches on the workers, within the time budget."""

    def __call__(
        self, draw: Callable[[np.ndarray, Watch], _Part], stage: int, count: int, batch: int
    ) -> tuple[list[_Part], Watch]:
        """Draw `count` samples from streams that only this `stage` uses. The watch holds their work."""


@dataclass(frozen=True)
class Samples:
    """Independent samples: `values` is (target, column, sample).

    `outputs` is (target, path), and has the outputs' means; it may have had a martingale taken off.
    `diagnostics` is up to DIAGNOSTICS arrays (time, column) of sums over the samples.
    """

    values: np.ndarray
    outputs: np.ndarray
    diagnostics: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Assessment:
    """How far the samples so far can be believed.

    `unit` is how large a sample that has not been seen yet could plausibly be, by entry. `shortfall`
    is the factor by which the samples must grow before their variance means anything. `invalid`
    marks columns for which the method is wrong.
    """

    unit: np.ndarray
    shortfall: np.ndarray | float = 0.0
    invalid: np.ndarray | bool = False


class Job:
    """Draws samples for some `columns`. It pickles, so that any worker can run it."""

    method: str
    columns: np.ndarray
    cost: float  # the work of one sample
    footprint: int  # the numbers that one sample holds in memory
    paths_per_sample: float = 1.0  # the lanes that one sample fills
    group: int = 1  # the base paths in one sample, each of which a user counts as a sample
    note: str = ""

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        """Draw one sample from each stream."""
        raise NotImplementedError

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        """Judge a run from the sums (diagnostic, time, column) over `count` samples a column."""
        raise NotImplementedError

    def only(self, columns: np.ndarray) -> Self:
        """Return the same job for fewer columns."""
        job = copy.copy(self)
        job._choose(columns)
        return job

    def _choose(self, columns: np.ndarray) -> None:
        """Set `columns`, and whatever follows from them."""
        self.columns = columns


@dataclass(frozen=True)
class Estimates:
    """An answer. `mean` is by target, `method` by column, and the other arrays by entry."""

    estimate: np.ndarray
    stderr: np.ndarray
    mean: np.ndarray
    samples: np.ndarray
    converged: np.ndarray
    method: np.ndarray
    note: np.ndarray


class Plan(Protocol):
    """A method's jobs for one question, once its pilot has run."""

    def __call__(self, barred: frozenset[int]) -> Sequence[Job]:
        """`barred` holds the columns for which the run found the likelihood ratio to be invalid."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """An estimator, with its options as fields.

    `reach` says which parameters it takes: `any`; those that enter `smooth`ly; or of those only the
    ones that act `direct`ly on the laws, not through an initial count or an event.
    """

    name: ClassVar[str]
    unbiased: ClassVar[bool] = True
    reach: ClassVar[Literal["any", "smooth", "direct"]] = "smooth"
    orders: ClassVar[tuple[int, ...]] = (1,)

    def zeros(self, question: Question) -> np.ndarray:
        """Return which entries are exactly 0, and need no samples."""
        return question.structure.zero if self.unbiased and question.order == 1 else question.absent()

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        """Run a pilot, and return how to sample `columns`."""
        raise NotImplementedError

    def _require(self, option: str, kind: type, least: float = 0.0, optional: bool = False) -> None:
        """Check an option: a bool, an int of at least `least`, or a float above it."""
        value: Any = getattr(self, option)
        if kind is bool:
            fits, wanted = isinstance(value, bool), "true or false"
        elif kind is int:
            fits, wanted = isinstance(value, numbers.Integral) and int(value) >= least, f"a whole number from {least:g}"
        else:
            fits, wanted = (
                isinstance(value, numbers.Real) and least < float(value) < math.inf,
                f"a number above {least:g}",
            )
        if not fits and not (optional and value is None):
            raise SbmlsensError(f"The option {option} of {self.name} is {value!r}. Give {wanted}.")


def means_of(parts: Sequence[Sequence[np.ndarray]], count: int) -> list[np.ndarray]:
    """Add up, item by item, the sums that a pilot's batches returned, and divide by their `count` of samples."""
    return [np.sum(items, axis=0) / count for items in zip(*parts, strict=True)]


def by_target(by_time: np.ndarray, targets: int) -> np.ndarray:
    """Repeat the rows of an array (time, ...) for each output."""
    return np.repeat(by_time, targets // len(by_time), axis=0)


def batch_size(cost: float, footprint: int, paths_per_sample: float = 1.0) -> int:
    """Return how many samples to draw at once: enough to fill the lanes, few enough to stay in cache."""
    lanes = 256 if cost < 0.002 * SECOND else 64 if cost < 0.03 * SECOND else 16
    least = math.ceil(lanes / paths_per_sample)
    cached = max(
        2**19 // footprint, min(math.ceil(64 / paths_per_sample), 2**22 // footprint), math.ceil(16 / paths_per_sample)
    )
    size = min(max(int(0.05 * SECOND / cost), least), cached)
    # An odd multiple of 16: rows that are a power of two apart would compete for the same cache lines.
    return size - (size - 16) % 32 if size > 128 else size - size % 16 if size > 16 else size
