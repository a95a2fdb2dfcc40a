"""The formulas that will be simulated."""

from collections.abc import Iterable, Iterator

from sympy import Expr, Symbol

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator
from sbmlsens.model.network.dependence import obstacles
from sbmlsens.model.network.draws import Draw
from sbmlsens.model.network.network import Channel, Event, Network
from sbmlsens.model.network.products import DRAWN, Jump
from sbmlsens.model.sbml import format_formula

_LONGEST_FORMULA = 2000  # characters that are shown


def sections(network: Network, with_derivatives: bool) -> dict[str, Iterable[str]]:
    return {
        "Channels (firings per unit time; a species' id stands for its count)": _channels(network, with_derivatives),
        "Events": (line for event in network.events for line in _event(event, network)),
        "Rate rules": (f"d {network.variables[i].id}/dt = {formula_text(rate, network)}" for i, rate in network.flows),
    }


def formula_text(expr: Expr, network: Network) -> str:
    text = format_formula(expr, network)
    return text if len(text) <= _LONGEST_FORMULA else f"{text[:_LONGEST_FORMULA]} ..."


def _channels(network: Network, with_derivatives: bool) -> Iterator[str]:
    differentiate = Differentiator()
    skipped = obstacles(network)
    parameters = [given for given in network.inputs if given.kind == "parameter" and given.id not in skipped]
    for channel in network.channels:
        yield _heading(channel, network)
        yield f"    rate = {formula_text(channel.law, network)}"
        yield from _products(channel, network)
        if not with_derivatives:
            continue
        symbols = differentiate.symbols(channel.law)
        for given in parameters:
            if given.symbol in symbols:
                slope = formula_text(differentiate(channel.law, given.symbol), network)
                yield f"    d/d {network.names.in_formula(given.id)} = {slope}"


def _heading(channel: Channel, network: Network) -> str:
    names = network.names
    changes = _changes(channel.jump, network)
    nothing = "" if channel.changes else "changes nothing"
    reaction = channel.id.removesuffix("_forward").removesuffix("_backward")
    return f"{names.in_formula(reaction)}{channel.id.removeprefix(reaction)}: {changes or nothing}".rstrip()


def _changes(jump: Jump, network: Network) -> str:
    return ", ".join(f"{network.names.in_formula(network.variables[i].id)} {change:+d}" for i, change in jump)


def _products(channel: Channel, network: Network) -> Iterator[str]:
    def text(formula: Expr, draw: Draw | None) -> str:
        if draw is None:
            return formula_text(formula, network)
        call = f"{draw.law}({', '.join(formula_text(argument, network) for argument in draw.arguments)})"
        return formula_text(ex.substitute(formula, {DRAWN: Symbol(call)}), network)

    if burst := channel.burst:
        size = text(burst.least + burst.step * DRAWN, burst.draw)
        yield f"    burst: {_changes(burst.products, network)}, times {size}"
    if delay := channel.delay:
        products = filter(None, [_changes(delay.products, network), "the burst" if burst else ""])
        yield f"    after a delay of {text(delay.formula, delay.draw)}: {' and '.join(products)}"


def _event(event: Event, network: Network) -> Iterator[str]:
    parts = {"when": event.trigger, "after": event.delay, "with priority": event.priority}
    yield f"{event.id}: " + ", ".join(
        f"{word} {formula_text(expr, network)}" for word, expr in parts.items() if expr is not None
    )
    for index, value in event.assignments:
        yield f"    {network.names.in_formula(network.variables[index].id)} = {formula_text(value, network)}"
    if event.initial_value:
        yield "    (does not fire if its trigger already holds at time 0)"
