"""Features of a path's state, in which a guide's weights are linear.

They are a constant, the principal components of the root counts, products of the first few, and
bumps that share the cloud of paths among them. All are bounded, so a stray path gets no wild weight.
"""

from dataclasses import dataclass

import numpy as np

from sbmlsens.engines.codegen.jit import compiled

# More of any of these gained little on published oscillators, switches and stiff cascades.
_MOST_COMPONENTS = 12  # principal components
_MOST_SQUARED = 3  # the first components, whose products are features too
_MOST_PLACED = 5  # the first components, in whose space the bumps are placed
_MOST_BUMPS = 24

# A small survey gets fewer features: it must have so many paths for each.
_PATHS_PER_COMPONENT = 4
_PATHS_PER_SQUARED = 24
_PATHS_PER_BUMP = 12

_LEAST_VARIANCE = 1e-6  # a component with less is dropped, as a conserved total is
_FARTHEST = 4.0  # components are clipped at so many standard deviations
_WIDTH = 8.0  # a bump's squared width, in mean squared distances from a path to the nearest centre
_LEAST_DISTANCE = 1e-3  # keeps that width above 0 if every path lies on a centre
_BUMP_HEIGHT = 3.0  # so that the ridge holds a bump back about as much as a component


@dataclass(frozen=True)
class Features:
    """`whitening` (component, variable) acts on root counts less their `mean`.

    The bumps lie at `centres` (bump, component), and `reach` weighs each component's squared distance.
    """

    mean: np.ndarray
    whitening: np.ndarray
    squared: int
    centres: np.ndarray
    reach: np.ndarray

    @staticmethod
    def around(state: np.ndarray) -> "Features":
        """Return features that suit paths in this `state` (variable, path)."""
        paths = state.shape[1]
        roots = 2 * np.sqrt(np.abs(state) + 0.5)  # Poisson noise has variance 1 in these
        mean = roots.mean(axis=1)
        roots -= mean[:, None]
        variances, axes = np.linalg.eigh(roots @ roots.T / paths)
        kept = np.flatnonzero(variances > _LEAST_VARIANCE)[::-1][: min(_MOST_COMPONENTS, paths // _PATHS_PER_COMPONENT)]
        whitening = np.ascontiguousarray((axes[:, kept] / np.sqrt(variances[kept])).T)

        placed = (whitening[:_MOST_PLACED] @ roots).clip(-_FARTHEST, _FARTHEST)
        bumps = min(_MOST_BUMPS, paths // _PATHS_PER_BUMP) if kept.size else 0
        centres = placed[:, :bumps].T.copy()
        reach = variances[kept[:_MOST_PLACED]] / variances[-1]
        if centres.size:
            some = placed[:, : _PATHS_PER_BUMP * len(centres)]
            nearest = (reach @ (some - centres[:, :, None]) ** 2).min(axis=0)
            reach = reach / (_WIDTH * (nearest.mean() + _LEAST_DISTANCE))
        return Features(mean, whitening, min(_MOST_SQUARED, len(kept), paths // _PATHS_PER_SQUARED), centres, reach)

    def __len__(self) -> int:
        return 1 + len(self.whitening) + self.squared * (self.squared + 1) // 2 + len(self.centres)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """Return the array (feature, path). The first feature is 1."""
        out = np.zeros((len(self) + 1, state.shape[1]))
        _evaluate(state, self.mean, self.whitening, self.squared, self.centres, self.reach, out)
        return out[:-1]


MOST_FEATURES = 1 + _MOST_COMPONENTS + _MOST_SQUARED * (_MOST_SQUARED + 1) // 2 + _MOST_BUMPS


@compiled
def _evaluate(
    state: np.ndarray,
    mean: np.ndarray,
    whitening: np.ndarray,
    squared: int,
    centres: np.ndarray,
    reach: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out`, which is zero and has a last row to spare."""
    paths, spare = state.shape[1], out[len(out) - 1]
    for i in range(len(mean)):
        for path in range(paths):
            spare[path] = 2 * np.sqrt(abs(state[i, path]) + 0.5) - mean[i]
        for c in range(len(whitening)):
            component, share = out[1 + c], whitening[c, i]
            for path in range(paths):
                component[path] += share * spare[path]
    row = 1 + len(whitening)
    for c in range(1, row):
        for path in range(paths):
            out[c, path] = min(max(out[c, path], -_FARTHEST), _FARTHEST)
    for c in range(squared):
        for other in range(c + 1):
            product, first, second = out[row], out[1 + c], out[1 + other]
            for path in range(paths):
                product[path] = first[path] * second[path]
            row += 1

    for path in range(paths):
        out[0, path], spare[path] = 1.0, 0.0
    for b in range(len(centres)):
        bump = out[row + b]
        for c in range(len(reach)):
            component, centre, weight = out[1 + c], centres[b, c], reach[c]
            for path in range(paths):
                bump[path] += weight * (component[path] - centre) ** 2
        for path in range(paths):
            bump[path] = 1 / (1 + bump[path]) ** 4  # nearly a Gaussian, without the price of exp
            spare[path] += bump[path]
    for b in range(len(centres)):
        bump = out[row + b]
        for path in range(paths):
            bump[path] *= _BUMP_HEIGHT / spare[path]
