"""A model, its data and the parameters to estimate: all that a fit and an objective share."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbmlsens.analysis.arguments import as_list
from sbmlsens.analysis.condition import Analysis
from sbmlsens.analysis.settings import Settings, new_seed
from sbmlsens.analysis.study import checked
from sbmlsens.driver.run import Run
from sbmlsens.errors import SbmlsensError, listing, warn
from sbmlsens.inference import covariates
from sbmlsens.inference.criteria import Approach, Independent
from sbmlsens.inference.likelihood.snapshots import BySnapshots, Likelihood
from sbmlsens.inference.likelihood.solver import NoLikelihoodError, Solver
from sbmlsens.inference.likelihood.traces import ByTraces
from sbmlsens.inference.local import Part
from sbmlsens.inference.moments import Moments
from sbmlsens.inference.noise import NOISES
from sbmlsens.inference.predictions import ByMeans, Planning
from sbmlsens.inference.reading.data import read
from sbmlsens.inference.reading.description import Description, by_group, split_by_group
from sbmlsens.inference.solving import solves_if_cheaper
from sbmlsens.inference.space import Entry, Space, space_of
from sbmlsens.methods.contract import Method
from sbmlsens.model.conditions import Request
from sbmlsens.model.data import Experiment
from sbmlsens.model.network.values import checked_values, input_id
from sbmlsens.model.sbml import Reading
from sbmlsens.policy.registry import FSP, Leap
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.reduce import for_sampling, for_solving
from sbmlsens.runtime.work import SECOND
from sbmlsens.support.deadline import OutOfTimeError

# The names of the criteria.
SUMMARIES = "summaries"
MOMENTS = "moments"
LIKELIHOOD = "likelihood"
COMPOSITE = "composite likelihood"  # in which one cell's measurements count as if they were independent

# What a record keeps of the first question.
_OF_THE_MODEL = ("model", "model_name", "system_size", "combinatorial", "readings", "values", "names")
_OF_THE_RUN = ("method", "options", "samples", "max_time", "seed", "versions")

# Cells that differ in a covariate are put in bins for their moments.
_ROUGH_BINS = 3
_FINE_BINS = 8


class Problem:
    """`space` has the parameters, and `skipped` those that are held because no gradient reaches them.

    `rough` has the experiments with any covariates in a few bins. `record` says what was asked.
    """

    def __init__(
        self,
        source: Any,
        data: Any,
        parameters: Any,
        values: Any,
        bounds: Any,
        description: Description,
        reading: Reading,
        method: Method,
        settings: Settings,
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
        self._description = description
        values, values_of_groups = split_by_group(values, description.vary)
        self._model, self.data = read(source, data, values, reading, description)
        for message in self._model._study.warnings:
            warn(message)
        self._values = self._model._checked(values, self._model._network)
        self.rough = self._binned(_ROUGH_BINS)
        self._solvers: dict[Experiment, Solver] = {}
        self.skipped: dict[str, str] = {}
        self.space = self._space(parameters, values_of_groups, bounds)
        self.record |= self._record_of_the_data()

    @property
    def held(self) -> dict[str, float]:
        """The values that the user gave for what is not fitted."""
        return {name: value for name, value in self._values.items() if name not in self.space.ids}

    @property
    def may_solve(self) -> bool:
        """Whether the method that was asked for ever solves the master equation."""
        method = self.planning.method
        return isinstance(method, FSP) or solves_if_cheaper(method)

    @property
    def has_covariates(self) -> bool:
        return bool(self.data.experiments[0].covariates)

    def by_approach(self) -> list[ByMeans]:
        """Return the parts for the first steps from a poor start."""
        if self.data.cells:
            return [ByMeans(each, Moments(each, self.data.tracks).approach(), self.planning) for each in self.rough]
        return [ByMeans(each, Approach(each.formulas, each.table), self.planning) for each in self.rough]

    def by_noise(self) -> list[ByMeans]:
        """Return the parts for summaries."""
        return [ByMeans(each, Independent(each.formulas, each.table), self.planning) for each in self.rough]

    def for_moments(self) -> list[Experiment]:
        return self._binned(_FINE_BINS)

    def by_moments(self, simulated: Sequence[np.ndarray | None] | None = None) -> list[ByMeans]:
        """Return the parts for cells' moments, weighted by the cells `simulated` for each of `for_moments`."""
        experiments = self.for_moments()
        return [
            ByMeans(each, Moments(each, self.data.tracks).weighted(cells), self.planning)
            for each, cells in zip(experiments, simulated or [None] * len(experiments), strict=True)
        ]

    def by_rough_likelihood(self) -> list[Likelihood]:
        """Return parts that take each measurement on its own, with any covariates in a few bins."""
        return [BySnapshots(each, self._solver(each), self.data.tracks) for each in self.rough]

    def likelihoods(self) -> list[str]:
        """Return the criteria by the master equation that these cells allow, the best first."""
        if not self.data.tracks:
            return [LIKELIHOOD]
        return [LIKELIHOOD, COMPOSITE] if self.data.are_traces else [COMPOSITE]

    def by_likelihood(self, criterion: str, fineness: int = 0) -> list[Likelihood]:
        """Each step of `fineness` doubles the values at which the model is run for a covariate."""
        kind = ByTraces if criterion == LIKELIHOOD and self.data.tracks else BySnapshots
        nodes = (node for experiment in self.data.experiments for node in covariates.interpolated(experiment, fineness))
        return [kind(node, self._solver(node), self.data.tracks) for node in nodes]

    def _solver(self, experiment: Experiment) -> Solver:
        """All parts for one experiment share a solver, so that each starts from the box that the last one found."""
        if experiment not in self._solvers:
            self._solvers[experiment] = Solver(experiment.observations, self.planning)
        return self._solvers[experiment]

    def allow_moments(self, error: NoLikelihoodError) -> None:
        """Raise if the method that was asked for has no other criterion than the likelihood that failed."""
        if isinstance(self.planning.method, FSP):
            raise SbmlsensError(f"{error} Use method auto, which then fits the moments.") from None

    def parameters_of(self, experiment: Experiment) -> tuple[list[str], np.ndarray]:
        """Return the ids of an experiment's fitted parameters, and their places in the space."""
        entries = enumerate(zip(self.space.ids, self.space.groups, strict=True))
        places = [place for place, (id_, group) in entries if group == experiment.groups.get(id_)]
        return [self.space.ids[place] for place in places], np.array(places)

    def analyses(self, parts: Sequence[Part], values: np.ndarray, number: int, seconds: float) -> list[Analysis]:
        """Return each part's question at these `values` of the parameters. Each `number` has other paths."""
        seeds = np.random.SeedSequence([self.seed, number]).generate_state(len(parts), np.uint64).tolist()
        analyses = []
        for part, seed in zip(parts, seeds, strict=True):
            ids, places = self.parameters_of(part.experiment)
            analyses.append(self._analysis(part, dict(zip(ids, values[places].tolist(), strict=True)), seed, seconds))
        return analyses

    def _analysis(self, part: Part, values: Mapping[str, float], seed: int, seconds: float) -> Analysis:
        request = Request(part.experiment.condition, part.formulas, {})
        given = {**self._values, **part.experiment.values, **values}
        _, network, inputs, outputs, times = checked(self._model, request, part.times, given)
        settings = replace(self.settings, max_time=seconds, seed=seed, progress=False)
        return Analysis(network, inputs, outputs, times, settings)

    def _binned(self, most: int) -> list[Experiment]:
        return [bin_ for experiment in self.data.experiments for bin_ in covariates.binned(experiment, most)]

    def _id_of(self, name: Any) -> str:
        network = self._model._network
        return input_id(name, [given.id for given in network.inputs], network.symbols, network.names)

    def _space(self, parameters: Any, values_of_groups: Mapping[str, Any], bounds: Any) -> Space:
        if bounds is not None and not isinstance(bounds, Mapping):
            raise SbmlsensError(
                f"bounds is {bounds!r}. Give a mapping from id to two numbers, as in {{'k': (0.1, 10)}}."
            )
        bounds, bounds_of_groups = split_by_group(bounds or {}, self._description.vary)
        candidates = self._candidates(parameters)
        if unfitted := [name for name in bounds if self._id_of(name) not in candidates]:
            raise SbmlsensError(f"'{unfitted[0]}' has bounds and is not fitted. Add it to the parameters.")
        entries = list(self._entries(candidates, {self._id_of(name): pair for name, pair in bounds.items()}))
        names = [entry.name for entry in entries]
        if unknown := [name for name in (*values_of_groups, *bounds_of_groups) if name not in names]:
            raise SbmlsensError(f"The fit has no parameter '{unknown[0]}'. It has {listing(names, len(names))}.")
        starts = checked_values(values_of_groups, names, (), self._model._network.names)
        return space_of(
            [
                entry._replace(start=starts.get(name, entry.start), bounds=bounds_of_groups.get(name, entry.bounds))
                for name, entry in zip(names, entries, strict=True)
            ]
        )

    def _entries(self, candidates: Mapping[str, tuple[str, float]], bounds: Mapping[str, Any]) -> Iterator[Entry]:
        experiments = self.data.experiments
        observations = [observed for experiment in experiments for observed in experiment.observations.values()]
        chances = {o.formulas[place] for o in observations if (place := NOISES[o.noise].chance) is not None}
        for id_, (called, value) in candidates.items():
            for group in dict.fromkeys(experiment.groups.get(id_) for experiment in experiments):
                name, range_ = by_group(called, group), self.data.ranges.get(id_)
                yield Entry(id_, group, name, value, range_, bounds.get(id_), is_a_chance=id_ in chances)

    def _candidates(self, parameters: Any) -> dict[str, tuple[str, float]]:
        """Return, by id, what the user called each parameter to fit, and its value. This sets `record` too.

        Those are the ones that some experiment reads and that a gradient reaches.
        """
        vary = self._description.vary
        if parameters is not None and vary:
            parameters = [str(name).partition("[")[0] for name in (*as_list(parameters), *vary)]
        candidates: dict[str, tuple[str, float]] = {}
        parts: Sequence[Part] = self.by_noise() if not self.data.cells else self._of_all_that_is_measured()
        for part in parts:
            analysis = self._analysis(part, {}, self.seed, self.settings.seconds)
            try:
                outcome = analysis.apply(self._check, parameters, self._model._study.parameters, self.planning.method)
            except OutOfTimeError:
                raise SbmlsensError("max_time ended before the first paths were in. Raise it.") from None
            self.skipped |= outcome.skipped
            self.record = {key: outcome.record[key] for key in (*_OF_THE_MODEL, *_OF_THE_RUN)}
            called_and_value = zip(outcome.called, outcome.question.values.tolist(), strict=True)
            candidates = dict(zip(outcome.question.parameters, called_and_value, strict=True)) | candidates

        for id_ in candidates.keys() & self.rough[0].values.keys():
            if parameters is not None:
                raise SbmlsensError(f"The data have a column that sets '{id_}', so it cannot be fitted. Leave it out.")
            del candidates[id_]
        candidates = {id_: candidate for id_, candidate in candidates.items() if id_ not in self.skipped}
        if idle := [name for name in vary if self._id_of(name) not in candidates]:
            why = self.skipped.get(self._id_of(idle[0]), "it is not among the parameters that the outputs depend on")
            raise SbmlsensError(
                f"'{idle[0]}' cannot vary between the groups: {why}. Name it in parameters, or leave it out."
            )
        if not candidates:
            raise SbmlsensError("No parameter is left to fit. Name one, such as 'init(X)' for a species X.")
        return candidates

    def _of_all_that_is_measured(self) -> Sequence[Part]:
        """Return parts that read every parameter. With noise, moments might not: few cells have no variance."""
        parts = self.by_approach()
        if not self._description.observe:
            return parts
        return [*self.by_rough_likelihood(), *parts]

    def _check(self, question: Question, run: Run) -> None:
        """Raise for the parameters that have no gradient."""
        ready = self.planning.ready(question, run)
        (for_sampling if ready.has_episodes else for_solving)(ready, run.runner())

    def _record_of_the_data(self) -> dict[str, Any]:
        """Return what `compare` needs to tell that two fits are of the same data, and that one holds the other."""
        experiments, description = self.data.experiments, self._description
        measured, densities = [], 0
        for experiment in experiments:
            table = experiment.table
            for label in experiment.observations if self.data.cells else ["value"]:
                measured.append(table[["time", label]].dropna().to_numpy() + 0.0)
                is_density = not self.data.cells or NOISES[experiment.observations[label].noise].is_continuous
                densities += len(measured[-1]) * is_density
        pairs = np.concatenate(measured)
        vary = {self._id_of(name): column for name, column in description.vary.items()}
        observations = {
            "".join(o.formulas).replace(" ", "") + f" {o.noise}" for e in experiments for o in e.observations.values()
        }
        return {
            "table": self.data.reading,
            "data": hashlib.sha256(pairs[np.lexsort(pairs.T)].tobytes()).hexdigest(),
            "rows": sum(len(experiment.table) for experiment in experiments),
            "densities": densities,
            "observe": description.observe,
            "observations": sorted(observations),
            "equilibrate": description.equilibrate,
            "track": description.track,
            "fitted": {id_: vary.get(id_) for id_ in self.space.ids},
        }
