"""The conditions, species and parameters of a model."""

from collections.abc import Iterable, Iterator

from sbmlsens.analysis.inspection.laws import formula_text
from sbmlsens.analysis.model import Model
from sbmlsens.model.conditions import Condition
from sbmlsens.model.network.dependence import indirect_inputs, obstacles, used_inputs
from sbmlsens.model.network.network import Network
from sbmlsens.support.text import WIDTH, wrapped

ROOM = WIDTH - 2  # for a line under a title
_MOST_TIMES = 8  # that are listed one by one


def sections(model: Model) -> dict[str, Iterable[str]]:
    return {
        "Conditions (the other sections describe the first)": _fitted(_conditions(model)),
        "Default times and outputs": _fitted(_defaults(model._study.conditions[0])),
        "Species (molecules at time 0)": _fitted(_species(model)),
        "Parameters": _fitted(_parameters(model._network)),
    }


def _fitted(lines: Iterable[str]) -> Iterator[str]:
    for line in lines:
        yield from wrapped(line, further=" " * 8, width=ROOM).splitlines()


def _conditions(model: Model) -> Iterator[str]:
    """Describe each condition. Its network is built, so that `inspect` fails where a run would."""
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


def _aligned(rows: Iterable[tuple[str, float, str]]) -> list[str]:
    cells = [(name, f"{value:.10g}", remark) for name, value, remark in rows]
    widths = [max((len(row[column]) for row in cells), default=0) for column in (0, 1)]
    return [f"{name:{widths[0]}}  {value:>{widths[1]}}  {remark}".rstrip() for name, value, remark in cells]


def _species(model: Model) -> list[str]:
    network = model._network
    variables = {variable.id for variable in network.variables}
    remarks = {
        name: "" if name in variables else f"= {formula_text(count, network)}" for name, count in network.counts.items()
    }
    return _aligned((network.names.shown(name), count, remarks[name]) for name, count in model.initial_state.items())


def _parameters(network: Network) -> list[str]:
    skipped = obstacles(network)
    used = {given.id for given in used_inputs(network)}
    indirect = indirect_inputs(network)
    rows = []
    for given in network.inputs:
        if given.kind not in ("parameter", "variable", "stoichiometry"):
            continue
        if given.id in skipped:
            remark = f"skipped: {skipped[given.id]}"
        elif given.kind == "variable":
            remark = "events or a rate rule change it; name it to get the sensitivity to its starting value"
        else:
            remark = indirect.get(given.id, "") if given.id in used else "unused by the dynamics"
        rows.append((network.names.shown(given.id), given.value, remark))
    return _aligned(rows)
