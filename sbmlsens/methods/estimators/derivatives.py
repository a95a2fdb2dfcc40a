"""From the slopes that a kernel follows to the derivatives of the rates."""

import numpy as np

from sbmlsens.engines.codegen.matrices import entries
from sbmlsens.engines.codegen.process import Process


class Derivatives:
    """The sparse matrix that turns slopes into ∂λ/∂θ for some parameters.

    `term`, `column`, `channel` and `coefficient` list its nonzero elements, channel by channel;
    those of channel k run from `starts[k]` to `starts[k + 1]`.
    """

    def __init__(self, process: Process, columns: np.ndarray) -> None:
        self.column, self.term, self.coefficient = entries(process.coefficients[columns])
        self.term_channel = process.term_channels
        self.channel = self.term_channel[self.term]
        self.starts = np.searchsorted(self.channel, np.arange(len(process.channels) + 1))
        self.width = len(columns)

    def total(self, by_element: np.ndarray) -> np.ndarray:
        """Return the sum for each column."""
        return np.bincount(self.column, by_element, self.width)
