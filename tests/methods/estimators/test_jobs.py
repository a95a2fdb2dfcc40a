"""The estimators are unbiased whatever a pilot hands them."""

from dataclasses import replace

import numpy as np
import pytest

from sbmlsens.methods.estimators.probes import ProbeJob
from sbmlsens.methods.estimators.ratio import RatioJob
from sbmlsens.methods.estimators.validity import LEAST_FIRINGS, assess_ratio
from sbmlsens.methods.pilot.probe_tuning import after_trial, untried_probes
from sbmlsens.methods.pilot.ratio_tuning import design_ratio
from sbmlsens.methods.variance.forecast import Forecast
from sbmlsens.methods.variance.guide import Guide
from tests import pilots
from tests.master import birth_death
from tests.support import BIRTH_DEATH, SEED, Z

BOTH = np.arange(2)


@pytest.fixture(scope="module")
def pilot():
    return pilots.pilot(BIRTH_DEATH, ["S"], [5])


def spoilt(guide):
    random = np.random.default_rng(SEED - 1)
    return Guide(guide.edges, tuple(w + random.normal(0, 0.3, w.shape) for w in guide.weights))


def assert_unbiased(job):
    values = pilots.draw(job, 400_000)[0]
    error, exact = values.std(axis=1) / np.sqrt(values.shape[1]), birth_death(1, 0.1, [5]).ravel()
    assert (np.abs(values.mean(axis=1) - exact) < Z * error).all()
    assert (error < 0.004 * np.abs(exact)).all()


def test_the_ratio_with_a_wrong_guide_centre_forecast_and_multiple(pilot):
    guide = spoilt(pilot.fit.guide)
    forecast = Forecast({guide.edges[1]: np.array([[0.2, -0.1, 3.0]])}, np.ones(1), guide.edges[-2], endings=3)
    wrong = {"centre": np.array([3.0]), "guide": guide, "forecast": forecast, "multiples": np.array([[0.5, -1.0]])}
    assert_unbiased(RatioJob(pilot.base, replace(design_ratio(pilot, BOTH), **wrong), BOTH))


def test_probes_with_a_wrong_guide_schedule_and_multiple(pilot):
    design = after_trial(untried_probes(pilot, BOTH), BOTH).job(BOTH).design
    uneven = np.random.default_rng(SEED - 1).uniform(0.2, 1, design.schedule.intensity.shape)
    schedule = replace(design.schedule, intensity=uneven)
    wrong = {"guide": spoilt(pilot.fit.guide), "guided": np.ones((1, 2), bool), "multiples": np.array([[0.5, -1.0]])}
    assert_unbiased(ProbeJob(pilot.base, replace(design, schedule=schedule, **wrong), BOTH))


def test_under_mass_action_the_shortfall_counts_firings():
    firings, rate = 30.0, 0.25
    _, shortfall = assess_ratio(np.array([firings / rate, 0]), np.array([firings / rate**2, 0]), 100)
    assert shortfall.tolist() == [LEAST_FIRINGS / firings, np.inf]
