"""Models that live in another simulator. Each is known by its methods, and is never changed."""

from typing import Any

from sbmlsens.errors import listing
from sbmlsens.model.conditions import Study
from sbmlsens.model.sbml import read_source, with_initial_assignments


def read_object(model: Any) -> Study | None:
    """Return the study of a RoadRunner instance or a COPASI model, or None for anything else."""
    if hasattr(model, "getCurrentSBML"):
        return _read_roadrunner(model)
    if hasattr(model, "saveModelToString"):
        return Study(read_source(model.saveModelToString().encode()))
    return None


def _read_roadrunner(runner: Any) -> Study:
    """Its current SBML has the current values, but has lost the initial assignments that derivatives go through."""
    current = read_source(runner.getCurrentSBML().encode())
    original = read_source(runner.getSBML().encode())
    source, stale = with_initial_assignments(current, original)
    if not stale:
        return Study(source)
    warning = (
        f"The current value of {listing(stale)} is not what its initial assignment gives, so it is taken as a "
        "number, and no sensitivity goes through it. To keep the assignment, set values with init(), or pass values=."
    )
    return Study(source, warnings=(warning,))
