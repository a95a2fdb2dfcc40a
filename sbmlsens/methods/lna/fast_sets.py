"""Find the sets of channels that can be slowed: reversible pairs, cycles, and those of short-lived species.

Such a set fires far more often than it changes any count. Slowing it by about that ratio would take it out of
balance, so the search goes part of the way, and keeps what leaves the mean field's derivatives as they were.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph, csr_array

from sbmlsens.engines.watch import TooDearError, Watch
from sbmlsens.methods.approximation.scope import Scope
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.lna.course import Course
from sbmlsens.methods.lna.moments import Moments
from sbmlsens.methods.lna.sweeps import Derivatives, differentiate
from sbmlsens.problem.question import Question
from sbmlsens.support.floats import TINY

_TOLERANCE = 1e-3  # of the solver, as a share of the error that is allowed
_MOST_TRIALS = 12  # each solves the mean field and its derivatives again
_FIRST_IMBALANCE = 8  # times the error that is allowed: a slowed set's net firings over its gross ones
_LEAST_EASING = 2  # a trial that errs too much divides its sets' imbalance by this many times its excess
_MOST_EASING = 30  # but by no more than this, since a trial that fails has an infinite error
_FEWEST_FIRINGS = 300  # of a slowed set on a path: fewer save nothing, and add noise that the mean field cannot see
_WORTH_A_TRIAL = 0.25  # the share of the firings that a trial must save
_WORTH_JOINING = 0.02  # the share that each set in it must save
_LEVEL_RATIO = 2  # from one level of firings to the next, at which the busier channels are tried as cycles

ChannelSet = frozenset[str]  # both directions of a law that may be negative have one id, and are slowed together


@dataclass(frozen=True)
class Slowing:
    """The `factors` on some sets of channels, and the `firings` of a path before and after.

    The mean field's `error` is by target, as a share of the largest effect.
    """

    factors: dict[ChannelSet, float]
    firings: tuple[float, float]
    error: np.ndarray

    @property
    def gain(self) -> float:
        """The factor by which it cuts the firings."""
        return self.firings[0] / self.firings[1]

    def paces(self) -> dict[str, tuple[float, float]]:
        """Return each slowed channel's factor, and a weight.

        A set's bias goes as 1/factor - 1, so the whole is minus the sum of the channels' elasticities times those.
        """
        paces: dict[str, tuple[float, float]] = {}
        for channels, factor in self.factors.items():
            for id_ in sorted(channels):
                pace, weight = paces.get(id_, (1.0, 0.0))
                paces[id_] = (pace * factor, weight + 1 - factor)
        return paces

    def eased(self, ratio: float) -> "Slowing":
        """Return the slowing whose bias should be so many times smaller."""
        factors = {channels: 1 / (1 + (1 / factor - 1) / ratio) for channels, factor in self.factors.items()}
        before, after = self.firings
        return Slowing(factors, (before, min(before, ratio * after)), self.error / ratio)


class FastSets:
    """The search, for a question whose mean field may be wrong by the `allowed` share of the largest effect."""

    def __init__(self, question: Question, allowed: float, watch: Watch) -> None:
        self._question = question
        self._allowed = allowed
        process = question.translation.process(smooth=True).with_paces()
        self._inputs = question.translation.inputs
        self._ids = [channel.id for channel in process.channels]
        self._jumps = process.jumps()
        scope = Scope(process)
        scope.check_dynamics()
        # The mean field has no slope for an output such as X > 5, so the counts that it reads stand in.
        program = process.program
        counts = {o: [program.add("variable", i) for i in program.variables(o)] for o in process.outputs}
        self._watched = [counts[output] if scope.steps(output) else [output] for output in process.outputs]
        self._moments = Moments(scope, question.places, False, watch)
        self._reading = self._moments.reading([node for nodes in self._watched for node in nodes])

    def search(self) -> Slowing:
        """Return the best slowing. A search that runs out of work gives the best so far."""
        unslowed, flows = self._solve({})
        best = Slowing({}, (flows.sum(), flows.sum()), np.zeros(self._question.targets))
        imbalance: dict[ChannelSet, float] = defaultdict(lambda: _FIRST_IMBALANCE * self._allowed)
        for _ in range(_MOST_TRIALS):
            proposal = self._proposal(flows, imbalance)
            if not proposal:
                break
            lowered = {channels: factor * best.factors.get(channels, 1.0) for channels, factor in proposal.items()}
            trial = replace(best, factors=best.factors | lowered)
            try:
                slowed, trial_flows = self._solve(trial.paces())
                error = self._error(slowed, unslowed)
            except OutOfScopeError:
                trial_flows = flows
                error = np.full(len(best.error), np.inf)
            except TooDearError:
                break
            if error.max() <= self._allowed:
                flows = trial_flows
                best = Slowing(trial.factors, (best.firings[0], flows.sum()), error)
            else:
                easing = np.clip(_LEAST_EASING * error.max() / self._allowed, _LEAST_EASING, _MOST_EASING)
                for channels in proposal:
                    imbalance[channels] /= easing
        return best

    def _solve(self, paces: dict[str, tuple[float, float]]) -> tuple[Derivatives, np.ndarray]:
        """Return the mean field's answer at these `paces`, and its firings (channel, step of the solver)."""
        factors = [paces[id_][0] if id_ in paces else 1.0 for id_ in self._ids]
        self._moments.space.use(np.append(self._inputs, factors))
        course = Course(self._moments, _TOLERANCE * self._allowed, self._question.sizes)
        return differentiate(course, self._reading, self._question.times), course.flows()

    def _error(self, slowed: Derivatives, unslowed: Derivatives) -> np.ndarray:
        """Return by target the largest gap in the mean or in an effect, as a share of the largest effect."""
        sizes = self._question.sizes
        largest = np.abs(unslowed.estimate * sizes).max(axis=1) + self._allowed * unslowed.size + TINY
        gap_in_effects = np.abs((slowed.estimate - unslowed.estimate) * sizes).max(axis=1)
        gap = np.maximum(gap_in_effects, np.abs(slowed.mean - unslowed.mean))
        by_time = np.nan_to_num(gap / largest, nan=np.inf).reshape(len(self._question.times), -1)
        starts = np.cumsum([0, *map(len, self._watched[:-1])])
        return np.maximum.reduceat(by_time, starts, axis=1).ravel()

    def _proposal(self, flows: np.ndarray, imbalance: dict[ChannelSet, float]) -> dict[ChannelSet, float]:
        """Return factors for sets that share no channel, those that save most first."""
        firings = flows.sum(axis=1)
        least_saving = _WORTH_JOINING * firings.sum()
        offers = []
        for channels in dict.fromkeys(frozenset(self._ids[k] for k in group) for group in self._groups(firings)):
            members = [k for k, id_ in enumerate(self._ids) if id_ in channels]
            total = firings[members].sum()
            if total > max(least_saving, _FEWEST_FIRINGS):
                net = np.abs(self._jumps[:, members] @ flows[members]).sum(axis=1)
                gross = np.abs(self._jumps[:, members]) @ firings[members]
                present_imbalance = (net[gross > 0] / gross[gross > 0]).max()
                factor = max(present_imbalance / imbalance[channels], _FEWEST_FIRINGS / total)
                offers.append((total * (1 - factor), channels, factor))
        chosen: dict[ChannelSet, float] = {}
        saved = 0.0
        for saving, channels, factor in sorted(offers, key=lambda offer: -offer[0]):
            if saving > least_saving and all(channels.isdisjoint(other) for other in chosen):
                chosen[channels] = float(factor)
                saved += saving
        return chosen if saved > _WORTH_A_TRIAL * firings.sum() else {}

    def _groups(self, firings: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the reversible pairs, each species' channels, and connected channels above each level of firings."""
        changes = self._jumps != 0
        busy = firings > _WORTH_JOINING * firings.sum() / 2
        for jump in self._jumps.T[busy]:
            yield np.flatnonzero((jump == self._jumps.T).all(axis=1) | (-jump == self._jumps.T).all(axis=1))
        for of_species in changes[changes[:, busy].any(axis=1)]:
            yield np.flatnonzero(of_species)
        level = firings.max(initial=0.0)
        while (level := level / _LEVEL_RATIO) > _FEWEST_FIRINGS:
            above = np.flatnonzero(firings > level)
            touched = csr_array(changes[:, above], dtype=float)
            count, label = csgraph.connected_components(touched.T @ touched, directed=False)
            yield from (above[label == component] for component in range(count))
