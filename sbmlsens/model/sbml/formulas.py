"""Read and write formulas in the text syntax of SBML Level 3."""

import re
from typing import Any

import libsbml
from sympy import Expr
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from sbmlsens.errors import SbmlsensError, suggestion
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.network import Network
from sbmlsens.model.sbml import episodes, functionals, statistics
from sbmlsens.model.sbml.mathml import FormulaError, Lookup, Translator, subtrees
from sbmlsens.model.sbml.syntax import parse

_QUOTED = re.compile(r'"([^"]*)"')
_LARGEST_DIVISOR = 1000  # a fraction with a larger denominator reads better as a decimal factor
_LONGEST_SHOWN = 80  # characters of an output, in a message
OUTPUT_FUNCTIONS = frozenset({"count", *statistics.NAMES, *episodes.NAMES, *ex.FUNCTIONALS})


def parse_formula(text: str, network: Network) -> Expr:
    """Return the expression of an output. Ids read as in the model; `count(X)` is in molecules.

    A name may stand for an id: alone, bare if it looks like an id, or in double quotes.
    """
    local = {given.id: given.symbol for given in network.inputs if given.kind == "parameter"}
    symbols = local | dict(network.symbols)
    names = network.names

    def id_of(name: str) -> str:
        return names.find(name, symbols.keys() | network.unreadable.keys()) or name

    def lookup(name: str) -> Expr:
        id_ = id_of(name)
        if id_ in network.unreadable:
            raise FormulaError(f"reads '{name}', which {network.unreadable[id_]}.")
        if id_ not in symbols:
            hint = suggestion(name, [*symbols, *names.all()]) or " `sbmlsens inspect` lists the ids."
            raise FormulaError(f"uses '{name}', which the model does not define.{hint}")
        return symbols[id_]

    def unquoted(match: re.Match[str]) -> str:
        lookup(match[1])
        return f" {id_of(match[1])} "

    def apply(name: str, node: Any, _: Lookup) -> Expr:
        if name in network.functions:
            return _model_function(name, translator.arguments(node, lookup), network)
        if name in statistics.NAMES:
            return statistics.statistic(name, translator.arguments(node, lookup), variables)
        if name in episodes.NAMES:
            return episodes.of_episodes(name, translator.arguments(node, lookup), variables)
        given = str(node.getChild(0).getName()) if node.getNumChildren() == 1 else ""
        if name == "firings":
            return functionals.firings(given, network)
        if name in ex.FUNCTIONALS:
            return functionals.functional(name, translator.arguments(node, lookup))
        if name != "count":
            hint = suggestion(name, OUTPUT_FUNCTIONS) or " Write it out."
            raise FormulaError(f"calls '{name}', which is no function of SBML's.{hint}")
        if (species := names.find(given, network.counts)) is None:
            raise FormulaError(f"needs the id of one species in count().{suggestion(given, network.counts)}")
        return network.counts[species]

    translator = Translator(apply, network.origin)
    variables = {variable.symbol for variable in network.variables}
    try:
        whole = text.strip()
        # A name such as "A + B" or "time" must not change what a formula means.
        if id_of(whole) != whole and not _is_formula(whole, symbols):
            return lookup(whole)
        tree = parse(_QUOTED.sub(unquoted, text), symbols)
        _refuse_extremes_of_one(tree)
        output = episodes.over_cycles(translator.translate(tree, lookup), variables)
        statistics.check_mixture(output, variables)
        return output
    except FormulaError as error:
        shown = text if len(text) < _LONGEST_SHOWN else f"{text[: _LONGEST_SHOWN - 3]}..."
        full_stop = "" if str(error).endswith((".", "?")) else "."
        raise SbmlsensError(f"The output {shown!r} {error}{full_stop}") from None


def undefined_names(text: str, network: Network) -> list[str]:
    """Return the names in a formula that the model does not define. There are none in a text that is no formula."""
    known = {*network.symbols, *network.unreadable, *network.names.all(), *(given.id for given in network.inputs)}
    try:
        tree = parse(_QUOTED.sub("1", text), known)
    except FormulaError:
        return []
    names = [node.getName() for node in subtrees(tree) if node.getType() == libsbml.AST_NAME]
    reactions = set(re.findall(r"firings\s*\(\s*(\w+)", text))
    return sorted(set(names) - known - reactions, key=text.find)


def _model_function(name: str, arguments: list[Expr], network: Network) -> Expr:
    dummies, body = network.functions[name]
    if len(arguments) != len(dummies):
        raise FormulaError(f"gives the model's own function '{name}' {len(arguments)} arguments. Give {len(dummies)}")
    return ex.substitute(body, dict(zip(dummies, arguments, strict=True)))


def _is_formula(text: str, ids: dict[str, Expr]) -> bool:
    """Whether `text` means something with ids alone."""
    try:
        tree = parse(text, ids)
    except FormulaError:
        return False
    return all(
        node.getName() in (ids if node.getType() == libsbml.AST_NAME else OUTPUT_FUNCTIONS)
        for node in subtrees(tree)
        if node.getType() in (libsbml.AST_NAME, libsbml.AST_FUNCTION)
    )


def _refuse_extremes_of_one(tree: Any) -> None:
    """Whoever writes max(X) means the highest X along a path, which it is not."""
    for node in subtrees(tree):
        if node.getType() in (libsbml.AST_FUNCTION_MAX, libsbml.AST_FUNCTION_MIN) and node.getNumChildren() < 2:
            name = node.getName()
            raise FormulaError(
                f"takes the {name} of one value. It compares values at one time, as in {name}(X, 10), "
                f"and does not look along a path. For that write {'peak(X)' if name == 'max' else '-peak(-X)'}"
            )


class _Printer(StrPrinter):
    """Prints with the model's ids in place of indexed symbols."""

    def __init__(self, names: dict[Expr, str]) -> None:
        super().__init__({"order": "none"})
        self.names = names

    def _print_Symbol(self, expr: Expr) -> str:
        return self.names.get(expr, expr.name)

    def _print_Rational(self, expr: Expr) -> str:
        return f"{ex.to_float(expr):.10g}"

    _print_Integer = _print_Rational

    def _print_Mul(self, expr: Expr) -> str:
        coefficient, rest = expr.as_coeff_Mul()
        if coefficient.is_Rational and coefficient.q > _LARGEST_DIVISOR:
            return f"{self._print(coefficient)}*{self.parenthesize(rest, PRECEDENCE['Mul'] - 1)}"
        return str(super()._print_Mul(expr))

    def _print_Function(self, expr: Expr) -> str:
        args = [self._print(a) for a in expr.args]
        name = ex.name_of(expr)
        return _TEMPLATES[name].format(*args) if name in _TEMPLATES else f"{name}({', '.join(args)})"


_TEMPLATES = {
    "less": "({} < {})",
    "less_equal": "({} <= {})",
    "equal": "({} == {})",
    "select": "piecewise({1}, {0}, {2})",
    "power": "pow({}, {})",
    "maximum": "max({}, {})",
    "minimum": "min({}, {})",
    "log": "ln({})",
    "log_base": "log({}, {})",
    "times": "(({})*({}))",
}


def format_formula(expr: Expr, network: Network) -> str:
    """Return `expr` as text for a reader. A species' id stands for its count."""
    names = {i.symbol: i.id for i in network.inputs} | {v.symbol: v.id for v in network.variables}
    names = {symbol: network.names.in_formula(name) for symbol, name in names.items()}
    return str(_Printer(names).doprint(expr)).replace("**", "^")
