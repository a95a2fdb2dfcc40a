"""Split the derivatives of a channel into terms, each of which is a slope times constant coefficients."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from sympy import Expr

from sbmlsens.engines.codegen.lowering import Lowerer
from sbmlsens.engines.codegen.parts import Term
from sbmlsens.engines.codegen.program import Node
from sbmlsens.model.network.calculus import Differentiator
from sbmlsens.model.network.dependence import Tangents
from sbmlsens.model.network.draws import Draw
from sbmlsens.model.network.expressions import ONE, ZERO, call
from sbmlsens.model.network.hoisting import Hoister
from sbmlsens.model.network.products import Burst, Delay, Jump

Coefficients = tuple[tuple[int, Node], ...]


@dataclass(frozen=True)
class Direction:
    """A channel in one direction, with its guard. `parts.ChannelCode` explains the fields."""

    id: str
    jump: Jump
    scale: Expr
    shape: Expr
    unguarded: Expr
    incidents: dict[str, Expr]
    backward: bool
    burst: Burst | None
    delay: Delay | None

    @property
    def burst_arguments(self) -> tuple[Expr, ...]:
        return self.burst.draw.arguments if self.burst else ()


class TermWriter:
    """Writes the terms for the `chosen` parameters, whose symbols it maps to their numbers."""

    def __init__(
        self,
        chosen: Mapping[Expr, int],
        tangents: Tangents,
        hoister: Hoister,
        differentiate: Differentiator,
        lower: Lowerer,
    ) -> None:
        self._chosen, self._tangents, self._hoister = chosen, tangents, hoister
        self._differentiate, self._lower = differentiate, lower
        self._known: dict[tuple[Expr, Expr], Coefficients] = {}

    def of(self, k: int, direction: Direction, differenced: Collection[Expr]) -> Iterator[Term]:
        """Yield the terms of channel `k`: through its scale, its shape, its burst and its delay.

        The parameters that are `differenced` get none through a draw.
        """
        if listed := self._coefficients(direction.scale, ONE):
            yield Term(k, self._lower(direction.shape), True, listed)
        for slope, listed in self._slopes(direction.shape, direction.scale):
            yield Term(k, self._lower(slope), False, listed)
        left_out = {self._chosen[symbol] for symbol in differenced}
        if burst := direction.burst:
            relative_spread = call("times", call("sqrt", burst.variance), 1 / burst.mean)
            yield from self._of_draw(k, direction, burst.draw, relative_spread, left_out)
        if direction.delay and direction.delay.draw:
            yield from self._of_draw(k, direction, direction.delay.draw, ZERO, left_out)

    def _of_draw(self, k: int, direction: Direction, draw: Draw, gain: Expr, left_out: set[int]) -> Iterator[Term]:
        lower = self._lower
        for score in draw.scores():
            for slope, listed in self._slopes(self._hoister.hoist(score.argument), direction.scale):
                if kept := tuple((j, node) for j, node in listed if j not in left_out):
                    weighted = call("times", direction.shape, call("times", slope, score.size))
                    yield Term(k, lower(weighted), False, kept, lower(score.surprise), lower(gain))

    def _slopes(self, hoisted: Expr, scale: Expr) -> Iterator[tuple[Expr, Coefficients]]:
        """Yield the slopes of a formula, through each hoisted constant and through the variables."""
        definitions = self._hoister.definitions
        for constant in sorted((c for c in self._differentiate.symbols(hoisted) if c in definitions), key=str):
            if listed := self._coefficients(definitions[constant], scale):
                yield self._differentiate(hoisted, constant), listed
        for parameter in dict.fromkeys(p for _, p in self._tangents.symbols):
            if (slope := self._tangents.carried(hoisted, parameter)) != 0:
                yield slope, ((self._chosen[parameter], self._lower(scale)),)

    def _coefficients(self, constant: Expr, factor: Expr) -> Coefficients:
        if (constant, factor) not in self._known:
            held = sorted((self._chosen[p], p) for p in self._differentiate.symbols(constant) if p in self._chosen)
            slopes = ((j, call("times", factor, self._differentiate(constant, p))) for j, p in held)
            self._known[constant, factor] = tuple((j, self._lower(slope)) for j, slope in slopes)
        return self._known[constant, factor]
