"""Results: tables, files and plots."""

from sbmlsens.results.fisher import Fisher
from sbmlsens.results.fit import Fit
from sbmlsens.results.global_sensitivity import GlobalSensitivity
from sbmlsens.results.result import Result, Simulation, Trajectories

__all__ = ["Fisher", "Fit", "GlobalSensitivity", "Result", "Simulation", "Trajectories"]
