"""Describe a model to someone who did not write it."""

from collections.abc import Iterable, Iterator

from sympy import Expr

from sbmlsens.model import Model
from sbmlsens.network.calculus import Differentiator
from sbmlsens.network.dependence import indirect_inputs, obstacles, used_inputs
from sbmlsens.network.network import Channel, Event, Network
from sbmlsens.questions.conditions import Condition
from sbmlsens.sbml import format_formula
from sbmlsens.simulation.layout import Recipe
from sbmlsens.simulation.traced.layout import TracedLayout

_LONGEST_FORMULA = 2000
_MOST_TIMES = 8  # that are listed one by one


def describe(model: Model) -> str:
    """Return what will be simulated, and what can be differentiated."""
    lines = [repr(model)[1:-1]]
    for title, section in _sections(model).items():
        body = [f"  {line}" for line in section]
        lines += ["", title, *body] if body else []
    return "\n".join(lines)


def _sections(model: Model) -> dict[str, Iterable[str]]:
    network, differentiate = model._network, Differentiator()
    skipped = obstacles(network)
    return {
        "Conditions (the sections below describe the first)": _conditions(model),
        "Default times and outputs": _defaults(model._study.conditions[0]),
        "Species (molecules at time 0)": _species(model),
        "Channels (firings per unit time; a species' id stands for its count)": (
            line for channel in network.channels for line in _channel(channel, network, differentiate, skipped)
        ),
        "Events": (line for event in network.events for line in _event(event, network)),
        "Rate rules": (f"d {network.variables[i].id}/dt = {_text(rate, network)}" for i, rate in network.flows),
        "Parameters": _parameters(network, skipped),
        "Interpretations": model.notes,
    }


def _conditions(model: Model) -> Iterator[str]:
    """Each is built, so that what stands in the way of any is an error here too."""
    for condition in model._study.conditions:
        if condition.overrides is not None:
            network, _ = model._under(condition)
            values = (f"{name} = {value}" for name, value in condition.overrides.initial.items())
            yield f"{condition.name}: {', '.join(values) or 'as in the model'}"
            for observable in condition.observables:
                yield f"    {observable.label} = {observable.formula}, at {_times(observable.times)}"
            yield from (f"    {note}" for note in network.notes if note not in model._network.notes)


def _defaults(condition: Condition) -> Iterator[str]:
    if condition.overrides is None and condition.times:
        yield _times(condition.times)
        yield ", ".join(observable.label for observable in condition.observables) or "every species"


def _times(times: tuple[float, ...]) -> str:
    if len(times) > _MOST_TIMES:
        return f"{len(times):,} times from {times[0]:g} to {times[-1]:g}"
    return ", ".join(f"{time:g}" for time in times)


def kernel_listing(model: Model) -> str:
    """Return the model's part of its simulation kernel."""
    return TracedLayout(model._process, Recipe()).description()


def _text(expr: Expr, network: Network) -> str:
    text = format_formula(expr, network)
    return text if len(text) <= _LONGEST_FORMULA else f"{text[:_LONGEST_FORMULA]} ..."


def _aligned(rows: Iterable[tuple[str, float, str]]) -> list[str]:
    cells = [(name, f"{value:.10g}", remark) for name, value, remark in rows]
    widths = [max((len(row[column]) for row in cells), default=0) for column in (0, 1)]
    return [f"{name:{widths[0]}}  {value:>{widths[1]}}  {remark}".rstrip() for name, value, remark in cells]


def _species(model: Model) -> list[str]:
    network = model._network
    variables = {variable.id for variable in network.variables}
    remarks = {
        name: "" if name in variables else f"= {_text(count, network)}" for name, count in network.counts.items()
    }
    return _aligned((network.names.shown(name), count, remarks[name]) for name, count in model.initial_state.items())


def _channel(
    channel: Channel, network: Network, differentiate: Differentiator, skipped: dict[str, str]
) -> Iterator[str]:
    changes = ", ".join(
        f"{network.names.in_formula(network.variables[i].id)} {change:+d}" for i, change in channel.jump
    )
    reaction = channel.id.removesuffix("_forward").removesuffix("_backward")
    yield f"{network.names.in_formula(reaction)}{channel.id.removeprefix(reaction)}: {changes or 'changes nothing'}"
    yield f"    rate = {_text(channel.law, network)}"
    held = differentiate.symbols(channel.law)
    for given in network.inputs:
        if given.kind == "parameter" and given.symbol in held and given.id not in skipped:
            slope = _text(differentiate(channel.law, given.symbol), network)
            yield f"    d/d {network.names.in_formula(given.id)} = {slope}"


def _event(event: Event, network: Network) -> Iterator[str]:
    parts = {"when": event.trigger, "after": event.delay, "with priority": event.priority}
    yield f"{event.id}: " + ", ".join(
        f"{word} {_text(expr, network)}" for word, expr in parts.items() if expr is not None
    )
    for index, value in event.assignments:
        yield f"    {network.names.in_formula(network.variables[index].id)} = {_text(value, network)}"
    if event.initial_value:
        yield "    (does not fire if its trigger already holds at time 0)"


def _parameters(network: Network, skipped: dict[str, str]) -> list[str]:
    used, indirect = {given.id for given in used_inputs(network)}, indirect_inputs(network)
    rows = []
    for given in (given for given in network.inputs if given.kind in ("parameter", "variable", "stoichiometry")):
        if given.id in skipped:
            remark = f"skipped: {skipped[given.id]}"
        elif given.kind == "variable":
            remark = "events or a rate rule change it; name it to get the sensitivity to its starting value"
        else:
            remark = indirect.get(given.id, "") if given.id in used else "unused by the dynamics"
        rows.append((network.names.shown(given.id), given.value, remark))
    return _aligned(rows)
