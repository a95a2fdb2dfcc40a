"""What every method is: it says whether it takes a question, what that would cost, and then runs.

A `Solver` answers by itself. An `Estimator` gives a `Plan`, whose samples the driver draws. Neither calls the driver,
and neither knows of other methods or of checkpoints.
"""

import contextlib
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Protocol, Self

import numpy as np

from sbmlsens.engines.codegen.parts import ChannelCode
from sbmlsens.engines.codegen.process import Process
from sbmlsens.errors import SbmlsensError
from sbmlsens.model.network.network import Channel
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.hidden import Hidden
from sbmlsens.runtime.jobs import Job
from sbmlsens.runtime.runner import Runner


class OutOfScopeError(SbmlsensError):
    """A method cannot take a question. The text completes a sentence that starts with the method's name."""


def refuse_delays(channels: Iterable[Channel | ChannelCode]) -> None:
    if delayed := [channel.id for channel in channels if channel.delay]:
        raise OutOfScopeError(f"cannot take the delay of the reaction '{delayed[0]}'")


def refuse_bursts_and_delays(process: Process) -> None:
    refuse_delays(process.channels)
    if process.bursting:
        raise OutOfScopeError(f"cannot take the burst of the reaction '{process.bursting[0].id}'")


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to answer a question, with its options as fields."""

    name: ClassVar[str]
    unbiased: ClassVar[bool] = True
    # Whether it changes the process, and estimates the error of that.
    approximate: ClassVar[bool] = False
    # The parameters that it takes: any; those that enter smoothly; or of those only the ones that act directly on the
    # laws, and not through an initial count or an event.
    reach: ClassVar[Literal["any", "smooth", "direct"]] = "smooth"
    # Whether it takes functionals of a path, and the steady state.
    follows_paths: ClassVar[bool] = True
    # Whether, on the way to a steady state, it takes a parameter that sets the time of a switch.
    times_switches_to_steady_state: ClassVar[bool] = False
    # The orders of the derivatives that it gives.
    orders: ClassVar[tuple[int, ...]] = (1,)
    # The method to advise for a question that this one does not take.
    alternative: ClassVar[str] = "auto"

    def check_scope(self, question: Question) -> None:
        """Raise an `OutOfScopeError` unless the method takes the question."""
        if self.follows_paths:
            return
        network = question.translation.network
        if question.is_endless or network.start != 0:
            raise OutOfScopeError("cannot give the steady state")
        if network.functionals:
            raise OutOfScopeError(f"cannot give {network.functionals[-1].kind}()")

    @contextlib.contextmanager
    def refusing_by_name(self) -> Iterator[None]:
        """Turn an `OutOfScopeError` into a message for the user."""
        try:
            yield
        except OutOfScopeError as error:
            raise SbmlsensError(f"Method {self.name} {error}. Use method {self.alternative}.") from None

    def never_solving(self) -> Self:
        """Return the same method, which samples even where the master equation would be cheaper."""
        return self

    def _require(
        self, option: str, kind: type, least: float = 0.0, optional: bool = False, below: float = math.inf
    ) -> None:
        """Check an option: a bool, an int of at least `least`, or a float above that and `below` this."""
        value: Any = getattr(self, option)
        if kind is bool:
            wanted = "true or false"
            fits = isinstance(value, bool)
        elif kind is int:
            wanted = f"a whole number from {least:g}"
            fits = isinstance(value, numbers.Integral) and int(value) >= least
        else:
            wanted = f"a number above {least:g}" + (f" and below {below:g}" if below < math.inf else "")
            fits = isinstance(value, numbers.Real) and least < float(value) < below
        if not fits and not (optional and value is None):
            raise SbmlsensError(f"The option {option} of {self.name} is {value!r}. Give {wanted}.")


@dataclass(frozen=True, kw_only=True)
class Solver(Method):
    """A method that answers by solving equations."""

    def solve(self, question: Question, run: Runner) -> Estimates:
        raise NotImplementedError


class Offer(Protocol):
    """A solver's offer to answer one question exactly, for about so much `work`."""

    work: float

    def attempt(self, sampling_work: float) -> Estimates | None:
        """Return the answer, or give up and raise `work`. Sampling would take about `sampling_work` instead."""


