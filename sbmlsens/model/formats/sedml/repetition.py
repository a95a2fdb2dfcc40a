"""SED-ML's repeated tasks: scans of a value, and plain repeats of a random run."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sbmlsens.model.conditions import evenly_spaced, logarithmically_spaced
from sbmlsens.model.sbml import Editor
from sbmlsens.support import limits

_ID = re.compile(r"""\[\s*@id\s*=\s*['"](\w+)['"]\s*\]""")


@dataclass
class Repetition:
    """The tasks that wrap one task: `scans` set a value, from the innermost out, and `repeats` set none.

    `values` are those of the scans by id, from the outermost in. `undone` describes the scans that cannot be used.
    """

    scans: list[str] = field(default_factory=list)
    repeats: set[str] = field(default_factory=set)
    values: dict[str, tuple[float, ...]] = field(default_factory=dict)
    undone: list[str] = field(default_factory=list)


class _UnusableError(Exception):
    """The text says what a scan does that ours cannot."""


def parsed_target(target: str) -> tuple[list[str], str]:
    """Return the ids along an XPath, and the attribute at its end, which may be empty."""
    return _ID.findall(target), target.partition("/@")[2]


def repetition_of(task: str, tasks: Mapping[str, Mapping[str, Any]], editor: Editor) -> Repetition:
    """Follow the first usable scan of a task outward. A scan of a scan makes a grid."""
    found = Repetition()
    inner = {task}
    while inner:
        wrappers = [name for name, other in tasks.items() if len(other.get("repeats", ())) == 1]
        wrappers = [name for name in wrappers if tasks[name]["repeats"][0] in inner and name not in found.scans]
        repeats = {name for name in wrappers if not tasks[name]["settings"]} - found.repeats
        found.repeats |= repeats
        inner = repeats
        for name in (name for name in wrappers if tasks[name]["settings"]):
            try:
                id_, values = _scan(tasks[name], found.values, editor)
            except _UnusableError as reason:
                found.undone.append(f"the scan {name}, which {reason}")
                continue
            found.scans.append(name)
            found.values = {id_: values} | found.values
            inner = {name}
            break
    return found


def _scan(
    task: Mapping[str, Any], earlier: Mapping[str, tuple[float, ...]], editor: Editor
) -> tuple[str, tuple[float, ...]]:
    """Return the id that a repeated task sets, and its values. The scans inside it have the `earlier` ones."""
    if len(task["settings"]) > 1:
        raise _UnusableError("sets several values together")
    if not task["resets"]:
        raise _UnusableError("starts each run where the last one ended")
    (setting,) = task["settings"]
    if setting["formula"] != task["range"] or task["range"] not in task["ranges"]:
        raise _UnusableError("computes its values")
    path, attribute = parsed_target(setting["target"])
    id_ = editor.input_at(path, attribute) if path and not setting["symbol"] else None
    if id_ is None or id_ in earlier:
        raise _UnusableError("sets no parameter or initial value in the model's own units")
    most = limits.SCAN_POINTS // math.prod(map(len, earlier.values()))
    return id_, _values(task["ranges"][task["range"]], most)


def _values(span: Mapping[str, Any], most: int) -> tuple[float, ...]:
    if not span:
        raise _UnusableError("computes its values")
    count = len(span["values"]) if "values" in span else span["steps"] + 1
    if not 1 <= count <= most:
        raise _UnusableError(f"has no points, or over {limits.SCAN_POINTS:,}")
    given = span["values"] if "values" in span else [span["start"], span["end"]]
    is_logarithmic = span.get("type", "").lower().startswith("log")
    if not all(map(math.isfinite, given)) or (is_logarithmic and min(given) <= 0):
        raise _UnusableError("has values that are not usable")
    if "values" in span:
        return tuple(given)
    spaced = logarithmically_spaced if is_logarithmic else evenly_spaced
    return tuple(spaced(span["start"], span["end"], count))
