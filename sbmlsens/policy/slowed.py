"""Time-scale separation: slow the fast channels, sample without further bias, and measure the bias of that."""

from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.exact.paths import Meter, TooDearError
from sbmlsens.errors import listing, warn
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.fast_sets import FastSets, Slowing
from sbmlsens.methods.approximation.scope import OutOfScopeError
from sbmlsens.methods.contract import Driver, Method
from sbmlsens.model.network.slowing import SLOWING, slowed
from sbmlsens.policy.auto import Auto
from sbmlsens.problem.estimates import APPROXIMATE, Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread
from sbmlsens.support.text import significant

_FOR_MEAN_FIELD = 0.5  # the part of the bias's share that the search may use up
_BIAS_ELASTICITY = 2  # an effect is taken to be wrong by so many times the bias of the mean
_SEARCH_WORK, _SEARCH_SHARE = 5 * SECOND, 1 / 12  # at most, and of the budget
_LEAST_GAIN = 3  # in firings, for which a bias is worth having
_MOST_ATTEMPTS, _EASING = 4, (2, 30)  # and the least and the most by which the next one slows less


@dataclass(frozen=True, kw_only=True)
class Slowed(Method):
    """Runs `auto` on a network whose fast, balanced sets of channels are slowed, which cuts the firings.

    The derivative by the slowing itself gives the bias. If that is too large, it runs again with less slowing.
    `fsp` is `auto`'s option.
    """

    name = "slowed"
    unbiased = False
    approximate = True

    fsp: bool = True

    def __post_init__(self) -> None:
        self._require("fsp", bool)

    def answer(self, question: Question, driver: Driver) -> Estimates:
        if (slowing := find_slowing(question, driver)) is None:
            warn("Method slowed found no fast channels to slow, so the rows are those of auto, and unbiased.")
        return self.sample(question, driver, slowing)

    def sample(self, question: Question, driver: Driver, slowing: Slowing | None) -> Estimates:
        """Without a `slowing` that is worth its bias, the answer is `auto`'s."""
        attempts: list[Estimates] = []
        while len(attempts) < (1 if driver.resumable else _MOST_ATTEMPTS):
            if slowing is None or not _is_worthwhile(slowing):
                attempts.append(Auto(fsp=self.fsp).answer(question, driver))
                break
            sampled = driver.sample(_slowed(question, slowing), Auto(fsp=self.fsp), rows.FOR_SAMPLING)
            found, excess = _with_bias(sampled, question, driver, slowing)
            attempts.append(found)
            if excess <= 1 or not sampled.converged.all():
                break
            slowing = slowing.eased(float(np.clip(_EASING[0] * excess, *_EASING)))
        return min(attempts, key=lambda own: (not own.converged.all(), rows.worst_error(own, question.values)))


def find_slowing(question: Question, driver: Driver) -> Slowing | None:
    if question.statistics or question.is_endless or question.needs_equilibration:
        return None  # the search keeps the mean field at finite times, and no more
    # A checkpoint may go on to another precision, and its samples must all be of one network.
    precision = question.precision if driver.resumable else driver.precision
    meter = Meter.under(driver.watch(), min(_SEARCH_WORK, _SEARCH_SHARE * question.budget))
    try:
        with one_thread():
            slowing = FastSets(question, _FOR_MEAN_FIELD * rows.FOR_BIAS * precision.of_largest, meter).search()
    except (OutOfScopeError, TooDearError):
        return None
    return slowing if _is_worthwhile(slowing) else None


def _is_worthwhile(slowing: Slowing) -> bool:
    return bool(slowing.factors) and slowing.firings[0] > _LEAST_GAIN * slowing.firings[1]


def _slowed(question: Question, slowing: Slowing) -> Question:
    """Return the question about the slowed network, with the slowing as its last parameter."""
    translation = question.translation
    network = slowed(translation.whole_network, slowing.paces())
    own = Translation(network, translation.outputs, [np.append(translation.inputs, 1.0)])
    return replace(question, translation=own, parameters=(*question.parameters, SLOWING))


def _with_bias(sampled: Estimates, question: Question, driver: Driver, slowing: Slowing) -> tuple[Estimates, float]:
    """Return the user's columns with the bias in their intervals, and the factor by which it exceeds its share."""
    values, columns = question.values, slice(-1)
    own = replace(
        sampled,
        method=sampled.method[columns],
        **{name: getattr(sampled, name)[:, columns] for name in ("estimate", "stderr", "samples", "converged", "note")},
    )
    measured = np.nan_to_num(np.abs(sampled.estimate[:, -1]) - sampled.stderr[:, -1]).clip(min=0)
    share = np.maximum(rows.share_of(_BIAS_ELASTICITY * measured, rows.largest(own.estimate, values)), slowing.error)
    error = np.where(rows.is_zero(own), 0.0, rows.spread(share, own.estimate, values))
    excess = rows.excess(own, error, driver.precision, np.abs(values))
    is_small = sampled.converged[:, -1] & (excess <= 1).all(axis=1)

    names = listing((question.translation.network.names.shown(id_) for id_ in slowing.paces()), 4)
    gain = f"{significant(slowing.firings[0] / slowing.firings[1], 1):,.0f} times fewer firings"
    notes = [f"{APPROXIMATE}: {names} slowed, for {gain}; bias {rows.in_words(s)}" for s in share]
    return rows.with_bias(own, error, is_small, Slowed.name, notes), float(excess.max())
