"""Time-scale separation: slow the fast channels, sample without further bias, and measure the bias of that."""

from dataclasses import dataclass, replace

import numpy as np

from sbmlsens.driver.run import Run
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.watch import Meter, TooDearError
from sbmlsens.errors import listing, warn
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.lna.fast_sets import FastSets, Slowing
from sbmlsens.model.network.slowing import SLOWING, slowed
from sbmlsens.policy.auto import Auto
from sbmlsens.policy.contract import Policy
from sbmlsens.problem.estimates import APPROXIMATE, Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.precision import Precision
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.blas import one_thread
from sbmlsens.support.text import significant

_FOR_MEAN_FIELD = 0.5  # the part of the bias's share that the search may use up
_BIAS_ELASTICITY = 2  # an effect is taken to be wrong by so many times the bias of the mean
_MOST_SEARCH_WORK = 5 * SECOND  # for fast channels: a user would not wait longer to learn that there are none
_SEARCH_SHARE_OF_BUDGET = 1 / 12  # the rest is left for sampling
_LEAST_GAIN = 3  # in firings, for which a bias is worth having
_MOST_ATTEMPTS = 4  # each is a whole run
_EASING_MARGIN = 2  # the next attempt aims at a bias that is so many times under its share
_MOST_EASING = 30  # from one attempt to the next, since a large bias is no longer in proportion to the slowing


@dataclass(frozen=True, kw_only=True)
class Slowed(Policy):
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

    def answer(self, question: Question, run: Run) -> Estimates:
        slowing = find_slowing(question, run.runner())
        if slowing is None:
            warn("Method slowed found no fast channels to slow, so the rows are those of auto, and unbiased.")
            return Auto(fsp=self.fsp).answer(question, run)
        return self.sample(question, run, slowing)

    def sample(self, question: Question, run: Run, slowing: Slowing) -> Estimates:
        """Ease the `slowing` until its bias is small enough. Once it is not worth a bias, the answer is `auto`'s."""
        auto = Auto(fsp=self.fsp)
        attempts: list[Estimates] = []
        # All the samples in a checkpoint must be of one network.
        for _ in range(1 if run.budget.can_continue else _MOST_ATTEMPTS):
            if not _is_worthwhile(slowing):
                attempts.append(auto.answer(question, run))
                break
            sampled = auto.answer(_slowed(question, slowing), run, rows.FOR_SAMPLING)
            estimates, excess = _with_bias(sampled, question, run.budget.precision, slowing)
            attempts.append(estimates)
            if excess <= 1 or not sampled.converged.all():
                break
            slowing = slowing.eased(min(_EASING_MARGIN * excess, _MOST_EASING))
        return min(attempts, key=lambda found: (not found.converged.all(), rows.worst_error(found, question.values)))


def find_slowing(question: Question, run: Runner) -> Slowing | None:
    if question.statistics or question.is_long_run:
        return None  # the search keeps the mean field at finite times, and no more
    meter = Meter.under(run.watch(), min(_MOST_SEARCH_WORK, _SEARCH_SHARE_OF_BUDGET * run.budget.work))
    tolerance = _FOR_MEAN_FIELD * rows.FOR_BIAS * run.budget.bias_precision.of_largest
    try:
        with one_thread():
            slowing = FastSets(question, tolerance, meter).search()
    except (OutOfScopeError, TooDearError):
        return None
    return slowing if _is_worthwhile(slowing) else None


def _is_worthwhile(slowing: Slowing) -> bool:
    return bool(slowing.factors) and slowing.gain > _LEAST_GAIN


def _slowed(question: Question, slowing: Slowing) -> Question:
    """Return the question about the slowed network, with the slowing as its last parameter."""
    translation = question.translation
    network = slowed(translation.whole_network, slowing.paces())
    inputs = np.append(translation.inputs, 1.0)
    return replace(
        question,
        translation=Translation(network, translation.outputs, [inputs]),
        parameters=(*question.parameters, SLOWING),
    )


def _with_bias(
    sampled: Estimates, question: Question, precision: Precision, slowing: Slowing
) -> tuple[Estimates, float]:
    """Return the user's columns with the bias in their intervals, and the factor by which it exceeds its share."""
    values = question.values
    by_entry = ("estimate", "stderr", "samples", "converged", "note")
    asked = replace(sampled, method=sampled.method[:-1], **{name: getattr(sampled, name)[:, :-1] for name in by_entry})

    # The last column is the derivative by the slowing. As far as it is certain, it is the bias of the mean.
    bias_of_mean = np.nan_to_num(np.abs(sampled.estimate[:, -1]) - sampled.stderr[:, -1]).clip(min=0)
    measured_share = rows.share_of(_BIAS_ELASTICITY * bias_of_mean, rows.largest(asked.estimate, values))
    shares = np.maximum(measured_share, slowing.error)
    bias = np.where(rows.is_zero(asked), 0.0, rows.spread(shares, asked.estimate, values))
    excess = rows.excess(asked, bias, precision, np.abs(values))
    is_small = sampled.converged[:, -1] & (excess <= 1).all(axis=1)

    names = listing((question.translation.network.names.shown(id_) for id_ in slowing.paces()), 4)
    gain = f"{significant(slowing.gain, 1):,.0f} times fewer firings"
    notes = [f"{APPROXIMATE}: {names} slowed, for {gain}; bias {rows.in_words(share)}" for share in shares]
    return rows.with_bias(asked, bias, is_small, Slowed.name, notes), float(excess.max())
