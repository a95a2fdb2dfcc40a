"""Fisher's information in a snapshot of one cell: I = Σ ∂p ∂pᵀ / p, over the values that it may show.

For a class of values ∂p/p is the mean score μ of the paths that end in it, so I = Σ p μ μᵀ. The square of a
sampled μ would be too large by its variance, so only products of different groups of paths are summed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sbmlsens.analysis.condition import Analysis, Interrupted, Outcome
from sbmlsens.analysis.model import Model
from sbmlsens.analysis.reach import prepared
from sbmlsens.analysis.settings import Settings, new_seed
from sbmlsens.analysis.study import all_checked
from sbmlsens.driver.run import Run
from sbmlsens.engines.exact.failures import refuse
from sbmlsens.errors import SbmlsensError, listing, warn
from sbmlsens.inference.bins import tidy
from sbmlsens.inference.cells import pilot_cells
from sbmlsens.inference.solving import check_snapshot, solved_laws
from sbmlsens.methods.contract import Method
from sbmlsens.methods.estimators.scores import ScoresByClass
from sbmlsens.methods.fsp.equation import Law
from sbmlsens.policy.registry import FSP, Auto, Girsanov
from sbmlsens.problem.estimates import in_whole_molecules
from sbmlsens.problem.question import Question
from sbmlsens.results import Fisher
from sbmlsens.results.least_errors import jackknife, least_errors
from sbmlsens.runtime.precision import Z95
from sbmlsens.runtime.stages import SCORES
from sbmlsens.runtime.work import GROUPS, SECOND
from sbmlsens.support.blas import one_thread
from sbmlsens.support.deadline import OutOfTimeError

WORTH_SOLVING = 30 * SECOND  # sampling seldom resolves the weak directions, so much is spent to avoid it
_NO_CHANCE = 1e-13  # a smaller probability is the solver's rounding
_INTO_IMPOSSIBLE = 1e-6  # θ ∂p, summed over values with no chance: more means that the parameter makes them possible

# Placing the classes.
_PILOT_CELLS = 8192  # that show where the outputs lie
_PILOT_WORK = 1 * SECOND  # the most for those cells
_DEVIATIONS = 3.5  # classes lie evenly in normal scores, out to so many standard deviations
_CLASSES_AN_OUTPUT = 128  # at most; 64 would lose a thousandth of a normal law's information
_MOST_CLASSES = 4096  # of all outputs together
_MOST_NUMBERS = 20_000_000  # in the sums by class: 160 MB
_MOST_OVER_ROOM = 4.0  # an output gets two classes or more, so those two bounds may be exceeded by this factor
_BEYOND = np.array([0.5, 2, 8])  # times the range seen: how far outside it further classes begin
_CLASSES_FOR_BEYOND = 1.1  # the factor on an output's classes that those may bring it to

# Deciding when to stop.
_FIRST_SAMPLES = 8192
_LEAST_GROWTH = 1.3  # of the samples, in one round
_MOST_GROWTH = 4.0
_DEFAULT_RTOL = 0.025  # so that all entries, and not just 95% of them, are within 5%
_SLIGHT = 0.01  # of the largest information on the log scale: a parameter with less is held to that scale
_FEWEST_FIRINGS = 100  # in all paths, of the reactions of a parameter: with fewer, the cells that it marks are too few
_MOST_ALONE = 0.002  # the share of paths that are alone in their class, and so add nothing
_ERRORS_WITHIN = 0.05  # once the matrix is precise, sampling goes on until the least errors are this close
_WORK_FOR_ERRORS = 5 * SECOND  # or until it has taken this work
_SHARE_FOR_ERRORS = 1 / 4  # or this share of the time limit


class Information(NamedTuple):
    """`matrices` is (time, parameter, parameter), and `replicates` has the same without each group.

    `unresolved` holds the numbers of the parameters that act on too few of the sampled paths.
    """

    matrices: np.ndarray
    replicates: np.ndarray
    samples: int = 0
    note: str = ""
    unresolved: tuple[int, ...] = ()


def fisher(
    model: Model,
    outputs: Any,
    times: Any,
    parameters: Any,
    values: Any,
    method: Method,
    settings: Settings,
    task: Callable[[Question, Run], Information] | None = None,
) -> Fisher:
    """A `task` gives one condition's information, where the outputs are not measured exactly."""
    if not isinstance(method, Auto | FSP | Girsanov):
        raise SbmlsensError(f"Method {method.name} gives no Fisher information. Use auto, fsp or girsanov.")
    task = task or partial(_information, method)
    asked = all_checked(model, outputs, times, values)
    outcomes: list[Outcome[Information]] = []
    seed = new_seed() if settings.seed is None else settings.seed
    for number, (_, network, inputs, formulas, when) in enumerate(asked):
        share = replace(settings, max_time=settings.seconds / len(asked), seed=seed + number)
        analysis = Analysis(network, inputs, formulas, when, share)
        try:
            outcomes.append(analysis.apply(task, parameters, model._study.parameters, method))
        except OutOfTimeError:
            raise SbmlsensError("max_time ended before there was an estimate of the information. Raise it.") from None
        if outcomes[-1].run.stopped == "interrupted":
            raise Interrupted(_summed(outcomes)) if len(outcomes) == len(asked) else KeyboardInterrupt
    return _summed(outcomes)


