"""From a user's arguments to a labelled result: check them, answer each condition, and join the answers."""

from sbmlsens.analysis.condition import Interrupted
from sbmlsens.analysis.global_sensitivity import global_sensitivity
from sbmlsens.analysis.settings import Settings, split_options, takes_options
from sbmlsens.analysis.study import check_values, differentiate, over_conditions, simulate, trajectories

__all__ = [
    "Interrupted",
    "Settings",
    "check_values",
    "differentiate",
    "global_sensitivity",
    "over_conditions",
    "simulate",
    "split_options",
    "takes_options",
    "trajectories",
]
