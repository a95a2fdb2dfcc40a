"""No method gives a tight interval on a number that misses a rare event."""

import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensWarning
from sbmlsens.driver import missed
from sbmlsens.runtime.hidden import SAMPLE_SIZES, missed_by, samples_to_miss, unmet
from sbmlsens.runtime.ledger import Ledger
from sbmlsens.runtime.moments import moments_of
from tests import build, pilots
from tests.methods.rare import models
from tests.support import GENE, SAMPLING, SEED, Z, agrees, means_agree


@pytest.mark.parametrize("method", ["girsanov", "ipa", "cfd"])
def test_an_unfired_channel_with_a_large_effect_is_allowed_for_and_named(method):
    values = models.ESCAPE | {"mu": 1e-8, "br": 1.3}
    result = sbmlsens.sensitivity(models.escape(**values), "W + R", 9, method=method, samples=1000)
    exact = models.by_complex_step(lambda p: models.escape_means(p, 9).sum(), values)
    agrees(result, exact[:, None], sharp=None)  # the interval must be wide here
    growth = result.to_frame().iloc[3]
    assert not growth["converged"] and "'mutate'" in growth["note"]


@pytest.mark.parametrize("method", ["girsanov", "ipa", "apa"])
def test_a_second_stable_state_is_allowed_for_and_named(method):
    table = sbmlsens.sensitivity(models.switch(), "X", 20, method=method, samples=512).to_frame()
    assert (np.abs(table["estimate"] - models.switch_exact(20).ravel()) <= Z * table["stderr"]).all()
    assert not table["converged"][2] and "paths that take 'X' to about" in table["note"][2]


def test_a_switch_is_found_when_the_horizon_is_a_thousand_times_its_memory():
    model = sbmlsens.load(models.switch(), {"K": 50})
    exact = sbmlsens.sensitivity(model, "X", 1000, "K", method="fsp").estimate
    without_switching = sbmlsens.sensitivity(model, "X", 10, "K", method="fsp").estimate
    result = sbmlsens.sensitivity(model, "X", 1000, "K", method="ipa", samples=256)
    assert exact / without_switching > 2
    agrees(result, exact, sharp=None)  # the interval must be wide here


def test_a_simulation_allows_for_rare_paths_at_every_time_of_a_long_list():
    values, times = models.ESCAPE | {"mu": 1e-8, "br": 1.5}, np.linspace(0, 9, 301)
    with pytest.warns(SbmlsensWarning, match="allows for rare paths with a firing of 'mutate'"):
        found = sbmlsens.simulate(models.escape(**values), times, "W + R", samples=2000)
    means_agree(found, models.escape_means(values, times).sum(axis=0))


@pytest.mark.parametrize("law", [pytest.param("br*R", marks=pytest.mark.long), "br*R^2"])
def test_growth_that_cannot_be_followed_is_never_converged(law):
    reactions = ["W -> ; d*W", "mutate: W -> R; mu*W", f"R -> 2 R; {law}"]
    model = build.model(reactions, {"W": 100, "R": 0}, {"d": 0.2, "mu": 1e-10, "br": 3})
    with pytest.warns(SbmlsensWarning, match="'mutate' .* grow too costly"):
        table = sbmlsens.sensitivity(model, "W + R", 10, method="girsanov").to_frame()
    assert not table["converged"].any() and table["note"].str.contains("too costly").all()


def test_a_law_that_fails_only_on_rare_paths_stops_nothing():
    model = build.model(["-> X; k*sqrt(22 - X)", "X -> ; X", "-> 9 X; 1e-9"], {"X": 0}, {"k": 3})
    assert sbmlsens.sensitivity(model, "X", 5, method="girsanov").to_frame()["converged"].all()


def test_an_ordinary_model_keeps_its_intervals():
    table = sbmlsens.sensitivity(GENE, ["P", "P > 20"], 10, method=SAMPLING, samples=4000).to_frame()
    assert not table["note"].str.contains("rare|outliers").any()


def test_the_guide_gives_no_large_weight_to_a_channel_that_never_fired():
    pilot = pilots.pilot(models.escape(mu=1e-8), ["W + R"], [10])
    weights = np.abs([own[:, 0] for own in pilot.fit.guide.weights])
    assert weights[:, 2].max() < 10 * pilot.survey.outputs.std() and pilot.fit.helped.all()


def test_outliers_in_one_row_count_for_a_row_with_fewer_samples():
    values = np.random.default_rng(SEED).normal(size=(1, 3, 10_000))
    values[0, 0, :3] = 1000
    ledger = Ledger.empty(1, 1, 3)
    ledger.count[:], ledger.moments[:] = [10_000, 200, 10_000], moments_of(values)
    found = missed.by_other_columns(ledger, np.ones((1, 3)), np.array([1.0, 2.0, 1.0]), np.full((1, 3), 0.01))
    assert found.size[0] == pytest.approx([0, 1000 * 3**0.5 / 10_000 / 2, 0], rel=0.1)
    assert found.growth[0].tolist() == [0, 50, 0]


def test_what_is_missed_fades_with_the_samples_and_that_can_be_inverted():
    sizes = unmet(SAMPLE_SIZES[:, None, None], np.array([[1e-3, 1e-6]]))
    enough = samples_to_miss(np.full((1, 2), 0.01), sizes)
    assert enough[0] == pytest.approx([2.7e4, 2.7e7], rel=0.1)
    assert missed_by(enough[0], sizes) == pytest.approx(np.full((1, 2), 0.01))
    assert samples_to_miss(np.array([[2.0, 0.0]]), sizes).tolist() == [[0, np.inf]]


@pytest.mark.parametrize("least", [26, 32, 36])
def test_the_solver_resolves_a_small_tail_within_its_allowance(least):
    result = sbmlsens.sensitivity(models.birth_death(), f"X >= {least}", 5)
    assert result.run["stopped"] == "solved" and result.to_frame()["converged"].all()
    assert (np.abs(result.estimate.ravel() - models.tail_exact(least, 5)) <= result.stderr.ravel()).all()


def test_the_solver_does_not_vouch_for_a_tail_beyond_its_box():
    table = sbmlsens.sensitivity(models.birth_death(), "X >= 70", 5).to_frame()
    assert not table["converged"].any() and table["note"].str.contains("give atol").all()
    assert sbmlsens.sensitivity(models.birth_death(), "X >= 70", 5, atol=1e-9).to_frame()["converged"].all()


SUBPOPULATION = "=> X; k*(1 + a*m); X => ; d*X; X = 0; m = bernoulli(q); k = 5; a = 10000; q = 0.0001; d = 1"


@pytest.mark.parametrize("method", ["auto", "ipa"])
def test_a_rare_draw_that_carries_half_of_the_answer(method):
    table = sbmlsens.sensitivity(SUBPOPULATION, "X", 1, "k", method=method, samples=2000, seed=SEED).to_frame()
    assert not table["converged"][0] and table["ci_low"][0] < 2 * (1 - 1 / np.e) < table["ci_high"][0]
    with pytest.warns(SbmlsensWarning, match="allows for rare"):
        table = sbmlsens.simulate(SUBPOPULATION, 1, "X", 500, seed=SEED).to_frame()
    assert abs(table["mean"][0] - 10 * (1 - 1 / np.e)) < 2 * table["stderr"][0]