def _summed(outcomes: Sequence[Outcome[Information]]) -> Fisher:
    """Add up the conditions that share a time."""
    skipped = {name: why for outcome in outcomes for name, why in outcome.skipped.items()}
    values: dict[str, float] = {}
    for outcome in outcomes:
        parameters = zip(outcome.question.parameters, outcome.called, outcome.question.values.tolist(), strict=True)
        values |= {called: value for id_, called, value in parameters if id_ not in skipped}
    names = list(values)
    times = np.unique(np.concatenate([_user_times(outcome) for outcome in outcomes]))
    groups = max(len(outcome.answer.replicates) for outcome in outcomes)
    total = np.zeros((1 + groups, len(times), len(names), len(names)))
    for outcome in outcomes:
        matrices, replicates, *_ = outcome.answer
        # A solved condition is the same without any group.
        stacked = np.concatenate([matrices[None], replicates]) if len(replicates) else matrices[None]
        kept = np.flatnonzero([name in values for name in outcome.called])
        places = np.array([names.index(outcome.called[j]) for j in kept], dtype=np.intp)
        at_times = np.searchsorted(times, _user_times(outcome))
        total[:, at_times[:, None, None], places[:, None], places] += stacked[:, :, kept[:, None], kept]

    stops = [outcome.run.stopped for outcome in outcomes]
    notes = list(filter(None, dict.fromkeys(outcome.answer.note for outcome in outcomes)))
    unresolved = list(dict.fromkeys(outcome.called[j] for outcome in outcomes for j in outcome.answer.unresolved))
    if unresolved:
        notes.append(f"a rare class of cells is unresolved, so the information on {listing(unresolved)} may be higher")
    record = outcomes[0].record | {
        "stopped": min(stops, key=["interrupted", "max_time", "precision", "samples", "solved"].index),
        "seconds": sum(outcome.record["seconds"] for outcome in outcomes),
        "paths": sum(outcome.answer.samples for outcome in outcomes),
        "notes": notes,
        "unresolved": unresolved,
    }
    return Fisher._of(values, times, total, record, skipped)


def _user_times(outcome: Outcome[Information]) -> np.ndarray:
    """Return the times as the user gave them, in rising order."""
    return np.sort(np.array(outcome.record["times"], dtype=float))


def with_smooth_parameters(method: Method, question: Question, run: Run) -> Question:
    """Return the question as the method is to get it, or raise for the parameters that have no information."""
    question = prepared(question, method, run.runner())
    reason = "an output time sits on a switch that it moves"
    refuse(question.parameters, question.on_kinks.max(axis=0), reason, remedy=None)
    whole_steps = in_whole_molecules(question.process)
    reason = "it moves a count in whole steps, which have no Fisher information"
    refuse(question.parameters, whole_steps, reason, remedy=None)
    return question


def _information(method: Method, question: Question, run: Run) -> Information:
    check_snapshot(question)
    question = with_smooth_parameters(method, question, run)
    solver = method.never_solving() if run.budget.samples else method
    if solved := solved_laws(question, solver, run.runner(), WORTH_SOLVING):
        run.stopped = "solved"
        laws, note = solved
        matrices = np.array([_of_law(law, question) for law in laws])
        return Information(matrices, np.zeros((0, *matrices.shape)), note=note)
    return _Sampling(question, run).result()


