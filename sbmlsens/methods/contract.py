"""What every method is, and what it may ask of the code that runs it."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol, Self

import numpy as np

from sbmlsens.engines.exact.paths import Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.jobs import Plan, Runner
from sbmlsens.runtime.precision import Precision


class Driver(Protocol):
    """Runs a method: it owns the seed, the workers, the time budget and the checkpoint."""

    precision: Precision  # the one asked for
    resumable: bool  # whether samples go to a checkpoint, which has room for those of one question only

    def watch(self) -> Watch:
        """Return a watch that ends a solver's work when the time is up."""

    def runner(self) -> Runner:
        """Return a runner for paths that stay out of the estimate."""

    def solved(self, question: Question, solution: Estimates) -> Estimates:
        """Return a solver's answer in place of samples, converged where its allowance meets the precision."""

    def sample(self, question: Question, estimator: "Estimator", share: float = 1.0) -> Estimates:
        """Draw samples by the estimator's plan, until the precision, the number or the time is reached.

        Sampling may take this `share` of the error that the precision allows.
        """


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to answer a question, with its options as fields.

    `reach` says which parameters it takes: `any`; those that enter `smooth`ly; or of those only the
    ones that act `direct`ly on the laws, not through an initial count or an event.
    An `approximate` one changes the process, and estimates the error of that. One that `follows_paths` takes
    functionals, and the steady state.
    """

    name: ClassVar[str]
    unbiased: ClassVar[bool] = True
    reach: ClassVar[Literal["any", "smooth", "direct"]] = "smooth"
    approximate: ClassVar[bool] = False
    follows_paths: ClassVar[bool] = True
    orders: ClassVar[tuple[int, ...]] = (1,)

    def answer(self, question: Question, driver: Driver) -> Estimates:
        raise NotImplementedError

    def never_solving(self) -> Self:
        """Return the same method, which samples even where the master equation would be cheaper."""
        return self

    def _require(self, option: str, kind: type, least: float = 0.0, optional: bool = False) -> None:
        """Check an option: a bool, an int of at least `least`, or a float above it."""
        value: Any = getattr(self, option)
        if kind is bool:
            wanted = "true or false"
            fits = isinstance(value, bool)
        elif kind is int:
            wanted = f"a whole number from {least:g}"
            fits = isinstance(value, numbers.Integral) and int(value) >= least
        else:
            wanted = f"a number above {least:g}"
            fits = isinstance(value, numbers.Real) and least < float(value) < math.inf
        if not fits and not (optional and value is None):
            raise SbmlsensError(f"The option {option} of {self.name} is {value!r}. Give {wanted}.")


@dataclass(frozen=True, kw_only=True)
class Estimator(Method):
    """A method that answers by sampling. If it `shows_glimpses`, its pilot's stand in for samples that never came."""

    shows_glimpses: ClassVar[bool] = False

    def answer(self, question: Question, driver: Driver) -> Estimates:
        return driver.sample(question, self)

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        """Run a pilot, and return how to sample `columns`."""
        raise NotImplementedError

    def zeros(self, question: Question) -> np.ndarray:
        """Return which entries are exactly 0, and need no samples."""
        return question.structure.zero if self.unbiased and question.order == 1 else question.absent()

    @property
    def label(self) -> str:
        """The method that a row shows if no job samples it."""
        return self.name
