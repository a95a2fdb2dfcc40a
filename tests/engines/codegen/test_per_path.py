"""Inputs that differ between paths, on every engine."""

import pickle

import numpy as np
import pytest

from sbmlsens.engines.codegen.per_path import PerPathInputs
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.exact.tabled.engine import TabledEngine
from sbmlsens.engines.leaping.engine import leaping
from sbmlsens.engines.leaping.layout import Fineness, LeapLayout
from sbmlsens.engines.leaping.real_counts import for_real_counts
from sbmlsens.problem.question import Question
from tests import build
from tests.engines.support import mean_agrees, meter, outputs_at, streams_for, translated

PATHS = 4000


@pytest.fixture(params=["traced", "tabled", "leaping"])
def run(request):
    """Gives the outputs (output, setting, path) at a time, for some settings of the named parameters."""
    kind = request.param
    if kind == "tabled":
        request.getfixturevalue("tables")

    def outputs_for(model, outputs, time, **settings):
        translation = translated(model, outputs)
        places = Question(translation, tuple(settings), np.array([time])).places
        if kind == "leaping":
            inputs = PerPathInputs(for_real_counts(translation.process(smooth=True)), places, list(settings))
            simulator = leaping(LeapLayout(inputs.process, sides=1), Fineness(8), time)
        else:
            inputs = PerPathInputs(translation.process(), places, list(settings))
            simulator = Simulator(inputs.process, Recipe(), time)
            assert kind == "traced" or isinstance(simulator.engine, TabledEngine)
        inputs, simulator = pickle.loads(pickle.dumps((inputs, simulator)))
        values = np.tile(np.array(list(settings.values()), dtype=float), PATHS)  # neighbouring lanes differ
        paths = simulator.start_from([inputs.initial_values(values)], streams_for(values.shape[1]), meter())
        return outputs_at(paths, time).reshape(len(outputs), PATHS, -1).swapaxes(1, 2)

    return outputs_for


def test_laws_events_outputs_and_initial_counts_read_each_paths_own_values(run):
    model = build.model(
        ["-> X; k*piecewise(1, time < off, 0)", "X -> ; g^2*X"],
        {"X": None},
        {"k": 30, "g": 1, "off": 1.5, "n": 10, "when": 1, "dose": 20, "w": 1},
        initial={"X": "2*n"},
        events=[{"when": "time >= when", "set": {"X": "X + dose"}}],
    )
    settings = {
        "k": [30, 60, 10],
        "g": [1, 0.5, 0.8],
        "off": [1.5, 0.3, 3],
        "n": [10, 0, 40],
        "when": [1, 1.9, 2.5],
        "dose": [20, 50, 70],
        "w": [1, 3, 0.1],
    }
    k, g, off, n, when, dose, w = map(np.array, settings.values())
    decay = g**2
    made = k / decay * (np.exp(-decay * (2 - np.minimum(off, 2))) - np.exp(-2 * decay))
    mean = 2 * n * np.exp(-2 * decay) + made + np.where(when <= 2, dose * np.exp(-decay * (2 - when)), 0)
    mean_agrees(run(model, ["X", "w*X + k"], 2.0, **settings), [mean, w * mean + k], bias=0.002, sharp=0.006)


def test_a_rate_that_other_values_make_negative_is_zero(run):
    model = build.model(["-> X; a - b", "-> X; c"], {"X": 0}, {"a": 30, "b": 10, "c": 20})
    mean_agrees(run(model, ["X"], 1.0, b=[10, 45]), [[40, 20]], sharp=0.005)
