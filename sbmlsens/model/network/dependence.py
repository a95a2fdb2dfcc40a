"""How a network depends on its inputs: which matter, which lie outside the sensitivity formula."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator, as_line
from sbmlsens.model.network.distributions import DISCRETE
from sbmlsens.model.network.episodes import markers_in
from sbmlsens.model.network.network import INTEGRALS, Event, Input, Network, Variable
from sbmlsens.model.network.products import Delay
from sbmlsens.model.network.schedule import Schedule, read_during_a_run

_ONLY_DIFFERENCES = "only finite differences (method cfd) reach it"
_ONE_DEVIATION = (0.16, 0.84)  # the quantiles of a normal draw at one standard deviation to either side
_NARROWEST = 0.1  # the least spread of a drawn delay, over its middle, for which its score is of use


def used_inputs(network: Network, outputs: Sequence[Expr] = ()) -> list[Input]:
    """Return the inputs that the dynamics or the outputs hold."""
    symbols = ex.symbols_in(*network.expressions(), *outputs)
    return [given for given in network.inputs if given.symbol in symbols or given.id in network.frozen]


def smooth_symbols(expr: Expr) -> set[Expr]:
    """Return the symbols of `expr`, but for those that only set the odds of a whole random draw."""
    return ex.symbols_in(ex.masked(expr, whole_draws(expr)))


def whole_draws(*exprs: Expr) -> list[Expr]:
    return [node for node in ex.nodes(*exprs) if ex.name_of(node) in DISCRETE]


def carriers(network: Network) -> dict[Expr, set[Expr]]:
    """Return, for each real-valued variable, the inputs that its value can depend on, and TIME if it can on that."""
    carried = {v.symbol: ex.symbols_in(v.initial) for v in network.variables if not v.whole and not v.role}
    sources = [assignment for event in network.events for assignment in event.assignments]
    sources += network.flows
    sources += [(functional.variable, functional.value) for functional in network.functionals]
    for index, value in sources:
        if (symbol := network.variables[index].symbol) in carried:
            carried[symbol] |= smooth_symbols(value)
    for functional in network.functionals:
        if functional.kind in INTEGRALS:
            carried[network.variables[functional.variable].symbol].add(ex.TIME)
    for middle in carried:  # Warshall's transitive closure
        for held in carried.values():
            if middle in held:
                held |= carried[middle]
    inputs = {given.symbol for given in network.inputs} | {ex.TIME}
    return {symbol: held & inputs for symbol, held in carried.items()}


class Dependence:
    """Where a network and its outputs jump as an input moves.

    Moving a switch or a delay of the `schedule` is stretching time, which has a derivative. That fails if anything
    else reads the clock: then `irregular` names such a place. It fails too where delays begin at random times.
    The exception is an output that compares the time at
    which something happened with a constant. `deadlines` holds those constants, and the stretching must leave them
    in place.
    """

    def __init__(self, network: Network, outputs: Sequence[Expr] = ()) -> None:
        self._network = network
        self._outputs = outputs
        self._carried = carriers(network)
        self.schedule = Schedule(network)
        self._ids = {given.symbol: (place, given.id) for place, given in enumerate(network.inputs)}
        clocked = [place for place, expr in self._unscheduled_steps() if ex.TIME in self.behind(expr)]
        deadlines = [self._deadline(step) for step in self._steps_on_durations()]
        self.deadlines = [deadline for deadline in deadlines if deadline is not None]
        if None in deadlines:
            clocked.append("a condition in an output, on something that grows with the time")
        if markers_in(*outputs):
            clocked.append("the cycles or lags of an output")
        # The delays that begin at random times.
        self._delays = [channel.delay.time for channel in network.channels if channel.delay]
        self._delays += [e.delay for e in network.events if e.delay is not None and e not in self.schedule.events]
        self.irregular = clocked[0] if clocked else ""

    def behind(self, *exprs: Expr) -> set[Expr]:
        """Return the symbols that `exprs` hold, and those that their variables carry."""
        symbols = ex.symbols_in(*exprs)
        return symbols.union(*(self._carried.get(symbol, ()) for symbol in symbols))

    def inputs_behind(self, *exprs: Expr) -> list[str]:
        """Return the ids of the inputs among those symbols, in the network's order."""
        held = self.behind(*exprs)
        return [name for _, name in sorted(self._ids[symbol] for symbol in held if symbol in self._ids)]

    def timing_inputs(self) -> list[str]:
        """Return the inputs that can move a switch or a delay of the schedule."""
        return self.inputs_behind(*self.schedule.switches, *self.schedule.delays())

    def delay_inputs(self) -> list[str]:
        """Return the inputs behind the delays that begin at random times."""
        return self.inputs_behind(*self._delays)

    def differenced_inputs(self, values: dict[Expr, float]) -> list[str]:
        """Return the inputs for which an unbiased method takes a finite difference, given the inputs' `values`.

        Those set a delay that begins at a random time, other than through a draw with a useful score. Time cannot be
        stretched beside such a delay, so those that move a switch are among them.
        """
        if not self._delays:
            return []
        hidden = []
        for delay in (channel.delay for channel in self._network.channels if channel.delay):
            if delay.draw and _has_useful_scores(delay, values):
                hidden.append(delay.time)
        unscored = [time for time in self._delays if time not in hidden]
        unscored += [channel.delay.formula for channel in self._network.channels if channel.delay]
        return self.inputs_behind(*unscored, *self.schedule.switches, *self.schedule.delays())

    def dose_inputs(self) -> list[str]:
        """Return the inputs that can move a count that an event assigns, or the odds of a whole draw."""
        pairs = [pair for event in self._network.events for pair in event.assignments]
        counts = [value for i, value in pairs if self._network.variables[i].whole]
        return self.inputs_behind(*counts, *whole_draws(*(value for _, value in pairs)))

    def obstacles(self) -> dict[str, str]:
        """Return why the unbiased estimators cannot differentiate an input, by its id."""
        reasons = {name: f"it sets {place}, which must stay whole" for name, place in self._network.frozen.items()}
        places = [(f"the initial value of {v.id}", v.initial) for v in self._network.variables]
        places += [("an output", output) for output in self._outputs]
        for place, expr in (*self._unscheduled_steps(), *_steps(places, ()), *self._in_events()):
            for name in self.inputs_behind(expr):
                reasons.setdefault(name, f"it enters {place}; {_ONLY_DIFFERENCES}")
        if self.irregular and not self._delays:
            reason = f"it sets a time, and chance sets another in {self.irregular}; {_ONLY_DIFFERENCES}"
            for name in self.timing_inputs():
                reasons.setdefault(name, reason)
        return reasons

    def _steps_on_durations(self) -> list[Expr]:
        """Return the steps of the outputs whose arguments a stretching of time would move, by a random amount."""
        moved = {symbol for symbol, held in self._carried.items() if ex.TIME in held}
        inputs = {given.symbol for given in self._network.inputs}
        steps = [(step, ex.symbols_in(step) - inputs - {ex.TIME}) for step in ex.steps_in(*self._outputs)]
        return [step for step, read in steps if read & moved and not read <= self.schedule.levels]

    def _deadline(self, step: Expr) -> Expr | None:
        """Return the constant with which a step compares one of the `_time_stamps`, if that is all that it does."""
        read = ex.symbols_in(step) - {given.symbol for given in self._network.inputs}
        if ex.name_of(step) not in ex.COMPARISONS or len(read) != 1 or not read <= self._time_stamps:
            return None
        (stamp,) = read
        line = as_line(step.args[0] - step.args[1], stamp, Differentiator())
        if line is None:
            return None
        slope, offset = line
        return -offset / slope

    @cached_property
    def _time_stamps(self) -> set[Expr]:
        """The variables that hold the very time at which something happened."""
        network = self._network
        if network.start != 0:
            return set()
        pairs = [pair for event in network.events for pair in event.assignments]
        stamped = {i for i, value in pairs if value == ex.TIME} - {i for i, value in pairs if value != ex.TIME}
        passages = {functional.variable for functional in network.functionals if functional.kind == "time_until"}
        return {network.variables[i].symbol for i in stamped | passages}

    def _unscheduled_steps(self) -> Iterator[tuple[str, Expr]]:
        return _steps(read_during_a_run(self._network), self.schedule.switches)

    def _in_events(self) -> Iterator[tuple[str, Expr]]:
        """Yield the parts of events that have no derivative, each with its place for a message."""
        network = self._network
        for event in network.events:
            if event.priority is not None:
                yield f"the priority of the event {event.id}", event.priority
            for index, value in event.assignments:
                for draw in whole_draws(value):
                    if ex.name_of(draw) == "binomial":
                        yield f"the number of trials in the event {event.id}", draw.args[1]
                target = network.variables[index]
                if self._size_can_change(event, event.late_size(target.symbol)):
                    yield f"the assignment to {target.id}, in a varying compartment, in the event {event.id}", value

    def _size_can_change(self, event: Event, size: Expr) -> bool:
        """Whether a size can change between an event's trigger and its execution. A derivative would need both."""
        variables = self._network.variables
        held = ex.symbols_in(size)
        others = (other for other in self._network.events if other is not event and not other.follows)
        is_assigned = any(variables[i].symbol in held for other in others for i, _ in other.assignments)
        return size != 1 and (event.delay is not None or is_assigned)


