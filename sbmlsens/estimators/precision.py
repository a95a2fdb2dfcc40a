"""How precise each entry has to be."""

from dataclasses import dataclass

import numpy as np

Z95 = 1.959963984540054
# The variance allows for this many samples of a kind not seen yet, as an interval for a proportion does.
UNSEEN = 2.0


def least_samples(cost: float) -> int:
    """Return the fewest samples that a run may stop at: more where they are cheap."""
    return int(np.clip(2e6 / cost, 128, 512))


@dataclass(frozen=True)
class Precision:
    """The 95% half-width that is asked for: relative, or absolute."""

    rtol: float = 0.05
    atol: float | None = None

    def negligible_below(self, estimate: np.ndarray, error: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the size under which an entry (target, column) does not matter.

        That is where |θ S| is under 1% of the largest for its target, less at a tighter rtol. `scale`
        is |θ| by column. The largest counts only as far as it is certain, and a parameter at 0 has
        no scale, so it is never negligible.
        """
        certain = np.nan_to_num(np.abs(estimate) - Z95 * error, nan=0.0).clip(min=0)
        largest = (certain * scale).max(axis=1, keepdims=True, initial=0.0)
        return min(0.01, self.rtol / 5) * largest / np.where(scale > 0, scale, np.inf)

    def asked(self, estimate: np.ndarray) -> np.ndarray:
        return np.maximum(self.rtol * np.abs(estimate), self.atol or 0.0)

    def allowed(self, estimate: np.ndarray, error: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the widest half-width at which each entry is done."""
        return np.maximum(self.asked(estimate), self.negligible_below(estimate, error, scale) - np.abs(estimate))
