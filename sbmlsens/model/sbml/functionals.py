"""Path functionals in an output: what they may be taken of."""

from collections.abc import Sequence

import sympy
from sympy import Expr

from sbmlsens.errors import suggestion
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.episodes import markers_in
from sbmlsens.model.network.expressions import call
from sbmlsens.model.network.network import INTEGRALS, Network
from sbmlsens.model.network.timing import changes_between_firings
from sbmlsens.model.sbml.mathml import FormulaError

_OF_A_CONDITION = ("ever", "time_until")


def functional(name: str, arguments: Sequence[Expr]) -> Expr:
    """Return any functional but `firings`."""
    example = f"{name}({'X >= 10' if name in _OF_A_CONDITION else 'X'})"
    if len(arguments) != 1:
        raise FormulaError(f"gives {name} {len(arguments)} arguments. Write {example}")
    (argument,) = arguments
    if ex.has_statistic(argument):
        raise FormulaError(
            f"takes {name}() of a statistic, but it follows one cell. Put it inside, as in var({example})"
        )
    if markers_in(argument):
        raise FormulaError(f"takes {name}() of a value of a cycle. Use a statistic, as in quantile(period(X), 0.9)")
    if any(ex.name_of(node) == "time_of_peak" for node in ex.functionals_in(argument)):
        raise FormulaError(f"takes {name}() of time_of_peak(), which is known only at the end. Ask for that itself")
    if integrals := [ex.name_of(node) for node in ex.functionals_in(argument) if ex.name_of(node) in INTEGRALS]:
        inner = integrals[0]
        raise FormulaError(f"takes {name}() of {inner}(), which changes between firings. Ask for {inner}() itself")
    if name in _OF_A_CONDITION and not ex.is_truth(argument):
        raise FormulaError(f"gives {name} something that is no condition. Write {example}")
    if name not in ("integral", "average") and changes_between_firings(argument):
        raise FormulaError(
            f"takes {name}() of something that changes with the time between firings. "
            "Let it read the time only in comparisons, such as time > 5"
        )
    return call(name, argument)


def firings(given: str, network: Network) -> Expr:
    """Return the firings of a channel, or those of a reversible reaction forward less those backward."""
    channels = {channel.id: sympy.Integer(k) for k, channel in enumerate(network.channels)}
    reversible = [id_.removesuffix("_forward") for id_ in channels if id_.endswith("_forward")]
    known = [*channels, *(id_ for id_ in reversible if f"{id_}_backward" in channels)]
    if (name := network.names.find(given, known)) is None:
        raise FormulaError(f"needs the id of one reaction in firings().{suggestion(given, known)}")
    if name in channels:
        return call("firings", channels[name])
    return call("firings", channels[f"{name}_forward"]) - call("firings", channels[f"{name}_backward"])
