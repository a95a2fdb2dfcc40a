"""Draw a plan's samples in rounds, until every index is precise enough, and read them."""

import math

import numpy as np

from sbmlsens.driver.run import Run
from sbmlsens.engines.codegen.jit import clock
from sbmlsens.errors import warn
from sbmlsens.methods.approximation import rows
from sbmlsens.methods.approximation.gap import Gap
from sbmlsens.methods.sobol.design import Batch, Design, Means
from sbmlsens.methods.sobol.gap import Shift
from sbmlsens.methods.sobol.indices import UNKNOWN, Indices
from sbmlsens.methods.sobol.plan import SobolPlan, allowed_bias, tolerance
from sbmlsens.methods.sobol.quantiles import middle_ranges
from sbmlsens.problem.estimates import APPROXIMATE
from sbmlsens.problem.ranges import GlobalEstimates, GlobalQuestion
from sbmlsens.runtime.precision import Z95, least_samples
from sbmlsens.runtime.progress import duration
from sbmlsens.runtime.stages import OVER_RANGES
from sbmlsens.runtime.work import GROUPS
from sbmlsens.support.deadline import OutOfTimeError
from sbmlsens.support.text import significant

_SURE = 3.0  # standard errors that must fit within the tolerance, so that all of a few dozen indices lie within it
_FEWEST_SOLVED = 2 * GROUPS  # samples, where there is no noise of paths
# The factors by which the samples may grow between two checks of the stop rule.
_LEAST_GROWTH = 1.25
_MOST_GROWTH = 4.0
_MARGIN = 1.1  # on the samples that seem needed, so that a round seldom falls just short
_MOST_UNDEFINED = 1e-3  # the share of the points at which a statistic may lack a value, in a row that is trusted
_TOO_SLIGHT_TO_TELL = 1e-4  # of an index: the estimate of a bias is no better than this


