"""Find the time by which a process has settled, by trying ever longer spans."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.events import DUE
from sbmlsens.engines.exact.failures import DerivativeError, ExplosionError
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.exact.snapshots import Snapshots
from sbmlsens.engines.watch import Meter, TooDearError, Watch
from sbmlsens.errors import SbmlsensError
from sbmlsens.problem.settling import mixing, prospects
from sbmlsens.problem.settling.disturbances import Disturbance, extra_firings, tilted_runs
from sbmlsens.problem.settling.ensemble import LOOKS, Ensemble
from sbmlsens.problem.structure import influence
from sbmlsens.runtime.work import BLOCK, SECOND

# A few paths find the rough span, and more then test it.
_FEW_PATHS = 2 * BLOCK
_MOST_PATHS = 256  # in the test
_TRIAL_WORK = 0.1 * SECOND  # that sets their number, between those two
_FIRST_FIRINGS = 4  # in the first span: exponential growth gets no further than e to that power
_ROUGH_FACTOR = 4  # from one span to the next, while the few paths look for it
_FINE_FACTOR = 2  # the same in the test
LONGEST_SPAN = 1e25  # the search ends here, even if paths cost nothing
# The burn-in goes on for so many decay times after the means have arrived. That leaves about 1e-4 of a
# standard deviation. Where nothing varies in the end, there is no decay to see, and it goes on as long again.
_DECAY_TIMES = 8
_MOST_BURN_IN = 0.6 * LOOKS  # the tests take the second half of the span to be nearly settled
_FINISHES = 4  # times the span in which all paths finished: with an exponential tail, under 1e-6 do not
_DELAYS = 8  # a span must be so many times as long as a delay, and as anything has left to wait
_MORE_FOR_A_PARAMETER = 3  # spans that are tried for the sake of one at 0
_GROWTH = 1.5  # over the second half of the span, for a message that calls it so
_EXTENT_WORK = 0.05 * SECOND  # `extent` lengthens its span until the paths take about this much


class UnsettledError(SbmlsensError):
    """There is no steady state, or none that paths could vouch for. It is `certain` if no solver could find one."""

    def __init__(self, message: str, certain: bool = False) -> None:
        super().__init__(message)
        self.certain = certain


@dataclass(frozen=True)
class Settled:
    """After `burn_in` the process has forgotten its start, and by `finish` the totals have stopped changing.

    `means` are the outputs' in the end. The process `remembers` its history if an output sums up a path, or if
    paths get stuck in different states.
    """

    burn_in: float
    finish: float
    means: np.ndarray
    remembers: bool


class _NotYetError(Exception):
    """A span was too short. The message says what shows that."""

    def __init__(self, cause: str, parameters: tuple[str, ...] = ()) -> None:
        super().__init__(cause)
        self.parameters = parameters


def settle(process: Process, patience: float, stream: np.ndarray, watch: Watch) -> Settled:
    """Return when `process` has settled, judged from paths that branch from one `stream`.

    Finding the rough span may take the work `patience`.
    """
    meter = Meter.under(watch, patience)
    cause = "its paths are too long to follow"
    span = first_span(process)
    paths = 0  # in the test, once the rough span is known
    spans_for_parameters = 0
    try:
        for number in itertools.count():
            span_stream = streams.branch(stream, number)
            plain = Ensemble.started(process, _streams(span_stream, paths or _FEW_PATHS), span, meter)
            try:
                trial = _Trial(plain)
                settled = trial.times()
                if paths:
                    return trial.with_disturbances(settled, span_stream, meter)
                paths = int(np.clip(_TRIAL_WORK / (plain.work + 1), _FEW_PATHS, _MOST_PATHS)) // BLOCK * BLOCK
                meter.most_work += _MOST_PATHS / _FEW_PATHS * plain.work * paths
            except _NotYetError as failure:
                cause = f"at time {span:.3g}, {failure}"
                span *= _FINE_FACTOR if paths else _ROUGH_FACTOR
                spans_for_parameters += bool(failure.parameters)
                if spans_for_parameters > _MORE_FOR_A_PARAMETER:
                    raise no_derivative(f"then {failure}", failure.parameters) from None
            if span > LONGEST_SPAN:
                break
    except TooDearError:
        pass
    except ExplosionError as error:
        raise UnsettledError(f"There is no steady state. {error}", certain=True) from None
    raise UnsettledError(
        f"The model has no steady state, or settles too slowly to tell: {cause}. Give a finite time. "
        "If it does settle, a longer max_time looks further."
    )


def extent(process: Process, stream: np.ndarray, watch: Watch) -> np.ndarray:
    """Return states (look, variable, path) in which paths were seen to stay, also after a run with tilted rates."""
    meter = Meter.under(watch)
    plain = Ensemble.started(process, _streams(stream, _FEW_PATHS), first_span(process), meter)
    with contextlib.suppress(TooDearError, ExplosionError):
        meter.most_work = _ROUGH_FACTOR * _EXTENT_WORK
        while plain.work * plain.paths * _ROUGH_FACTOR < _EXTENT_WORK and not _seems_settled(plain):
            plain = Ensemble.started(process, _streams(stream, _FEW_PATHS), plain.span * _ROUGH_FACTOR, meter)
    with contextlib.suppress(TooDearError, SbmlsensError):
        meter.most_work += _ROUGH_FACTOR**2 * _EXTENT_WORK
        starts = []
        for origins in _starts(plain, stream, meter):
            starts += [run.start for run in tilted_runs(plain, origins, stream, meter)]
        if starts:
            ends = plain.continued(Snapshots.join(starts), meter).states[-1]
            return np.concatenate([plain.states, np.broadcast_to(ends, (LOOKS, *ends.shape))], axis=2)
    return plain.states


def _starts(plain: Ensemble, stream: np.ndarray, watch: Watch) -> tuple[Snapshots, Snapshots]:
    """Return the paths at their start and at their end."""
    simulator = Simulator(plain.process, Recipe(), plain.span)
    return simulator.start(_streams(stream, plain.paths), watch).snapshots(), plain.ends


def _seems_settled(plain: Ensemble) -> bool:
    try:
        _Trial(plain).times()
    except _NotYetError:
        return False
    return True


def _streams(stream: np.ndarray, count: int) -> np.ndarray:
    return streams.branch(streams.branch(stream, 1), np.arange(count))


def first_span(process: Process) -> float:
    start = process.initial_state()[:, None]
    total = float(process.evaluate([channel.rate for channel in process.channels], start, 0.0).sum())
    return _FIRST_FIRINGS / total if 0 < total < math.inf else 1.0


def no_derivative(cause: str, parameters: Sequence[str]) -> DerivativeError:
    reason = f"the least change in it moves the steady state far, since {cause}"
    return DerivativeError(reason, tuple(parameters), remedy="auto at a finite time")


class _Trial:
    """Tests one span. An output that reads a functional must finish; any other, and its counts, must mix.

    An output that is seldom off its usual value, such as one level of a histogram, is too noisy to test. Its counts
    vouch for it.
    """

    def __init__(self, plain: Ensemble) -> None:
        self._plain = plain
        process = plain.process
        followed = {functional.variable for functional in process.functionals}
        lasting = [followed.isdisjoint(process.program.variables(output)) for output in process.outputs]
        variables = self._variables = np.flatnonzero(influence(process)[:, lasting].any(axis=1)).tolist()
        self._names = [*(process.variables[i] for i in variables), *process.output_names]
        self._nodes = [*(process.program.add("variable", i) for i in variables), *process.outputs]
        self._mixes = np.array([True] * len(variables) + lasting)
        self._values = plain.read(self._nodes)
        self._is_tested = self._mixes & (np.arange(len(self._nodes)) < len(variables))
        self._is_tested |= self._mixes & ~mixing.is_rare(self._values)
        process.read_outputs(plain.states[-1], plain.span)  # which names an output that is undefined

    def times(self) -> Settled:
        """Return what the plain paths say."""
        calm = self._calm()
        burn_in = self._burn_in(calm) if self._mixes.any() else 0.0
        finish = _FINISHES * max(self._finish(self._plain), calm) if self._plain.process.functionals else 0.0
        means = self._values[LOOKS // 2 :, -len(self._plain.process.outputs) :].mean(axis=(0, 2))
        return Settled(burn_in * self._plain.step, finish * self._plain.step, means, self._remembers())

    def _remembers(self) -> bool:
        is_stuck = ~prospects.unfinished(self._plain)[0][-1, self._variables]
        differs = np.ptp(self._plain.states[-1, self._variables], axis=1) > 0
        return not self._mixes.all() or bool((is_stuck.any(axis=1) & differs).any())

    def _calm(self) -> int:
        """Return the look from which nothing changes with the time alone."""
        plain = self._plain
        calm = 1
        for node, name in prospects.timed_nodes(plain).items():
            changes, always = prospects.still_to_change(plain, node)
            if always and self._mixes.any():
                raise UnsettledError(
                    f"There is no steady state, as {name} goes on changing with the time. Give a finite time; "
                    "average() gives the mean over a period.",
                    certain=True,
                )
            if changes[LOOKS // 2] and self._mixes.any():
                raise _NotYetError(f"{name} has yet to change with the time")
            calm = max(calm, 1 if changes[-1] else int(mixing.after_the_last(changes)))
        waits = plain.ends.queue[:, DUE] - plain.span
        delays = plain.process.at_the_start([channel.delay.time for channel in plain.process.channels if channel.delay])
        if waits[waits < np.inf].max(initial=delays.max(initial=0.0)) * _DELAYS > plain.span:
            raise _NotYetError("a delay has yet to pass")
        return calm

    def _burn_in(self, calm: int) -> float:
        """Return the burn-in in looks, given the look from which the time alone changes nothing."""
        if not self._is_tested.any():
            return float(2 * calm)
        values = self._values[:, self._is_tested]
        arrival = np.maximum(mixing.arrival(values), calm)
        needed = arrival + np.maximum(_DECAY_TIMES * mixing.memory(values), arrival)
        needed[: len(self._variables)] = needed[: len(self._variables)].clip(min=2 * self._absorbed())
        if needed.max() > _MOST_BURN_IN:
            worst = int(needed.argmax())
            middle, end = values[[LOOKS // 2, -1], worst].mean(axis=1)
            how = "is still growing" if end > _GROWTH * middle > 0 else "still drifts, swings or dies out"
            raise _NotYetError(f"'{np.array(self._names)[self._is_tested][worst]}' {how}")
        return float(needed.max())

    def _absorbed(self) -> np.ndarray:
        """Return, by variable, the look by which the last path to get stuck for good had done so."""
        is_open = prospects.unfinished(self._plain)[0][:, self._variables]
        return mixing.after_the_last((is_open & ~is_open[-1]).any(axis=2))

    def _finish(self, ensemble: Ensemble, after: str = "") -> int:
        """Return the look from which no functional can change."""
        is_open, endless = prospects.unfinished(ensemble)
        if endless:
            never = "some paths never meet its condition" if endless.kind == "time_until" else "it grows for ever"
            raise UnsettledError(f"{endless.kind}() has no limit, as {never}. Give a finite time.", certain=True)
        functionals = ensemble.process.functionals
        for functional in reversed(functionals):  # the outermost is the one that the user wrote
            if share := is_open[-1, functional.variable].mean():
                raise _NotYetError(f"{functional.kind}() can still change on {share:.0%} of the paths{after}")
        return int(mixing.after_the_last(is_open[:, [f.variable for f in functionals]].max(axis=(1, 2))))

    def with_disturbances(self, settled: Settled, stream: np.ndarray, watch: Watch) -> Settled:
        """Return `settled`, once disturbed paths have borne it out."""
        plain = self._plain
        beginnings, ends = _starts(plain, stream, watch)
        if plain.process.functionals:
            for run, released in self._released(list(tilted_runs(plain, beginnings, stream, watch)), watch):
                self._finish(released, f" after {run.what}")
        fired = list(extra_firings(plain, stream))
        tilted = list(tilted_runs(plain, ends, stream, watch)) if self._mixes.any() else []
        for disturbance, released in self._released([*tilted, *fired], watch):
            apart = mixing.stays_apart(released.read(self._nodes), self._values, disturbance.origins)
            apart &= self._is_tested | ~self._mixes
            if apart.any():
                cause = f"'{self._names[apart.argmax()]}' does not come back after {disturbance.what}"
                raise _NotYetError(cause, disturbance.parameters)
        # What an extra firing does may fade more slowly than anything that plain paths show.
        burn_in = max(settled.burn_in, plain.span / 2) if fired and settled.burn_in else settled.burn_in
        return replace(settled, burn_in=burn_in)

    def _released(self, disturbances: Sequence[Disturbance], watch: Watch) -> Iterator[tuple[Disturbance, Ensemble]]:
        """Yield each disturbance with its paths, which have gone on at their own rates for another span."""
        if not disturbances:
            return
        released = self._plain.continued(Snapshots.join([disturbance.start for disturbance in disturbances]), watch)
        first = 0
        for disturbance in disturbances:
            end = first + len(disturbance.origins)
            yield disturbance, released.of(slice(first, end))
            first = end
