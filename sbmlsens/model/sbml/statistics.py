"""Statistics over cells in an output, each written in means and covariances."""

from collections.abc import Callable, Sequence, Set

from sympy import Dummy, Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.expressions import call
from sbmlsens.model.sbml.mathml import FormulaError

_RAREST = 0.001  # level of a quantile: finding where a rarer one lies would take too many paths


def _mean(f: Expr) -> Expr:
    return call("mean", f)


def _var(f: Expr) -> Expr:
    return call("cov", f, f)


def _quantile(f: Expr, level: Expr) -> Expr:
    if not (ex.is_number(level) and _RAREST <= ex.to_float(level) <= 1 - _RAREST):
        raise FormulaError(f"needs a level from {_RAREST:g} to {1 - _RAREST:g}, as in quantile(X, 0.9)")
    return _mean(call("quantile", f, level))


_FORMULAS: dict[str, Callable[..., Expr]] = {
    "mean": _mean,
    "var": _var,
    "sd": lambda f: call("sqrt", _var(f)),
    "cv": lambda f: call("sqrt", _var(f)) / _mean(f),
    "fano": lambda f: _var(f) / _mean(f),
    "cov": lambda f, g: call("cov", f, g),
    "corr": lambda f, g: call("cov", f, g) / call("sqrt", _var(f) * _var(g)),
    "quantile": _quantile,
    "median": lambda f: _quantile(f, ex.ONE / 2),
}
NAMES = frozenset(_FORMULAS)
_OF_TWO = {"cov": ("X", "Y"), "corr": ("X", "Y"), "quantile": ("X", "0.9")}


def statistic(name: str, arguments: Sequence[Expr], variables: Set[Expr]) -> Expr:
    """Return the statistic called `name`. Where an argument reads no `variables`, it is the same in every cell."""
    expected = _OF_TWO.get(name, ("X",))
    if len(arguments) != len(expected):
        raise FormulaError(f"gives {name} {len(arguments)} arguments. Write {name}({', '.join(expected)})")
    if any(map(ex.has_statistic, arguments)):
        raise FormulaError(f"takes {name}() of a statistic, which is one number for all cells. Keep one of the two")
    expr = _FORMULAS[name](*arguments)
    if name in ("quantile", "median") and not _varies_between_cells(arguments[0], variables):
        return arguments[0]
    certain = {
        node: node.args[0] if ex.name_of(node) == "mean" else ex.ZERO
        for node in ex.nodes(expr)
        if ex.name_of(node) in ex.STATISTICS and not all(_varies_between_cells(a, variables) for a in node.args)
    }
    return ex.substitute(expr, certain)


def _varies_between_cells(expr: Expr, variables: Set[Expr]) -> bool:
    return bool(variables & ex.symbols_in(expr) or ex.functionals_in(expr))


def check_mixture(output: Expr, variables: Set[Expr]) -> None:
    """Refuse an output that mixes one cell's values with statistics, or that puts a condition on a statistic."""
    statistics = [node for node in ex.nodes(output) if ex.name_of(node) in ex.STATISTICS]
    if not statistics:
        return
    outside = ex.substitute(output, {node: Dummy() for node in statistics})
    if _varies_between_cells(outside, variables):
        raise FormulaError("joins a statistic over cells with one cell's own value. Put that in mean() too")
    if any(ex.name_of(node) in ex.STEPS and ex.has_statistic(node) for node in ex.nodes(output)):
        raise FormulaError("holds a condition or a step on a statistic, which has no slope. Ask for the statistic")
