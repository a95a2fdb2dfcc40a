"""Add a term of second order to a guide that reads the state.

Such a guide's weights are fixed at the start of a bin, and go stale as the bin's own firings move the state. For a
variance, that leaves about a fifth of the noise. A `Curvature` follows the direction in which they move the most.
"""

from dataclasses import replace

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.variance.guide import Curvature, StateGuide
from sbmlsens.methods.variance.guide_fit import Fit, regress_scales
from sbmlsens.methods.variance.survey import Survey
from sbmlsens.support.floats import TINY

_ROUNDS = 3  # of the power iteration, which starts close to the direction that it seeks
_MUST_LEAVE = 0.7  # of a target's variance on fresh paths, since the term makes each bin a little dearer


@np.errstate(all="ignore")
def with_curvature(fit: Fit, process: Process, survey: Survey, fresh: Survey, watch: Watch) -> Fit:
    """Return the fit with the term for the targets that it helps on `fresh` paths. It is fitted to the `survey`."""
    guide = fit.guide
    assert isinstance(guide, StateGuide)
    # The square of an integral that is sampled has the wrong mean, and no tally holds the squares of bursts.
    is_plain = np.array([not (c.burst or process.program.reads_time(c.shape)) for c in process.channels])
    curvatures = []
    weights = guide.at(0, survey.seen(0))
    residual = survey.outputs.copy()
    for b in range(guide.bins):
        watch.check()
        residual[-weights.shape[1] :] -= np.einsum("kgn,kn->gn", weights, survey.noise[b])
        later = guide.at(b + 1, survey.seen(b + 1))
        moves = np.zeros_like(weights)  # a target that ends with this bin has no later weights
        ended = weights.shape[1] - later.shape[1]
        moves[:, ended:] = later - weights[:, ended:]
        curvatures.append(_main_curvature(moves * is_plain[:, None, None], survey.noise[b], survey.firings[b]))
        weights = later
    curved = replace(guide, curvatures=tuple(curvatures))

    term = curved.second_order(survey, slice(None))
    if not (np.isfinite(term).all() and np.isfinite(residual).all()):
        return fit
    scales = 1 + regress_scales(term[:, None], residual - term, np.zeros((len(term), 1)))[:, 0]
    on_fresh = fresh.outputs - guide.martingale(fresh, slice(None))
    on_fresh -= scales[:, None] * curved.second_order(fresh, slice(None))
    helps = on_fresh.var(axis=1) < _MUST_LEAVE * fit.variance
    if not helps.any():
        return fit
    return Fit(
        guide=replace(guide, curvatures=tuple(c.scaled(np.where(helps, scales, 0.0)) for c in curvatures)),
        centre=np.where(helps, on_fresh.mean(axis=1), fit.centre),
        variance=np.where(helps, on_fresh.var(axis=1), fit.variance),
        plain_variance=fit.plain_variance,
    )


def _main_curvature(moves: np.ndarray, noise: np.ndarray, firings: np.ndarray) -> Curvature:
    """Regress the `moves` (channel, target, path) of the weights over a bin on its `noise`, along one direction.

    That is the leading eigenvector of the regression's matrix, scaled so that the noise along it has variance 1.
    """
    moves = moves - moves.mean(axis=2, keepdims=True)
    paths = noise.shape[1]
    most_moved = (moves.var(axis=2) * firings[:, None]).argmax(axis=0)
    along = noise[most_moved]  # (target, path)
    for _ in range(_ROUNDS):
        response = np.einsum("kgn,gn->kg", moves, along) / paths
        directions = response / (np.sqrt(firings @ response**2) + TINY)
        along = directions.T @ noise
    slopes = np.einsum("k,kg,kgn,gn->g", firings, directions, moves, along) / paths
    return Curvature(directions, slopes / 2)
