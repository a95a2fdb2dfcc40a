"""`leap` and simultaneous `cfd` against exact values, alone and with each feature."""

import json
import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import sbmlsens
from sbmlsens import CFD, Leap, SbmlsensError, SbmlsensWarning
from tests.support import DEFAULT_SHARP, SEED, agrees

BOTH = [Leap(), CFD(simultaneous=True)]
NAMES = ["leap", "cfd"]
BIRTH_DEATH = "=> X; k; X => ; g*X; X = 0; k = 60; g = 1"
STEP = 1e-6


def slopes(mean, **values):
    """Return the derivatives of a closed form, as (time, parameter, output)."""
    moved = [[mean(**values | {name: value + sign * STEP}) for sign in (1, -1)] for name, value in values.items()]
    return np.array([(np.atleast_2d(up) - down) / (2 * STEP) for up, down in moved]).swapaxes(0, 1)


def level(k, g, time):
    return k / g * (1 - np.exp(-g * np.asarray(time)))


def converges_to(result, exact):
    table = result.to_frame()
    assert table["converged"].all() and table["note"].str.startswith("approximate").all(), table["note"].tolist()
    agrees(result, exact, sharp=2 * DEFAULT_SHARP)


@pytest.mark.quick
@pytest.mark.parametrize("method", BOTH, ids=NAMES)
def test_several_times_and_a_statistic(method):
    result = sbmlsens.sensitivity(BIRTH_DEATH, ["X", "var(X)"], [1, 3], method=method, seed=SEED)
    converges_to(result, slopes(lambda k, g: level(k, g, [[1, 1], [3, 3]]), k=60, g=1))
    assert result.to_frame()["mean"].to_numpy() == pytest.approx(level(60, 1, np.tile([1, 1, 3, 3], 2)), rel=0.05)


@pytest.mark.parametrize("method", BOTH, ids=NAMES)
def test_a_tight_precision_shows_no_bias(method):
    result = sbmlsens.sensitivity(BIRTH_DEATH, "X", 2, method=method, rtol=0.008, seed=SEED)
    agrees(result, slopes(lambda k, g: level(k, g, 2), k=60, g=1), sharp=0.0045)


def test_a_stiff_chain_of_1e12_firings_says_that_no_exact_path_checked_it():
    model = "=> A; k; A => B; f*A; B => A; r*B; B => ; g*B; A = 0; B = 0; k = 1e6; f = 2e6; r = 1e6; g = 1"
    result = sbmlsens.sensitivity(model, "B", 2, method="leap", seed=SEED)
    # Both relative to their values. A share f/(f + r) of the pool is B.
    effects = slopes(
        lambda k, f, r, g: (share := 2 * f / (2 * f + r)) * level(1e6 * k, g * share, 2), k=1, f=1, r=1, g=1
    )
    converges_to(result, effects / np.array([1e6, 2e6, 1e6, 1])[:, None])
    assert result.to_frame()["note"].str.contains("not checked against exact paths").all()


def test_the_phase_of_a_fast_oscillation_needs_small_moves():
    """Moves of 3% would turn the phase by two radians."""
    model = "=> 2 P; 1e8*(1 + sin(v*time)); P => ; g*P; P = 0; v = 6; g = 20"

    def mean(v, g, time=11):
        return 2e8 * (1 / g + (g * math.sin(v * time) - v * math.cos(v * time)) / (g * g + v * v))

    result = sbmlsens.sensitivity(model, "P", 11, ["v", "g"], method="leap", seed=SEED)
    converges_to(result, slopes(mean, v=6, g=20))


@pytest.mark.parametrize("method", BOTH, ids=NAMES)
def test_a_threshold_on_counts_and_a_condition_in_the_output(method):
    model = "=> X; piecewise(k, X < top, 0); X = 0; k = 40; top = 42"

    def mean(k, top):
        return np.minimum(np.arange(400), top) @ stats.poisson.pmf(np.arange(400), k)

    result = sbmlsens.sensitivity(model, "X", 1, ["k", "top"], method=method, rtol=0.1, seed=SEED)
    agrees(result, np.array([[slopes(lambda k: mean(k, 42), k=40).item()], [mean(40, 43) - mean(40, 42)]]), sharp=0.06)


@pytest.mark.parametrize("method", BOTH, ids=NAMES)
def test_a_dose_its_time_an_initial_count_and_a_parameter_at_zero(method):
    model = """X => ; g*X; => X; leak; E: at time > when: X = X + dose
        X = x0; x0 = 500; g = 1; leak = 0; dose = 400; when = 1"""

    def mean(g, leak, x0, dose, when):
        return x0 * math.exp(-2 * g) + dose * math.exp(-g * (2 - when)) + level(leak, g, 2)

    values = {"g": 1, "leak": 0, "x0": 500, "dose": 400, "when": 1}
    result = sbmlsens.sensitivity(model, "X", 2, list(values), method=method, seed=SEED)
    agrees(result, slopes(mean, **values), sharp=np.array([0.05, 0.3, 0.05, 0.05, 0.05])[:, None])
    assert result.to_frame()["converged"].all()
    assert result.to_frame()["note"].str.contains("moved alone").tolist() == [False, True, False, False, False]


def test_one_more_molecule_where_a_count_is_small():
    model = "2 X => ; c*X*(X - 1); X = x0; x0 = 1; c = 1"
    result = sbmlsens.sensitivity(model, "X", 1, "x0", method=CFD(simultaneous=True), seed=SEED)
    agrees(result, 2 * math.exp(-2) - 1, sharp=DEFAULT_SHARP)


