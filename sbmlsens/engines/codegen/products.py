"""A channel's burst and delay, as nodes of a program."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sbmlsens.engines.codegen.lowering import Lowerer
from sbmlsens.engines.codegen.program import Node
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.products import DRAWN, Burst, Delay, Jump


@dataclass(frozen=True)
class BurstCode:
    """A `network.products.Burst`, whose draw is from the `law` with these `arguments`.

    The `size` reads a chance, and has this `mean` and `variance`. `share` is the size over its mean.
    """

    products: Jump
    law: str
    least: int
    step: int
    arguments: tuple[Node, ...]
    size: Node
    mean: Node
    variance: Node
    share: Node

    def mapped(self, change: Callable[[Node], Node]) -> "BurstCode":
        size, mean, variance, share = map(change, (self.size, self.mean, self.variance, self.share))
        arguments = tuple(map(change, self.arguments))
        return replace(self, arguments=arguments, size=size, mean=mean, variance=variance, share=share)


@dataclass(frozen=True)
class DelayCode:
    """A `network.products.Delay`. Its `time` may read a chance. The `formulas` are the parts of that which do not."""

    products: Jump
    time: Node
    formulas: tuple[Node, ...]

    def mapped(self, change: Callable[[Node], Node]) -> "DelayCode":
        return replace(self, time=change(self.time), formulas=tuple(map(change, self.formulas)))


def burst_code(burst: Burst, lower: Lowerer) -> BurstCode:
    share = ex.call("times", burst.size, 1 / burst.mean)
    share = ex.call("select", burst.mean, share, ex.ONE)
    arguments = tuple(map(lower, burst.draw.arguments))
    nodes = map(lower, (burst.size, burst.mean, burst.variance, share))
    return BurstCode(burst.products, burst.draw.law, burst.least, burst.step, arguments, *nodes)


def delay_code(delay: Delay, lower: Lowerer) -> DelayCode:
    formulas = ex.substitute(delay.formula, {DRAWN: ex.ONE}), *(delay.draw.arguments if delay.draw else ())
    return DelayCode(delay.products, lower(delay.time), tuple(map(lower, formulas)))
