"""The random draws of SBML's distrib package, and the functions that other tools write for them."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from sympy import Expr

from sbmlsens.model.network.expressions import ONE, ZERO, call
from sbmlsens.model.sbml.mathml import DRAWS, FormulaError, UnsupportedError

# COPASI and Antimony define a function with a stand-in for a body, and name the distribution in an annotation.
_ANNOTATED = re.compile(
    r"sbml\.org/annotations/distribution.*?(?:wiki|uncertml\.org/distributions)/([^\"]+)", re.DOTALL
)
_WIKI_WORDS = re.compile(r"_?distribution.*|-")


def _normal(chance: Expr, mean: Expr, deviation: Expr) -> Expr:
    return mean + deviation * call("normal_quantile", chance)


# For each distribution: its number of parameters, and its quantile as a function of a uniform number and those.
_QUANTILES: dict[str, tuple[int, Callable[..., Expr]]] = {
    "normal": (2, _normal),
    "uniform": (2, lambda chance, low, high: low + (high - low) * chance),
    "lognormal": (2, lambda chance, mean, deviation: call("exp", _normal(chance, mean, deviation))),
    "gamma": (2, lambda chance, shape, scale: scale * call("gamma_quantile", chance, shape)),
    "exponential": (1, lambda chance, rate: -call("log", 1 - chance) / rate),
    "poisson": (1, lambda chance, mean: call("poisson", chance, mean)),
    "binomial": (2, lambda chance, trials, success: call("binomial", chance, trials, success)),
    "bernoulli": (1, lambda chance, success: call("binomial", chance, ONE, success)),
}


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
    annotation = definition.getAnnotationString() if definition else ""
    if match := _ANNOTATED.search(annotation):
        return _WIKI_WORDS.sub("", match[1]).lower()
    return str(node.getName()) if "sbml.org/annotations/distribution" in annotation else None


def draw(name: str, chance: Expr, arguments: Sequence[Expr]) -> Expr:
    """Return a draw from the distribution with this `name`, given a uniform number."""
    if name not in _QUANTILES:
        raise UnsupportedError(f"draws from '{name}', which is not supported. Use one of {', '.join(_QUANTILES)}")
    count, quantile = _QUANTILES[name]
    parameters, bounds = arguments[:count], arguments[count:]
    if len(parameters) != count or len(bounds) not in (0, 2):
        raise FormulaError(f"gives {name} {len(arguments)} arguments, not {count}. Mend the call")
    if not bounds:
        return quantile(chance, *parameters)
    if name not in _CUT_QUANTILES:
        raise UnsupportedError(f"cuts off a draw from '{name}', which is not supported. Leave its bounds out")
    return _CUT_QUANTILES[name](chance, *parameters, *bounds)
