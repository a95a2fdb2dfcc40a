"""The guide: weights w_k(t) that say what a firing of channel k at time t does to each target.

They make a martingale control variate. Any weights leave the estimators unbiased; good ones take
most of the noise away. They come from the adjoint of the mean drift, and are then scaled by
regression on pilot paths, which tames the adjoint where the model is far from linear.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import expm

from sbmlsens.codegen.process import Process

MOST_WEIGHTS = 25_000_000
_PATHS_PER_COEFFICIENT = 8
_JACOBIAN_PATHS = 128


@dataclass(frozen=True)
class Guide:
    """Weights that are constant between `edges`, which start at 0 and hold every output time.

    `weights[b]` is (channel, target), for the targets that are still ahead in bin b: the last ones.
    """

    edges: np.ndarray
    weights: tuple[np.ndarray, ...]

    def only(self, targets: np.ndarray) -> "Guide":
        """Return the guide with no weights for the targets that the mask leaves out."""
        return Guide(self.edges, tuple(w * targets[len(targets) - w.shape[1] :] for w in self.weights))

    def coarsened(self, times: np.ndarray, factor: int, firings: np.ndarray) -> "Guide":
        """Merge the bins before each output time, `factor` at a time, weighting each by its `firings`."""
        ends = np.union1d(0, np.searchsorted(self.edges, times))
        kept = np.unique(np.concatenate([[0], *(np.arange(end, start, -factor) for start, end in pairwise(ends))]))
        shares = firings + 1e-9 * firings.max(axis=0) + 1e-300
        merged: list[Any] = []
        for start, end in pairwise(kept):
            own = shares[start:end] / shares[start:end].sum(axis=0)
            merged.append(sum(w * share[:, None] for w, share in zip(self.weights[start:end], own, strict=True)))
        return Guide(self.edges[kept], tuple(merged))

    def martingale(self, starts: np.ndarray, noise: np.ndarray, targets: int) -> np.ndarray:
        """Return M (target, path) from the `noise` of finer bins that begin at `starts`."""
        total, bins = np.zeros((targets, noise.shape[2])), np.searchsorted(self.edges, starts, "right") - 1
        for b in np.unique(bins):
            total[len(total) - self.weights[b].shape[1] :] += self.weights[b].T @ noise[bins == b].sum(axis=0)
        return total


def bin_edges(times: np.ndarray, firings: float, targets: int) -> np.ndarray:
    """Return even bins that narrow toward each output time, where weights change fastest."""
    affordable = min(firings / (100 + 10 * targets), 128)
    width = times[-1] / max(np.clip(firings / 2, 8, 64), affordable)
    extra = max(affordable, 16) / len(times)  # narrower bins, for each output time
    narrowest = min(max(12 * times[-1] / firings, width / 2**extra), width)
    growth = np.clip(np.log(4 * width / narrowest) / extra, 0.08, 1) if narrowest else 1.0
    edges = [0.0]
    for start, end in pairwise([0.0, *times]):
        before = 0.0
        while before + (step := np.clip(growth * before, narrowest, width)) / 2 < end - start or not before:
            edges.append(end - before)
            before += step or np.inf
    return np.unique(edges)


def fit_guide(
    process: Process,
    times: np.ndarray,
    edges: np.ndarray,
    states: np.ndarray,
    noise: np.ndarray,
    firings: np.ndarray,
    outputs: np.ndarray,
) -> tuple[Guide, float]:
    """Return the guide, and the factor by which its own pilot understates the variance that it leaves.

    `states` is (edge, variable, path); `noise` is each channel's firings less its integrated rate,
    (bin, channel, path); `firings` is the mean integrated rate, (bin, channel).
    """
    jumps, count = process.jumps(), len(process.outputs)
    jacobians = jumps @ _rate_slopes(process, states[:, :, :_JACOBIAN_PATHS], edges)
    last_bins = np.searchsorted(edges, times) - 1
    adjoint = np.zeros((len(jumps), 0))
    weights: list[np.ndarray] = []
    with np.errstate(all="ignore"):
        for b in reversed(range(len(edges) - 1)):
            if b in last_bins:
                adjoint = np.hstack([_output_slopes(process, states[b + 1], edges[b + 1]), adjoint])
            half = _tamed(expm(_tamed((jacobians[b] + jacobians[b + 1]).T * (edges[b + 1] - edges[b]) / 4, 1e12)))
            middle = _tamed(half @ adjoint)
            weights.insert(0, jumps.T @ middle)
            adjoint = _tamed(half @ middle)

    groups = 0
    for i, last in enumerate(last_bins):
        if last >= 0:
            own = [w[:, w.shape[1] - (len(times) - i) * count :][:, :count] for w in weights[: last + 1]]
            targets = slice(i * count, (i + 1) * count)
            groups = _rescale(own, noise, firings, outputs[targets])
    paths = outputs.shape[1]
    return Guide(edges, tuple(weights)), (paths + groups) / (paths - groups)


def _tamed(array: np.ndarray, most: float = 1e60) -> np.ndarray:
    """The adjoint of an unstable mean state can overflow; regression needs only its direction."""
    return np.nan_to_num(array, nan=0.0).clip(-most, most)


def _difference(
    process: Process, nodes: list[int], state: np.ndarray, time: np.ndarray, i: int, step: float
) -> np.ndarray:
    """Return the mean slope of `nodes` over ±step in count i, by node and the leading axes of the state."""
    variables = dict(enumerate(state))
    above, below = state[i] + step, np.maximum(state[i] - step, 0)
    ends = [np.array(process.evaluate.run(nodes, variables | {i: end}, time)) for end in (above, below)]
    return np.nan_to_num((ends[0] - ends[1]) / (above - below), posinf=0.0, neginf=0.0).mean(axis=-1)


def _rate_slopes(process: Process, states: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the mean change in each rate per molecule, as (edge, channel, variable)."""
    slopes = np.zeros((len(edges), len(process.channels), len(process.variables)))
    reads = [process.program.variables(channel.rate) for channel in process.channels]
    by_variable = states.transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        for i in np.flatnonzero(process.whole).tolist():
            if readers := [k for k, read in enumerate(reads) if i in read]:
                nodes = [process.channels[k].rate for k in readers]
                slopes[:, readers, i] = _difference(process, nodes, by_variable, edges[:, None], i, 1.0).T
    return slopes


