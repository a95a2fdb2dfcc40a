"""What equations for real-valued counts can take, and where the moment equations are exact."""

import math
from functools import cached_property

from sbmlsens.engines.codegen.degree import degree
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.methods.contract import OutOfScopeError, refuse_delays
from sbmlsens.model.network.expressions import EPISODES, STATISTICS, STEPS


class Scope:
    """Finds the variables of a process that are `random`, and tells how its nodes depend on them."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.program = process.program
        self.random = {i for channel in process.channels for i, _ in channel.changes}
        assignments = [pair for event in process.events for pair in zip(event.targets, event.values, strict=True)]
        while more := {target for target, value in assignments if self.is_random(value)} - self.random:
            self.random |= more

    def is_random(self, *nodes: Node | None) -> bool:
        return not self.random.isdisjoint(self.program.variables(*(node for node in nodes if node is not None)))

    def steps(self, *roots: Node) -> list[Node]:
        """Return the conditions and other step functions of random variables that `roots` hold."""
        nodes = self.program.schedule(roots, self.program.is_constant)
        return [node for node in nodes if self.program.instructions[node][0] in STEPS and self.is_random(node)]

    def thresholds(self, law: Node) -> list[Node]:
        """Return those of a law's steps that a real number can cross, which leaves out tests for equality."""
        return [node for node in self.steps(law) if self.program.instructions[node][0] != "equal"]

    def statistics(self, output: Node) -> list[Node]:
        """Return the means and covariances in an output."""
        nodes = self.program.schedule([output], self.program.is_constant)
        return [node for node in nodes if self.program.instructions[node][0] in STATISTICS]

    def quantities(self, output: Node) -> list[Node]:
        """Return the functions of one path's state whose moments make an output."""
        inside = [argument for node in self.statistics(output) for argument in self.program.arguments(node)]
        return list(dict.fromkeys(inside)) or [output]

    def covaried(self, output: Node) -> list[Node]:
        """Return the quantities whose variance or covariance an output holds."""
        covariances = [node for node in self.statistics(output) if self.program.instructions[node][0] == "cov"]
        return [argument for node in covariances for argument in self.program.arguments(node)]

    def degree(self, root: Node) -> float:
        """Return the degree of a polynomial in the random variables, and infinity for any other function of them."""
        return degree(self.program, root, self.random)

    @cached_property
    def is_affine(self) -> bool:
        """Whether every rate, guard included, and every assignment is affine, so that the equations close."""
        rates = [channel.rate for channel in self.process.channels]
        for channel in self.process.channels:
            if channel.burst:
                moments = self.program.add("square", channel.burst.mean), channel.burst.variance
                rates += [self.program.add("multiply", channel.rate, moment) for moment in moments]
        assigned = [value for event in self.process.events for value in event.values]
        return all(self.degree(node) <= 1 for node in rates + assigned)

    def order_for_exact(self, output: Node) -> float:
        """Return the order of the moments that give an output exactly: 1, 2, or infinity if those do not."""
        if not self.is_affine:
            return math.inf
        orders = [self.degree(node) for node in self.quantities(output)]
        orders += [2 * self.degree(node) for node in self.covaried(output)]
        return max(1, *orders) if max(orders) <= 2 else math.inf

    def check_outputs(self) -> None:
        for name, output in zip(self.process.output_names, self.process.outputs, strict=True):
            kinds = {self.program.instructions[node][0] for node in self.steps(output)}
            if kinds & EPISODES:
                raise OutOfScopeError(f"cannot take the output '{name}', which follows single paths")
            if "quantile" in kinds:
                raise OutOfScopeError(f"cannot take the output '{name}': a quantile needs the whole distribution")
            if kinds:
                raise OutOfScopeError(
                    f"cannot take the output '{name}': a condition or a step on counts needs their whole distribution"
                )

    def check_dynamics(self) -> None:
        process = self.process
        refuse_delays(process.channels)
        for channel in process.channels:
            if channel.burst and self.steps(channel.burst.mean):
                raise OutOfScopeError(
                    f"cannot take the burst of '{channel.id}', whose size is a step function of counts"
                )
        if process.functionals:
            raise OutOfScopeError(f"cannot take {process.functionals[0].kind}(), which follows single paths")
        ties = process.priorities_can_tie()
        for event in process.events:
            stores = event.delay is not None and event.values_from_trigger_time
            stores_variables = stores and bool(self.program.variables(*event.stored))
            causes = {
                "draws random numbers": event.chances,
                "has no closed form": event.restarts,
                "fires at a time that depends on counts": self.is_random(event.trigger, event.delay, event.priority),
                "does not fire at fixed times": event.curved,
                "has a priority that can tie with another": ties and event.priority is not None,
                "assigns, after a delay, a value read before it": stores_variables,
                "assigns a step function of counts": self.steps(*event.values),
            }
            for cause, holds in causes.items():
                if holds:
                    raise OutOfScopeError(f"cannot take the event '{event.id}', which {cause}")
