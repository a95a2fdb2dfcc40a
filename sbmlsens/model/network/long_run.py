"""What outputs become in the long run."""

from sympy import Expr

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.expressions import TIME, ZERO, call
from sbmlsens.model.network.functionals import is_additive, symbols_of
from sbmlsens.model.network.network import Network


def in_the_limit(label: str, quantity: Expr, network: Network) -> Expr:
    """Return a quantity as it reads at an infinite time, where a time average has the mean of what it averages."""
    averages = {s: f for s, f in symbols_of(network, "average").items() if s in ex.symbols_in(quantity)}
    if not all(is_additive(symbol, network, [quantity]) for symbol in averages):
        raise SbmlsensError(
            f"The output '{label}' needs more than the mean of an average() at the steady state, where that has "
            "stopped varying. Leave average() out, or give a finite time."
        )
    return ex.substitute(quantity, {symbol: f.argument * (TIME - network.start) for symbol, f in averages.items()})


def is_total(quantity: Expr, network: Network) -> bool:
    """Whether a quantity in the limit reads a functional, and so sums up a whole path."""
    return not ex.symbols_in(quantity).isdisjoint(network.variables[f.variable].symbol for f in network.functionals)


def at_time(quantity: Expr, time: float) -> Expr:
    return ex.substitute(quantity, {TIME: ex.number(time)})


def averaged(quantity: Expr, start: float, end: float) -> Expr:
    """Return an output that at the time `end` is the quantity's average since `start`."""
    late = ex.select(call("less", ex.number(start), TIME), quantity, ZERO)
    return call("integral", late) / ex.number(end - start)


def switched(before: Expr, time: float, after: Expr) -> Expr:
    """Return an output that is `before` until this `time`, and `after` from then on."""
    return ex.select(call("less", TIME, ex.number(time)), before, after)
