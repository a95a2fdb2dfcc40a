"""A jump process in symbols: what SBML import gives, and all that later stages see of a model.

Functions, assignment rules and initial assignments are inlined, so an expression holds only the
symbols of inputs (`p0`, `p1`, ...), of variables (`x0`, `x1`, ...) and TIME. Symbols are named by
index: no text from a model gets into an expression.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from sympy import Expr

from sbmlsens.errors import listing
from sbmlsens.model.network.draws import Draw
from sbmlsens.model.network.expressions import ONE, ZERO, call
from sbmlsens.model.network.names import Names
from sbmlsens.model.network.products import Burst, Delay, Jump

LEFT_OUT = "Left out, so that outputs which depend on it are refused"  # starts the note on an unsupported element
SYSTEM_SIZE = "The system size is"  # starts the note on the system size
INTEGRALS = frozenset({"integral", "average", "time_until"})  # the kinds of functional that grow between firings
# The kinds that are set after every change of the state. Some of them note the time of that change.
TIMED_RECORDS = frozenset({"time_of_peak", "cycles", "cycle", "autocorr"})
RECORDS = TIMED_RECORDS | {"peak", "ever", "waiting"}

Role = Literal["", "chance", "firing", "bookkeeping"]


@dataclass(frozen=True)
class Input:
    """A number that a user can set, and ask the sensitivity to.

    Kinds: a global or local `parameter` that stays constant; the starting value of a `variable`
    parameter, which events assign; a `compartment` size; a species' `initial` value as the file
    gives it (amount or concentration), whose id is `init(X)`; a `stoichiometry` that has an id.
    """

    id: str
    symbol: Expr
    value: float
    kind: Literal["parameter", "variable", "compartment", "initial", "stoichiometry"]


@dataclass(frozen=True)
class Variable:
    """One coordinate of the state: a molecule count (`whole`), or a real level that events assign.

    `initial` holds inputs only. The engine rounds it, and any value assigned, if `whole`. A `chance` is a uniform
    number, drawn afresh whenever an event reads it, and one of a `firing` is drawn for its burst or its delay.
    `bookkeeping` only tells an event of our own when to fire.
    """

    id: str
    symbol: Expr
    initial: Expr
    whole: bool
    role: Role = ""


@dataclass(frozen=True)
class Channel:
    """A reaction, or one direction of a reversible one.

    `law` is in firings per time, with no guard on counts; it fires backwards while negative.
    `jump` is the net change that a firing makes at once, apart from any `burst` or `delay`. `halved` is 1 where the
    law reads a count of 0 as one half, if it ever does.
    """

    id: str
    law: Expr
    jump: Jump
    halved: Expr | None = None
    burst: Burst | None = None
    delay: Delay | None = None

    def mapped(self, change: Callable[[Expr], Expr]) -> "Channel":
        """Return the channel with a `change` to each of its expressions."""
        return replace(
            self,
            law=change(self.law),
            halved=None if self.halved is None else change(self.halved),
            burst=self.burst and self.burst.mapped(change),
            delay=self.delay and self.delay.mapped(change),
        )

    @property
    def changes(self) -> Jump:
        """All that a firing changes, sooner or later, with a burst of size 1. A variable may be listed twice."""
        return self.jump + (self.burst.products if self.burst else ()) + (self.delay.products if self.delay else ())

    @property
    def draws(self) -> list[Draw]:
        return [part.draw for part in (self.burst, self.delay) if part and part.draw]

    def at_a_firing(self) -> list[Expr]:
        """Return the size of its burst and the time of its delay, if it has those."""
        return ([self.burst.size] if self.burst else []) + ([self.delay.time] if self.delay else [])


@dataclass(frozen=True)
class Event:
    """An SBML event. `assignments` pairs a variable's index with its new value, in its own units.

    `delay` and `priority` are None where the event has none. A concentration is assigned in the
    size that its compartment has at execution, so `late_sizes` pairs a variable's symbol with that
    factor of its value, where it varies and the rest of the value is from the trigger time.
    One that `follows` the formulas of rate rules restarts their solution, and changes no value that the model reads.
    """

    id: str
    trigger: Expr
    assignments: tuple[tuple[int, Expr], ...]
    delay: Expr | None = None
    priority: Expr | None = None
    initial_value: bool = True
    persistent: bool = True
    values_from_trigger_time: bool = True
    late_sizes: tuple[tuple[Expr, Expr], ...] = ()
    follows: tuple[Expr, ...] = ()

    def mapped(self, change: Callable[[Expr], Expr]) -> "Event":
        """Return the event with a `change` to each of its expressions."""
        return replace(
            self,
            trigger=change(self.trigger),
            assignments=tuple((i, change(value)) for i, value in self.assignments),
            delay=None if self.delay is None else change(self.delay),
            priority=None if self.priority is None else change(self.priority),
            late_sizes=tuple((symbol, change(size)) for symbol, size in self.late_sizes),
            follows=tuple(map(change, self.follows)),
        )

    def only_while(self, condition: Expr) -> "Event":
        """Return the event with a trigger that keeps its initial value until the `condition` holds."""
        return replace(self, trigger=call("select", condition, self.trigger, ONE if self.initial_value else ZERO))

    def late_size(self, symbol: Expr) -> Expr:
        """Return the factor of the value assigned to a variable that is read at execution. Usually it is 1."""
        return dict(self.late_sizes).get(symbol, ONE)

    def timing(self) -> list[Expr]:
        """Return the expressions that decide when the event happens."""
        return [expr for expr in (self.trigger, self.delay, self.priority) if expr is not None]

    def expressions(self) -> list[Expr]:
        return self.timing() + [value for _, value in self.assignments]


@dataclass(frozen=True)
class Functional:
    """A real variable that follows the path, and that no law reads. Its `kind` is the name that a user gave it.

    One of INTEGRALS grows at the rate `value`. One of RECORDS is set to `value` after every change of the state.
    The channels' own jumps move one of `firings`. `argument` is what the user asked about. A record of cycles
    changes no more once it `is_final`.
    """

    variable: int
    kind: str
    argument: Expr
    value: Expr
    is_final: Expr = ZERO


@dataclass(frozen=True)
class Caution:
    """A reading that changes the numbers, and how to get the other. It is about some `reactions`, or the model."""

    what: str
    remedy: str
    reactions: tuple[str, ...] = ()

    def text(self, names: Names, channels: Collection[str] | None = None) -> str | None:
        """Return the warning for a run of these `channels`, or None if it is about others."""
        if not self.reactions:
            return f"{self.what}. {self.remedy}"
        affected = [
            names.shown(reaction)
            for reaction in self.reactions
            if channels is None or any(f"{reaction}{end}" in channels for end in ("", "_forward", "_backward"))
        ]
        if not affected:
            return None
        listed = listing(affected) if channels else listing(affected, len(affected))
        return f"{self.what}: {listed}. {self.remedy}"


@dataclass(frozen=True)
class Network:
    """A model as a jump process.

    Attributes:
        symbols: The value of each SBML id, as a formula reads it.
        counts: Each species' number of molecules.
        unreadable: Why an id is in neither of those.
        frozen: The inputs that went into the network as numbers, each with the place.
        notes, cautions: Every interpretation that was made on import.
        digest: The SHA-256 of the SBML text.
        departures: What tells apart the ways to read that text.
        changed: The inputs that a user gave another value.
        functions: The arguments and the body of each function that an output may call.
        start: The model's own time is TIME less this.
        flows: The index of each variable that has a rate rule, with that rule.
        flaws: By a variable's id, the unsupported element that would change it.
        drawn: An expression that is 1 once random initial values are in place.
        origin: Where the file starts its clock. A user's times are later than TIME by this.
        period: About the shortest of any cycles that its records follow.
    """

    name: str
    inputs: tuple[Input, ...]
    variables: tuple[Variable, ...]
    channels: tuple[Channel, ...]
    events: tuple[Event, ...]
    symbols: Mapping[str, Expr]
    counts: Mapping[str, Expr]
    unreadable: Mapping[str, str] = field(default_factory=dict)
    frozen: Mapping[str, str] = field(default_factory=dict)
    system_size: float = 1.0
    combinatorial: bool = False
    notes: tuple[str, ...] = ()
    digest: str = ""
    cautions: tuple[Caution, ...] = ()
    departures: tuple[str, ...] = ()
    changed: frozenset[str] = frozenset()
    names: Names = field(default_factory=Names)
    functions: Mapping[str, tuple[Sequence[Expr], Expr]] = field(default_factory=dict)
    functionals: tuple[Functional, ...] = ()
    start: Expr = ZERO
    flows: tuple[tuple[int, Expr], ...] = ()
    flaws: Mapping[str, str] = field(default_factory=dict)
    drawn: Expr = ONE
    origin: float = 0.0
    period: float = math.inf

    def mapped(self, change: Callable[[Expr], Expr]) -> "Network":
        """Return the network with a `change` to each expression that is read after time 0."""
        return replace(
            self,
            channels=tuple(channel.mapped(change) for channel in self.channels),
            events=tuple(event.mapped(change) for event in self.events),
            functionals=tuple(replace(f, argument=change(f.argument), value=change(f.value)) for f in self.functionals),
            flows=tuple((i, change(rate)) for i, rate in self.flows),
        )

    @property
    def has_cycles(self) -> bool:
        return self.period < math.inf

    @property
    def has_late_products(self) -> bool:
        return any(channel.delay for channel in self.channels)

    @property
    def has_delays(self) -> bool:
        return self.has_late_products or any(event.delay is not None for event in self.events)

    def chances(self) -> set[Expr]:
        return {variable.symbol for variable in self.variables if variable.role == "chance"}

    def expressions(self) -> list[Expr]:
        """Return everything that a run evaluates."""
        exprs = [v.initial for v in self.variables] + [c.law for c in self.channels]
        exprs += [expr for channel in self.channels for expr in channel.at_a_firing()]
        exprs += [f.value for f in self.functionals] + [rate for _, rate in self.flows]
        return exprs + [expr for event in self.events for expr in event.expressions()]
