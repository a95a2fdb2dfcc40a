"""Print what a run decided, and where its time went."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sbmlsens.errors import printable
from sbmlsens.results.scans import in_words
from sbmlsens.runtime.work import SECOND

_MOST_TARGETS = 12  # rows in the table of the guide, which shows the worst


def explain(run: Mapping[str, Any]) -> str:
    """Return the explanation in the record of a run, for each of its conditions or scanned points."""
    records = {f"Condition {name}": record for name, record in run.get("conditions", {}).items()}
    records |= {f"With {in_words(record['values'])}": record for record in run.get("points", ())}
    parts = []
    for title, record in (records or {"": run}).items():
        if "explanation" in record:  # a run that was stopped may not have reached every one
            parts.append("\n\n".join(filter(None, [title, *_sections(record["explanation"])])))
    return printable("\n\n".join(parts), keep="\n")


def _sections(explanation: Mapping[str, Any]) -> Iterator[str]:
    if pilot := explanation["pilot"]:
        yield f"The pilot ran {pilot['paths']:,} paths of about {pilot['steps']:,.0f} steps."
    yield _methods(explanation["parameters"])
    if explanation["jobs"]:
        yield _jobs(explanation["jobs"])
    if explanation["guide"]:
        yield _guide(explanation["guide"])
    seconds = explanation["seconds"]
    total = sum(seconds.values()) or 1.0
    rows = [(stage, f"{spent:.2f}", f"{spent / total:.0%}") for stage, spent in seconds.items()]
    yield _table("Where the time went", ("stage", "seconds", "share"), rows)


def _methods(parameters: Sequence[Mapping[str, Any]]) -> str:
    tried = list(dict.fromkeys(method for row in parameters for method in row["predicted_work"]))

    def predicted(row: Mapping[str, Any], method: str) -> str:
        if method not in row["predicted_work"]:
            return ""
        work = row["predicted_work"][method]
        return "unusable" if work is None else f"{work / SECOND:.2g}"

    rows = [
        (row["parameter"], row["method"], f"{row['samples']:,}", *(predicted(row, method) for method in tried))
        for row in parameters
    ]
    title = "The method for each parameter" + (", and the CPU seconds that it alone would need" if tried else "")
    return _table(title, ("parameter", "method", "samples", *tried), rows)


def _jobs(jobs: Sequence[Mapping[str, Any]]) -> str:
    rows = [
        (
            job["method"],
            str(job["parameters"]),
            f"{job['work_per_sample'] * 1e6 / SECOND:,.1f}",
            ", ".join(job["features"]),
        )
        for job in jobs
    ]
    return _table("The samples", ("method", "parameters", "µs each", "with"), rows)


def _guide(targets: Sequence[Mapping[str, Any]]) -> str:
    varying = [target for target in targets if target["variance_left"] is not None]
    worst = sorted(varying, key=lambda target: -target["variance_left"])[:_MOST_TARGETS]
    rows = [(target["output"], f"{target['time']:g}", f"{100 * target['variance_left']:.3g}%") for target in worst]
    title = "The variance left by the guide" + (f" (the worst {len(worst)})" if len(worst) < len(varying) else "")
    return _table(title, ("output", "time", "left"), rows)


def _table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in (header, *rows))
    return "\n".join([title, *(f"  {line}".rstrip() for line in lines)])
