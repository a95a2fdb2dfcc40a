"""The guide that reads the state: it adds no bias, it removes noise, and it is dropped where it does not."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import sbmlsens
from sbmlsens.methods.estimators.ratio import RatioJob
from sbmlsens.methods.pilot import state_guiding
from sbmlsens.methods.pilot.choice import Choice, first_choice
from sbmlsens.methods.pilot.pilot import Pilot
from sbmlsens.methods.pilot.ratio_tuning import design_ratio
from sbmlsens.methods.variance import curvature
from sbmlsens.methods.variance.bins import bin_edges, split_busy
from sbmlsens.methods.variance.features import MOST_FEATURES, Features
from sbmlsens.methods.variance.guide import StateGuide
from sbmlsens.methods.variance.linearised import Linearisation
from tests import build, pilots
from tests.support import GENE, MODELS, Z

TOGGLE = MODELS / "toggle_switch.xml"


def state_guided(source, outputs, times, paths=1024):
    pilot = pilots.pilot(source, outputs, times)
    edges = bin_edges(pilot.times, pilot.survey.steps, pilot.question.targets, fine=True)
    return pilot, pilot.with_state_guide(edges, paths, paths)


@pytest.mark.parametrize("times", [[0, 1, 3], [1]])
def test_the_ratio_with_it_matches_the_master_equation(times):
    outputs = ["U", "V^2"]
    _, pilot = state_guided(TOGGLE, outputs, times)
    columns = np.arange(len(pilot.question.parameters))
    forecast = pilot.forecasts(pilot.fit.guide)[0]
    if len(times) == 1:
        forecast = replace(forecast, branch_time=pilot.fit.guide.edges[-4], endings=4)
    design = replace(design_ratio(pilot, columns), guide=pilot.fit.guide, centre=pilot.fit.centre, forecast=forecast)
    samples = pilots.draw(RatioJob(pilot.base, design, columns), 40_000)

    exact = sbmlsens.sensitivity(TOGGLE, outputs, times, method="fsp").estimate.transpose(0, 2, 1).reshape(-1, 4)
    error = samples.std(axis=2) / samples.shape[2] ** 0.5
    assert (np.abs(samples.mean(axis=2) - exact) <= Z * error + 1e-9).all()
    assert (error <= 0.026 * np.abs(exact) + 1e-9).all()


def test_it_removes_noise_that_fixed_weights_cannot():
    plain, guided = state_guided(TOGGLE, ["U"], [10])
    assert guided.variance_left()[0] < plain.variance_left()[0] / 3


def test_it_guides_a_variance_whose_mean_slope_is_zero():
    plain, guided = state_guided(build.model(["-> X; k", "X -> ; X"], {"X": 400}, {"k": 400}), ["(X - 400)^2"], [2])
    assert plain.variance_left()[0] > 0.8 and guided.variance_left()[0] < 0.25


def test_a_term_of_second_order_takes_off_what_stale_weights_leave():
    model = build.model(["-> X; k", "X -> ; X"], {"X": 100}, {"k": 100})
    _, pilot = state_guided(model, ["average((X - 100)^2)"], [20])
    guide, survey = pilot.fit.guide, pilot.survey
    first_order = survey.outputs - replace(guide, curvatures=()).martingale(survey, slice(None))
    assert guide.curvatures and pilot.fit.variance < first_order.var() / 3


@pytest.mark.parametrize(
    ("making", "reading"), [("k", {}), ("4*k*sin(20*time)^12", {}), ("k/2", {"bursts": {"make": "geometric(2)"}})]
)
def test_that_term_adds_no_bias_however_wrong_it_is(making, reading, monkeypatch):
    """It is made large, and the bins wide, so that a wrong mean would show."""
    monkeypatch.setattr(curvature, "_MUST_LEAVE", np.inf)
    laws = [f"make: -> X; {making}", "X -> ; d*X", "2 X -> X; c*X*(X - 1)"]
    model = sbmlsens.load(build.sbml(laws, {"X": 3}, {"k": 12, "d": 1, "c": 0.05}), **reading)
    outputs, times = ["X^2", "X"], [0.5, 1.5]
    pilot = pilots.pilot(model, outputs, times)
    pilot = pilot.with_state_guide(np.arange(7) / 4, 256, 256)
    spreads = np.sqrt(pilot.fit.plain_variance)
    large = [c._replace(factors=spreads[-len(c.factors) :] / 8) for c in pilot.fit.guide.curvatures]
    guide, columns = replace(pilot.fit.guide, curvatures=tuple(large)), np.arange(3)
    design = replace(design_ratio(pilot, columns), guide=guide, centre=pilot.fit.centre, forecast=None)
    samples = pilots.draw(RatioJob(pilot.base, design, columns), 200_000)

    exact = sbmlsens.sensitivity(model, outputs, times, method="fsp").estimate.transpose(0, 2, 1).reshape(-1, 3)
    error = samples.std(axis=2) / samples.shape[2] ** 0.5
    assert large[0].directions.any() and (np.abs(samples.mean(axis=2) - exact) <= Z * error).all()
    assert (error <= 0.02 * np.abs(exact)).all()


def test_a_guide_that_does_harm_on_fresh_paths_is_dropped(monkeypatch):
    pilot = pilots.pilot(TOGGLE, ["U"], [10])
    choice, fit_it = first_choice(pilot, np.arange(4)), Pilot.with_state_guide
    monkeypatch.setattr(Choice, "work", lambda _: 1e11)
    monkeypatch.setattr(state_guiding, "_SHARE_OF_WORK", 100)
    monkeypatch.setattr(state_guiding, "_MUST_LEAVE", 2)  # the true guide's gain is about what it costs
    assert isinstance(state_guiding.with_state_guide(choice, pilot).ratio.job.design.guide, StateGuide)

    def spoilt(*arguments):
        twin = fit_it(*arguments)
        twin.fit = replace(twin.fit, guide=replace(twin.fit.guide, weights=[-3 * w for w in twin.fit.guide.weights]))
        return twin

    monkeypatch.setattr(Pilot, "with_state_guide", spoilt)
    assert state_guiding.with_state_guide(choice, pilot).ratio is choice.ratio


def test_the_linearisation_of_an_affine_network_is_its_matrix_exponential():
    pilot = pilots.pilot(GENE, ["P"], [10])
    survey, values = pilot.survey, sbmlsens.load(GENE).parameters
    linearisation = Linearisation(pilot.question.process, survey)
    adjoint = np.zeros((1, 2, survey.paths))
    adjoint[0, 1] = 1.0
    for b in reversed(range(len(survey.edges) - 1)):
        adjoint = linearisation.cross(b, adjoint, pilot.question.process.jumps(), {})[1]
    jacobian = np.array([[-values["gamma_R"], 0], [values["k_P"], -values["gamma_P"]]])
    assert pytest.approx(np.tile(expm(10 * jacobian)[1], (survey.paths, 1)), rel=1e-3) == adjoint[0].T


@given(st.integers(1, 20), st.integers(1, 400), st.floats(0, 1e4), st.integers(0, 99))
def test_features_are_bounded_far_from_the_paths_that_they_were_made_for(variables, paths, mean, seed):
    random = np.random.default_rng(seed)
    features = Features.around(random.poisson(mean, (variables, paths)).astype(float))
    found = features(np.floor(10 ** random.uniform(-1, 12, (variables, 50))))
    assert len(found) == len(features) <= MOST_FEATURES
    assert (found[0] == 1).all() and (np.abs(found) <= 16).all()


def test_bins_are_split_where_the_firings_are():
    edges = np.arange(21.0)
    found = split_busy(edges, edges, np.array([1e5, *[100] * 19]), np.zeros(20))
    assert set(edges) <= set(found) and (found < 1).sum() > 5 and (found >= 1).sum() == 20
