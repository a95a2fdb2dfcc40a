"""Tau-leaping, with all parameters moved at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.methods.contract import Estimator, OutOfScopeError, Plan, refuse_delays
from sbmlsens.methods.simultaneous.method import known_zeros, plan_in_stages
from sbmlsens.methods.simultaneous.pairs import LeapingPairs
from sbmlsens.methods.simultaneous.settings import Settings
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.network import Network
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner

_FIRST_LEAPS = 1  # in a span, for moved pairs
_FIRST_CLOSE_LEAPS = 4
_MOST_CHANNELS = 1000  # their laws take about half a minute to compile


@dataclass(frozen=True, kw_only=True)
class Leap(Estimator):
    """Differences of tau-leaping paths, in which all parameters move at once. Its cost does not grow with the firings.

    It suits stiff models, switches and oscillators whose exact paths are too long, and reaches any parameter. It
    measures its own bias, and compares itself with exact paths if those are affordable.

    By default it chooses how far the parameters move, and how many leaps to take. `step` fixes the first, as a share of
    each parameter. `leaps` fixes the second, as the number in each stretch of time that one leap could just cover.
    """

    name = "leap"
    unbiased = False
    approximate = True
    reach = "any"
    shows_pilot_estimates = True

    step: float | None = None
    leaps: int | None = None

    def __post_init__(self) -> None:
        self._require("step", float, optional=True, below=1)
        self._require("leaps", int, 1, optional=True)

    def check_scope(self, question: Question) -> None:
        refuse_delays(question.translation.network.channels)
        if len(question.translation.network.channels) > _MOST_CHANNELS:
            raise OutOfScopeError(f"takes up to {_MOST_CHANNELS:,} channels, and the outputs depend on more")
        if place := _waits_for_an_exact_count(question.translation.network):
            raise OutOfScopeError(f"could leap over the count that {place} waits for with ==, unlike one with >= or <=")

    def zeros(self, question: Question) -> np.ndarray:
        return known_zeros(question)

    def plan_in_stages(self, question: Question, columns: np.ndarray, run: Runner) -> Iterator[float | Plan]:
        settings = Settings.first(self.step, _FIRST_LEAPS, _FIRST_CLOSE_LEAPS)
        if self.leaps:
            settings = replace(settings, leaps=self.leaps, close_leaps=2 * self.leaps, may_refine=False)
        return plan_in_stages(self.name, question, columns, run, LeapingPairs(question), settings)


def _waits_for_an_exact_count(network: Network) -> str | None:
    """Name a place that waits for a count to equal something. No leap passes over 0, so that is allowed."""
    counts = {network.variables[index].symbol for channel in network.channels for index, _ in channel.changes}
    waiting = [functional for functional in network.functionals if functional.kind in ("ever", "time_until")]
    conditions = [(f"the event {event.id}", event.trigger) for event in network.events if not event.follows]
    conditions += [(f"an output's {functional.kind}()", functional.argument) for functional in waiting]
    for place, condition in conditions:
        for step in ex.steps_in(condition):
            if ex.name_of(step) == "equal" and ex.ZERO not in step.args and ex.symbols_in(step) & counts:
                return place
    return None
