"""Take what is constant out of a law.

A law becomes scale x shape(x, c): the scale and the inner constants c are functions of the inputs,
computed once a run. Then ∂λ/∂θ is a fixed combination of the shape and its slopes ∂shape/∂c, so a
kernel follows a few slopes, however many parameters lie behind them.
"""

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator


class Hoister:
    """Replaces the parts of expressions that hold only inputs by symbols, listed in `definitions`."""

    def __init__(self, inputs: set[Expr], differentiator: Differentiator) -> None:
        self._inputs = inputs
        self._symbols = differentiator.symbols
        self._names: dict[Expr, Expr] = {}
        self._done: dict[Expr, Expr] = {}
        self._factored: dict[Expr, tuple[Expr, Expr]] = {}
        self.definitions: dict[Expr, Expr] = {}

    def is_constant(self, expr: Expr) -> bool:
        return self._symbols(expr) <= self._inputs

    def factor(self, law: Expr) -> tuple[Expr, Expr]:
        """Return the scale of `law`, in inputs, and its shape. A minus sign stays with the shape."""
        if law not in self._factored:
            factors = sympy.Mul.make_args(law)
            scale = ex.product(*(f for f in factors if self.is_constant(f)))
            shape = ex.product(*(self.hoist(f) for f in factors if not self.is_constant(f)))
            self._factored[law] = (-scale, -shape) if ex.is_negated(scale) else (scale, shape)
        return self._factored[law]

    def hoist(self, expr: Expr) -> Expr:
        """Return `expr` with a symbol in place of each constant part."""
        if expr not in self._done:
            self._done[expr] = self._hoist(expr)
        return self._done[expr]

    def _hoist(self, expr: Expr) -> Expr:
        # Regrouping inside a step function could move its edge by a rounding error.
        if not self._symbols(expr) & self._inputs or ex.name_of(expr) in ex.STEPS:
            return expr
        if expr.is_Mul:
            scale, shape = self.factor(expr)
            return self._name(scale) * shape
        if self.is_constant(expr):
            return self._name(expr)
        if expr.is_Add:
            constant = sympy.Add(*(term for term in expr.args if self.is_constant(term)))
            return sympy.Add(self.hoist(constant), *(self.hoist(t) for t in expr.args if not self.is_constant(t)))
        return ex.rebuild(expr, [self.hoist(a) for a in expr.args])

    def _name(self, constant: Expr) -> Expr:
        if ex.is_number(constant):
            return constant
        if constant not in self._names:
            self._names[constant] = sympy.Symbol(f"c{len(self._names)}")
            self.definitions[self._names[constant]] = constant
        return self._names[constant]
