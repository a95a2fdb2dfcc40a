"""Finite differences with independent random numbers."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.engines.streams import branch
from sbmlsens.methods.differences.quotient import FiniteDifference


@dataclass(frozen=True, kw_only=True)
class IRN(FiniteDifference):
    """Two independent runs, as one would do round any simulator. Use it for comparison.

    The options are `step`, `relative` and `central`; see `FiniteDifference`.
    """

    name = "irn"

    def streams(self, stream: np.ndarray) -> list[np.ndarray]:
        return [stream, branch(stream, 1)]