def _of_law(law: Law, question: Question) -> np.ndarray:
    possible = law.probability > _NO_CHANCE
    opens = np.abs(law.slopes[:, ~possible]).sum(axis=1) * question.sizes > _INTO_IMPOSSIBLE
    reason = "any change in it makes values possible that are not, so its information is infinite"
    refuse(question.parameters, opens, reason, remedy=None)
    scaled = law.slopes[:, possible] / np.sqrt(law.probability[possible])
    return np.einsum("is,js->ij", scaled, scaled)


class _Sampling:
    """Draws rounds of scored paths until the matrix, summed over the times, is precise enough."""

    def __init__(self, question: Question, run: Run) -> None:
        self._question = question
        self._run = run
        reduced = run.reduced(question, averaging=False, timing=True)
        process, times = reduced.question.process, reduced.question.times
        drawn = {j for _, increment in process.increments for j in increment.parameters}
        reason = "it sets the odds of a random draw"
        refuse(question.parameters, np.isin(range(len(question.parameters)), list(drawn)), reason, remedy=None)
        is_differenced = np.isin(range(len(question.parameters)), process.differenced)
        refuse(question.parameters, is_differenced, "it has no score where products or events wait", remedy=None)

        cells = pilot_cells(_PILOT_CELLS, _PILOT_WORK, question, run)
        room = min(_MOST_CLASSES, _MOST_NUMBERS / (len(times) * GROUPS * (1 + len(question.parameters))))
        edges = [_edges(at_time, room) for at_time in cells]
        self._job = ScoresByClass(process, times, reduced.own_outputs(), edges)
        self._series = run.series(self._job, SCORES, self._job.footprint)
        self._sums = np.zeros(self._job.shape)
        self._firings = np.zeros(len(question.parameters))  # about how many each parameter has had a say in

    def result(self) -> Information:
        run, series = self._run, self._series
        fixed = run.budget.samples
        run.stopped = run.goal_name
        wanted = float(fixed or _FIRST_SAMPLES)
        try:
            while wanted > series.count:
                self._draw(wanted)
                growth = 0.0 if fixed else self._growth()
                wanted = series.count * np.clip(growth, _LEAST_GROWTH, _MOST_GROWTH) if growth > 1 else 0
                run.show(f"{series.count:,} samples", run.seconds * (growth - 1))
        except (OutOfTimeError, KeyboardInterrupt) as stop:
            if not series.count:
                raise
            run.stopped = "max_time" if isinstance(stop, OutOfTimeError) else "interrupted"
        if run.stopped == "max_time" and fixed is None and self._growth_for_matrix(self._estimate()) <= 1:
            run.stopped = "precision"
        if run.stopped == "max_time":
            warn(f"max_time ended after {series.count:,} samples, so the information is rough and too low. Raise it.")
        series.warn_of_incidents()
        run.steps, run.work = series.steps, series.work
        return self._estimate()

    def _draw(self, wanted: float) -> None:
        for batch in self._series.up_to(wanted):
            refuse(self._question.parameters, batch.invalid, "a channel has rate 0 where its derivative is not", "fsp")
            self._job.add(self._sums, batch.sums)
            self._firings += batch.information * self._question.values**2

    def _estimate(self) -> Information:
        with one_thread():
            matrices = np.array([_from_classes(at_time[at_time[..., 0].any(axis=1)]) for at_time in self._sums])
        note = "sampled: a lower bound, as nearby values are pooled"
        unresolved = np.flatnonzero((self._firings > 0) & (self._firings < _FEWEST_FIRINGS)).tolist()
        replicates = np.moveaxis(matrices[:, 1:], 1, 0)
        return Information(matrices[:, 0], replicates, self._series.count, note, tuple(unresolved))

    def _on_log_scale(self, information: Information) -> tuple[np.ndarray, np.ndarray]:
        scale = np.outer(self._question.sizes, self._question.sizes)
        return information.matrices.sum(axis=0) * scale, information.replicates.sum(axis=1) * scale

    def _growth(self) -> float:
        information = self._estimate()
        errors = least_errors(*self._on_log_scale(information))
        for_errors = np.nan_to_num(Z95 * errors.stderr / errors.error / _ERRORS_WITHIN, nan=np.inf).max() ** 2
        most_work = min(_WORK_FOR_ERRORS, _SHARE_FOR_ERRORS * self._run.budget.limit)
        affordable = most_work / (self._series.cost * self._series.count)
        return float(max(self._growth_for_matrix(information), min(for_errors, affordable)))

    def _growth_for_matrix(self, information: Information) -> float:
        matrix, replicates = self._on_log_scale(information)
        diagonal = np.diag(matrix).clip(min=_SLIGHT * max(np.diag(matrix).max(), 0.0))
        allowed = (self._run.budget.precision.rtol or _DEFAULT_RTOL) * np.sqrt(np.outer(diagonal, diagonal))
        half_width = Z95 * jackknife(replicates)
        excess = np.where(half_width > 0, half_width / allowed, 0.0).max()
        counts = self._sums[..., 0]  # (time, class, group)
        in_one_group = np.count_nonzero(counts, axis=2) == 1
        share_alone = (counts.sum(axis=2) * in_one_group).sum(axis=1).max() / self._series.count
        return float(max(excess**2, share_alone / _MOST_ALONE))