def _has_useful_scores(delay: Delay, values: dict[Expr, float]) -> bool:
    """Whether the likelihood ratio can follow a drawn delay. Its variance grows as the draw gets narrower."""
    assert delay.draw is not None
    draw = delay.draw
    has_varying_shape = draw.law == "gamma" and not ex.symbols_in(draw.arguments[0]) <= values.keys()
    if not draw.scores() or has_varying_shape:
        return False
    known = {symbol: values.get(symbol, 1.0) for symbol in ex.symbols_in(draw.value)}
    low, high = (ex.evaluate(draw.value, known | {draw.chance: chance}) for chance in _ONE_DEVIATION)
    return high - low > _NARROWEST * abs(high + low)


def _steps(places: Iterable[tuple[str, Expr]], hidden: Sequence[Expr]) -> Iterator[tuple[str, Expr]]:
    """Yield each step of some formulas with its place, but for the `hidden` ones and those inside whole draws."""
    for place, expr in places:
        steps = ex.steps_in(expr)
        if not steps:
            continue
        visible = ex.masked(expr, [*set(hidden).intersection(steps), *whole_draws(expr)])
        for step in ex.steps_in(visible):
            yield f"a {'condition' if ex.is_truth(step) else 'step function'} in {place}", step


def obstacles(network: Network, outputs: Sequence[Expr] = ()) -> dict[str, str]:
    return Dependence(network, outputs).obstacles()


