"""Look at a few paths, to find about where a statistic lies: the centres of covariances, and the knots of quantiles.

Any centre gives the same answer, and any knots nearly so. Leaping paths may therefore stand in for dear exact ones.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sympy import Expr

from sbmlsens.engines.codegen.statistics import KnotCourse, Landmarks, course, covaried, quantiles_in
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.watch import TooDearError
from sbmlsens.errors import SbmlsensError
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network import long_run
from sbmlsens.model.network.episodes import markers_in
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction import quantiles
from sbmlsens.problem.reduction.episodes import Episodes
from sbmlsens.runtime.mean_job import USUAL_LEAPS, MeanJob
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import CENTRES, KNOTS
from sbmlsens.runtime.work import BLOCK, SECOND, batch_size

_CENTRE_PATHS = 2 * BLOCK  # they put a centre within a fifth of a standard deviation, which costs 4% of a variance
_MOST_FOR_EXACT = 0.1 * SECOND  # the work of a block of exact paths, if leaping ones may stand in
_MOST_TIMES = 256  # of a centre's course; each adds to the time that an output takes to read
_SPARE_WORK = 0.05 * SECOND  # goes into more paths for the knots than they need
_MOST_SPARE_PATHS = 8192


@dataclass(frozen=True)
class Scene:
    """A `question`, whose paths are read at the `times`: finite ones, of which the last may stand for infinity.

    There, `steady_means` has the rough mean of each argument of a covariance that is not about cycles.
    """

    question: Question
    times: np.ndarray
    run: Runner
    may_leap: bool = False
    steady_means: Mapping[Expr, float] | None = None
    episodes: Episodes | None = None

    def landmarks(self) -> Landmarks:
        """Only a run that may approximate takes cycles to be alike, and never where cells draw their own values."""
        alike = []
        if self.episodes and self.may_leap and not self.question.translation.network.chances():
            alike = [key for key, rhythm in self.episodes.rhythms.items() if rhythm.is_alike]
        return Landmarks(self.centres(), self.knots(quantiles.FOR_SAMPLING), alike)

    def centres(self) -> dict[Expr, Expr]:
        """Return about the mean of each argument of a covariance, as a function of time."""
        question = self.question
        arguments = covaried(question.translation.outputs)
        if not arguments:
            return {}
        finite = question.times[question.times < math.inf]
        stride = math.ceil((len(finite) + 1) / _MOST_TIMES)
        times = finite[::-stride][::-1]  # counted from the end, to keep the last
        means = np.zeros((0, len(arguments)))
        if times.size:
            means = self._values(question.about(arguments).translation, times, CENTRES, _CENTRE_PATHS).mean(axis=2)
        if question.is_endless:
            times = np.append(times, self.times[-1])
            means = np.vstack([means, list(map(self._steady_mean, arguments.values()))])
        courses = (course(times.tolist(), by_time.tolist()) for by_time in means.T)
        return dict(zip(arguments.values(), courses, strict=True))

    def _steady_mean(self, argument: Expr) -> float:
        if self.episodes and markers_in(argument, kinds=ex.OF_CYCLES):
            return self.episodes.rough_mean(argument, self.question.translation)
        assert self.steady_means is not None
        return self.steady_means[argument]

    def knots(self, widths: tuple[float, ...]) -> dict[Expr, KnotCourse]:
        """Return the knots of each quantile at each time. They lie one of the `widths` from its level."""
        source = self.question.translation
        markers = quantiles_in(source.outputs)
        if not markers:
            return {}
        if len(source.variants) > 1:
            raise SbmlsensError(f"global_sensitivity cannot take the quantile in '{next(iter(markers))}'. Use a scan.")
        arguments = {label: marker.args[0] for label, marker in markers.items()}
        if self.question.is_endless:  # an average has no spread there, and is refused
            for label, marker in markers.items():
                long_run.in_the_limit(label, marker, source.whole_network)
        network = source.whole_network
        if self.episodes:  # one cycle of each path is a sample of them
            rhythms = {key: replace(r, cycles=replace(r.cycles, counted=1)) for key, r in self.episodes.rhythms.items()}
            averages = replace(self.episodes, rhythms=rhythms).followed(network, arguments)
            network, arguments = averages.network, arguments | dict(averages.by_label)
        levels = [ex.to_float(marker.args[1]) for marker in markers.values()]
        translation = Translation(network, arguments, source.variants, on_each_path=True)
        values = self._values(translation, self.times, KNOTS, max(map(quantiles.paths_for, levels)), _MOST_SPARE_PATHS)
        by_marker = zip(markers.values(), levels, values.swapaxes(0, 1), strict=True)
        return {
            marker: KnotCourse(self.times, [quantiles.knots_for(at_time, level, widths) for at_time in by_time])
            for marker, level, by_time in by_marker
        }

    def _values(
        self, translation: Translation, times: np.ndarray, stage: int, fewest: int, most: int = 0
    ) -> np.ndarray:
        """Return the outputs (time, output, path) on the `fewest` paths, or up to the `most` if they are cheap."""
        job = MeanJob(translation.process(), times)
        most_work = _MOST_FOR_EXACT if self.may_leap else math.inf
        try:
            parts, watch = self.run(partial(job.sample_within, most_work), stage, _CENTRE_PATHS, BLOCK)
        except TooDearError:
            job = MeanJob.leaping(translation, times, USUAL_LEAPS, whole_outputs=stage == KNOTS)
            parts, watch = self.run(job.sample, stage, _CENTRE_PATHS, BLOCK)
        job.measured(watch.work / _CENTRE_PATHS)
        paths = max(fewest, min(int(_SPARE_WORK / job.cost), most))
        if paths > _CENTRE_PATHS:
            parts, _ = self.run(job.sample, stage, paths, batch_size(job.cost, job.footprint))
        return np.hstack([part.outputs for part in parts]).reshape(len(times), len(translation.outputs), -1)
