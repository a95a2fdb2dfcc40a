"""Fit a guide whose weights depend on the state at the start of each bin.

The slope of E[f | x] is the mean, over the paths through x, of the adjoint along each path. One
path's adjoint has heavy tails and looks into the future, so it is capped and then regressed on
features of the state. Fresh paths choose among a few such fits, and say what the choice leaves.
"""

import numpy as np

from sbmlsens.engines.codegen.matrices import dense
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.variance.adjoint import output_slopes
from sbmlsens.methods.variance.features import MOST_FEATURES, Features
from sbmlsens.methods.variance.guide import StateGuide
from sbmlsens.methods.variance.guide_fit import Fit, regress_scales
from sbmlsens.methods.variance.late_products import LateProducts
from sbmlsens.methods.variance.linearised import Linearisation
from sbmlsens.methods.variance.survey import RIDGE, Survey
from sbmlsens.support.floats import TINY

# The share of a path's own adjoint that goes on to the bin before; the rest is replaced by its regression.
# Replacing some calms a stiff model, and blurs the phase of a noisy oscillator, so both are tried.
_KEPT_SHARES = np.array([0.9, 1.0])
_MOST_IN_A_BIN = 0.3  # of Var(f): the most noise that one path's adjoint may imply in one bin
_PENALTY = 1.0  # on each coefficient but the constant's, in paths
_SCALED_GROUPS = 16  # regression on f scales the bins in at most so many groups
_PATHS_PER_GROUP = 32  # a small survey gets fewer groups

# The work of a fit in each bin, from timings.
_PER_BIN = 4e5  # Python's
_PER_PATH = 300  # a path's features
_PER_SLOPE = 25  # one slope of a rate, on one path
_PER_CUBE = 0.03  # factorising a path's matrix, per cube of its size
_PER_SQUARE = 2  # solving with that matrix for one target, per square of its size


def fit_work(process: Process, bins: int, paths: int, targets: int) -> float:
    """Return about the work of `fit_state_guide`."""
    size = len(process.variables)
    slopes = sum(len(process.program.variables(channel.rate)) for channel in process.channels)
    solving = _PER_CUBE * size**3 + targets * (_PER_SQUARE * size**2 + len(process.channels) + MOST_FEATURES)
    return bins * (_PER_BIN + paths * (_PER_PATH + _PER_SLOPE * slopes + solving))


@np.errstate(all="ignore")
def fit_state_guide(process: Process, times: np.ndarray, survey: Survey, fresh: Survey, watch: Watch) -> Fit | None:
    """Return the guide that does best on the `fresh` paths, which have the same bins, or None on overflow."""
    plain_variance = np.concatenate([survey.outputs, fresh.outputs], axis=1).var(axis=1)
    if not np.isfinite(plain_variance).all():
        return None
    try:
        features, jumps, coefficients, increments = _backwards(process, times, survey, plain_variance, watch)
        scales = np.stack([_scales(of_share, survey.outputs) for of_share in increments])
    except np.linalg.LinAlgError:
        return None

    # Each candidate is one of _KEPT_SHARES, as fitted or with its bins scaled.
    scales = np.concatenate([np.ones_like(scales), scales])
    shares = np.tile(np.arange(len(_KEPT_SHARES)), 2)
    residuals = np.repeat(fresh.outputs[None], len(scales), axis=0)
    for b, (in_bin, at_start) in enumerate(zip(coefficients, features, strict=True)):
        ahead = in_bin.shape[1]
        on_fresh = _increment(in_bin, at_start(fresh.seen(b)), jumps[b] @ fresh.noise[b])
        residuals[:, -ahead:] -= scales[:, -ahead:, b, None] * on_fresh[shares]
    best = np.nan_to_num(residuals.var(axis=2), nan=np.inf).argmin(axis=0)
    targets = np.arange(len(best))

    weights = []
    for b, in_bin in enumerate(coefficients):
        ahead = targets[-in_bin.shape[1] :]
        chosen = in_bin[shares[best[ahead]], np.arange(len(ahead))] * scales[best[ahead], ahead, b, None, None]
        weights.append(np.ascontiguousarray(np.einsum("ik,gif->kgf", jumps[b], chosen)))
    residual = residuals[best, targets]
    if not all(np.isfinite(array).all() for array in (*weights, residual)):
        return None
    guide = StateGuide(survey.edges, tuple(weights), tuple(features))
    return Fit(guide, residual.mean(axis=1), residual.var(axis=1), plain_variance)


