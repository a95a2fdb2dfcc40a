"""PEtab problems: each condition's observables, at their measurement times."""

from sbmlsens.model.formats.petab.measurements import read_data, with_starts
from sbmlsens.model.formats.petab.problem import is_problem, read_problem

__all__ = ["is_problem", "read_data", "read_problem", "with_starts"]
