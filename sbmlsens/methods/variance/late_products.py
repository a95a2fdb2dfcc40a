"""Carry the effect of delayed products back to their firing, as an adjoint goes backwards through bins of time."""

import numpy as np

from sbmlsens.engines.codegen.matrices import Matrix, dense, matrix
from sbmlsens.engines.codegen.process import Process

# Firings that stand for all in a bin: where they lie in it, and the quantiles of their delays, which are well mixed.
_PLACES_IN_BIN = (np.arange(16) + 0.5) / 16
_DELAY_CHANCES = _PLACES_IN_BIN[7 * np.arange(16) % 16]


class LateProducts:
    """Keeps what the products of each of the delayed `channels` do in each bin. There may be no such channel.

    An adjoint is (variable, target still ahead, ...), and an effect is (delayed channel, target still ahead, ...).
    `shape` is that of the axes after the first, with all targets.
    """

    def __init__(self, process: Process, edges: np.ndarray, shape: tuple[int, ...]) -> None:
        self._edges, self._changes = edges, process.drift()[1]
        self.channels = np.flatnonzero([channel.delay is not None for channel in process.channels])
        self._products = dense(process.late_stoichiometry()[:, self.channels])
        states = process.initial_state()[:, None].repeat(len(_PLACES_IN_BIN), axis=1)
        states[list(process.firing_chances)] = _DELAY_CHANCES
        self._delays = process.evaluate([c.delay.time for c in process.channels if c.delay], states, 0.0)
        self._effects = np.zeros((len(edges), len(self.channels), *shape))  # the last bin is past the horizon

    def changes_within(self, b: int) -> Matrix:
        """Return the matrix of the process's drift, less the share of the products that come after bin b."""
        if not self.channels.size:
            return self._changes
        variables, delayed = np.nonzero(self._products)
        later = self._products[variables, delayed] * (self._arrivals(b) > b).mean(axis=1)[delayed]
        return self._changes - matrix(variables, self.channels[delayed], later, self._changes.shape)

    def effect_after(self, b: int, ahead: int) -> np.ndarray:
        """Return the effect of that share, on the targets that are `ahead`."""
        own = np.arange(len(self.channels))[:, None]
        return np.asarray(self._effects[self._arrivals(b), own, self._effects.shape[2] - ahead :].mean(axis=1))

    def note(self, b: int, adjoint: np.ndarray) -> None:
        """Take the `adjoint` at the middle of bin b."""
        self._effects[b, :, self._effects.shape[2] - adjoint.shape[1] :] = np.tensordot(self._products.T, adjoint, 1)

    def _arrivals(self, b: int) -> np.ndarray:
        """Return the bins (delayed channel, firing) in which the products of some firings in bin b come."""
        fired = self._edges[b] + _PLACES_IN_BIN * (self._edges[b + 1] - self._edges[b])
        return np.searchsorted(self._edges, fired + self._delays).clip(min=b + 1) - 1
