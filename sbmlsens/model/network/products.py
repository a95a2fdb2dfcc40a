"""The products of a reaction that come in a burst of random size, or after a delay."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy
from sympy import Expr

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.draws import Draw

Jump = tuple[tuple[int, int], ...]  # pairs the index of each variable that changes with its change

# Only one channel fires at a time, so all share these two uniform numbers.
BURST_CHANCE = sympy.Symbol("burst_chance")
DELAY_CHANCE = sympy.Symbol("delay_chance")
DRAWN = sympy.Symbol("drawn_value")  # stands for the draw in a formula


@dataclass(frozen=True)
class Burst:
    """A firing makes the `products` a random number of times. That size is `least` + `step` x a whole `draw`."""

    products: Jump
    draw: Draw
    least: int = 0
    step: int = 1

    def mapped(self, change: Callable[[Expr], Expr]) -> "Burst":
        return replace(self, draw=self.draw.mapped(change))

    @property
    def size(self) -> Expr:
        return self.least + self.step * self.draw.value

    @property
    def mean(self) -> Expr:
        return self.least + self.step * self.draw.mean

    @property
    def variance(self) -> Expr:
        return self.step**2 * self.draw.variance


@dataclass(frozen=True)
class Delay:
    """The `products`, and any burst, appear some time after the firing. The `formula` of that time may hold DRAWN.

    It is read at the firing.
    """

    products: Jump
    formula: Expr
    draw: Draw | None = None

    def mapped(self, change: Callable[[Expr], Expr]) -> "Delay":
        return replace(self, formula=change(self.formula), draw=self.draw and self.draw.mapped(change))

    @property
    def time(self) -> Expr:
        """A normal draw has a negative tail, which means no delay."""
        if self.draw is None:
            return self.formula
        drawn = ex.substitute(self.formula, {DRAWN: self.draw.value})
        return ex.call("maximum", drawn, ex.ZERO) if self.draw.law == "normal" else drawn


def unusable_products(channel: str, where: str = "") -> SbmlsensError:
    return SbmlsensError(
        f"The burst size or the delay of '{channel}' is negative or undefined{where and f' {where}'}. Check the values "
        "that its formula reads."
    )
