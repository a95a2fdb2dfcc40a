"""A model, its data and the parameters to estimate: all that a fit and an objective share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sbmlsens.analysis.condition import Analysis
from sbmlsens.analysis.model import Model
from sbmlsens.analysis.settings import Settings, new_seed
from sbmlsens.analysis.study import checked
from sbmlsens.driver.run import Run
from sbmlsens.errors import SbmlsensError, warn
from sbmlsens.inference.criteria import Criterion, Independent
from sbmlsens.inference.data import read_data
from sbmlsens.inference.likelihood import ByLikelihood, NoLikelihoodError
from sbmlsens.inference.local import Part
from sbmlsens.inference.moments import Moments
from sbmlsens.inference.predictions import ByMeans, Planning
from sbmlsens.inference.space import Space, space_of
from sbmlsens.methods.contract import Method
from sbmlsens.model.conditions import Request
from sbmlsens.model.data import Experiment
from sbmlsens.model.network.values import input_id
from sbmlsens.policy.registry import FSP, Leap
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.reduce import for_solving
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.deadline import OutOfTimeError

# What a record keeps of the first question.
_OF_THE_MODEL = ("model", "model_name", "system_size", "combinatorial", "readings", "values", "names")
_OF_THE_RUN = ("method", "options", "samples", "max_time", "seed", "versions")


class Problem:
    """`space` has the parameters, and `skipped` those that are held because no gradient reaches them.

    `moments` are by experiment, if the data are cells. `record` says what was asked.
    """

    def __init__(
        self, model: Model, data: Any, parameters: Any, values: Any, bounds: Any, method: Method, settings: Settings
    ) -> None:
        if (not method.unbiased or method.approximate) and not isinstance(method, Leap):
            raise SbmlsensError(
                f"Method {method.name} has a bias that a fit's errors would not show. Use auto or leap."
            )
        if settings.samples:
            method = method.never_solving()
        self.seed = new_seed() if settings.seed is None else settings.seed
        self.settings = settings
        self.planning = Planning(method, settings.seconds * SECOND)
        for message in model._study.warnings:
            warn(message)
        self.data = read_data(model, data)
        self._model = model
        self._values = model._checked(values, model._network)
        self.moments = [Moments(experiment) for experiment in self.data.experiments] if self.data.cells else []
        self.skipped: dict[str, str] = {}
        self.space = self._space(parameters, bounds)

    @property
    def held(self) -> dict[str, float]:
        """The values that the user gave for what is not fitted."""
        return {name: value for name, value in self._values.items() if name not in self.space.ids}

    def by_means(self, criteria: Sequence[Criterion]) -> list[ByMeans]:
        return [ByMeans(criterion, self.planning) for criterion in criteria]

    def by_noise(self) -> list[ByMeans]:
        """Return the parts for summaries."""
        return self.by_means(
            [Independent(experiment.formulas, experiment.table) for experiment in self.data.experiments]
        )

    def by_likelihood(self) -> list[ByLikelihood]:
        return [ByLikelihood(experiment, self.planning) for experiment in self.data.experiments]

    def allow_moments(self, error: NoLikelihoodError) -> None:
        """Raise if the method that was asked for has no other criterion than the likelihood that failed."""
        if isinstance(self.planning.method, FSP):
            raise SbmlsensError(f"{error} Use method auto, which then fits the moments.") from None

    def analyses(self, parts: Sequence[Part], values: np.ndarray, number: int, seconds: float) -> list[Analysis]:
        """Return each part's question at these `values` of the parameters. Each `number` has other paths."""
        by_id = dict(zip(self.space.ids, values.tolist(), strict=True))
        seeds = np.random.SeedSequence([self.seed, number]).generate_state(len(parts), np.uint64).tolist()
        by_experiment = zip(self.data.experiments, parts, seeds, strict=True)
        return [self._analysis(experiment, part, by_id, seed, seconds) for experiment, part, seed in by_experiment]

    def _analysis(
        self, experiment: Experiment, part: Part, values: Mapping[str, float], seed: int, seconds: float
    ) -> Analysis:
        request = Request(experiment.condition, part.formulas, {})
        given = {**self._values, **experiment.values, **values}
        _, network, inputs, outputs, times = checked(self._model, request, part.times, given)
        settings = replace(self.settings, max_time=seconds, seed=seed, progress=False)
        return Analysis(network, inputs, outputs, times, settings)

    def _space(self, parameters: Any, bounds: Any) -> Space:
        """Find the parameters that some experiment reads and that a gradient reaches. This sets `record` too."""
        parts = self.by_means([moments.approach() for moments in self.moments]) if self.data.cells else self.by_noise()
        candidates: dict[str, tuple[str, float]] = {}  # by id, what the user called it and its value
        for experiment, part in zip(self.data.experiments, parts, strict=True):
            analysis = self._analysis(experiment, part, {}, self.seed, self.settings.seconds)
            try:
                outcome = analysis.apply(self._check, parameters, self._model._study.parameters, self.planning.method)
            except OutOfTimeError:
                raise SbmlsensError("max_time ended before the first paths were in. Raise it.") from None
            self.skipped |= outcome.skipped
            self.record = {key: outcome.record[key] for key in (*_OF_THE_MODEL, *_OF_THE_RUN)}
            called_and_value = zip(outcome.called, outcome.question.values.tolist(), strict=True)
            candidates = dict(zip(outcome.question.parameters, called_and_value, strict=True)) | candidates

        for id_ in candidates.keys() & self.data.experiments[0].values.keys():
            if parameters is not None:
                raise SbmlsensError(f"The data have a column that sets '{id_}', so it cannot be fitted. Leave it out.")
            del candidates[id_]
        ids = [id_ for id_ in candidates if id_ not in self.skipped]
        if not ids:
            raise SbmlsensError("No parameter is left to fit. Name one, such as 'init(X)' for a species X.")
        names, start = zip(*(candidates[id_] for id_ in ids), strict=True)
        return space_of(ids, names, np.array(start), self.data.ranges, self._bounds(bounds, ids))

    def _check(self, question: Question, run: Run) -> None:
        """Raise for the parameters that have no gradient."""
        for_solving(self.planning.ready(question, run), run.runner())

    def _bounds(self, bounds: Any, ids: Sequence[str]) -> dict[str, Any]:
        if bounds is not None and not isinstance(bounds, Mapping):
            raise SbmlsensError(
                f"bounds is {bounds!r}. Give a mapping from id to two numbers, as in {{'k': (0.1, 10)}}."
            )
        network = self._model._network
        inputs = [given.id for given in network.inputs]
        id_of = partial(input_id, inputs=inputs, ids=network.symbols, names=network.names)
        for name in bounds or ():
            if id_of(name) not in ids:
                raise SbmlsensError(f"'{name}' has bounds and is not fitted. Add it to the parameters.")
        return {id_of(name): pair for name, pair in (bounds or {}).items()}