def _backwards(
    process: Process, times: np.ndarray, survey: Survey, variance: np.ndarray, watch: Watch
) -> tuple[list[Features], list[np.ndarray], list[np.ndarray], np.ndarray]:
    """Return each bin's features, its jumps (row, channel), their coefficients, and M's increments.

    A row is a variable, or the products of a delayed channel that come after the bin. The coefficients are
    (share, target ahead, row, feature), and the increments (share, target, bin, path).
    """
    variables = len(process.variables)
    late = LateProducts(process, survey.edges, (len(variance), len(_KEPT_SHARES), survey.paths))
    late_rows = 1.0 * (late.channels[:, None] == np.arange(len(process.channels)))
    bins = len(survey.edges) - 1
    linearisation = Linearisation(process, survey)
    last_bins = np.searchsorted(survey.edges, times) - 1
    adjoint = np.zeros((len(_KEPT_SHARES), 0, variables, survey.paths))
    increments = np.zeros((len(_KEPT_SHARES), len(variance), bins, survey.paths))
    features: list[Features] = []
    jumps_by_bin: list[np.ndarray] = []
    coefficients: list[np.ndarray] = []
    for b in reversed(range(bins)):
        watch.check()
        if b in last_bins:
            slopes = output_slopes(process, survey.states[b + 1], survey.edges[b + 1]).transpose(1, 0, 2)
            adjoint = np.concatenate([np.broadcast_to(slopes, (len(adjoint), *slopes.shape)), adjoint], axis=1)
        ahead = adjoint.shape[1]
        changes = dense(late.changes_within(b))
        jumps = np.vstack([changes[:, : len(process.channels)], late_rows])
        diffusion = (jumps * survey.firings[b]) @ jumps.T
        later = late.effect_after(b, ahead).swapaxes(0, 2)
        by_channel = {k: later[:, :, n].reshape(-1, survey.paths) for n, k in enumerate(late.channels.tolist())}
        crossed = linearisation.cross(b, adjoint.reshape(-1, *adjoint.shape[2:]), changes, by_channel)
        by_row = (np.concatenate([p.reshape(adjoint.shape), later], axis=2) for p in crossed)
        middle, start = (_capped(p, diffusion, variance[-ahead:]) for p in by_row)
        start = start[:, :, :variables]
        late.note(b, middle[:, :, :variables].swapaxes(0, 2))

        jumps_by_bin.insert(0, jumps)
        features.insert(0, Features.around(survey.seen(b)))
        design = features[0](survey.seen(b))
        penalty = np.diag([RIDGE, *[_PENALTY] * (len(design) - 1)])
        inverse = np.linalg.inv(design @ design.T + penalty)
        coefficients.insert(0, middle @ design.T @ inverse)
        increments[:, -ahead:, b] = _increment(coefficients[0], design, jumps @ survey.noise[b])
        regressed = start @ design.T @ inverse @ design
        adjoint = regressed + _KEPT_SHARES[:, None, None, None] * (start - regressed)
    return features, jumps_by_bin, coefficients, increments


def _capped(adjoint: np.ndarray, diffusion: np.ndarray, variance: np.ndarray) -> np.ndarray:
    implied = ((diffusion @ adjoint) * adjoint).sum(axis=2, keepdims=True)
    most = np.where(variance > 0, _MOST_IN_A_BIN * variance, np.inf)[:, None, None]
    return adjoint * np.sqrt(np.fmin(most / (np.abs(implied) + TINY), 1.0))


def _increment(coefficients: np.ndarray, design: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return M's increment (share, target, path) over a bin, given its `noise` by variable."""
    return (coefficients @ design * noise).sum(axis=2)


def _scales(increments: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Return the factor (target, bin) that regression gives to the increments (target, bin, path) of M."""
    bins, paths = increments.shape[1:]
    groups = max(min(_SCALED_GROUPS, bins, paths // _PATHS_PER_GROUP), 1)
    group_of = np.arange(bins) * groups // bins
    design = np.add.reduceat(increments, np.searchsorted(group_of, np.arange(groups)), axis=1)
    return 1 + regress_scales(design, outputs - design.sum(axis=1), np.zeros(design.shape[:2]))[:, group_of]
