"""Take paths to states that they can reach but seldom do. A process that has settled brings them back.

There are two ways: a run with tilted rates, which drive the counts in one direction, and one extra firing.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.exact.snapshots import Snapshots
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.problem.settling.ensemble import LOOKS, PER_LOOK, Ensemble

_TILT = 4.0  # the factor on a channel that goes in the chosen direction, and the divisor of one that goes against it
_DIRECTIONS = 4  # at most
_TILTED_RUNS = 2 * _DIRECTIONS  # each direction is taken both ways
_PARTS = 16  # one disturbance takes at most one in so many of the plain paths
_FEWEST_PATHS = 4  # for one disturbance
_SHARE_OF_SPAN = 1 / 4  # that a tilted run lasts
_FEWEST_SLICES = 8  # into which it is cut
_MOST_SLICES = 128  # that its allowance of work provides for
_FAR = 8  # it ends where a count is so many times its highest on the plain paths,
_FAR_MOLECULES = 64  # plus so many
_SLOW = 0.5  # a slow channel has fewer firings on a path, in the late half of the span


@dataclass(frozen=True)
class Disturbance:
    """Paths that `start` anew from the plain ones numbered `origins`, after `what` was done to them.

    One that only a change in some `parameters` could bring about names those.
    """

    what: str
    start: Snapshots
    origins: np.ndarray
    parameters: tuple[str, ...] = ()


def tilted_runs(plain: Ensemble, starts: Snapshots, stream: np.ndarray, watch: Watch) -> Iterator[Disturbance]:
    """Yield paths that have run for a while from `starts`, with rates that drive the counts one way."""
    paced = plain.process.with_paces()
    size = max(plain.paths // _PARTS, _FEWEST_PATHS)
    simulator = Simulator(paced, Recipe(), float(starts.time.max()) + plain.span)
    for number, direction in enumerate(_directions(plain.process, stream)):
        origins = (number * size + np.arange(size)) % plain.paths
        paces = _TILT ** np.sign(direction @ paced.jumps())
        tilted = paced.at(np.concatenate([plain.process.evaluate.inputs, paces]))
        with contextlib.suppress(SbmlsensError):  # a law may be undefined where no real path goes
            start = _with_new_streams(starts[origins], streams.branch(stream, _TILTED_RUNS + number))
            yield Disturbance("a push on the counts", _run_tilted(simulator, tilted, start, plain, watch), origins)


def _directions(process: Process, stream: np.ndarray) -> np.ndarray:
    """Return each count's own axis, or random mixtures if there are many, both ways."""
    counts = np.eye(len(process.variables))[np.flatnonzero(process.whole)]
    if len(counts) > _DIRECTIONS:
        draws = streams.uniform(streams.branch(streams.branch(stream, 0), np.arange(_DIRECTIONS * len(counts))))
        counts = (draws.reshape(_DIRECTIONS, -1) - 0.5) @ counts
    return np.concatenate([counts, -counts])


def _run_tilted(simulator: Simulator, tilted: Process, start: Snapshots, plain: Ensemble, watch: Watch) -> Snapshots:
    """Run paths from `start` until their time or work is up, or a count has gone far."""
    paths = simulator.resume(start, watch, tilted)
    counts = np.flatnonzero(tilted.whole)
    far = _FAR * plain.states.max(axis=(0, 2))[counts, None] + _FAR_MOLECULES
    duration = _SHARE_OF_SPAN * plain.span
    now = float(start.time.max())
    end = now + duration
    most_work = watch.work + plain.work * plain.paths / _TILTED_RUNS + PER_LOOK * _MOST_SLICES
    while now < end and watch.work < most_work and (paths.variables()[counts] < far).all():
        # A slice is too short for any count to double, so that growth cannot run away.
        state = paths.variables()
        drift = tilted.jumps()[counts] @ tilted.evaluate([channel.rate for channel in tilted.channels], state, now)
        growth = (drift / (state[counts] + _FAR_MOLECULES)).max(initial=0.0)
        now += duration / max(growth * duration, _FEWEST_SLICES)
        paths.advance(now)
        watch.work += PER_LOOK
    return paths.snapshots()


def extra_firings(plain: Ensemble, stream: np.ndarray) -> Iterator[Disturbance]:
    """Yield paths just after a firing of a slow channel, or of one that a parameter's change would switch on."""
    process, ends, constants = plain.process, plain.ends, plain.process.evaluate.constants
    rates = plain.read([channel.rate for channel in process.channels])
    is_slow = rates[LOOKS // 2 :].mean(axis=(0, 2)) * plain.span / 2 < _SLOW
    wanted: list[tuple[int, np.ndarray, tuple[str, ...]]] = [
        (k, rates[-1, k] > 0, ()) for k in np.flatnonzero(is_slow).tolist()
    ]
    slopes = process.evaluate([term.slope for term in process.terms], ends.side, ends.time)
    for term, slope in zip(process.terms, slopes, strict=True):
        if parameters := tuple(process.parameters[j] for j, node in term.coefficients if constants[node]):
            wanted.append((term.channel, (slope != 0) & (rates[-1, term.channel] == 0), parameters))
    wanted = [(k, allowed, parameters) for k, allowed, parameters in wanted if allowed.any()]
    for number, (k, allowed, parameters) in enumerate(wanted):
        size = max(plain.paths // max(len(wanted), _PARTS), _FEWEST_PATHS)
        origins = np.resize(np.flatnonzero(allowed), size)
        start = _with_new_streams(ends[origins], streams.branch(stream, 2 * _TILTED_RUNS + number))
        what = f"a firing of '{process.channels[k].id}'"
        yield Disturbance(what, start.after_firing(process, np.full(size, k)), origins, parameters)


def _with_new_streams(starts: Snapshots, stream: np.ndarray) -> Snapshots:
    return replace(starts, stream=streams.branch(stream, np.arange(len(starts.time))))
