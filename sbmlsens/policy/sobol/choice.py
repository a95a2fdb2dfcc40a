"""The methods of `global_sensitivity`, and how `auto` and `fast` choose among them."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sbmlsens.driver.run import Run
from sbmlsens.engines.watch import TooDearError
from sbmlsens.errors import MaxTimeError, SbmlsensError
from sbmlsens.methods.contract import Method, OutOfScopeError
from sbmlsens.methods.sobol.pilot import PathPilot
from sbmlsens.methods.sobol.plan import SobolPlan
from sbmlsens.methods.sobol.solver_pilot import linear_noise_plan, point_work, solving_plan
from sbmlsens.methods.sobol.solvers import WORK_TO_SET_UP, ByMasterEquation, ByMomentEquations
from sbmlsens.methods.sobol.sources import Source
from sbmlsens.policy.registry import FSP, LNA, Auto, Fast, Leap
from sbmlsens.policy.simulation import CHEAP_PATH, Exact, find_among
from sbmlsens.policy.sobol.rounds import Rounds
from sbmlsens.problem.ranges import GlobalEstimates, GlobalQuestion
from sbmlsens.problem.settling.search import UnsettledError
from sbmlsens.runtime.mean_job import USUAL_LEAPS
from sbmlsens.runtime.runner import Runner
from sbmlsens.support.blas import one_thread
from sbmlsens.support.deadline import OutOfTimeError

_METHODS: dict[str, type[Method]] = {method.name: method for method in (Auto, Exact, FSP, Fast, Leap, LNA)}
_FEWEST_PATHS = 500  # that the budget must pay for, to give even a rough answer
_USUAL_PATHS = 50_000  # of a run, to judge whether exact paths can take over from leaps that failed
_PRICE_OF_LEAPING = 3  # exact paths must cost so many times as much, to pay for measuring a bias and for having one
_LEAST_FOR_SOLVER = 2 * WORK_TO_SET_UP  # of a point
_ESCALATION = 4  # of the work that a first path may take, each time that no solver has been cheaper


@dataclass(frozen=True, kw_only=True)
class OverRanges(Method):
    """What all of these methods can take. Nothing is differentiated, so they reach any parameter."""

    name = "global_sensitivity"
    reach = "any"


def find_global_method(method: str | Method) -> Method:
    """Return a method object that can run over ranges, given one or its name."""
    return find_among(_METHODS, method, "global_sensitivity has no method {!r}.")


def answer(method: Method, asked: GlobalQuestion, run: Run) -> GlobalEstimates:
    with one_thread(), _explaining(method):
        choice = _Choice(method, asked, run.runner())
        plan = choice.first_plan()
        while True:
            rounds = Rounds(plan, asked, run, may_give_up=choice.may_refine)
            try:
                rounds.sample()
            except SbmlsensError:
                if not choice.drops_solver(plan):
                    raise
                plan = choice.first_plan()
                continue
            if not (choice.may_refine and rounds.too_coarse and run.stopped == "precision"):
                return rounds.estimates()
            plan = choice.finer_plan(plan)


@contextlib.contextmanager
def _explaining(method: Method) -> Iterator[None]:
    try:
        with method.refusing_by_name():
            yield
    except (OutOfTimeError, TooDearError):
        other = "" if method.approximate else " Method fast approximates, and says how well."
        raise MaxTimeError(f"max_time is too short for a first look at the ranges. Raise it.{other}") from None


def _least_works(pilot: PathPilot, most_work: float) -> Iterator[float]:
    """Yield rising bounds under the work of a point, until the first paths are in. Each may take `most_work`."""
    path_work = _LEAST_FOR_SOLVER
    while path_work < most_work:
        with contextlib.suppress(TooDearError):
            pilot.path_work(path_work)
            return
        yield 2 * path_work
        path_work *= _ESCALATION
    pilot.path_work(most_work)


class _Choice:
    """Makes the plans of one run. While it `may_refine`, a plan whose leaps prove too coarse is not the last."""

    def __init__(self, method: Method, asked: GlobalQuestion, run: Runner) -> None:
        self._method = method
        self._asked = asked
        self._run = run
        self._leaping: PathPilot | None = None
        self.may_refine = False
        self._solvers: list[Callable[[], Source]] = []
        if isinstance(method, Fast) or (isinstance(method, Auto) and method.fsp):
            self._solvers = [self._closed_moments, self._master_equation]

    def first_plan(self) -> SobolPlan:
        method, asked, run = self._method, self._asked, self._run
        if isinstance(method, FSP):
            source = ByMasterEquation(asked, method, run)
            return solving_plan(source, point_work(source, asked, run), asked, run)
        if isinstance(method, LNA):
            return linear_noise_plan(method, asked, run)
        most_work = run.budget.limit / _FEWEST_PATHS
        try:
            return self._by_paths_or_solver(self._pilot(most_work), most_work)
        except (TooDearError, UnsettledError) as error:
            if isinstance(error, UnsettledError) and error.certain:
                raise
            if plan := self._solving_plan(most_work):
                return plan
            if isinstance(method, Fast):
                with contextlib.suppress(OutOfScopeError):
                    return linear_noise_plan(LNA(), asked, run)
            raise

    def drops_solver(self, failed: SobolPlan) -> bool:
        """A solver may fail where paths do not, as with too many states. Return whether paths can now take over."""
        was_our_choice = bool(self._solvers) and not failed.trial.source.paths
        self._solvers = []
        return was_our_choice

    def finer_plan(self, last: SobolPlan) -> SobolPlan:
        assert self._leaping
        self.may_refine = self._leaping.finer()
        return self._leaping.plan() if self.may_refine else last

    def _pilot(self, most_work: float) -> PathPilot:
        """Return the pilot of exact paths or of leaping ones. A leaping path may take `most_work`."""
        method = self._method
        exact = pilot = PathPilot(self._asked, self._run)
        if isinstance(method, Leap):
            pilot = self._leaping_pilot(method)
        elif isinstance(method, Fast):
            with contextlib.suppress(TooDearError):
                exact.path_work(CHEAP_PATH)
                return exact
            with contextlib.suppress(OutOfScopeError):
                leaping = self._leaping_pilot(Leap())
                is_cheaper = _PRICE_OF_LEAPING * leaping.path_work(most_work) < leaping.exact_path_work
                pilot = leaping if is_cheaper else exact
        self._leaping = None if pilot is exact else pilot
        return pilot

    def _leaping_pilot(self, method: Leap) -> PathPilot:
        method.check_scope(self._asked.question)
        return PathPilot(self._asked, self._run, method.leaps or USUAL_LEAPS, may_refine=not method.leaps)

    def _by_paths_or_solver(self, pilot: PathPilot, most_work: float) -> SobolPlan:
        """Each guess at the work of a point is a chance for a solver. A path may take `most_work`."""
        tried = _LEAST_FOR_SOLVER / 2
        for work in itertools.chain(_least_works(pilot, most_work), pilot.forecasts()):
            if work >= 2 * tried:
                tried = work
                if plan := self._solving_plan(work):
                    return plan
        plan = pilot.plan()
        has_failed = self._leaping and isinstance(self._method, Fast) and (plan.failures != "").any()
        if has_failed and _USUAL_PATHS * pilot.exact_path_work <= self._run.budget.work:
            self._leaping = None
            return PathPilot(self._asked, self._run).plan()
        self.may_refine = self._leaping is not None
        return plan

    def _solving_plan(self, most_work: float) -> SobolPlan | None:
        """Return the plan of an exact solver that takes under `most_work` for a point, if there is one."""
        for solver in list(self._solvers):
            try:
                source = solver()
                return solving_plan(
                    source, point_work(source, self._asked, self._run, most_work), self._asked, self._run
                )
            except TooDearError:
                pass
            except SbmlsensError:  # it cannot take the question, or fails where no path goes
                self._solvers.remove(solver)
        return None

    def _closed_moments(self) -> Source:
        source = ByMomentEquations(self._asked)
        if not source.is_exact:
            raise OutOfScopeError("is not exact here")
        return source

    def _master_equation(self) -> Source:
        return ByMasterEquation(self._asked, FSP(), self._run)
