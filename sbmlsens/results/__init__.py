"""Results: labelled tables, files and plots."""

from sbmlsens.results.result import Result, Simulation, Trajectories

__all__ = ["Result", "Simulation", "Trajectories"]
