"""The methods of `simulate` and `trajectories`, and how `fast` chooses among them."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from sbmlsens.engines.watch import Meter, TooDearError
from sbmlsens.errors import SbmlsensError, suggestion
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.contract import Method, OutOfScopeError
from sbmlsens.methods.simulation.leaping import Leaping, choose_leaps
from sbmlsens.methods.simulation.solved import Solved, WithVariances, by_master_equation, by_moment_equations
from sbmlsens.policy.registry import FSP, LNA, Fast, Leap
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.reduced import Reduced
from sbmlsens.problem.settling.search import UnsettledError
from sbmlsens.runtime.mean_job import MeanJob
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import EXACT_TRIAL
from sbmlsens.runtime.work import BLOCK, SECOND

_MOST_FOR_MOMENTS = 5 * SECOND  # the work that `fast` gives to the moment equations
_CHEAP_RUN = 1 * SECOND  # exact paths that take no more in all are not worth a bias
CHEAP_PATH = 5e-5 * SECOND  # a leaping path and its share of the trials take about as much
_MOST_FOR_EXACT = 60 * SECOND  # the work that `fast` gives to exact paths, once leaping has failed
_SHARE_OF_BUDGET = 1 / 4  # for the moment equations or those paths, if that is less


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """Gillespie's paths."""

    name = "exact"


_METHODS: dict[str, type[Method]] = {method.name: method for method in (Exact, FSP, LNA, Leap, Fast)}


def find_simulation_method(method: str | Method) -> Method:
    """Return a method object that can simulate, given one or its name."""
    return find_among(_METHODS, method, "There is no method {!r} of simulation.")


def find_among(methods: Mapping[str, type[Method]], method: str | Method, unknown: str) -> Method:
    """Return one of the `methods` for a run with no derivatives. The message `unknown` has a place for the name."""
    name = method.name if isinstance(method, Method) else method
    if not isinstance(name, str) or name not in methods:
        raise SbmlsensError(f"{unknown.format(name)}{suggestion(str(name), methods)} Choose from {', '.join(methods)}.")
    if isinstance(method, Leap) and method.step is not None:
        raise SbmlsensError("The option step of leap moves the parameters for a derivative only. Leave it out.")
    return method if isinstance(method, Method) else methods[name]()


def find_path_method(method: str | Method) -> Method:
    """Return a method object that draws single paths."""
    found = find_simulation_method(method)
    if isinstance(found, FSP | LNA):
        raise SbmlsensError(f"Method {found.name} draws no paths. Use simulate, or method exact, leap or fast.")
    return found


def may_solve(method: Method) -> bool:
    return isinstance(method, FSP | LNA | Fast)


@contextlib.contextmanager
def refusing_by_name(method: Method) -> Iterator[None]:
    """Name the method in its refusals. Where those advise `auto`, a simulation has `exact`."""
    try:
        with method.refusing_by_name():
            yield
    except UnsettledError as error:
        if error.certain or not isinstance(method, Leap | Fast):
            raise
        raise UnsettledError(f"Method {method.name} needs exact paths to tell when a model settles. {error}") from None
    except SbmlsensError as error:
        if "method auto" not in str(error):
            raise
        raise SbmlsensError(str(error).replace("method auto", "method exact")) from None


def solved(method: Method, asked: WithVariances, run: Runner) -> Solved | None:
    """Return a solver's answer. `fast` gives that of the moment equations only if it is good enough."""
    if isinstance(method, FSP):
        return by_master_equation(method, asked, run)
    if isinstance(method, LNA):
        return by_moment_equations(method, asked, Meter.under(run.watch()), run)
    meter = Meter.under(run.watch(), min(_MOST_FOR_MOMENTS, _SHARE_OF_BUDGET * run.budget.work))
    with contextlib.suppress(SbmlsensError, TooDearError):
        answer = by_moment_equations(LNA(), asked, meter, run, instead_of=run.budget.samples or 0)
        if not answer.failed.any():
            return answer
    return None


def chosen_leaps(method: Method, reduced: Reduced, has_spread: np.ndarray, run: Runner) -> Leaping | None:
    """Return how to leap, or None for exact paths. `has_spread` marks the targets whose variance is shown."""
    samples = run.budget.samples
    assert samples is not None
    if isinstance(method, Leap):
        method.check_scope(reduced.question)
        return choose_leaps(reduced, has_spread, samples, method.leaps, run)
    if isinstance(method, Exact) or _has_cheap_paths(reduced.question, samples, run):
        return None
    try:
        leaping = chosen_leaps(Leap(), reduced, has_spread, run)
    except OutOfScopeError:
        return None
    assert leaping is not None
    is_affordable = samples * leaping.exact_work <= min(_MOST_FOR_EXACT, _SHARE_OF_BUDGET * run.budget.work)
    return None if leaping.failed.any() and is_affordable else leaping


def warn_of_failure(answer: Solved | Leaping, question: Question) -> None:
    if isinstance(answer, Solved):
        rows.warn_of_failure("The linear noise approximation", answer.failed, question, "Use method leap or exact.")
    else:
        rows.warn_of_failure("Leaping", answer.failed, question, "Use method exact, or more leaps.")


def _has_cheap_paths(question: Question, samples: int, run: Runner) -> bool:
    job = MeanJob(question.translation.process(), question.times)
    path_work = max(_CHEAP_RUN / max(samples, BLOCK), CHEAP_PATH)
    try:
        _, watch = run(partial(job.sample_within, BLOCK * path_work), EXACT_TRIAL, BLOCK, BLOCK)
    except TooDearError:
        return False
    return watch.work <= BLOCK * path_work
