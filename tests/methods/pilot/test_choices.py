"""Each of the pilot's decisions, by itself."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbmlsens.methods.pilot.allowance import pilot_samples
from sbmlsens.methods.pilot.choice import cheapest_split, first_choice
from sbmlsens.methods.pilot.probe_schedule import (
    Allocation,
    Needs,
    allocate,
    first_schedule,
    move_probes,
)
from sbmlsens.methods.pilot.probe_tuning import after_trial, untried_probes
from sbmlsens.methods.pilot.ratio_tuning import design_ratio, tune_ratio
from sbmlsens.methods.pilot.trials import Sizes, Trial
from sbmlsens.runtime.budget import Budget
from sbmlsens.runtime.precision import Z95
from sbmlsens.runtime.work import SECOND
from tests import pilots
from tests.support import BIRTH_DEATH, GENE, MODELS

pytestmark = pytest.mark.quick

POSITIVE = st.floats(1e-3, 1e6)


def test_a_stage_shrinks_with_the_budget_and_the_samples_and_grows_when_repeated():
    cost = SECOND / 2000
    full = pilot_samples(Budget(), cost)
    assert full == 496
    assert pilot_samples(Budget(), cost, repeat=1) == 2000
    assert pilot_samples(Budget(limit=5 * SECOND), cost) == 192
    assert pilot_samples(Budget(samples=1000), cost) == 112
    assert pilot_samples(Budget(), 100 * SECOND) == 32


def test_the_survey_knows_the_firings_and_what_a_molecule_does():
    pilot = pilots.pilot(BIRTH_DEATH, ["3*S", "S > 1000"], [5], {"k": 20})
    firings = 200 - 200 * (1 - math.exp(-0.5))
    assert pilot.survey.firings.sum() == pytest.approx(firings, rel=0.02)
    assert pilot.survey.steps == pytest.approx(firings, rel=0.05)
    assert pilot.molecule_effect.tolist() == [3, 1]


def test_the_guide_is_used_where_it_helps_and_no_other_target_gets_it():
    pilot = pilots.pilot(GENE, ["P", "P > 1000"], [10])
    design = design_ratio(pilot, np.arange(4))
    assert any(w[:, 0].any() for w in design.guide.weights)
    assert not any(w[:, 1].any() for w in design.guide.weights)
    assert design.variance[0] < pilot.survey.outputs[0].var() / 20


def test_a_forecast_is_used_only_where_it_pays():
    switch = pilots.pilot(MODELS / "toggle_switch.xml", ["U"], [10])
    assert design_ratio(switch, np.arange(4)).forecast is not None
    assert design_ratio(pilots.pilot(BIRTH_DEATH, ["S"], [5]), np.arange(2)).forecast is None


def test_the_need_that_a_trial_predicts_is_about_right():
    pilot, columns = pilots.pilot(GENE, ["P"], [10]), np.arange(4)
    ratio = tune_ratio(pilot)
    values = pilots.draw(ratio.job, 50_000)[0]
    tolerance = 0.001 * np.abs(values.mean(axis=1))
    assert ratio.need(columns, tolerance[None]) == pytest.approx(values.var(axis=1) / tolerance**2, rel=0.7)


def test_sizes_keep_the_more_precise_trial_and_set_the_tolerance():
    known = Sizes(np.array([[4.0, -9.0]]), np.array([[0.01, 1.0]]))
    sizes = known.with_trial(Trial(np.array([[5.0, -8.0]]), np.ones((1, 2)), np.zeros((1, 2)), 100), np.arange(2))
    assert sizes.estimate.tolist() == [[4, -8]] and known.estimate.tolist() == [[4, -9]]
    tolerance = sizes.tolerance(pilots.pilot(BIRTH_DEATH, ["S"], [5]), np.arange(2))
    assert Z95 * tolerance[0] == pytest.approx([0.2, 0.02 * (4 - Z95 * 0.01) / 0.1])


def test_the_first_schedule_launches_the_probes_asked_for():
    schedule = first_schedule(pilots.pilot(GENE, ["P"], [10]), probes=2)
    assert schedule.probes.sum(axis=0) == pytest.approx([2] * 4)


def test_probes_move_to_noisy_cheap_bins_at_the_same_work():
    probes, cost = np.full((3, 1), 1e7), np.array([[1.0], [1.0], [4.0]])
    factors = move_probes(probes, probes * [[1], [9], [1]], cost)
    assert factors[:, 0] / factors[0] == pytest.approx([1, 3, 0.5], rel=1e-4)
    assert (probes * cost * factors).sum() == pytest.approx((probes * cost).sum())


def test_no_bin_runs_dry():
    probes = np.full((2, 1), 1e7)
    quiet, noisy = move_probes(probes, probes * [[0], [1]], np.ones((2, 1)))[:, 0]
    assert quiet == pytest.approx(noisy / 32)


@given(POSITIVE, POSITIVE, POSITIVE, st.floats(1.1, 100))
def test_the_level_of_probes_reaches_the_precision(base, probes, unseen, spare):
    samples = base * spare
    probed = samples * Needs(*np.array([[base], [probes], [unseen]])).level_for(np.array(samples))[0]
    assert base / samples + probes / probed + (unseen / probed) ** 2 == pytest.approx(1)


def test_the_allocation_is_near_the_optimum_and_leaves_fixed_probes_alone():
    """The work n (c + level w), where b/n + p/(n level) = 1, is at least (√(b c) + √(p w))²."""
    needs, one = Needs(np.array([1e4]), np.array([9e4]), np.zeros(1)), np.ones(1)
    best = allocate(needs, probes=one, work=1000 * one, base_cost=1000, fixed=False)
    assert best.samples * best.cost == pytest.approx((1e7**0.5 + 9e7**0.5) ** 2, rel=0.02)
    assert allocate(needs, one, 1000 * one, 1000, fixed=True).levels.tolist() == [1]


def test_a_trial_returns_a_new_tuning_and_leaves_the_old():
    first = after_trial(untried_probes(pilots.pilot(GENE, ["P"], [10]), np.arange(4)), np.arange(4))
    intensity = first.schedule.intensity.copy()
    second = after_trial(first, np.array([3]))
    assert (first.trials, second.trials) == (1, 2)
    assert np.array_equal(first.schedule.intensity, intensity)
    assert np.array_equal(second.schedule.intensity[:, :3], intensity[:, :3])
    assert second.sizes.error[0, 3] <= first.sizes.error[0, 3]


def test_the_ratio_takes_every_column_under_a_cut():
    def probing(columns):
        return Allocation(np.ones(len(columns)), 1000.0 * bool(len(columns)), 10.0 * len(columns))

    need = np.array([500, 1e6, 2000, np.inf])
    split = cheapest_split(np.arange(4), need, 1.0, probing, in_step=False)
    assert (split.by_ratio.tolist(), split.probed.tolist()) == ([0, 2], [1, 3])


def test_a_column_that_is_or_proves_invalid_goes_to_probes():
    pilot, columns = pilots.pilot(GENE, ["P"], [10], {"gamma_P": 0}), np.arange(4)
    choice = first_choice(pilot, columns)
    assert choice.findings().predicted_work["girsanov"][3] == np.inf
    assert {0, 3} <= set(choice.split(invalid={0}).probed)