def _output_slopes(process: Process, state: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return (variable, output) slopes across the spread of the paths, which an indicator has too."""
    slopes = np.zeros((len(process.variables), len(process.outputs)))
    for o, output in enumerate(process.outputs):
        for i in process.program.variables(output):
            if process.whole[i]:
                slopes[i, o] = _difference(process, [output], state, time, i, max(round(state[i].std()), 1))[0]
    return slopes


def _rescale(weights: list[np.ndarray], noise: np.ndarray, firings: np.ndarray, outputs: np.ndarray) -> int:
    """Scale, in place, the `weights` (channel, output) of one output time. Return the coefficients fitted."""
    paths = outputs.shape[1]
    increments = np.stack([w.T @ noise[b] for b, w in enumerate(weights)], axis=1)
    expected = np.stack([firings[b] @ w**2 for b, w in enumerate(weights)], axis=1)
    # No single bin can explain more variance than the output has.
    excess = np.divide(
        expected,
        1.5 * outputs.var(axis=1)[:, None],
        out=np.ones_like(expected),
        where=np.ptp(outputs, axis=1)[:, None] > 0,
    )
    scales = 1 / np.sqrt(np.maximum(excess, 1))

    groups = max(min(len(weights), paths // _PATHS_PER_COEFFICIENT), 1)
    group = np.arange(len(weights)) * groups // len(weights)
    starts = np.searchsorted(group, np.arange(groups))
    design = np.add.reduceat(increments * scales[:, :, None], starts, axis=1)
    left = outputs - design.sum(axis=1)
    centred = design - design.mean(axis=2, keepdims=True)
    gram = centred @ centred.transpose(0, 2, 1)
    # Where the pilot saw less noise than the rates imply, the coefficient stays near 1.
    implied = paths * np.add.reduceat(expected * scales**2, starts, axis=1)
    diagonal = np.arange(groups)
    gram[:, diagonal, diagonal] = np.maximum(gram[:, diagonal, diagonal] * (1 + 1e-9), implied / 2) + 1e-300
    change = np.linalg.solve(gram, centred @ left[:, :, None])[:, :, 0].clip(-1, 2)
    for b, w in enumerate(weights):
        w *= scales[:, b] * (1 + change[:, group[b]])
    return groups
