"""The linear noise approximation, with the next order of the mean.

`moments` writes its equations, `course` solves them, and `sweeps` differentiates the solution. `solution` puts these
together for one question. `error_terms` estimates what the equations leave out, `check` compares them with exact
paths, and `verdict` decides from both which rows have converged.

`fast_sets` uses the same equations, without noise, to find the channels that can be slowed.
"""

from sbmlsens.methods.lna.method import LNA, Attempt, attempt, warn_of_failure

__all__ = ["LNA", "Attempt", "attempt", "warn_of_failure"]
