"""What the expansion of the laws leaves out: higher orders, kinks, and the guards that keep counts from going negative.

Clouds of whole counts are drawn about the course. Their exact mean drift, less the expansion's for the same clouds,
is a force that the equations lack. It is 0 for mass action, and its effect follows from the drift's Jacobian.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node
from sbmlsens.methods.lna.course import Course
from sbmlsens.methods.lna.layout import MomentLayout
from sbmlsens.model.network.expressions import COMPARISONS

_CLOUDS = 48  # about so many are drawn along the course
_PAIRS = 32  # of mirrored states in a cloud
_LOOKS_AT_LAWS = 200  # along the course, enough for a few swings
_WORK_PER_CUBE = 10  # of the number of variables, for a Lyapunov equation
_TRACE = 1e-6  # molecules: a condition such as X > 0 is not taken to switch below this


def residual_effect(course: Course, times: np.ndarray) -> np.ndarray:
    """Return, by target, about what the outputs miss."""
    moments = course.moments
    process, layout = moments.process, moments.layout
    means = layout.means
    events = {stop.time: stop.event_jacobians for stop in course.stops}
    rates = [channel.rate for channel in process.channels]
    jumps = process.jumps()
    reading = moments.reading(process.outputs)
    clouds = _Clouds(layout, process.whole)

    missing = np.zeros(layout.variables)  # from the means
    by_time = [np.zeros(len(process.outputs))] if times[0] == 0 else []
    for begin, end in pairwise(_time_grid(course, times, _CLOUDS, events)):
        moments.watch.check()
        middle = (begin + end) / 2
        state = course.state(middle)
        cloud, cloud_moments = clouds.about(state)
        expanded = moments.time_derivative(middle, cloud_moments)
        force = jumps @ process.evaluate(rates, cloud, middle).mean(axis=1)
        force -= expanded[means] + expanded[layout.shifts]
        drift = moments.time_derivative.jacobian(middle, state)[means, means].toarray()
        missing = _driven(missing, drift, force, end - begin)
        for event in events.get(end, ()):
            missing = event[means, means] @ missing
        if end in times:
            state = course.state(end)
            cloud, cloud_moments = clouds.about(state)
            of_outputs = process.evaluate.over_paths(process.outputs, cloud, end) - reading(end, cloud_moments)
            by_time.append(of_outputs + reading.jacobian(end, state)[:, means] @ missing)
    return np.nan_to_num(np.abs(by_time).ravel(), nan=np.inf, posinf=np.inf)


def residual_in_covariances(course: Course, times: np.ndarray) -> np.ndarray:
    """Return, by target, about what the outputs miss because the covariances follow the laws' slopes at one point.

    Over the spread of the counts a steep law has another slope than at their mean, even where it has no curvature.
    """
    moments = course.moments
    process, layout = moments.process, moments.layout
    events = {stop.time: stop.event_jacobians for stop in course.stops}
    rates = [channel.rate for channel in process.channels]
    jumps = process.jumps()
    reading = moments.reading(process.outputs)
    clouds = _Clouds(layout, process.whole)

    missing = np.zeros(len(layout.pairs[0]))  # from the covariances
    by_time = [np.zeros(len(process.outputs))] if times[0] == 0 else []
    for begin, end in pairwise(_time_grid(course, times, _CLOUDS, events)):
        moments.watch.work += _WORK_PER_CUBE * layout.variables**3
        moments.watch.check()
        middle = (begin + end) / 2
        length = end - begin
        state = course.state(middle)
        cloud, cloud_moments = clouds.about(state)
        firings = process.evaluate(rates, cloud, middle)
        deviation = cloud - cloud.mean(axis=1, keepdims=True)
        cloud_moments[layout.covariances] = (deviation @ deviation.T)[layout.pairs] / cloud.shape[1]
        drift_covariance = jumps @ firings @ deviation.T / cloud.shape[1]
        exact = drift_covariance + drift_covariance.T + (jumps * firings.mean(axis=1)) @ jumps.T
        force = exact[layout.pairs] - moments.time_derivative(middle, cloud_moments)[layout.covariances]
        if not np.isfinite(force).all():
            return np.full(len(times) * len(process.outputs), np.inf)
        drift = moments.time_derivative.jacobian(middle, state)[layout.means, layout.means].toarray()
        implicit_step = np.eye(layout.variables) / 2 - length * drift
        missing = solve_continuous_lyapunov(implicit_step, (missing + length * force)[layout.packed])[layout.pairs]
        for event in events.get(end, ()):
            missing = event[layout.covariances, layout.covariances] @ missing
        if end in times:
            by_time.append(reading.jacobian(end, course.state(end))[:, layout.covariances] @ missing)
    return np.nan_to_num(np.abs(by_time).ravel(), nan=np.inf, posinf=np.inf)


def firings_from_curvature(course: Course, times: np.ndarray) -> np.ndarray:
    """Return, as (2, time, channel), the firings so far that the laws' curvature adds or takes, and all firings."""
    moments = course.moments
    process, layout = moments.process, moments.layout
    reading = moments.reading([channel.unguarded for channel in process.channels])
    grid = _time_grid(course, times, _LOOKS_AT_LAWS)
    sizes = np.zeros((len(grid), 2, len(process.channels)))
    for size, (begin, end) in zip(sizes[1:], pairwise(grid), strict=True):
        middle = (begin + end) / 2
        state = course.state(middle).copy()
        state[layout.shifts] = 0.0
        with_spread = reading(middle, state)
        state[layout.covariances] = 0.0
        plain = reading(middle, state)
        size[:] = np.nan_to_num(np.abs([with_spread - plain, plain]), posinf=0.0) * (end - begin)
    scales = np.abs(process.evaluate.constant([channel.scale for channel in process.channels]))
    return np.cumsum(sizes * scales, axis=0)[np.searchsorted(grid, times)].transpose(1, 0, 2)


