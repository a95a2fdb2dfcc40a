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
from sbmlsens.methods.variance.survey import TINY
from sbmlsens.problem.question import Question

_TOLERANCE = 1e-3  # of the solver, as a share of the error that is allowed
_MOST_TRIALS = 12
_FIRST_IMBALANCE = 8  # times the error that is allowed: a slowed set's net firings over its gross ones
_EASING = (2, 30)  # the least and the most by which a set that went too far is allowed less
_FEWEST_FIRINGS = 300  # of a slowed set on a path: fewer save nothing, and add noise that the mean field cannot see
_WORTH_A_TRIAL, _WORTH_JOINING = 0.25, 0.02  # the share of the firings that a trial must save, and each set in it
_LEVELS = 2  # from one level of firings to the next, at which the busier channels are tried as cycles

Set = frozenset[str]  # both directions of a law that may be negative have one id, and are slowed together


@dataclass(frozen=True)
class Slowing:
    """The `factors` on some sets of channels, and the `firings` of a path before and after.

    The mean field's `error` is by target, as a share of the largest effect.
    """

    factors: dict[Set, float]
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
        found: dict[str, tuple[float, float]] = {}
        for own, factor in self.factors.items():
            for id_ in sorted(own):
                pace, weight = found.get(id_, (1.0, 0.0))
                found[id_] = (pace * factor, weight + 1 - factor)
        return found

    def eased(self, ratio: float) -> "Slowing":
        """Return the slowing whose bias should be so many times smaller."""
        factors = {own: 1 / (1 + (1 / factor - 1) / ratio) for own, factor in self.factors.items()}
        return Slowing(factors, (self.firings[0], min(self.firings[0], ratio * self.firings[1])), self.error / ratio)


class FastSets:
    """The search, for a question whose mean field may be wrong by the `allowed` share of the largest effect."""

    def __init__(self, question: Question, allowed: float, watch: Watch) -> None:
        self._question, self._allowed = question, allowed
        process, self._inputs = question.translation.process(smooth=True).with_paces(), question.translation.inputs
        program, self._ids = process.program, [channel.id for channel in process.channels]
        scope = Scope(process)
        scope.check_dynamics()
        # The mean field has no slope for an output such as X > 5, so the counts that it reads stand in.
        counts = {o: [program.add("variable", i) for i in program.variables(o)] for o in process.outputs}
        self._watched = [counts[output] if scope.steps(output) else [output] for output in process.outputs]
        self._moments, self._jumps = Moments(scope, question.places, False, watch), process.jumps()
        self._reading = self._moments.reading([node for own in self._watched for node in own])

    def search(self) -> Slowing:
        """A search that runs out of work gives what it has."""
        exact, flows = self._solve({})
        best = Slowing({}, (flows.sum(), flows.sum()), np.zeros(self._question.targets))
        imbalance: dict[Set, float] = defaultdict(lambda: _FIRST_IMBALANCE * self._allowed)
        for _ in range(_MOST_TRIALS):
            if not (more := self._proposal(flows, imbalance)):
                break
            trial = replace(best, factors=best.factors | {s: f * best.factors.get(s, 1.0) for s, f in more.items()})
            try:
                found, its_flows = self._solve(trial.paces())
                error = self._error(found, exact)
            except OutOfScopeError:
                its_flows, error = flows, np.full(len(best.error), np.inf)
            except TooDearError:
                break
            if error.max() <= self._allowed:
                best, flows = Slowing(trial.factors, (best.firings[0], its_flows.sum()), error), its_flows
                continue
            for own in more:
                imbalance[own] /= np.clip(_EASING[0] * error.max() / self._allowed, *_EASING)
        return best

    def _solve(self, paces: dict[str, tuple[float, float]]) -> tuple[Derivatives, np.ndarray]:
        self._moments.space.use(np.append(self._inputs, [paces[id_][0] if id_ in paces else 1.0 for id_ in self._ids]))
        course = Course(self._moments, _TOLERANCE * self._allowed, self._question.sizes)
        return differentiate(course, self._reading, self._question.times), course.flows()

    def _error(self, found: Derivatives, exact: Derivatives) -> np.ndarray:
        sizes = self._question.sizes
        largest = np.abs(exact.estimate * sizes).max(axis=1) + self._allowed * exact.size + TINY
        gap = np.maximum(np.abs((found.estimate - exact.estimate) * sizes).max(axis=1), np.abs(found.mean - exact.mean))
        by_time = np.nan_to_num(gap / largest, nan=np.inf).reshape(len(self._question.times), -1)
        starts = np.cumsum([0, *map(len, self._watched[:-1])])
        return np.maximum.reduceat(by_time, starts, axis=1).ravel()

    def _proposal(self, flows: np.ndarray, imbalance: dict[Set, float]) -> dict[Set, float]:
        """Return factors for sets that share no channel, those that save most first."""
        firings, offers = flows.sum(axis=1), []
        for own in dict.fromkeys(frozenset(self._ids[k] for k in group) for group in self._groups(firings)):
            members = [k for k, id_ in enumerate(self._ids) if id_ in own]
            if (total := firings[members].sum()) > max(_WORTH_JOINING * firings.sum(), _FEWEST_FIRINGS):
                net = np.abs(self._jumps[:, members] @ flows[members]).sum(axis=1)
                gross = np.abs(self._jumps[:, members]) @ firings[members]
                factor = max((net[gross > 0] / gross[gross > 0]).max() / imbalance[own], _FEWEST_FIRINGS / total)
                offers.append((total * (1 - factor), own, factor))
        chosen: dict[Set, float] = {}
        saved = 0.0
        for saving, own, factor in sorted(offers, key=lambda offer: -offer[0]):
            if saving > _WORTH_JOINING * firings.sum() and all(own.isdisjoint(other) for other in chosen):
                chosen[own], saved = float(factor), saved + saving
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
        while (level := level / _LEVELS) > _FEWEST_FIRINGS:
            above = np.flatnonzero(firings > level)
            touched = csr_array(changes[:, above], dtype=float)
            count, label = csgraph.connected_components(touched.T @ touched, directed=False)
            yield from (above[label == component] for component in range(count))