class Rounds:
    """Call `sample`, and then get the `estimates`. If it `may_give_up`, it stops once its leaps prove `too_coarse`."""

    def __init__(self, plan: SobolPlan, asked: GlobalQuestion, run: Run, may_give_up: bool) -> None:
        self._plan = plan
        self._asked = asked
        self._run = run
        self._may_give_up = may_give_up
        self._source = plan.trial.source
        self._surrogates = plan.trial.surrogates
        self._design = Design(asked.ranges, self._source, self._surrogates, plan.other, run.workers.seed)
        self._series = run.numbered_series(self._design, OVER_RANGES, self._design.footprint)
        self._tolerance = tolerance(run.budget) * (rows.FOR_SAMPLING if plan.approximation else 1.0)
        self._started = clock()
        self._count = 0
        self._sums: Means | None = None
        self._kept: list[tuple[np.ndarray, np.ndarray]] = []  # points and their replicates

    def sample(self) -> None:
        run = self._run
        cost = self._plan.trial.work * self._design.points_a_sample
        goal: float = run.budget.samples or (least_samples(cost) if self._source.paths else _FEWEST_SOLVED)
        run.stopped = run.goal_name
        try:
            while goal > self._count:
                for batch in self._series.up_to(goal):
                    self._add(batch)
                    run.show(f"{self._count:,} samples", self._seconds_for(goal))
                growth = 1.0 if run.budget.samples or (self._may_give_up and self.too_coarse) else self._growth().max()
                if growth > 1:
                    goal = math.ceil(self._count * np.clip(_MARGIN * growth, _LEAST_GROWTH, _MOST_GROWTH))
        except OutOfTimeError:
            run.stopped = "max_time"
        except KeyboardInterrupt:
            run.stopped = "interrupted"
        run.steps += self._series.steps
        run.work += self._series.work

    @property
    def too_coarse(self) -> bool:
        shift = self._shift(self._indices()) if self._sums else None
        return shift is not None and bool(shift.excess(allowed_bias(self._run.budget)).max() > 1)

    def _add(self, batch: Batch) -> None:
        sums = [batch.samples * mean for mean in batch.means]
        if self._sums:
            sums = [so_far + more for so_far, more in zip(self._sums, sums, strict=True)]
        kept = [*self._kept, (batch.points, batch.replicates)] if batch.points.size else self._kept
        vars(self).update(
            _sums=Means(*sums), _count=self._count + batch.samples, _kept=kept
        )  # Ctrl-C cannot split this

    @property
    def _means(self) -> Means:
        assert self._sums
        return Means(*(total / self._count for total in self._sums))

    def _indices(self) -> Indices:
        return Indices(self._means, self._surrogates, self._source.paths)

    def _shift(self, indices: Indices) -> Shift | None:
        """Return the bias that the gap to the other source points to."""
        if self._plan.other is None:
            return None
        variance = np.where(indices.is_varying, indices.variance.size, np.nan)
        return Shift.of(self._means.gap, self._surrogates, indices.mean, variance).scaled(self._plan.left)

    def _noise(self, indices: Indices) -> np.ndarray:
        """Return the part of each index's error that more samples would take away."""
        shift = self._shift(indices)
        return np.hypot(indices.index.noise, shift.indices.noise) if shift else indices.index.noise

    def _growth(self) -> np.ndarray:
        """Return by target the factor by which the samples must grow. The prediction's variance is held to it too."""
        indices = self._indices()
        of_variance = rows.share_of(indices.variance.noise, np.abs(indices.variance.size))
        error = np.fmax(_SURE * np.fmax.reduce(self._noise(indices), axis=1), of_variance)
        return np.where(indices.is_unmoved, 0.0, np.maximum((error / self._tolerance) ** 2, 2.0 * ~indices.is_varying))

    def _seconds_for(self, samples: float) -> float:
        return (clock() - self._started) * (samples / self._count - 1)

    def estimates(self) -> GlobalEstimates:
        if self._sums is None:
            return self._rough_estimates()
        plan, indices = self._plan, self._indices()
        bias = np.broadcast_to(plan.bias[:, None], indices.index.size.shape)
        if shift := self._shift(indices):
            bias = np.hypot(bias, np.abs(shift.indices.size) + shift.square.beyond_chance()[:, None])
            has_failed = shift.excess(allowed_bias(self._run.budget)) > 1
            plan = plan.with_bias(np.zeros_like(plan.bias), has_failed, "the length of the leaps")
        notes, is_sound = self._notes(plan, indices, bias.max(axis=1))
        growth = self._growth()
        self._warn(plan, growth)

        points, replicates = (np.concatenate(arrays, axis=-1) for arrays in zip(*self._kept, strict=True))
        deviation = np.where(indices.is_unmoved, 0.0, np.sqrt(indices.variance.size.clip(min=0)))
        ends = np.where(
            deviation[:, None] > 0, middle_ranges(self._surrogates, points, replicates), indices.mean[:, None]
        )
        prediction = np.where(indices.undefined[:, None] < 1, np.column_stack([indices.mean, deviation, ends]), np.nan)
        index = Gap(indices.index.size, np.minimum(np.hypot(self._noise(indices), bias / Z95), UNKNOWN))
        return self._laid_out(index, prediction, indices.explained, (growth <= 1) & is_sound, notes)

    def _rough_estimates(self) -> GlobalEstimates:
        """With no samples in, show the surrogates' own indices."""
        trial = self._plan.trial
        if self._run.stopped == "max_time":
            warn("max_time ended before the first samples were in, so there are only rough estimates. Raise it.")
        parts = np.array([surrogate.parts for surrogate in self._surrogates])
        index = Gap(parts[:, 1:] / parts[:, :1], np.full(parts[:, 1:].shape, UNKNOWN))
        ends = middle_ranges(self._surrogates, trial.points, trial.readings.replicates)
        prediction = np.column_stack([trial.mean, np.sqrt(trial.variance.size.clip(min=0)), ends])
        unknown = np.full(len(parts), np.nan)
        opening = f"{APPROXIMATE} by {self._plan.approximation}; " if self._plan.approximation else ""
        notes = [f"{opening}only a rough guess, from a formula fitted to the pilot"] * len(parts)
        return self._laid_out(index, prediction, Gap(unknown, unknown), np.zeros(len(parts), dtype=bool), notes)

    def _laid_out(
        self, index: Gap, prediction: np.ndarray, explained: Gap, converged: np.ndarray, notes: list[str]
    ) -> GlobalEstimates:
        shape = len(notes), 2, -1
        return GlobalEstimates(
            index=index.size.reshape(shape),
            stderr=index.noise.reshape(shape),
            prediction=prediction,
            explained=explained.size,
            explained_stderr=explained.noise,
            converged=converged,
            note=notes,
            method=self._source.method,
            samples=self._count,
            record=self._plan.record | {"points": self._count * self._design.points_a_sample},
        )

    def _notes(self, plan: SobolPlan, indices: Indices, bias: np.ndarray) -> tuple[list[str], np.ndarray]:
        """Return each target's note, and whether its rows can be trusted."""
        remarks: list[tuple[int, str, bool]] = []
        for target, failure in enumerate(plan.failures):
            if plan.approximation:
                size = f"about {significant(bias[target], 1):g}"
                size = size if bias[target] > _TOO_SLIGHT_TO_TELL else f"under {_TOO_SLIGHT_TO_TELL:g}"
                how = f"{APPROXIMATE} by {plan.approximation}: bias {size} in an index, {plan.checked}"
                remarks.append((target, how, True))
            if failure:
                remarks.append((target, f"not good enough, mostly from {failure}", False))
            remarks += [(target, *remark) for remark in _remarks_on_variation(indices, target)]
        remarks += self._source.remarks(self._means.inner)
        notes: list[list[str]] = [[] for _ in plan.failures]
        is_sound = np.ones(len(notes), dtype=bool)
        for target, remark, sound in remarks:
            notes[target].append(remark)
            is_sound[target] &= sound
        return ["; ".join(parts) for parts in notes], is_sound

    def _warn(self, plan: SobolPlan, growth: np.ndarray) -> None:
        run = self._run
        self._series.warn_of_incidents()
        remedy = "Use method auto." if plan.approximation else "Raise max_time, or narrow the ranges."
        what = f"The approximation by {plan.approximation}" if plan.approximation else "The sample"
        rows.warn_of_failure(what, plan.failures != "", self._asked.question, remedy)
        if run.stopped != "max_time":
            return
        if run.budget.samples:
            warn(f"max_time ended with {self._count:,} of {run.budget.samples:,} samples drawn. Raise it.")
        elif growth.max() <= 1:
            run.stopped = "precision"
        else:
            seconds = self._seconds_for(self._count * growth.max())
            rest = f"The rest would take about {duration(seconds)} more. " if seconds < math.inf else ""
            faster = "" if run.may_approximate else " Method fast approximates, and says how well."
            warn(
                f"max_time ended before the indices were precise enough. {rest}Raise it, or give a larger atol.{faster}"
            )


def _remarks_on_variation(indices: Indices, target: int) -> list[tuple[str, bool]]:
    """Return remarks on a target that lacks a value or a variance, each with whether its rows are still sound."""
    undefined = indices.undefined[target]
    if undefined == 1:
        return [("the statistic has no value here, as where a mean or a variance in it is 0", False)]
    remarks = []
    if undefined:
        text = f"the statistic has no value at {significant(100 * undefined, 1):g}% of the points, where it was guessed"
        remarks.append((text, undefined <= _MOST_UNDEFINED))
    if indices.is_unmoved[target]:
        remarks.append(("no parameter was seen to move this output, so there is no variance to share out", True))
    elif not indices.is_varying[target]:
        remarks.append(("the effect of the parameters is still lost in the noise of the paths", False))
    return remarks