class Tangents:
    """Extra variables that carry d(variable)/d(input) along a path, for real-valued variables.

    With them a parameter that reaches a law through an event has a total derivative like any other.
    """

    def __init__(self, network: Network, parameters: Sequence[Expr], differentiate: Differentiator) -> None:
        self._differentiate = differentiate
        carried = carriers(network)
        pairs = [(v, p) for v in network.variables if v.symbol in carried for p in parameters if p in carried[v.symbol]]
        first = len(network.variables)
        self.symbols = {(v.symbol, p): sympy.Symbol(f"d{i}") for i, (v, p) in enumerate(pairs)}
        added = [
            Variable(f"d({v.id})", self.symbols[v.symbol, p], differentiate(v.initial, p), whole=False)
            for v, p in pairs
        ]
        events = []
        for event in network.events:
            values = {network.variables[index]: value for index, value in event.assignments}
            more = [(first + i, self.total(values[v], p)) for i, (v, p) in enumerate(pairs) if v in values]
            events.append(replace(event, assignments=(*event.assignments, *more)))
        functionals = list(network.functionals)
        for functional in network.functionals:
            for i, (v, p) in enumerate(pairs):
                if v is network.variables[functional.variable]:
                    functionals.append(replace(functional, variable=first + i, value=self.total(functional.value, p)))
        variables = (*network.variables, *added)
        self.network = replace(network, variables=variables, events=tuple(events), functionals=tuple(functionals))

    def carried(self, expr: Expr, parameter: Expr) -> Expr:
        """Return the part of the derivative of `expr` that goes through variables."""
        pairs = [(v, tangent) for (v, p), tangent in self.symbols.items() if p == parameter]
        return sympy.Add(*(ex.call("times", self._differentiate(expr, v), tangent) for v, tangent in pairs))

    def total(self, expr: Expr, parameter: Expr) -> Expr:
        return self._differentiate(expr, parameter) + self.carried(expr, parameter)


def indirect_inputs(network: Network) -> dict[str, str]:
    """Return how an input acts other than straight through the laws, by its id."""
    dependence = Dependence(network)
    routes = dict.fromkeys(dependence.timing_inputs(), "it sets the time of an event or a switch")
    routes |= dict.fromkeys(dependence.delay_inputs(), "it sets a delay")
    sizes = [channel.burst.size for channel in network.channels if channel.burst]
    routes |= dict.fromkeys(dependence.inputs_behind(*sizes), "it sets the size of a burst")
    routes |= dict.fromkeys(dependence.dose_inputs(), "it sets an amount that an event assigns")
    followed = {functional.variable for functional in network.functionals}
    for index, variable in enumerate(network.variables):
        if variable.whole:
            route = f"it sets the initial count of {variable.id}"
        elif index in followed:
            route = f"it sets {variable.id}"
        else:
            route = f"it sets {variable.id}, which varies"
        source = variable.initial if variable.whole else variable.symbol
        routes |= dict.fromkeys(dependence.inputs_behind(source), route)
    return routes


def molecule_step(network: Network, outputs: Sequence[Expr], symbol: Expr, values: dict[Expr, float]) -> float:
    """Return the change in an input that moves a count, or a threshold on one, by one molecule.

    A smaller step would be lost in rounding. It is 0 for an input that does neither.
    """
    differentiate = Differentiator()
    counts = {v.symbol for v in network.variables if v.whole}
    # Each pair holds what one molecule adds to an expression, and that expression.
    ratios = [(ex.ONE, v.initial) for v in network.variables if v.whole]
    ratios += [(ex.ONE, value) for e in network.events for i, value in e.assignments if network.variables[i].whole]
    trials = [draw.arguments[0] for c in network.channels for draw in c.draws if draw.law == "binomial"]
    ratios += [(ex.ONE, rounded.args[0]) for rounded in trials if ex.name_of(rounded) == "floor"]
    for step in ex.steps_in(*network.expressions(), *outputs):
        if ex.name_of(step) in ex.COMPARISONS:
            gap = step.args[0] - step.args[1]
            ratios += [(differentiate(gap, count), gap) for count in differentiate.symbols(gap) & counts]
    slopes = [(molecule, differentiate(expr, symbol)) for molecule, expr in ratios]
    steps = [m / slope for m, slope in slopes if slope != 0 and ex.symbols_in(m, slope) <= values.keys()]
    sizes = [abs(ex.evaluate(step, values)) for step in steps]
    return max((size for size in sizes if size < math.inf), default=0.0)
