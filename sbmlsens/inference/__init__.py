"""From gradients to data: distributions, Fisher's information, and fitting."""

from sbmlsens.inference.comparison import compare
from sbmlsens.inference.distribution import histogram
from sbmlsens.inference.fitting import fit
from sbmlsens.inference.information import fisher
from sbmlsens.inference.objective import Objective
from sbmlsens.inference.observed_information import observed_fisher
from sbmlsens.inference.problem import Problem
from sbmlsens.inference.reading.description import Description

__all__ = ["Description", "Objective", "Problem", "compare", "fisher", "fit", "histogram", "observed_fisher"]
