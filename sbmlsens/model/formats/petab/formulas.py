"""Write PEtab's formulas in SBML's syntax."""

from collections.abc import Mapping
from typing import Any

from sympy.printing.str import StrPrinter

from sbmlsens.errors import SbmlsensError
from sbmlsens.support import limits
from sbmlsens.support.extras import require

# SBML's names for the functions that sympy calls otherwise.
_RENAMED = {"And": "and", "Or": "or", "Not": "not", "Equality": "eq", "Unequality": "neq"}
_RENAMED |= {
    name: f"arc{name[1:]}" for name in ("asinh", "acosh", "atanh", "acot", "acoth", "asec", "asech", "acsc", "acsch")
}


def sbml_formula(formula: str, what: str, placeholders: Mapping[str, float | str]) -> str:
    """Parse the formula of `what` with PEtab's parser, and fill in its placeholders with numbers or ids."""
    names = {name: given if isinstance(given, str) else f"({given!r})" for name, given in placeholders.items()}
    parse = require("petab.v1.math", "petab", "Reading a PEtab problem").sympify_petab
    try:
        if len(formula) > limits.FORMULA_CHARACTERS:
            raise ValueError("it is too long")
        parsed = parse(formula.replace("**", "^"), evaluate=False)
        return str(_SbmlPrinter(names).doprint(parsed)).replace("**", "^")
    except (ValueError, TypeError, AssertionError, KeyError, RecursionError) as error:
        reason = str(error).rstrip(".") or type(error).__name__
        raise SbmlsensError(f"The formula of {what} cannot be read: {reason}. Mend it.") from None


class _SbmlPrinter(StrPrinter):
    """Differs from sympy's own printer where SBML reads a name another way."""

    def __init__(self, names: dict[str, str]) -> None:
        super().__init__()
        self._names = names

    def _call(self, name: str, args: Any) -> str:
        return f"{name}({', '.join(self._print(a) for a in args)})"

    def _print(self, expr: Any, **options: Any) -> str:
        kind = type(expr).__name__
        if kind in ("Symbol", "Dummy"):
            return self._names.get(expr.name, expr.name)
        if kind == "Float":
            return repr(float(expr))
        if kind == "Exp1":
            return "exp(1)"
        if kind == "log":
            return self._call("ln" if len(expr.args) == 1 else "log", expr.args[::-1])
        if kind == "sign":
            return "piecewise(1, ({0}) > 0, -1, ({0}) < 0, 0)".format(self._print(expr.args[0]))
        if kind == "Piecewise":
            return self._call("piecewise", [part for piece in expr.args for part in piece])
        if kind in _RENAMED:
            return self._call(_RENAMED[kind], expr.args)
        return str(super()._print(expr, **options))
