"""Results: labelled tables, files and plots."""

from sbmlsens.results.result import Result, Simulation

__all__ = ["Result", "Simulation"]
