"""What the expansion of the laws leaves out: higher orders, kinks, and the guards that keep counts from going negative.

Clouds of whole counts are drawn about the course. Their exact mean drift, less the expansion's for the same clouds,
is a force that the equations lack. It is 0 for mass action, and its effect follows from the drift's Jacobian.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.methods.lna.course import Course
from sbmlsens.methods.lna.layout import MomentLayout
from sbmlsens.model.network.expressions import COMPARISONS

_MOMENTS_OF_TIME, _PAIRS = 48, 32  # the clouds, and the mirrored pairs of states in each
_LOOKS_AT_LAWS = 200  # in the horizon, enough for a few swings
_WORK_A_CUBE = 10  # of the number of variables, for a Lyapunov equation
_TRACE = 1e-6  # molecules: a condition such as X > 0 is not taken to switch below this


def residual_effect(course: Course, times: np.ndarray) -> np.ndarray:
    """Return, by target, about what the outputs miss."""
    moments, means = course.moments, course.moments.layout.means
    stops = {stop.time: stop for stop in course.stops}
    rates, jumps = [channel.rate for channel in moments.process.channels], moments.process.jumps()
    outputs = moments.process.outputs
    reading, clouds = moments.reading(outputs), _Clouds(moments.layout, moments.process.whole)
    missing, found = np.zeros(moments.layout.variables), []

    def read(time: float) -> None:
        state = course.state(time)
        cloud, its_moments = clouds.about(state)
        own = moments.process.evaluate.over_paths(outputs, cloud, time) - reading(time, its_moments)
        found.append(own + reading.jacobian(time, state)[:, means] @ missing)

    if times[0] == 0:
        found.append(np.zeros(len(outputs)))
    for begin, end in pairwise(_edges(course, times)):
        moments.watch.check()
        middle = (begin + end) / 2
        cloud, its_moments = clouds.about(state := course.state(middle))
        expanded = moments.motion(middle, its_moments)
        force = jumps @ moments.process.evaluate(rates, cloud, middle).mean(axis=1)
        force -= expanded[means] + expanded[moments.layout.shifts]
        drift = moments.motion.jacobian(middle, state)[means, means].toarray()
        missing = _driven(missing, drift, force, end - begin)
        for jump in stops[end].jumps if end in stops else ():
            missing = jump[means, means] @ missing
        if end in times:
            read(end)
    return np.nan_to_num(np.abs(found).ravel(), nan=np.inf, posinf=np.inf)


def residual_in_covariances(course: Course, times: np.ndarray) -> np.ndarray:
    """Return, by target, about what the outputs miss because the covariances follow the laws' slopes at one point.

    Over the spread of the counts a steep law has another slope than at their mean, even where it has no curvature.
    """
    moments, layout = course.moments, course.moments.layout
    stops = {stop.time: stop for stop in course.stops}
    rates, jumps = [channel.rate for channel in moments.process.channels], moments.process.jumps()
    reading, clouds = moments.reading(moments.process.outputs), _Clouds(layout, moments.process.whole)
    missing, found = np.zeros(len(layout.pairs[0])), [np.zeros(len(moments.process.outputs))] * int(times[0] == 0)
    for begin, end in pairwise(_edges(course, times)):
        moments.watch.work += _WORK_A_CUBE * layout.variables**3
        moments.watch.check()
        middle, length = (begin + end) / 2, end - begin
        cloud, its_moments = clouds.about(state := course.state(middle))
        firings = moments.process.evaluate(rates, cloud, middle)
        deviation = cloud - cloud.mean(axis=1, keepdims=True)
        its_moments[layout.covariances] = (deviation @ deviation.T)[layout.pairs] / cloud.shape[1]
        pull = jumps @ firings @ deviation.T / cloud.shape[1]
        exact = pull + pull.T + (jumps * firings.mean(axis=1)) @ jumps.T
        force = exact[layout.pairs] - moments.motion(middle, its_moments)[layout.covariances]
        if not np.isfinite(force).all():
            return np.full(len(times) * len(moments.process.outputs), np.inf)
        drift = moments.motion.jacobian(middle, state)[layout.means, layout.means].toarray()
        implicit_step = np.eye(layout.variables) / 2 - length * drift
        missing = solve_continuous_lyapunov(implicit_step, (missing + length * force)[layout.packed])[layout.pairs]
        for jump in stops[end].jumps if end in stops else ():
            missing = jump[layout.covariances, layout.covariances] @ missing
        if end in times:
            found.append(reading.jacobian(end, course.state(end))[:, layout.covariances] @ missing)
    return np.nan_to_num(np.abs(found).ravel(), nan=np.inf, posinf=np.inf)


def _edges(course: Course, times: np.ndarray) -> np.ndarray:
    """Return the times between which one cloud is drawn."""
    knots = course.knots()[0]
    edges = np.union1d(knots[:: len(knots) // _MOMENTS_OF_TIME + 1], [*(stop.time for stop in course.stops), *times])
    return edges[edges <= times[-1]]


def bending(course: Course, times: np.ndarray) -> np.ndarray:
    """Return, as (2, time, channel), the firings so far that the laws' curvature adds or takes, and all firings."""
    moments, layout, process = course.moments, course.moments.layout, course.moments.process
    reading = moments.reading([channel.unguarded for channel in process.channels])
    knots = course.knots()[0]
    edges = np.union1d(knots[:: len(knots) // _LOOKS_AT_LAWS + 1], [0.0, *times])
    sizes = np.zeros((len(edges), 2, len(process.channels)))
    for size, (begin, end) in zip(sizes[1:], pairwise(edges), strict=True):
        middle = (begin + end) / 2
        state = course.state(middle).copy()
        state[layout.shifts] = 0.0
        with_spread = reading(middle, state)
        state[layout.covariances] = 0.0
        plain = reading(middle, state)
        size[:] = np.nan_to_num(np.abs([with_spread - plain, plain]), posinf=0.0) * (end - begin)
    scales = np.abs(process.evaluate.constant([channel.scale for channel in process.channels]))
    return np.cumsum(sizes * scales, axis=0)[np.searchsorted(edges, times)].transpose(1, 0, 2)


def crosses_a_step(course: Course) -> str | None:
    """Return a channel whose law jumps where the mean field crosses a step. Derivatives miss that time's shift."""
    process, scope = course.moments.process, course.moments.scope
    times, means = course.knots()
    means = np.where(np.array(process.whole)[:, None], means.clip(min=_TRACE), means)
    for channel in process.channels:
        steps = scope.thresholds(channel.unguarded)
        if any(_jumps_at(step, channel.unguarded, process, means, times) for step in steps):
            return channel.id
    return None


def _jumps_at(step: Node, law: Node, process: Process, means: np.ndarray, times: np.ndarray) -> bool:
    """A law that only has a kink at a condition has two branches that cross there."""
    program = process.program
    crossings = np.flatnonzero(np.diff(process.evaluate([step], means, times)[0]))
    if not crossings.size or program.instructions[step][0] not in COMPARISONS:
        return bool(crossings.size)
    branches = [program.rewritten(law, {step: truth}.get) for truth in (program.zero, program.one)]
    gap = np.diff(process.evaluate(branches, means, times), axis=0)[0]
    return not (gap[crossings] * gap[crossings + 1] <= 0).all()


def _driven(start: np.ndarray, drift: np.ndarray, force: np.ndarray, length: float) -> np.ndarray:
    """Solve x' = drift x + force."""
    size = np.abs(force).max(initial=0.0) * length or 1.0
    if not np.isfinite(size):
        return np.full(len(start), np.nan)
    system = np.zeros((len(start) + 1, len(start) + 1))
    system[:-1, :-1], system[:-1, -1] = drift * length, force * length / size
    return (expm(system) @ np.append(start, size))[:-1]


class _Clouds:
    """Draws states from a fixed seed, so that the check is the same in every run."""

    def __init__(self, layout: MomentLayout, whole: Sequence[bool]) -> None:
        self._layout, self._whole, self._random = layout, np.array(whole)[:, None], np.random.default_rng(0)

    def about(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return states (variable, path) with about the moments in `state`, and their own moments about its φ."""
        layout, field = self._layout, state[self._layout.means, None]
        variances, axes = np.linalg.eigh(layout.covariance(state))
        noise = (axes * np.sqrt(variances.clip(min=0))) @ self._random.standard_normal((layout.variables, _PAIRS))
        noise[layout.variances(state) == 0] = 0.0
        cloud = field + state[layout.shifts, None] + np.hstack([noise, -noise])
        chance = self._random.random((layout.variables, _PAIRS))
        cloud = np.where(self._whole, np.floor(cloud + np.hstack([chance, 1 - chance])).clip(min=0), cloud)
        own, deviation = state.copy(), cloud - field
        own[layout.shifts] = deviation.mean(axis=1)
        own[layout.covariances] = (deviation @ deviation.T)[layout.pairs] / cloud.shape[1]
        return cloud, own