@pytest.mark.parametrize("method", BOTH, ids=NAMES)
def test_a_share_of_one_moves_down_only(method):
    model = "=> X; k*(1 - p); => Y; k*p; X = 0; Y = 0; k = 300; p = 1"
    result = sbmlsens.sensitivity(model, "X + 3*Y", 1, method=method, seed=SEED)
    converges_to(result, np.array([[3], [600]]))
    assert "one-sided" in result.to_frame()["note"][1]


def test_the_steady_state_and_an_integral():
    result = sbmlsens.sensitivity(BIRTH_DEATH, "X", math.inf, method="leap", seed=SEED)
    converges_to(result, np.array([[1], [-60]]))
    result = sbmlsens.sensitivity(BIRTH_DEATH, "integral(X)", 2, method="leap", seed=SEED)
    converges_to(result, slopes(lambda k, g: (2 * k - level(k, g, 2)) / g, k=60, g=1))


def test_an_epidemic_that_can_die_out():
    model = "S + I => 2 I; b*S*I/100; I => ; g*I; S = 100; I = 3; b = 2; g = 1"
    result = sbmlsens.sensitivity(model, "S", 6, method="leap", seed=SEED)
    converges_to(result, sbmlsens.sensitivity(model, "S", 6, method="fsp").estimate)


def test_fast_noise_in_a_law_that_bends_is_not_taken_for_converged():
    """A changes a billion times faster than P, so leaps read the mean of A² as the square of its mean."""
    model = "=> A; k; A => ; g*A; => P; c*A*A; A = 0; P = 0; k = 3e9; g = 1e9; c = 1000"
    with pytest.warns(SbmlsensWarning, match="Leaping is not good enough"):
        table = sbmlsens.sensitivity(model, "P", 1, method="leap", seed=SEED).to_frame()
    assert not table["converged"].any() and table["note"].str.contains("faster than the leaps").all()
    assert (table["ci_low"][2] < 12) & (table["ci_high"][2] > 12)


def test_too_few_leaps_fail_the_check_against_exact_paths():
    model = "=> A; k; A => ; g*A; => P; c*A*A; A = 0; P = 0; k = 6000; g = 2000; c = 1000"
    with pytest.warns(SbmlsensWarning, match="Leaping is not good enough"):
        table = sbmlsens.sensitivity(model, "P", 1, method=Leap(leaps=1), samples=2000, seed=SEED).to_frame()
    assert not table["converged"].any() and table["note"].str.contains("exact paths, which have another mean").all()


def test_a_step_that_is_too_large_is_kept_and_its_bias_shown():
    model = "=> X; 1e6*exp(12*(a - 1))*b; X = 0; a = 1; b = 1"
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        table = sbmlsens.sensitivity(model, "X", 1, method=Leap(step=0.15), seed=SEED).to_frame()
    assert table["note"].str.contains("moves of 15%.*mostly from the size of the moves").all()
    assert table["ci_low"][0] < 12e6 < table["ci_high"][0] and not table["converged"].any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Leap(step=1.5), "below 1"),
        (lambda: Leap(leaps=0), "whole number from 1"),
        (lambda: CFD(simultaneous=True, central=False), "only relative, central"),
        (lambda: CFD(simultaneous="yes"), "true or false"),
    ],
)
def test_bad_options(make, message):
    with pytest.raises(SbmlsensError, match=message):
        make()


@pytest.mark.parametrize("method", BOTH, ids=NAMES)
def test_a_resumed_run_has_the_same_numbers(method, tmp_path):
    arguments = {"model": BIRTH_DEATH, "outputs": "X", "times": 1, "method": method, "seed": SEED}
    sbmlsens.sensitivity(**arguments, samples=3000, checkpoint=tmp_path / "run")
    resumed = sbmlsens.sensitivity(**arguments, samples=9000, checkpoint=tmp_path / "run")
    whole = sbmlsens.sensitivity(**arguments, samples=9000, checkpoint=tmp_path / "other")
    assert resumed.estimate == pytest.approx(whole.estimate, rel=1e-10)


def test_a_checkpoint_of_plain_cfd_does_not_record_the_new_option(tmp_path):
    """So one that an earlier version saved still fits."""
    sbmlsens.sensitivity(BIRTH_DEATH, "X", 1, method="cfd", samples=100, checkpoint=tmp_path / "run")
    assert set(json.loads((tmp_path / "run").read_text())["question"]["options"]) == {"step", "relative", "central"}


def test_other_processes_give_the_same_bits():
    arguments = {"model": BIRTH_DEATH, "outputs": "X", "times": 1, "method": "leap", "samples": 4000, "seed": SEED}
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        remote = sbmlsens.sensitivity(**arguments, executor=pool)
    assert remote.to_frame().equals(sbmlsens.sensitivity(**arguments, workers=1).to_frame())


@pytest.mark.parametrize(
    ("event", "output", "place"),
    [("; Y = 0; hit: at (X == 30): Y = 1", "Y", "the event hit"), ("", "ever(X == 30)", "an output's ever")],
)
def test_a_count_that_a_leap_could_pass_over_is_refused(event, output, place):
    with pytest.raises(SbmlsensError, match=f"could leap over the count that {place}"):
        sbmlsens.sensitivity(BIRTH_DEATH + event, output, 1, method="leap")


def test_an_epidemic_that_coarse_leaps_get_wrong():
    model = "S + I => 2 I; b*S*I/100; I => R; g*I; S = 100; I = 3; R = 0; b = 2.5; g = 1"
    exact = sbmlsens.sensitivity(model, "R", 12, method="fsp").to_frame()["estimate"].to_numpy()
    converges_to(sbmlsens.sensitivity(model, "R", 12, method="leap", seed=SEED), exact[None, :, None])
