"""A network as the engine sees it: indices, numbers, and nodes of one program. It pickles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sbmlsens.engines.codegen.evaluation import Evaluator
from sbmlsens.engines.codegen.matrices import Matrix, dense, matrix
from sbmlsens.engines.codegen.parts import ChannelCode, EventCode, FunctionalCode, IncrementCode, Partial, Term
from sbmlsens.engines.codegen.program import Node, Program
from sbmlsens.errors import SbmlsensError
from sbmlsens.model.network.network import INTEGRALS, RECORDS
from sbmlsens.model.network.starting import round_count
from sbmlsens.support import limits

_LEAST_STEP = 1e-8  # of the horizon: it takes a solver across a switch
_MOST_SHOWN = 8  # variables, in a message


@dataclass(frozen=True)
class Process:
    """What simulation and the estimators need of a model, its outputs and the chosen parameters.

    `alarms` are the times at which a condition on time switches. `terms` give ∂λ/∂θ in the form
    that suits kernels; `rate_partials`, where asked for, give it parameter by parameter. A process for an
    ODE solver has `step_bounds`. `period` is the network's. No channel fires where the condition `stands_still`
    holds, which reads only records.

    Bursts and delays are drawn from the variables `firing_chances`. With the `rate_partials` come the `odds_partials`,
    of the last argument of each burst's draw. Only a finite difference reaches the parameters that are `differenced`.
    """

    evaluate: Evaluator
    variables: tuple[str, ...]
    whole: tuple[bool, ...]
    initial: tuple[Node, ...]
    channels: tuple[ChannelCode, ...]
    events: tuple[EventCode, ...]
    functionals: tuple[FunctionalCode, ...]
    alarms: tuple[Node, ...]
    outputs: tuple[Node, ...]
    output_names: tuple[str, ...]
    parameters: tuple[str, ...]
    terms: tuple[Term, ...]
    output_partials: tuple[Partial, ...]
    initial_partials: tuple[Partial, ...]
    rate_partials: tuple[Partial, ...]
    step_bounds: tuple[Node, ...] = ()
    period: float = np.inf
    stands_still: Node | None = None
    firing_chances: tuple[int, ...] = ()
    odds_partials: tuple[Partial, ...] = ()
    differenced: tuple[int, ...] = ()

    @property
    def program(self) -> Program:
        return self.evaluate.program

    @cached_property
    def engines(self) -> dict[Any, Any]:
        """Where the simulator keeps what it has built for this process, since a plan asks for the same many times."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """A job takes along only the engines that it uses."""
        return {name: value for name, value in vars(self).items() if name != "engines"}

    @property
    def integrals(self) -> list[FunctionalCode]:
        return [functional for functional in self.functionals if functional.kind in INTEGRALS]

    @property
    def records(self) -> list[FunctionalCode]:
        return [functional for functional in self.functionals if functional.kind in RECORDS]

    @property
    def counters(self) -> list[int]:
        """The variables that count firings."""
        return [functional.variable for functional in self.functionals if functional.kind == "firings"]

    @property
    def increments(self) -> list[tuple[EventCode, IncrementCode]]:
        return [(event, increment) for event in self.events for increment in event.increments]

    @property
    def bursting(self) -> list[ChannelCode]:
        return [channel for channel in self.channels if channel.burst]

    @property
    def delayed(self) -> list[ChannelCode]:
        return [channel for channel in self.channels if channel.delay]

    def share(self, channel: int) -> Node:
        """Return how many mean firings one firing of a channel is worth. Only a burst makes that other than 1."""
        burst = self.channels[channel].burst
        return burst.share if burst else self.program.one

    def least_delay(self, channel: int) -> float:
        """Return a time before which no product of a channel's burst or delay can come."""
        delay = self.channels[channel].delay
        return float(self.evaluate.constants[delay.time]) if delay and self.program.is_constant(delay.time) else 0.0

    def owner(self, channel: int) -> int:
        """Return the number under which a channel's products wait in a queue. An event's is its own number."""
        return len(self.events) + channel

    def owner_id(self, owner: int) -> str:
        return self.events[owner].id if owner < len(self.events) else self.channels[owner - len(self.events)].id

    @property
    def is_random(self) -> np.ndarray:
        """Which variables are counts or functionals, as opposed to levels that events set."""
        return np.isin(np.arange(len(self.variables)), [f.variable for f in self.functionals]) | np.bool_(self.whole)

    def at(self, inputs: np.ndarray) -> "Process":
        """Return the same process at other input values."""
        return replace(self, evaluate=Evaluator(self.program, inputs))

    def with_own_program(self) -> "Process":
        """Return the process with a copy of the program, to which it may add new inputs and variables."""
        return replace(self, evaluate=Evaluator(self.program.copy(), self.evaluate.inputs))

    def with_paces(self) -> "Process":
        """Return the process with one more input for each channel: a factor on its rate, which is 1."""
        program = self.program.copy()  # others evaluate the original, without the new inputs
        first = len(self.evaluate.inputs)
        channels = []
        for k, channel in enumerate(self.channels):
            scale = program.add("multiply", channel.scale, program.add("input", first + k))
            channels.append(replace(channel, scale=scale, rate=program.add("multiply", scale, channel.shape)))
        inputs = np.append(self.evaluate.inputs, np.ones(len(channels)))
        return replace(self, channels=tuple(channels), evaluate=Evaluator(program, inputs))

    def initial_state(self) -> np.ndarray:
        """Return the variables at time 0 before any event, and before the records are kept."""
        state = self.evaluate.constant(self.initial)
        state = np.where(self.whole, round_count(state), state)
        for name, whole, value in zip(self.variables, self.whole, state, strict=True):
            if not (0 <= value < limits.COUNT if whole else np.isfinite(value)):
                raise SbmlsensError(
                    f"'{name}' starts at {value:g}, which is not a usable {'count' if whole else 'value'}. "
                    "Check the values that set it, and the system size."
                )
        return state

    def keep_records(self, state: np.ndarray, time: float | np.ndarray) -> np.ndarray:
        """Bring the peaks and latches of `state` (variable, path) up to date in place, and return it."""
        if records := self.records:
            values = self.evaluate([record.value for record in records], state, time)
            state[[record.variable for record in records]] = values
        return state

    @cached_property
    def stoichiometry(self) -> Matrix:
        """What a firing does in the end, as (variable, channel). A burst has its mean size at the start."""
        return _with_columns([self._mean_change(channel) for channel in self.channels], len(self.variables))

    def late_stoichiometry(self) -> Matrix:
        """Return the part of that which comes after a delay."""
        late = [self._mean_change(replace(channel, jump=())) if channel.delay else [] for channel in self.channels]
        return _with_columns(late, len(self.variables))

    @cached_property
    def directions(self) -> tuple[Matrix, np.ndarray]:
        """The matrix (variable, direction) of all that can change a state in one step, and each one's channel."""
        owners = [k for k, channel in enumerate(self.channels) for _ in channel.parts]
        parts = [part for channel in self.channels for part in channel.parts]
        return _with_columns(parts, len(self.variables)), np.array(owners, dtype=np.intp)

    def _mean_change(self, channel: ChannelCode) -> list[tuple[int, float]]:
        change: list[tuple[int, float]] = [*channel.jump, *(channel.delay.products if channel.delay else ())]
        if channel.burst:
            mean = self.at_the_start([channel.burst.mean])[0]
            change += [(i, n * (mean if 0 < mean < np.inf else 1.0)) for i, n in channel.burst.products]
        return change

    def at_the_start(self, nodes: Sequence[Node]) -> np.ndarray:
        """Return the values of some nodes in the initial state, where every draw is at its median."""
        return self.evaluate(nodes, self.initial_state()[:, None], 0.0)[:, 0]

    def jumps(self) -> np.ndarray:
        """Return the stoichiometry as a new dense array, which only a small network has room for."""
        return dense(self.stoichiometry).copy()

    def side_jumps(self) -> np.ndarray:
        """Return the `side_stoichiometry` of the channels as a new dense array."""
        return dense(self.side_stoichiometry)[:, :-1].copy()

    @cached_property
    def side_stoichiometry(self) -> Matrix:
        """The channels' `jump`s for a path's side, as (variable or trigger, channel). A last column is no jump."""
        jumps = [channel.jump for channel in self.channels]
        return _with_columns([*jumps, ()], len(self.variables) + len(self.events))

    def drift(self) -> tuple[list[Node], Matrix]:
        """Return the channels' rates and then the integrands, with the matrix (variable, node) of what each adds."""
        nodes = [channel.rate for channel in self.channels] + [integral.value for integral in self.integrals]
        changes = [self._mean_change(channel) for channel in self.channels]
        changes += [[(integral.variable, 1)] for integral in self.integrals]
        return nodes, _with_columns(changes, len(self.variables))

    @cached_property
    def coefficients(self) -> Matrix:
        """The matrix (parameter, term) that turns slopes into ∂λ/∂θ."""
        constants = self.evaluate.constants.tolist()
        columns = [[(j, constants[node]) for j, node in term.coefficients] for term in self.terms]
        return _with_columns(columns, len(self.parameters))

    @cached_property
    def term_channels(self) -> np.ndarray:
        return np.array([term.channel for term in self.terms], dtype=np.intp)

    def is_homogeneous(self) -> bool:
        """Whether the future depends on the counts alone, and not on the time."""
        return not (self.events or self.delayed or self.reads_time())

    def reads_time(self) -> bool:
        """Whether a channel, a record or an output does."""
        nodes = (
            *(node for channel in self.channels for node in (channel.rate, *channel.at_a_firing)),
            *(record.value for record in self.records),
            *self.outputs,
        )
        return any(map(self.program.reads_time, nodes))

    def safe_step(self, state: np.ndarray, time: float, horizon: float) -> float:
        """Return a step over which no law hides a pulse, for any of some states (variable, path)."""
        if not self.step_bounds:
            return np.inf
        shortest = np.fmin.reduce(self.evaluate(self.step_bounds, state, time), axis=None, initial=np.inf)
        return max(float(shortest), _LEAST_STEP * horizon)

    def priorities_can_tie(self) -> bool:
        """Whether the order of two events may be left to chance."""
        priorities = [event.priority for event in self.events if event.priority is not None]
        if len(priorities) < 2:
            return False
        fixed = all(map(self.program.is_constant, priorities))
        return not fixed or len(set(self.evaluate.constant(priorities))) < len(priorities)

    def read_outputs(self, state: np.ndarray, time: float | np.ndarray) -> np.ndarray:
        """Return the outputs as an array (output, path), all finite."""
        values = self.evaluate(self.outputs, state, time)
        if not np.isfinite(values).all():
            output, path = np.argwhere(~np.isfinite(values))[0]
            when = float(np.broadcast_to(time, state.shape[1])[path])
            where = self.describe(state[:, path], when, self.outputs[output])
            raise SbmlsensError(
                f"The output '{self.output_names[output]}' is {values[output, path]} {where}, so it has no mean. "
                "Define it there too, for example with piecewise()."
            )
        return values

    def describe(self, state: np.ndarray, time: float, *nodes: Node) -> str:
        """Return the time and the state for a message, the variables that `nodes` read first."""
        shown = list(dict.fromkeys([*self.program.variables(*nodes), *range(len(self.variables))]))
        if not shown:
            return f"at time {time:.6g}"
        values = [f"{self.variables[i]} = {state[i]:.10g}" for i in shown[:_MOST_SHOWN]]
        if len(shown) > _MOST_SHOWN:
            values.append("...")
        return f"at time {time:.6g} in the state {', '.join(values)}"


def _with_columns(columns: Sequence[Sequence[tuple[int, float]]], height: int) -> Matrix:
    """Return the matrix whose columns hold these pairs of a row and a value."""
    rows, values = np.array([pair for column in columns for pair in column], dtype=float).reshape(-1, 2).T
    places = np.repeat(np.arange(len(columns)), [len(column) for column in columns])
    return matrix(rows.astype(np.intp), places, values, (height, len(columns)))