def cheaper_solution(offers: Collection[Offer], sampling_work: float) -> Estimates | None:
    """Attempt the cheapest offer, and so on while any is cheaper than sampling."""
    while cheaper := [offer for offer in offers if offer.work < sampling_work]:
        cheapest = min(cheaper, key=lambda offer: offer.work)
        if solution := cheapest.attempt(sampling_work):
            return solution
    return None


@dataclass(frozen=True)
class Findings:
    """What a pilot learnt, for a person to read.

    It looked at so many `paths`, of `steps` each on average. `variance_left` is Var(f - M)/Var(f)
    by target, if a guide was fitted. `predicted_work` gives, for each method that was tried, the work
    that each column alone would take: infinite where the method is invalid, and NaN where untried.
    """

    paths: int
    steps: float
    variance_left: np.ndarray | None = None
    predicted_work: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Sampled:
    """The `estimates` that samples give for the question that was `asked`.

    An estimator may have been given an inner question. `carried` bounds what errors in its entries do to these.
    """

    estimates: Estimates
    asked: Question
    carried: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Plan:
    """How to sample a question.

    `jobs` is given the columns for which the samples have shown their first job to be invalid. `hidden` is what those
    jobs may miss in rare paths. A `weighted_job` reaches such paths, and takes its columns from the other jobs.
    `with_bias` puts the bias of an approximation into the finished estimates. Sampling then takes only a
    `share_of_error` of what the precision allows.
    """

    jobs: Callable[[frozenset[int]], Sequence[Job]]
    findings: Findings | None = None
    hidden: Hidden | None = None
    weighted_job: Job | None = None
    with_bias: Callable[[Sampled], Estimates] | None = None
    share_of_error: float = 1.0

    @staticmethod
    def fixed(jobs: Sequence[Job], findings: Findings | None = None, hidden: Hidden | None = None) -> "Plan":
        """Return a plan whose jobs are valid wherever paths go."""
        return Plan(lambda invalid: jobs, findings, hidden)

    def with_jobs(self, more: Sequence[Job]) -> "Plan":
        """Return the plan with `more` such jobs, for further columns."""
        return replace(self, jobs=lambda invalid: [*self.jobs(invalid), *more])


@dataclass(frozen=True, kw_only=True)
class Estimator(Method):
    """A method that answers by sampling. It has `plan`, or `plan_in_stages` if a policy may want to stop its pilot."""

    times_switches_to_steady_state = True
    # Whether its pilot's estimates may stand in for samples that never came.
    shows_pilot_estimates: ClassVar[bool] = False

    def least_work(self, question: Question, run: Runner) -> float:
        """Return a quick, low guess at the work of a whole run, for the question as it was asked."""
        return 0.0

    def plan(self, question: Question, columns: np.ndarray, run: Runner) -> Plan:
        """Run a pilot, and return how to sample `columns`."""
        raise NotImplementedError

    def plan_in_stages(self, question: Question, columns: np.ndarray, run: Runner) -> Iterator[float | Plan]:
        """After each stage of the pilot, yield the work that sampling is expected to take. Yield the plan last."""
        yield self.plan(question, columns, run)

    def differenced(self, question: Question) -> np.ndarray:
        """Return the columns that it leaves to a finite difference, and that its pilot knows nothing of."""
        return np.array((), dtype=np.intp)

    def zeros(self, question: Question) -> np.ndarray:
        """Return which entries are exactly 0, and need no samples."""
        return question.structure.zero if self.unbiased and question.order == 1 else question.absent()

    @property
    def label(self) -> str:
        """The method that a row shows if no job samples it."""
        return self.name
