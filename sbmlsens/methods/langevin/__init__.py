"""The chemical Langevin equation, differentiated along its paths.

`equation` holds its formulas, `step` traces one step and its adjoint, and `job` runs paths. `trial` sizes the steps,
and `bias` says how wrong the answer may be.
"""

from sbmlsens.methods.langevin.method import Langevin

__all__ = ["Langevin"]
