"""Time-scale separation: slow the fast channels, sample without further bias, and measure the bias of that."""

from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.approximation import rows
from sbmlsens.approximation.fast_sets import FastSets, Slowing
from sbmlsens.approximation.scope import OutOfScopeError
from sbmlsens.blas import one_thread
from sbmlsens.codegen.translate import Translation
from sbmlsens.errors import listing, warn
from sbmlsens.methods.auto import Auto
from sbmlsens.network.slowing import SLOWING, slowed
from sbmlsens.questions.contract import Driver, Method
from sbmlsens.questions.estimates import APPROXIMATE, Estimates
from sbmlsens.questions.precision import Z95
from sbmlsens.questions.question import Question
from sbmlsens.questions.work import SECOND
from sbmlsens.simulation.paths import Meter, TooDearError

# Of the error that the precision allows: sampling's share and the bias's, whose squares add up to 1.
_FOR_SAMPLING, _FOR_BIAS = 0.8, 0.6
_FOR_MEAN_FIELD = 0.5  # the part of the bias's that the search may use up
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
                attempts.append(driver.sample(question, Auto(fsp=self.fsp)))
                break
            sampled = driver.sample(_slowed(question, slowing), Auto(fsp=self.fsp), _FOR_SAMPLING)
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
            slowing = FastSets(question, _FOR_MEAN_FIELD * _FOR_BIAS * precision.of_largest, meter).search()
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
    values, scale = question.values, np.abs(question.values)
    (estimate, bias), (noise, bias_noise) = (np.hsplit(own, [-1]) for own in (sampled.estimate, sampled.stderr))
    measured = np.nan_to_num(np.abs(bias) - bias_noise).clip(min=0)[:, 0]
    share = np.maximum(rows.share_of(_BIAS_ELASTICITY * measured, rows.largest(estimate, values)), slowing.error)
    is_zero = (estimate == 0) & (noise == 0)
    error = np.where(is_zero, 0.0, rows.spread(share, estimate, values))
    allowed = replace(driver.precision, share=_FOR_BIAS).allowed(estimate, noise, scale)
    excess = np.where(driver.precision.unscaled(estimate, noise, scale), 0.0, rows.share_of(error, allowed))
    bias_is_small = sampled.converged[:, -1:] & (excess <= 1).all(axis=1, keepdims=True)

    names = listing((question.translation.network.names.shown(id_) for id_ in slowing.paces()), 4)
    gain = f"{float(f'{slowing.firings[0] / slowing.firings[1]:.0e}'):,.0f} times fewer firings"
    own = np.array([f"{APPROXIMATE}: {names} slowed, for {gain}; bias {rows.in_words(s)}" for s in share], dtype=object)
    notes = sampled.note[:, :-1]
    found = Estimates(
        estimate=estimate,
        stderr=np.hypot(noise, error / Z95),
        mean=sampled.mean,
        samples=sampled.samples[:, :-1],
        converged=(sampled.converged[:, :-1] & bias_is_small) | is_zero,
        method=np.full(len(values), Slowed.name, dtype=object),
        note=np.where(notes == "", own[:, None], own[:, None] + "; " + notes),
    )
    return found, float(excess.max())
