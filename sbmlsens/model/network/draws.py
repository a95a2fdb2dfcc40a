"""A random draw in symbols: its value as a function of a uniform number, and how its odds move with its arguments."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.distributions import DISCRETE
from sbmlsens.model.network.expressions import ONE, call

_ROOT_OF_TWO = ex.number(math.sqrt(2))


def _normal(chance: Expr, mean: Expr, deviation: Expr) -> Expr:
    return mean + deviation * call("normal_quantile", chance)


# For each distribution: its number of arguments, and its quantile as a function of a uniform number and those.
QUANTILES: dict[str, tuple[int, Callable[..., Expr]]] = {
    "normal": (2, _normal),
    "uniform": (2, lambda chance, low, high: low + (high - low) * chance),
    "lognormal": (2, lambda chance, mean, deviation: call("exp", _normal(chance, mean, deviation))),
    "gamma": (2, lambda chance, shape, scale: scale * call("gamma_quantile", chance, shape)),
    "exponential": (1, lambda chance, rate: -call("log", 1 - chance) / rate),
    "poisson": (1, lambda chance, mean: call("poisson", chance, mean)),
    "geometric": (1, lambda chance, mean: call("geometric", chance, mean)),
    "binomial": (2, lambda chance, trials, success: call("binomial", chance, trials, success)),
    "bernoulli": (1, lambda chance, success: call("binomial", chance, ONE, success)),
}


class Score(NamedTuple):
    """The slope of a draw's log density by one `argument` is `size` x `surprise`.

    The surprise has the mean 0 and a variance of about 1, and the size does not read the draw.
    """

    argument: Expr
    size: Expr
    surprise: Expr


@dataclass(frozen=True)
class Draw:
    """A draw from one of the QUANTILES, by the name of its `law`. The symbol `chance` is its uniform number."""

    law: str
    arguments: tuple[Expr, ...]
    chance: Expr

    def mapped(self, change: Callable[[Expr], Expr]) -> "Draw":
        return replace(self, arguments=tuple(map(change, self.arguments)))

    @property
    def is_whole(self) -> bool:
        return self.law in DISCRETE

    @property
    def value(self) -> Expr:
        return QUANTILES[self.law][1](self.chance, *self.arguments)

    @property
    def mean(self) -> Expr:
        """The mean of a whole draw."""
        return ex.product(*self.arguments)

    @property
    def variance(self) -> Expr:
        """The variance of a whole draw."""
        odds = self.arguments[-1]
        fano_factor = {"poisson": ONE, "geometric": 1 + odds, "binomial": 1 - odds}[self.law]
        return self.mean * fano_factor

    def scores(self) -> list[Score]:
        """Return the scores. The number of trials has none, and nor have the ends of a uniform draw."""
        *others, last = self.arguments
        if self.is_whole:
            per_deviation = 1 / call("sqrt", self.variance)
            return [Score(last, ex.product(*others, per_deviation), (self.value - self.mean) * per_deviation)]
        if self.law in ("normal", "lognormal"):
            z = call("normal_quantile", self.chance)
            return [Score(others[0], 1 / last, z), Score(last, _ROOT_OF_TWO / last, (z**2 - 1) / _ROOT_OF_TWO)]
        if self.law == "exponential":
            return [Score(last, 1 / last, 1 + call("log", 1 - self.chance))]
        if self.law == "gamma":
            shape, root = others[0], call("sqrt", others[0])
            unscaled = call("gamma_quantile", self.chance, shape)
            by_shape = Score(shape, 1 / root, (call("log", unscaled) - call("digamma", shape)) * root)
            return [by_shape, Score(last, root / last, (unscaled - shape) / root)]
        return []
