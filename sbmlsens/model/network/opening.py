"""Give a network the variables that its draws read, and an event before all others that draws initial values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.expressions import ONE, ZERO
from sbmlsens.model.network.network import Event, Network, Variable

_DRAWN = sympy.Symbol("drawn")  # 1 once the draws have been made
MEDIAN = ONE / 2  # the chance that stands for a draw where one state must stand for all


def written_out(drawn: Mapping[Expr, tuple[str, Expr]]) -> dict[Expr, Expr]:
    """Return each random initial value in chances and inputs alone. In `drawn`, it may read those before it."""
    definitions: dict[Expr, Expr] = {}
    for symbol, (_, value) in drawn.items():
        definitions[symbol] = ex.substitute(value, definitions)
    return definitions


def with_draws(network: Network, chances: Sequence[Expr], drawn: Mapping[Expr, tuple[str, Expr]]) -> Network:
    """Add variables for the `chances`, and for the random initial values that `drawn` names and defines."""
    definitions = written_out(drawn)
    medians = dict.fromkeys(chances, MEDIAN)
    variables = [*network.variables, *(Variable(f"init({name})", s, s, whole=False) for s, (name, _) in drawn.items())]
    starts = [ex.substitute(variable.initial, definitions) for variable in variables]
    random = {i: start for i, start in enumerate(starts) if start != variables[i].initial}
    variables += [
        Variable(f"chance {n}", symbol, MEDIAN, whole=False, role="chance") for n, symbol in enumerate(chances)
    ]
    if not random:
        return replace(network, variables=tuple(variables))
    for i, start in random.items():
        variables[i] = replace(variables[i], initial=ex.substitute(start, medians))
    opening = Event("initial draws", ONE, (*random.items(), (len(variables), ONE)), initial_value=False)
    return replace(
        network,
        variables=(*variables, Variable("drawn()", _DRAWN, ZERO, whole=False)),
        events=(opening, *(event.only_while(_DRAWN) for event in network.events)),
        drawn=_DRAWN,
    )


def with_firing_chances(network: Network) -> Network:
    """Add a variable for each uniform number from which bursts or delays are drawn."""
    chances = dict.fromkeys(draw.chance for channel in network.channels for draw in channel.draws)
    added = (Variable(str(symbol).replace("_", " "), symbol, MEDIAN, whole=False, role="firing") for symbol in chances)
    return replace(network, variables=(*network.variables, *added))
