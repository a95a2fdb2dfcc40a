"""Periods, amplitudes and autocorrelations in an output: what they may be taken of, and joined with."""

import math
from collections.abc import Sequence, Set

from sympy import Dummy, Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.episodes import markers_in
from sbmlsens.model.network.expressions import call
from sbmlsens.model.network.timing import changes_between_firings
from sbmlsens.model.sbml import statistics
from sbmlsens.model.sbml.mathml import FormulaError

NAMES = frozenset({*ex.OF_CYCLES, "autocorr"})


def of_episodes(name: str, arguments: Sequence[Expr], variables: Set[Expr]) -> Expr:
    """Return a cycle's period or amplitude, or the statistic `autocorr`."""
    is_lagged = name == "autocorr"
    usage = "autocorr(X, 2.5)" if is_lagged else f"{name}(X), or with levels {name}(X, 10, 50)"
    if len(arguments) not in ((2,) if is_lagged else (1, 3)):
        raise FormulaError(f"gives {name} {len(arguments)} arguments. Write {usage}")
    watched, *given = arguments
    if ex.has_statistic(watched) or ex.functionals_in(watched) or markers_in(watched):
        raise FormulaError(f"takes {name}() of more than a cell's present state. Write {usage}")
    if variables.isdisjoint(ex.symbols_in(watched)) or changes_between_firings(watched):
        raise FormulaError(f"takes {name}() of something that does not change at firings alone. Write {usage}")
    numbers = [ex.to_float(argument) if ex.is_number(argument) else math.nan for argument in given]
    if is_lagged:
        if not 0 < numbers[0] < math.inf:
            raise FormulaError(f"needs a number above 0 for the lag. Write {usage}")
        return statistics.statistic("corr", [call(end, *arguments) for end in ("earlier", "later")], variables)
    if numbers and not -math.inf < numbers[0] <= numbers[1] < math.inf:
        raise FormulaError(f"needs two numbers for the levels, the lower first. Write {usage}")
    return call(name, *arguments)


def over_cycles(output: Expr, variables: Set[Expr]) -> Expr:
    """Return the output with a mean around any period or amplitude that has no statistic, once it is checked."""
    if not markers_in(output):
        return output
    if not ex.has_statistic(output):
        output = call("mean", output)
    inside = {node: node for node in ex.nodes(output) if ex.name_of(node) in ex.STATISTICS}
    output = ex.substitute(output, {marker: call("mean", marker) for marker in markers_in(output)} | inside)
    for node in ex.nodes(output):
        if ex.name_of(node) in ex.STATISTICS and (markers := markers_in(node)):
            rest = ex.substitute(node, {marker: Dummy() for marker in markers})
            reads_more = not ex.symbols_in(rest).isdisjoint({*variables, ex.TIME}) or ex.functionals_in(rest)
            if reads_more or len({marker.args for marker in markers}) > 1:
                raise FormulaError(
                    "joins a value of one cycle with something outside that cycle. "
                    "Give each its own mean, as in mean(amplitude(X))/mean(X)"
                )
    return output
