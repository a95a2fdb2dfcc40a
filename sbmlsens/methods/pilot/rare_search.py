"""The first search for rare paths, which every sampling method makes."""

from functools import partial

import numpy as np

from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.rare.bulk import SLOW, Bulk
from sbmlsens.methods.rare.search import Searcher, no_scores
from sbmlsens.methods.rare.suspects import Columns
from sbmlsens.problem.question import Question
from sbmlsens.runtime.hidden import Hidden
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.stages import BULK

_USUAL_SAMPLES = 4096  # the length that is assumed for a run if no trial has predicted it
_ELASTICITY = 5  # a rough d log(chance)/d log(θ) of a rare event, for a parameter whose score is not at hand


def searcher_for(pilot: Pilot, question: Question | None = None) -> Searcher:
    """Return a searcher. Give the `question` to answer if the pilot's question has no parameters."""
    scorer, survey = pilot.base.scorer, pilot.survey
    if len(survey.edges) > len(pilot.times) + 1:
        bulk = Bulk.of_survey(scorer.process, pilot.times, survey)
    else:
        bulk = Bulk.drawn(scorer.simulator, pilot.times, pilot.run, BULK)
    if question is not None:
        return Searcher(bulk, scorer.simulator, no_scores, _unscored(question, len(scorer.scales)), pilot.run)
    scores = partial(scorer.score, derivatives=scorer.derivatives(np.arange(len(pilot.question.parameters))))
    return Searcher(bulk, scorer.simulator, scores, _scored(pilot), pilot.run)


def hidden_from(pilot: Pilot, question: Question | None = None) -> Hidden | None:
    """Return what the samples of a method may miss, where it has no means to reach rare paths."""
    if not pilot.budget.seeks_rare:
        return None
    run_work = (pilot.budget.samples or _USUAL_SAMPLES) * pilot.survey.work
    suspects = searcher_for(pilot, question).first(run_work, pilot.budget.work)
    return suspects.hidden if suspects else None


def hidden_from_plain_paths(question: Question, run: Runner) -> Hidden | None:
    """Do as `hidden_from` does, for a method that has no such pilot."""
    if not run.budget.seeks_rare:
        return None
    simulator = Simulator(question.translation.process(), Recipe(), question.times[-1])
    bulk = Bulk.drawn(simulator, question.times, run, BULK)
    searcher = Searcher(bulk, simulator, no_scores, _unscored(question, len(simulator.process.channels)), run)
    suspects = searcher.first((run.budget.samples or _USUAL_SAMPLES) * bulk.steps * simulator.cost, run.budget.work)
    return suspects.hidden if suspects else None


@np.errstate(all="ignore")
def _scored(pilot: Pilot) -> Columns:
    question = pilot.question
    scorer = pilot.base.scorer
    exposure = pilot.survey.exposure[-1]
    values = np.abs(question.values)
    pairs = question.columns
    derivatives = scorer.derivatives(np.arange(len(values)))
    carried = np.zeros((len(scorer.scales), len(values)), dtype=bool)
    carried[derivatives.channel, derivatives.column] = True
    # The score misses an effect through an initial count, or through a channel whose rate is 0.
    least = np.where(question.structure.initial.any(axis=0), _ELASTICITY / np.where(values > 0, values, 1.0), 0.0)
    least = np.where(np.isinf(pilot.survey.information[-1]), np.maximum(least, exposure), least)
    quiet = exposure * values < SLOW
    return Columns(
        pairs, least[pairs].prod(axis=1), carried[:, pairs].max(axis=2), quiet[pairs].any(axis=1), scored=True
    )


def _unscored(question: Question, channels: int) -> Columns:
    values = np.abs(question.values)
    nothing = np.zeros((channels, len(values)), dtype=bool)
    least = _ELASTICITY / np.where(values > 0, values, 1.0)
    return Columns(question.columns, least, nothing, np.zeros(len(values), dtype=bool), scored=False)
