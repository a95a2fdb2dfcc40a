"""Translate events, with the increments through which parameters act on them."""

from collections.abc import Sequence
from dataclasses import dataclass

from sympy import Expr

from sbmlsens.engines.codegen.lowering import Lowerer
from sbmlsens.engines.codegen.parts import EventCode, IncrementCode
from sbmlsens.engines.codegen.program import Node
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator
from sbmlsens.model.network.expressions import ZERO
from sbmlsens.model.network.increments import Increment
from sbmlsens.model.network.network import Event, Network
from sbmlsens.model.network.timing import solve_for_time


@dataclass(frozen=True)
class EventWriter:
    """Translates events, and adds each trigger's switching times to `alarms`.

    No increment can change the outputs once the condition `decided` holds.
    """

    network: Network
    lower: Lowerer
    differentiate: Differentiator
    decided: Expr
    alarms: list[Expr]

    def __call__(self, event: Event, increments: Sequence[Increment]) -> EventCode:
        lower, variables = self.lower, self.network.variables
        trigger, times, curved = solve_for_time(event.trigger, self.differentiate)
        self.alarms.extend(times)
        is_solved_comparison = ex.name_of(event.trigger) in ex.COMPARISONS and not curved
        once = is_solved_comparison and not lower.program.variables(lower(trigger))
        sizes = [event.late_size(variables[index].symbol) for index, _ in event.assignments]
        values = [value for _, value in event.assignments]
        if event.follows:  # it notes the side of each switch, and must agree with its trigger to the last bit
            values = [solve_for_time(value, self.differentiate)[0] for value in values]
        extras, codes = _laid_out(increments, ZERO if once else self.decided)
        drawn = ex.symbols_in(*event.expressions()) & self.network.chances()
        return EventCode(
            id=event.id,
            trigger=lower(trigger),
            curved=curved,
            delay=None if event.delay is None else lower(event.delay, exact=True),
            priority=None if event.priority is None else lower(event.priority),
            targets=tuple(index for index, _ in event.assignments),
            values=self._exactly(values),
            stored=self._exactly([value / size for value, size in zip(values, sizes, strict=True)]),
            sizes=self._exactly(sizes),
            initial_value=event.initial_value,
            persistent=event.persistent,
            values_from_trigger_time=event.values_from_trigger_time,
            extras=self._exactly(extras),
            increments=codes,
            chances=tuple(i for i, variable in enumerate(variables) if variable.symbol in drawn),
            restarts=bool(event.follows),
            once=once,
        )

    def _exactly(self, exprs: Sequence[Expr]) -> tuple[Node, ...]:
        return tuple(self.lower(expr, exact=True) for expr in exprs)


def _laid_out(increments: Sequence[Increment], is_idle: Expr) -> tuple[list[Expr], tuple[IncrementCode, ...]]:
    """Return an event's extras, and where each increment finds its own. The weights are 0 where it `is_idle`."""
    extras: list[Expr] = []
    codes = []
    for increment in increments:
        weights = {j: ex.select(is_idle, ZERO, weight) for j, weight in enumerate(increment.weights) if weight != 0}
        variables, lowers, uppers = zip(*increment.changes, strict=True)
        codes.append(IncrementCode(tuple(weights), variables, len(extras), increment.stepwise))
        extras += [*weights.values(), *lowers, *uppers]
    return extras, tuple(codes)
