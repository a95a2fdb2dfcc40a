"""Turn sympy expressions into a program's instructions."""

from collections.abc import Callable, Mapping
from functools import reduce

import sympy
from sympy import Expr

from sbmlsens.engines.codegen.program import Node, Program
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.network import Network

_LONGEST_RUN = 16  # terms are joined one after another; more are joined as a tree


class Lowerer:
    """Adds expressions to `program`. `definitions` gives the meaning of hoisted constants."""

    def __init__(self, network: Network, definitions: Mapping[Expr, Expr]) -> None:
        self.program = Program()
        self._definitions = definitions
        self._leaves: dict[Expr, tuple[str] | tuple[str, int]] = {ex.TIME: ("time",)}
        self._leaves |= {given.symbol: ("input", i) for i, given in enumerate(network.inputs)}
        self._leaves |= {variable.symbol: ("variable", i) for i, variable in enumerate(network.variables)}
        self._nodes: dict[tuple[Expr, bool], Node] = {}

    def __call__(self, expr: Expr, exact: bool = False) -> Node:
        """Return the node of `expr`.

        If `exact`, a quotient is rounded once, so that 72/24 is 3, and a whole logarithm or root is whole.
        """
        if (node := self._nodes.get((expr, exact))) is None:
            node = self._nodes[expr, exact] = self._lower(expr, exact)
        return node

    def _lower(self, expr: Expr, exact: bool) -> Node:
        add = self.program.add
        if ex.is_number(expr):
            return self.program.number(ex.to_float(expr))
        if expr.is_Symbol:
            return add(*self._leaves[expr]) if expr in self._leaves else self(self._definitions[expr])
        if expr.is_Function:
            name = ex.name_of(expr)
            if name == "log_base":
                return self._logarithm(expr.args[0], expr.args[1], exact)
            if name == "geometric":
                return self._geometric(*expr.args)
            if name == "power" and exact and expr.args[1].is_Rational and expr.args[1].p == 1:
                return self._root(expr.args[0], expr.args[1])
            return add(name, *(self(a, exact or name in ex.STEPS) for a in expr.args))
        if expr.is_Add:
            minus = [self(-term, exact) for term in expr.args if ex.is_negated(term)]
            plus = [self(term, exact) for term in expr.args if not ex.is_negated(term)]
            total = self._join("add", plus) if plus else add("negate", minus.pop())
            return add("subtract", total, self._join("add", minus)) if minus else total
        if ex.is_negated(expr):
            return add("negate", self(-expr, exact))
        if all(factor.is_Symbol for factor in expr.args) and expr.is_Mul:
            return self._join("multiply", [self.program.one, *(self(factor, exact) for factor in expr.args)])
        return self._quotient(expr, exact)

    def _quotient(self, expr: Expr, exact: bool) -> Node:
        """Return the node of a product of whole powers, some of which may be negative."""
        add = self.program.add
        above = [self.program.one]
        below = []
        for factor in sympy.Mul.make_args(expr):
            base, exponent = factor.as_base_exp() if factor.is_Pow else (factor, 1)
            if exact and base.is_Rational and max(abs(base.p), base.q) < 2**53:
                above.append(self.program.number(base.p))
                if base.q > 1:
                    below.append(self.program.number(base.q))
            elif exponent < 0 and not exact:  # division is slow, and a law shares its divisors with its slopes
                above.append(self._power(add("divide", self.program.one, self(base)), -int(exponent)))
            else:
                side = above if exponent > 0 else below
                side.append(self._power(self(base, exact), abs(int(exponent))))
        product = self._join("multiply", above)
        return add("divide", product, self._join("multiply", below)) if below else product

    def _logarithm(self, base: Expr, x: Expr, exact: bool) -> Node:
        quotient = self(ex.call("log", x) / ex.call("log", base), exact)
        if not exact:
            return quotient
        return self._snapped(
            quotient, self(x, exact), lambda whole: self.program.add("power", self(base, exact), whole)
        )

    def _geometric(self, chance: Expr, mean: Expr) -> Node:
        """Written out, one logarithm is a constant, and all draws from one chance share the other."""
        return self.program.add("floor", self(ex.call("log", 1 - chance) / ex.call("log", mean / (1 + mean))))

    def _root(self, x: Expr, exponent: Expr) -> Node:
        root = self.program.add("power", self(x, True), self(exponent))
        return self._snapped(root, self(x, True), lambda whole: self.program.add("power", whole, self(1 / exponent)))

    def _snapped(self, value: Node, argument: Node, inverse: Callable[[Node], Node]) -> Node:
        """Return the whole number nearest to a function's `value` where its `inverse` is the `argument`."""
        add = self.program.add
        whole = add("floor", add("add", value, self.program.number(0.5)))
        return add("select", add("equal", inverse(whole), argument), whole, value)

    def _power(self, base: Node, exponent: int) -> Node:
        """Return a positive whole power, by repeated squaring."""
        result = base
        for bit in bin(exponent)[3:]:
            result = self.program.add("square", result)
            if bit == "1":
                result = self.program.add("multiply", result, base)
        return result

    def _join(self, operation: str, nodes: list[Node]) -> Node:
        """Return the sum or the product of some nodes.

        Constants go first, so that they fold into one. A long sum is a tree, so that little has to be computed
        again when one term changes.
        """
        if len(nodes) > _LONGEST_RUN:
            halves = nodes[: len(nodes) // 2], nodes[len(nodes) // 2 :]
            return self.program.add(operation, *(self._join(operation, half) for half in halves))
        ordered = sorted(nodes, key=lambda node: not self.program.is_constant(node))
        return reduce(lambda a, b: self.program.add(operation, a, b), ordered)
