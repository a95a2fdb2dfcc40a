"""An approximation says "exact", or converges, only where it is right."""

import math
from itertools import product

import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensWarning
from sbmlsens.support.deadline import OutOfTimeError
from tests.support import DEFAULT_SHARP, SAMPLING, SEED, agrees

TWO_STATES = "=> X; k + a*X^4/(K^4 + X^4); X => ; d*X; X = 0; k = 5; a = 120; K = 48; d = 1"
SQUARE_PULSE = "piecewise(a, abs(time - 9.37) < 0.002, 0)"
PULSES = {
    "a*exp(-((time - 9.37)/0.002)^2)": 0.002 * math.sqrt(math.pi),
    SQUARE_PULSE: 0.004,
    "a*max(0, 1 - ((time - 9.37)/0.002)^2)": 0.002 * 4 / 3,
}
GENE = "=> m; ktx; => p; ktl*m; m => ; gm*m; p => ; gp*p; m = 0; p = 0; ktx = 2.5; ktl = 2.5; gm = 0.2; gp = 0.0015"


def test_a_steady_state_is_checked_for_another_stable_state():
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        table = sbmlsens.sensitivity(TWO_STATES, "X", math.inf, method="lna").to_frame()
    assert not table["converged"].any() and table["note"].str.contains("another stable state").all()
    table = sbmlsens.sensitivity(TWO_STATES, "X", math.inf, "d", method="fast", seed=SEED).to_frame()
    assert (table["mean"][0], table["estimate"][0]) == pytest.approx((99.75, -2211), rel=1e-3)


def test_a_loose_tolerance_does_not_excuse_another_stable_state():
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        table = sbmlsens.sensitivity(TWO_STATES, "X", math.inf, "d", method="lna", atol=100).to_frame()
    assert not table["converged"].any()


@pytest.fixture
def no_time_for_noise(monkeypatch):
    def judge(*_, **__):
        raise OutOfTimeError

    monkeypatch.setattr("sbmlsens.methods.lna.method.judge", judge)


@pytest.mark.usefixtures("no_time_for_noise")
@pytest.mark.parametrize("output", ["var(X)", "(X - Y)^2"])
def test_what_the_plain_ode_has_as_zero_is_sampled(output):
    model = "=> X; k; X => ; X; => Y; k; Y => ; Y; X = 0; Y = 0; k = 8"
    result = sbmlsens.sensitivity(model, output, 1, method="fast")
    agrees(result, (1 - math.exp(-1)) * (1 if output == "var(X)" else 2), sharp=DEFAULT_SHARP)
    assert result.to_frame()["converged"].all()


@pytest.mark.usefixtures("no_time_for_noise")
def test_the_plain_ode_gives_a_rough_mean_and_no_variance(monkeypatch):
    monkeypatch.setattr("sbmlsens.methods.leap._MOST_CHANNELS", 0)
    model = "=> X; k; X => ; X + 1e-20*X^2; X = 0; k = 1e14"  # not linear, or its moments would be solved exactly
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        table = sbmlsens.sensitivity(model, ["X", "var(X)"], 1, method="fast", max_time=5).to_frame()
    assert table["estimate"][0] == pytest.approx(1 - math.exp(-1), rel=1e-3)
    assert table[["mean", "estimate"]].iloc[1].isna().all() and not table["converged"].any()


def test_one_stable_state_adds_no_error_term():
    result = sbmlsens.sensitivity(TWO_STATES, "X", math.inf, values={"k": 100}, method="lna", seed=SEED)
    assert result.to_frame()["converged"].all()


@pytest.mark.parametrize("check", [True, False])
def test_a_correlation_under_steep_feedback(check):
    model = """=> X; k/(1 + (Y/K)^4); X => ; d*X; => Y; c*X; Y => ; e*Y
    k = 6; d = 1.21; c = 0.59; e = 0.82; K = 4.85; X = 5; Y = 5"""
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        result = sbmlsens.sensitivity(model, "corr(X, Y)", 1, "K", method=sbmlsens.LNA(check=check), seed=SEED)
    assert not result.to_frame()["converged"].any()
    agrees(result, 0.0686, sharp=None)  # the interval must be wide here


