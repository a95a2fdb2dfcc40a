"""Run pilot paths, and look at them at the edges of bins."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.estimators.tallies import Scorer
from sbmlsens.methods.variance.bins import walk
from sbmlsens.methods.variance.survey import Survey
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import FIRST_SURVEY
from sbmlsens.runtime.work import LEAST_PATH_WORK


class _Batch(NamedTuple):
    """The fields of a `Survey` for some paths, with sums in place of means."""

    states: np.ndarray
    waiting: np.ndarray
    noise: np.ndarray
    outputs: np.ndarray
    scores: np.ndarray
    firings: np.ndarray
    exposure: np.ndarray
    information: np.ndarray


def take_survey(scorer: Scorer, run: Runner, edges: np.ndarray, stage: int, paths: int, batch: int) -> Survey:
    batches, watch = run(partial(_survey_batch, scorer, edges, stage == FIRST_SURVEY), stage, paths, batch)
    inner_stops = len(edges) - 2  # each takes a step that is no firing
    return Survey(
        edges=edges,
        states=np.concatenate([b.states for b in batches], axis=-1),
        waiting=np.concatenate([b.waiting for b in batches], axis=-1),
        noise=np.concatenate([b.noise for b in batches], axis=-1),
        outputs=np.concatenate([b.outputs for b in batches], axis=-1),
        scores=np.concatenate([b.scores for b in batches], axis=-1),
        firings=np.sum([b.firings for b in batches], axis=0) / paths,
        exposure=np.sum([b.exposure for b in batches], axis=0) / paths,
        information=np.sum([b.information for b in batches], axis=0) / paths,
        steps=max(watch.steps / paths - inner_stops, 1.0),
        work=watch.work / paths + LEAST_PATH_WORK,
    )


def _survey_batch(scorer: Scorer, edges: np.ndarray, scored: bool, stream: np.ndarray, watch: Watch) -> _Batch:
    paths = scorer.simulator.start(stream, watch)
    derivatives = scorer.derivatives(np.arange(len(scorer.process.parameters)))
    states, waiting, firings, integrated_rates, sums, outputs, scores = [], [], [], [], [], [], []

    def record_edge() -> None:
        states.append(paths.variables().copy())
        waiting.append(paths.waiting())
        firings.append(scorer.firings(paths))
        integrated_rates.append(scorer.integrated_rates(paths))
        sums.append(scorer.exposure(paths, derivatives))

    record_edge()
    for b, i in walk(edges, scorer.times):
        if b >= 0:
            paths.advance(edges[b + 1])
            record_edge()
        if i is not None:
            outputs.append(paths.outputs(scorer.times[i]))
            scores.append(scorer.score(paths, derivatives) if scored else np.zeros((0, len(stream))))
    expected = np.diff(integrated_rates, axis=0)
    return _Batch(
        states=np.array(states),
        waiting=np.array(waiting),
        noise=np.diff(firings, axis=0) - expected,
        outputs=np.concatenate(outputs),
        scores=np.array(scores),
        firings=expected.sum(axis=2),
        exposure=np.array([at_edge.exposure for at_edge in sums]),
        information=np.array([at_edge.information for at_edge in sums]),
    )
