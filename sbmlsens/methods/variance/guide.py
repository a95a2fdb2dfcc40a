"""The guide: weights w_k(t) that say what a firing of channel k at time t does to each target.

They make the control variate M = Σ_firings w_k - ∫ Σ_k λ_k w_k dt, a martingale. Any weights leave
the estimators unbiased; good ones take most of the noise away.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sbmlsens.engines.codegen.jit import compiled
from sbmlsens.methods.variance.features import Features
from sbmlsens.methods.variance.survey import Survey
from sbmlsens.support.floats import TINY

# When bins merge, one in which a channel never fired counts for this share of its busiest.
_IDLE_SHARE = 1e-9


class Curvature(NamedTuple):
    """A term q (D² - Σ_firings u_k²) for one bin, where D = Σ_firings u_k - ∫ Σ_k λ_k u_k dt over that bin.

    Its mean is 0, so M stays a martingale. `directions` is u, as (channel, target ahead), and `factors` is q.
    """

    directions: np.ndarray
    factors: np.ndarray

    def scaled(self, by_target: np.ndarray) -> "Curvature":
        return Curvature(self.directions, self.factors * by_target[len(by_target) - len(self.factors) :])

    def term(self, along: np.ndarray, firings: np.ndarray) -> np.ndarray:
        """Return it as (target ahead, path), given D and the bin's `firings` (channel, path)."""
        return self.factors[:, None] * (along**2 - np.einsum("kg,kn->gn", self.directions**2, firings))


@dataclass(frozen=True)
class Guide:
    """Weights that are constant between `edges`, which start at 0 and hold every output time.

    `weights[b]` is (channel, target), for the targets that are still ahead in bin b: the last ones.
    """

    edges: np.ndarray
    weights: tuple[np.ndarray, ...]

    @property
    def bins(self) -> int:
        return len(self.weights)

    def only(self, targets: np.ndarray) -> "Guide":
        """Return the guide with no weights for the targets that the mask leaves out."""
        return Guide(self.edges, tuple(w * targets[len(targets) - w.shape[1] :] for w in self.weights))

    def coarsened(self, times: np.ndarray, factor: int, firings: np.ndarray) -> "Guide":
        """Merge the bins before each output time, `factor` at a time, weighting each by its `firings`."""
        ends = np.union1d(0, np.searchsorted(self.edges, times))
        counted_back = (np.arange(end, start, -factor) for start, end in pairwise(ends))
        kept = np.unique(np.concatenate([[0], *counted_back]))
        activity = firings + _IDLE_SHARE * firings.max(axis=0) + TINY
        merged: list[Any] = []
        for start, end in pairwise(kept):
            shares = activity[start:end] / activity[start:end].sum(axis=0)
            merged.append(sum(w * share[:, None] for w, share in zip(self.weights[start:end], shares, strict=True)))
        return Guide(self.edges[kept], tuple(merged))

    def martingale(self, survey: Survey, part: slice) -> np.ndarray:
        """Return M (target, path) over a `part` of the bins of a survey, which may be finer than the guide's."""
        total = np.zeros_like(survey.outputs)
        noise = survey.noise[part]
        bins = np.searchsorted(self.edges, survey.edges[:-1][part], "right") - 1
        for b in np.unique(bins):
            total[-self.weights[b].shape[1] :] += self.weights[b].T @ noise[bins == b].sum(axis=0)
        return total

    def noise_shares(self, survey: Survey) -> np.ndarray:
        """Return each of the survey's bins' share of Var(M), summed over the targets."""
        variance = np.zeros((len(survey.firings), len(survey.outputs)))
        for survey_bin, b in enumerate(np.searchsorted(self.edges, survey.edges[:-1], "right") - 1):
            variance[survey_bin, -self.weights[b].shape[1] :] = survey.firings[survey_bin] @ self.weights[b] ** 2
        return (variance / (variance.sum(axis=0) + TINY)).sum(axis=1)

    def at(self, b: int, state: np.ndarray) -> np.ndarray:
        """Return the weights of bin b for paths that enter it in `state`. After the last bin no target is ahead."""
        return self.weights[b] if b < self.bins else np.zeros((len(self.weights[0]), 0))

    def curvature(self, b: int) -> Curvature | None:
        """Return the term of second order in bin b, if there is one."""
        return None

    def describe(self) -> str:
        return f"a guide of {self.bins} bins"


@dataclass(frozen=True)
class StateGuide(Guide):
    """A guide whose weights are linear in `features` of the state at the start of each bin.

    `weights[b]` is (channel, target, feature), and `at` gives (channel, target, path). A path's
    weights are known before the bin's firings, so M is still a martingale.
    `curvatures` has an entry for each bin, or none.
    """

    features: tuple[Features, ...]
    curvatures: tuple[Curvature, ...] = ()

    def only(self, targets: np.ndarray) -> "StateGuide":
        weights = tuple(w * targets[-w.shape[1] :, None] for w in self.weights)
        return replace(self, weights=weights, curvatures=tuple(c.scaled(targets) for c in self.curvatures))

    def martingale(self, survey: Survey, part: slice) -> np.ndarray:
        """The survey must have the guide's bins."""
        total = self.second_order(survey, part)
        for b in range(self.bins)[part]:
            weights = self.at(b, survey.seen(b))
            total[-weights.shape[1] :] += np.einsum("kgn,kn->gn", weights, survey.noise[b])
        return total

    def second_order(self, survey: Survey, part: slice) -> np.ndarray:
        """Return about the curvatures' share of M. A survey keeps only the mean of each integrated rate."""
        total = np.zeros_like(survey.outputs)
        for b, curvature in list(enumerate(self.curvatures))[part]:
            noise = survey.noise[b]
            firings = noise + survey.firings[b][:, None]
            total[-len(curvature.factors) :] += curvature.term(curvature.directions.T @ noise, firings)
        return total

    def curvature(self, b: int) -> Curvature | None:
        return self.curvatures[b] if self.curvatures else None

    def at(self, b: int, state: np.ndarray) -> np.ndarray:
        ahead = self.weights[b].shape[1] if b < self.bins else 0
        weights = np.zeros((len(self.weights[0]), ahead, state.shape[1]))
        if ahead:
            _combine(self.weights[b], self.features[b](state), weights)
        return weights

    def describe(self) -> str:
        return f"{super().describe()} that reads the state{', to second order' if self.curvatures else ''}"


@compiled
def _combine(coefficients: np.ndarray, features: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        for target in range(out.shape[1]):
            total = out[k, target]
            for f in range(len(features)):
                coefficient, feature = coefficients[k, target, f], features[f]
                if coefficient != 0:
                    for path in range(len(total)):
                        total[path] += coefficient * feature[path]
