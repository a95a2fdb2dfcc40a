"""The guide, its bins, forecasts and multiples, each by itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbmlsens.methods.pilot.surveying import take_survey
from sbmlsens.methods.variance.adjoint import adjoint_weights
from sbmlsens.methods.variance.bins import bin_edges, walk
from sbmlsens.methods.variance.forecast import fit_forecasts, predict
from sbmlsens.methods.variance.guide import Guide
from sbmlsens.methods.variance.guide_fit import fit_guides
from sbmlsens.methods.variance.multiples import fit_multiples, product_sums
from tests import pilots
from tests.support import BIRTH_DEATH, GENE, MODELS, SEED, Z

pytestmark = pytest.mark.quick


@given(st.sets(st.integers(0, 1000), min_size=1, max_size=6), st.floats(1, 1e8), st.integers(1, 50))
def test_bins_hold_every_output_time_and_are_few(tenths, firings, targets):
    times = np.array(sorted(tenths)) / 10
    edges = bin_edges(times, firings, targets)
    assert edges[0] == 0 and edges[-1] == times[-1] and set(times) <= set(edges)
    assert len(edges) < 300 * len(times)
    assert [edges[b + 1] for b, i in walk(edges, times) if i is not None] == list(times)


def test_bins_narrow_toward_the_output_time():
    widths = np.diff(bin_edges(np.array([10.0]), 1e6, 1))
    assert (np.diff(widths[1:]) <= 1e-12).all() and widths[-1] < widths[1] / 50


def test_the_adjoint_of_a_linear_network_is_the_effect_of_one_firing():
    pilot = pilots.pilot(BIRTH_DEATH, ["S"], [5], {"init(S)": 20})
    edges = pilot.survey.edges
    weights = np.array(adjoint_weights(pilot.question.process, pilot.times, pilot.survey))[:, :, 0]
    survives = np.exp(-0.1 * (5 - (edges[:-1] + edges[1:]) / 2))
    assert weights == pytest.approx(np.column_stack([survives, -survives]), rel=1e-9)


def test_merged_bins_are_weighted_by_their_firings():
    guide = Guide(np.arange(5.0), tuple(np.full((1, 1), weight) for weight in (1.0, 2.0, 3.0, 7.0)))
    merged = guide.coarsened(np.array([4.0]), 2, firings=np.array([[1.0], [3.0], [1.0], [0.0]]))
    assert merged.edges.tolist() == [0, 2, 4]
    assert np.ravel(merged.weights) == pytest.approx([1.75, 3])


@pytest.mark.parametrize(("model", "output", "most"), [(GENE, "P", 0.02), (MODELS / "toggle_switch.xml", "U", 1.0)])
def test_on_fresh_paths_the_martingale_has_mean_0_and_leaves_what_was_predicted(model, output, most):
    pilot = pilots.pilot(model, [output], [10])
    fit = fit_guides(pilot.question.process, pilot.times, pilot.survey, pilot.molecule_effect)[0]
    fresh = take_survey(pilot.base.scorer, pilots.Runner(), pilot.survey.edges, 99, 20_000, 20_000)
    martingale = fit.guide.martingale(fresh, slice(None))
    assert abs(martingale.mean()) < Z * martingale.std() / np.sqrt(fresh.paths)
    left = (fresh.outputs - martingale).var()
    assert left < most * fresh.outputs.var()
    assert left == pytest.approx(fit.variance[0], rel=0.5)


def test_a_forecast_is_the_conditional_mean_of_a_linear_network():
    pilot = pilots.pilot(BIRTH_DEATH, ["S"], [5], {"k": 20})
    forecast, *with_endings = fit_forecasts(pilot.times, np.array([True]), pilot.survey, None)
    time = max(forecast.rules)
    survives, state = np.exp(-0.1 * (5 - time)), np.array([[60.0, 80.0]])
    exact = state * survives + 200 * (1 - survives)
    assert predict(forecast.rules[time], state, np.zeros((1, 2))) == pytest.approx(exact, abs=1.5)
    assert with_endings and all(0 < other.gain[0] < forecast.gain[0] < 0.8 for other in with_endings)


def test_a_multiple_of_the_martingale_is_taken_off_only_where_it_explains_something():
    random = np.random.default_rng(SEED - 1)
    martingale, noise = random.normal(size=(2, 1, 50_000))
    values = np.stack([5 + 3 * martingale + noise, 5 + noise], axis=1)
    fitted = fit_multiples(product_sums(values, martingale) / 50_000)
    assert fitted.multiple[0] == pytest.approx([3, 0], abs=0.03) and fitted.multiple[0, 1] == 0
    assert fitted.mean[0] == pytest.approx([5, 5], abs=0.03)
    assert fitted.variance[0] == pytest.approx([1, 1], abs=0.04)
