"""Pilot paths, which all variance reduction is fitted to."""

from dataclasses import dataclass

import numpy as np

# Added to a Gram matrix's diagonal, as a share of it, so that features that are collinear leave it invertible.
RIDGE = 1e-9


@dataclass(frozen=True)
class Survey:
    """Paths seen at the `edges` of bins of time, which start at 0 and hold every output time."""

    edges: np.ndarray
    states: np.ndarray  # (edge, variable, path)
    waiting: np.ndarray  # (edge, queue, path): the entries in the kernel's queues
    noise: np.ndarray  # (bin, channel, path): the firings, less the integrated rate
    firings: np.ndarray  # (bin, channel): the mean integrated rate
    outputs: np.ndarray  # (target, path)
    scores: np.ndarray  # (time, parameter, path): Z at each output time, kept for the first survey alone
    exposure: np.ndarray  # (edge, parameter): the mean of ∫ Σ |∂λ| dt
    information: np.ndarray  # (edge, parameter): the mean of ∫ Σ ∂λ²/λ dt
    steps: float  # of one path
    work: float  # of one path

    @property
    def paths(self) -> int:
        return self.outputs.shape[1]

    def seen(self, edge: int) -> np.ndarray:
        """Return all that a guide may read of the paths at an edge, as `Paths.seen` does."""
        return np.vstack([self.states[edge], self.waiting[edge]])

    def at(self, times: np.ndarray, by_edge: np.ndarray) -> np.ndarray:
        """Return the rows of an array (edge, ...) for `times`, which are among the edges."""
        return by_edge[np.searchsorted(self.edges, times)]
