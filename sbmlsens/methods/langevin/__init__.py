"""The chemical Langevin equation, differentiated along its paths.

Its steps are in `engines.stepped.langevin`. Here `job` runs and differentiates paths, `trial` sizes the steps, and
`bias` says how wrong the answer may be.
"""

from sbmlsens.methods.langevin.method import Langevin

__all__ = ["Langevin"]
