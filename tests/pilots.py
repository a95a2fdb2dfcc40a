"""Questions and pilots for the tests that look inside a run."""

import numpy as np

import sbmlsens
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.model.network.starting import own_inputs
from sbmlsens.model.sbml import parse_formula
from sbmlsens.problem.question import Question
from sbmlsens.runtime.budget import Budget
from tests.support import SEED


def ask(source, outputs, times, values=None):
    """Return the question for every parameter."""
    model = sbmlsens.load(source, values)
    network = model._network
    translation = Translation(network, {text: parse_formula(text, network) for text in outputs}, [own_inputs(network)])
    return Question(translation, tuple(model.parameters.index), np.array(times, dtype=float))


class Runner:
    """Has no threads, and draws one batch."""

    def __init__(self, **budget):
        self.budget, self.estimates = Budget(**budget), []

    def __call__(self, draw, stage, count, batch):
        watch = Watch()
        with np.errstate(all="ignore"):
            return [draw(sample_streams(SEED, (1, stage), 0, count), watch)], watch

    def watch(self):
        return Watch()


def pilot(*question, **budget):
    return Pilot(ask(*question), Runner(**budget), guided=True)


def draw(job, count):
    """Return fresh samples (target, column, sample) of a job."""
    return job.sample(sample_streams(SEED + 1, (0,), 0, count), Watch()).values
