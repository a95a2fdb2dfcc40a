"""From gradients to data: distributions, Fisher's information, and fitting."""

from sbmlsens.inference.data import model_for
from sbmlsens.inference.distribution import histogram
from sbmlsens.inference.fitting import fit
from sbmlsens.inference.information import fisher
from sbmlsens.inference.objective import Objective
from sbmlsens.inference.problem import Problem

__all__ = ["Objective", "Problem", "fisher", "fit", "histogram", "model_for"]