def _edges(cells: np.ndarray, room: float) -> list[np.ndarray]:
    """Return where to cut each output of some `cells` (output, cell). Those with few values leave room to the rest."""
    edges: dict[int, np.ndarray] = {}
    distinct = [np.unique(tidy(output)) for output in cells]
    for o in np.argsort([len(values) for values in distinct], kind="stable").tolist():
        even_share = math.floor(room ** (1 / (len(cells) - len(edges))) + 1e-9)
        classes = max(min(even_share, _CLASSES_AN_OUTPUT), 2)
        values = distinct[o]
        between = np.append((values[:-1] + values[1:]) / 2, values[-1] + (np.diff(values).min(initial=1.0)) / 2)
        if len(values) >= classes:
            quantiles = np.quantile(cells[o], special.ndtr(np.linspace(-_DEVIATIONS, _DEVIATIONS, classes + 1)[1:-1]))
            between = between[np.unique(np.searchsorted(between, quantiles))]
        if len(between) + 2 * len(_BEYOND) < _CLASSES_FOR_BEYOND * classes:
            between = _with_far_edges(between, values)
        edges[o] = between
        room /= len(between) + 1
    if room < 1 / _MOST_OVER_ROOM:
        raise SbmlsensError(
            "There are too many outputs, times and parameters to sample their information. Ask for fewer."
        )
    return [edges[o] for o in range(len(cells))]


def _with_far_edges(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Add edges outside the `values` seen, so that a rare class of cells is not pooled with the tail of the rest."""
    reach = _BEYOND * (np.ptp(values) or 1.0)
    below = values[0] - reach
    return np.union1d(edges, np.concatenate([below[(below > 0) | (values[0] < 0)], values[-1] + reach]))


def _from_classes(sums: np.ndarray) -> np.ndarray:
    """Return Σ p μ μᵀ from `sums` (class, group, count and scores), and then the same without each group."""
    counts, scores = sums[..., 0], sums[..., 1:]
    all_count = counts.sum(axis=1)
    all_squares = (counts**2).sum(axis=1)
    all_score = scores.sum(axis=1)
    flat = scores.reshape(-1, scores.shape[2])
    matrices = []
    for left_out in (None, *range(GROUPS)):
        count, squares, score = all_count, all_squares, all_score
        if left_out is not None:
            count = count - counts[:, left_out]
            squares = squares - counts[:, left_out] ** 2
            score = score - scores[:, left_out]
        pairs = count**2 - squares  # of paths from different groups
        weight = np.divide(count / count.sum(), pairs, out=np.zeros(len(pairs)), where=pairs > 0)
        kept = np.arange(GROUPS) != left_out
        within_groups = (flat.T * np.outer(weight, kept).ravel()) @ flat
        matrices.append((score.T * weight) @ score - within_groups)
    return np.array(matrices)