def _time_grid(course: Course, times: np.ndarray, count: int, more_times: Iterable[float] = ()) -> np.ndarray:
    """Return a grid from 0 to the last of the `times`, which holds them and up to `count` of the solver's knots."""
    knots = course.knots()[0]
    grid = np.union1d(knots[:: len(knots) // count + 1], [0.0, *more_times, *times])
    return grid[grid <= times[-1]]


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
    """Whether the mean field crosses a `step` at which the `law` jumps."""
    program = process.program
    crossings = np.flatnonzero(np.diff(process.evaluate([step], means, times)[0]))
    if not crossings.size or program.instructions[step][0] not in COMPARISONS:
        return bool(crossings.size)
    # A law that only has a kink at a condition has two branches that cross there.
    branches = [program.rewritten(law, {step: truth}.get) for truth in (program.zero, program.one)]
    gap = np.diff(process.evaluate(branches, means, times), axis=0)[0]
    return not (gap[crossings] * gap[crossings + 1] <= 0).all()


def _driven(start: np.ndarray, drift: np.ndarray, force: np.ndarray, length: float) -> np.ndarray:
    """Return x after a time of this `length`, where x' = drift x + force."""
    size = np.abs(force).max(initial=0.0) * length or 1.0
    if not np.isfinite(size):
        return np.full(len(start), np.nan)
    system = np.zeros((len(start) + 1, len(start) + 1))
    system[:-1, :-1] = drift * length
    system[:-1, -1] = force * length / size
    return (expm(system) @ np.append(start, size))[:-1]


class _Clouds:
    """Draws states from a fixed seed, so that the check is the same in every run."""

    def __init__(self, layout: MomentLayout, whole: Sequence[bool]) -> None:
        self._layout = layout
        self._whole = np.array(whole)[:, None]
        self._random = np.random.default_rng(0)

    def about(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return states (variable, path) with about the moments in `state`, and their own moments about its φ."""
        layout = self._layout
        mean_field = state[layout.means, None]
        variances, axes = np.linalg.eigh(layout.covariance(state))
        noise = (axes * np.sqrt(variances.clip(min=0))) @ self._random.standard_normal((layout.variables, _PAIRS))
        noise[layout.variances(state) == 0] = 0.0
        cloud = mean_field + state[layout.shifts, None] + np.hstack([noise, -noise])
        chance = self._random.random((layout.variables, _PAIRS))
        cloud = np.where(self._whole, np.floor(cloud + np.hstack([chance, 1 - chance])).clip(min=0), cloud)
        deviation = cloud - mean_field
        cloud_moments = state.copy()
        cloud_moments[layout.shifts] = deviation.mean(axis=1)
        cloud_moments[layout.covariances] = (deviation @ deviation.T)[layout.pairs] / cloud.shape[1]
        return cloud, cloud_moments
