"""The random draws of SBML's distrib package, and the functions that other tools write for them."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from sympy import Expr

from sbmlsens.model.network.draws import QUANTILES
from sbmlsens.model.network.expressions import ZERO, call
from sbmlsens.model.sbml.mathml import DRAWS, FormulaError, UnsupportedError

# COPASI and Antimony define a function with a stand-in for a body, and name the distribution in an annotation.
_ANNOTATED = re.compile(
    r"sbml\.org/annotations/distribution.*?(?:wiki|uncertml\.org/distributions)/([^\"]+)", re.DOTALL
)
_WIKI_WORDS = re.compile(r"_?distribution.*|-")


def _cut_normal(chance: Expr, mean: Expr, deviation: Expr, low: Expr, high: Expr) -> Expr:
    return mean + deviation * call("cut_normal_quantile", chance, (low - mean) / deviation, (high - mean) / deviation)


def _cut_lognormal(chance: Expr, mean: Expr, deviation: Expr, low: Expr, high: Expr) -> Expr:
    logarithms = call("log", call("maximum", low, ZERO)), call("log", high)
    return call("exp", _cut_normal(chance, mean, deviation, *logarithms))


def _cut_exponential(chance: Expr, rate: Expr, low: Expr, high: Expr) -> Expr:
    """An exponential distribution has no memory, so it starts anew at the lower bound."""
    start = call("maximum", low, ZERO)
    return start - call("log", 1 - chance * (1 - call("exp", -rate * (high - start)))) / rate


# The distributions that two more arguments may truncate. No tail probability is formed, as it may round to 0 or 1.
_CUT_QUANTILES: dict[str, Callable[..., Expr]] = {
    "normal": _cut_normal,
    "lognormal": _cut_lognormal,
    "exponential": _cut_exponential,
}


def distribution_of(node: Any, definition: Any, named: bool) -> str | None:
    """Return the distribution that a call draws from, if any. It is `named` if the tool knows it by name alone."""
    if node.getType() in DRAWS:
        return DRAWS[node.getType()]
    if named:
        return str(node.getName())
    if definition is None:  # SBML has no geometric draw, so a file can only call it by name
        return "geometric" if node.getName() == "geometric" else None
    annotation = definition.getAnnotationString()
    if "sbml.org/annotations/distribution" not in annotation:
        return None
    match = _ANNOTATED.search(annotation)
    name = _WIKI_WORDS.sub("", match[1]).lower() if match else str(node.getName())
    if name == "geometric" and definition.getArgument(0).getName() != "mean":
        raise UnsupportedError(
            "draws from a geometric function whose argument may be a probability. Ours takes the mean and starts at 0: "
            "if that is meant, name the argument 'mean'"
        )
    return name


def draw(name: str, chance: Expr, arguments: Sequence[Expr]) -> Expr:
    """Return a draw from the distribution with this `name`, given a uniform number."""
    if name not in QUANTILES:
        raise UnsupportedError(f"draws from '{name}', which is not supported. Use one of {', '.join(QUANTILES)}")
    count, quantile = QUANTILES[name]
    parameters, bounds = arguments[:count], arguments[count:]
    if len(parameters) != count or len(bounds) not in (0, 2):
        raise FormulaError(f"gives {name} {len(arguments)} arguments, not {count}. Mend the call")
    if not bounds:
        return quantile(chance, *parameters)
    if name not in _CUT_QUANTILES:
        raise UnsupportedError(f"cuts off a draw from '{name}', which is not supported. Leave its bounds out")
    return _CUT_QUANTILES[name](chance, *parameters, *bounds)