def by_a_pulse(pulse, method):
    level = 5 if method == "fsp" else 500
    model = f"=> X; k + {pulse}; X => ; d*X; X = {level}; k = {level}; a = {200 * level}; d = 1"
    return sbmlsens.sensitivity(model, "X", 10, "a", method=method, seed=SEED).to_frame()


def test_langevin_refuses_a_pulse_that_its_steps_cannot_measure():
    with pytest.raises(sbmlsens.SbmlsensError, match="changes so briefly"):
        by_a_pulse(SQUARE_PULSE, "langevin")


@pytest.mark.parametrize(
    ("pulse", "method"),
    [pair for pair in product(PULSES, ["lna", "fsp", "langevin"]) if pair != (SQUARE_PULSE, "langevin")],
)
def test_no_solver_steps_over_a_narrow_pulse(pulse, method):
    table = by_a_pulse(pulse, method)
    assert table["estimate"][0] == pytest.approx(PULSES[pulse] * math.exp(-0.63), rel=0.02)
    assert "exact for" not in table["note"][0]


@pytest.mark.parametrize("output", ["corr(X, Y)", "X^2", "mean(X)/mean(Y)"])
def test_a_dose_and_an_initial_count_mean_one_more_molecule_to_every_method(output):
    model = """=> X; k; X => ; d*X; X => Y; c*X; Y => ; Y
    X = x0; x0 = 2; Y = 0; k = 1.39; d = 1.16; c = 0.87; D = 3
    at (time >= 0.8): X = X + D"""
    by_moments, solved = (sbmlsens.sensitivity(model, output, 2, method=method) for method in ("lna", "fsp"))
    assert by_moments.estimate == pytest.approx(solved.estimate, rel=1e-5)


def test_a_dose_that_is_given_twice_is_not_called_exact():
    model = "X => ; d*X; X = 0; d = 1; D = 20; at (time >= 0.5): X = X + D; at (time >= 1): X = X + D"
    by_moments, solved = (sbmlsens.sensitivity(model, "X^2", 2, "D", method=method) for method in ("lna", "fsp"))
    assert "exact for" not in by_moments.to_frame()["note"][0]
    assert abs(by_moments.estimate - solved.estimate) <= 1.96 * by_moments.stderr


def test_auto_takes_the_moment_equations_where_they_are_exact():
    table = sbmlsens.sensitivity(GENE, "fano(p)", [30_000, math.inf], ["ktl", "gm"]).to_frame()
    assert set(table["method"]) == {"moments"} and table["converged"].all()
    assert table["mean"].to_numpy() == pytest.approx(1 + 2.5 / 0.2015, rel=1e-6)
    assert table["estimate"].to_numpy() == pytest.approx([1 / 0.2015, -2.5 / 0.2015**2] * 2, rel=1e-6)


@pytest.mark.parametrize(("output", "method"), [("p^3", "auto"), ("p", SAMPLING)], ids=str)
def test_auto_samples_where_they_are_not_or_may_not_be_used(output, method):
    result = sbmlsens.sensitivity(GENE, output, 100, "ktl", method=method, rtol=0.1, seed=SEED)
    assert (result.to_frame()["samples"] > 0).all()


def test_a_mean_that_no_count_can_have_is_not_shown():
    """The equations take no notice of the guard that stops the loss at 0."""
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        table = sbmlsens.sensitivity("X => ; k; X = 10; k = 50", "X", 3, method="lna").to_frame()
    assert np.isnan(table["mean"][0]) and "cannot take" in table["note"][0] and not table["converged"][0]


def test_leaping_paths_show_a_second_state_where_exact_ones_are_too_long():
    """Noise carries X over its threshold. The reporter R only makes an exact path long."""
    model = f"{TWO_STATES}; => R; 1e9*X; R => ; R; R = 0".replace("X = 0", "X = 27")
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        table = sbmlsens.sensitivity(model, "R", 8, "d", method="lna", seed=SEED).to_frame()
    assert table["note"].str.contains("leaping paths, which have another").all()
    table = sbmlsens.sensitivity(model, "R", 2, "d", values={"init(X)": 110}, method="lna", seed=SEED).to_frame()
    assert table["converged"].all() and table["note"].str.contains(r"but against [\d,]+ leaping ones").all()
