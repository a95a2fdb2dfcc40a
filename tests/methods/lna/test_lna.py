"""The linear noise approximation against closed forms, the master equation and the ODE."""

import json
import math

import numpy as np
import pytest
import roadrunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import sbmlsens
from sbmlsens import LNA, SbmlsensError, SbmlsensWarning
from tests import build
from tests.support import BIRTH_DEATH, GENE, MODELS, SEED

EXACT = 1e-6


def lna(model, outputs, times, parameters=None, **options):
    return sbmlsens.sensitivity(model, outputs, times, parameters, method="lna", seed=SEED, **options)


def slopes(function, values):
    """Differentiate a closed form by a complex step, which loses no digits."""
    return [function(**values | {name: value + 1e-30j}).imag / 1e-30 for name, value in values.items()]


def effects_agree(found, exact, values, share):
    scale = np.array(list(values))[:, None]
    largest = np.abs(exact * scale).max(axis=1, keepdims=True)
    assert (np.abs(found - exact) * scale <= share * largest).all(), (found, exact)


@pytest.mark.quick
@pytest.mark.parametrize("size", [10, 1e12])
def test_an_affine_network_is_exact_at_any_size(size):
    """Survivors are binomial, and arrivals Poisson."""
    values = {"k": 0.3 * size, "d": 0.7}
    model = build.model(["-> X; k", "X -> ; d*X"], {"X": size}, values)

    def mean(k, d):
        return size * np.exp(-2 * d) + k / d * (1 - np.exp(-2 * d))

    def variance(k, d):
        return mean(k, d) - size * np.exp(-4 * d)

    closed = [mean, variance, lambda k, d: variance(k, d) / mean(k, d), lambda k, d: variance(k, d) + mean(k, d) ** 2]
    result = lna(model, ["X", "var(X)", "fano(X)", "X^2"], 2)
    table = result.to_frame()
    assert result.estimate[0] == pytest.approx(np.transpose([slopes(f, values) for f in closed]), rel=EXACT)
    assert table["mean"][::2].to_numpy() == pytest.approx([f(**values) for f in closed], rel=EXACT)
    assert table["converged"].all() and table["note"].str.contains("exact for this network").all()


def test_a_poisson_count_has_a_fano_factor_that_nothing_moves():
    table = lna(BIRTH_DEATH, "fano(S)", 5).to_frame()
    assert table["converged"].all() and table["elasticity"].to_numpy() == pytest.approx(0, abs=1e-8)


def test_the_steady_state_of_a_gene():
    model = sbmlsens.load(GENE)

    def protein(k_R, k_P, gamma_R, gamma_P):
        return k_R * k_P / (gamma_R * gamma_P)

    def fano(k_R, k_P, gamma_R, gamma_P):
        return 1 + k_P / (gamma_R + gamma_P)

    def correlation(**v):
        covariance = v["k_P"] * v["k_R"] / v["gamma_R"] / (v["gamma_R"] + v["gamma_P"])
        return covariance / np.sqrt(v["k_R"] / v["gamma_R"] * protein(**v) * fano(**v))

    result = lna(model, ["P", "fano(P)", "corr(M, P)"], [math.inf, 10])
    exact = np.transpose([slopes(f, model.parameters.to_dict()) for f in (protein, fano, correlation)])
    assert result.estimate[0] == pytest.approx(exact, rel=EXACT, abs=1e-8)
    assert result.estimate[1, 3, 0] == pytest.approx(lna(model, "P", 10).estimate[0, 3, 0], rel=EXACT)


def test_a_steady_state_keeps_conserved_totals_and_earlier_events():
    dose = [{"when": "time >= 50", "set": {"A": "A + 10"}}]
    model = build.model(["A -> B; f*A", "B -> A; b*B"], {"A": 30, "B": 0}, {"f": 2, "b": 6}, events=dose)
    result = lna(model, ["B", "var(B)"], "steady", ["f", "init(A)"])
    assert result.estimate[0] == pytest.approx(np.array([[40 * 6 / 64, 20 * 6 / 64], [1 / 4, 3 / 16]]), rel=EXACT)


@pytest.mark.parametrize(
    "reactions",
    [
        ["-> X; k"],
        ["X -> 2 X; k*X"],
        ["-> X; k*(2 + sin(time))", "X -> ; X"],
        ["-> X; k*(51 + tanh(time - 1e6))", "X -> ; X"],  # at rest for long, and then not
        ["X -> 2 X; k*X", "X -> ; k*X"],  # the mean is at rest, and the variance grows
    ],
)
def test_a_model_with_no_steady_state_says_so(reactions):
    with pytest.raises(SbmlsensError, match=r"no stable steady state|blow up"):
        lna(build.model(reactions, {"X": 50}, {"k": 1}), "var(X)", math.inf)


@pytest.mark.long
@settings(max_examples=8)
@given(st.integers(0, 10_000), st.booleans())
def test_random_stiff_conversions(seed, many_times):
    """With one time the sweep goes backwards, and with many forwards."""
    random, names = np.random.default_rng(seed), ["A", "B", "C", "D"]
    steps = [(0, 1), (1, 0), (1, 2), (2, 3), (3, 1)]
    values = {f"k{i}": 10 ** random.uniform(-1, 5 if i < 2 else 0) for i in range(len(steps))}
    reactions = [f"{names[a]} -> {names[b]}; k{i}*{names[a]}" for i, (a, b) in enumerate(steps)]
    times = [0.5, 1, 2] if many_times else [2]

    def share(time, **rates):
        generator = np.zeros((4, 4), dtype=complex)
        for (a, b), rate in zip(steps, rates.values(), strict=True):
            generator[[b, a], a] += [rate, -rate]
        return expm(time * generator)[3, 0]

    def moments(time, **rates):
        return 100 * share(time, **rates) * np.array([1, 1 - share(time, **rates)])

    exact = np.array([slopes(lambda t=t, **rates: moments(t, **rates), values) for t in times])
    model = build.model(reactions, dict.fromkeys(names, 0) | {"A": 100}, values)
    effects_agree(lna(model, ["D", "var(D)"], times).estimate, exact, values.values(), EXACT)


@pytest.mark.parametrize("times", [[6], [0, 2, 3, 6]])
def test_timed_events_switches_and_forcing_match_the_master_equation(times):
    reactions = ["-> X; u*piecewise(1, time < 4, 2 + sin(time))", "X -> ; d*X", "-> X; leak"]
    events = [
        {"when": "time >= 2", "set": {"X": "2*X + 2.6", "u": "u*gain"}},
        {"when": "time > 1", "delay": "2", "set": {"X": "X + 3"}, "early": False},
    ]
    model = build.model(reactions, {"X": 4}, {"u": 2, "d": 0.5, "gain": 1.5, "leak": 0}, events=events)
    parameters = ["u", "d", "gain", "leak"]
    events[1] = {"when": "time >= 3", "set": {"X": "X + 3"}}  # the same, for a solver that takes no delay
    twin = build.model(reactions, {"X": 4}, {"u": 2, "d": 0.5, "gain": 1.5, "leak": 0}, events=events)
    exact = sbmlsens.sensitivity(twin, ["X", "X^2*d"], times, parameters, method=sbmlsens.FSP(tolerance=1e-11))
    assert lna(model, ["X", "X^2*d"], times, parameters).estimate == pytest.approx(exact.estimate, rel=1e-5, abs=1e-8)


def dimers(size):
    reactions = ["-> A; k", "2 A -> ; c*A*(A - 1)", "A -> ; v*A^n/(K^n + A^n)"]
    return build.model(reactions, {"A": 0}, {"k": size, "c": 0.3 / size, "v": size / 2, "K": size / 2, "n": 1.5})


def test_the_next_order_gains_a_power_of_the_size():
    """The plain ODE's error falls as 1/size."""
    errors = []
    for size in (25, 100):
        model = dimers(size)
        exact = sbmlsens.sensitivity(model, "A", 4, method="fsp").to_frame()
        found = lna(model, "A", 4).to_frame()
        errors.append((found["elasticity"] - exact["elasticity"]).abs().max())
        assert exact["estimate"].between(found["ci_low"], found["ci_high"]).all()
    assert errors[1] < errors[0] / 9 and errors[1] < 1e-4


def test_a_variance_in_a_nonlinear_network_is_within_its_stated_error():
    model = dimers(400)
    moments = sbmlsens.sensitivity(model, ["A", "A^2"], 4, method="fsp")
    exact = moments.estimate[0, :, 1] - 2 * moments.to_frame()["mean"][0] * moments.estimate[0, :, 0]
    found = lna(model, "var(A)", 4).to_frame()
    assert found["converged"].all() and ((found["ci_low"] <= exact) & (exact <= found["ci_high"])).all()


def test_the_large_limit_is_libroadrunners_ode():
    path, parameters = MODELS / "toggle_switch.xml", sbmlsens.load(MODELS / "toggle_switch.xml").parameters

    def ode(name, step):
        runner = roadrunner.RoadRunner(str(path))
        runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = 1e-12
        runner[name] += step
        return runner.simulate(0, 3, 2, ["U"])[-1, 0]

    exact = [(ode(name, 1e-4 * v) - ode(name, -1e-4 * v)) / (2e-4 * v) for name, v in parameters.items()]
    assert lna(path, "U", 3, system_size=1e10).estimate.ravel() == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("reactions", "start", "cause"),
    [
        (["-> X; 3", "X -> ; k*X^2", "-> Y; 50/(1 + X^4)", "Y -> ; Y"], 0, "next order|bend"),
        (["X -> ; 30*k", "-> Y; X"], 100, "bend"),  # the mean field goes on below 0
        (["-> X; 1000*k", "-> Y; piecewise(1000, X > 3000, 0)"], 0, "the step in the law of 'R2'"),
        # Paths that switch carry the answer, and the mean field knows nothing of them.
        (["-> X; 400 + 1e-3*k", "X -> ; X", "-> Y; 1e-3*k + 4000*Y^2/(1e4 + Y^2)*X", "Y -> ; 20*Y"], 400, "."),
    ],
)
def test_it_declines_where_it_is_wrong_and_says_why(reactions, start, cause):
    with pytest.warns(SbmlsensWarning, match="not good enough for 'Y'"):
        table = lna(build.model(reactions, {"X": start, "Y": 0}, {"k": 1}), "Y", 5).to_frame()
    assert not table["converged"].any() and table["note"].str.contains(cause).all()


def test_a_next_order_that_cancels_does_not_hide_a_count_of_two():
    """S follows 1/X, and X grows as 1/X. The correction to the mean is 0 by chance, and the answer is 8% off."""
    model = build.model(["-> S; 100", "S -> ; S*X", "-> X; k*S"], {"S": 0, "X": 0}, {"k": 2e-6})
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        table = sbmlsens.sensitivity(model, "S", 10_000, method=LNA(check=False)).to_frame()
    assert not table["converged"].any() and table["note"].str.contains("counts are low").all()


def test_only_exact_paths_show_a_second_stable_state():
    reactions = ["-> X; 100 + k*X^60/(140^60 + X^60)", "X -> ; X"]
    model = build.model(reactions, {"X": 100}, {"k": 2000})
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        assert not lna(model, "X", 20).to_frame()["converged"].any()


def test_a_variance_whose_slope_vanishes_is_not_taken_for_0():
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        lna(build.model(["-> X; k", "X -> ; X"], {"X": 100}, {"k": 100}), "var((X - 100)^2)", 9)


def test_a_law_with_a_kink_and_no_jump_is_taken():
    model = build.model(["-> X; k", "-> Y; piecewise(X - 3e6, X > 3e6, 0)"], {"X": 0, "Y": 0}, {"k": 1e6})
    assert lna(model, "Y", 5).estimate.item() == pytest.approx((25 - 9) / 2, rel=1e-4)


def test_a_failure_of_exact_paths_is_an_error_term_and_no_refusal():
    model = build.model(["-> X; k", "X -> ; X", "-> Y; sqrt(X - 780)"], {"X": 900, "Y": 0}, {"k": 900})
    with pytest.warns(SbmlsensWarning, match="not good enough"):
        assert "exact paths, which fail. The law of 'R3' is NaN" in lna(model, "Y", 20).to_frame()["note"][0]


def test_a_net_rate_that_comes_to_rest():
    model = build.model(["A -> B; k*(A - B)"], {"A": 10**6, "B": 0}, {"k": 1})
    assert lna(model, "B", 0.5).estimate.item() == pytest.approx(5e5 * math.exp(-1), rel=1e-4)


@pytest.mark.parametrize(
    ("output", "event", "message"),
    [
        ("X > 5", None, "whole distribution. Use method auto"),
        ("floor(X/2)", None, "whole distribution"),
        ("X", {"when": "X > 5", "set": {"X": "0"}}, "'E1', which fires at a time that depends on counts"),
        ("X", {"when": "time > 0.5", "delay": "0.1", "set": {"X": "2*X"}}, "after a delay"),
        ("cv(X)", None, r"'cv\(X\)' undefined at time 0"),
    ],
)
def test_what_it_cannot_stand_behind_is_refused(output, event, message):
    model = build.model(["-> X; k"], {"X": 0}, {"k": 9}, events=[event] if event else [])
    with pytest.raises(SbmlsensError, match=message):
        lna(model, output, [0, 1])


def test_an_output_that_no_count_moves(capfd):
    assert lna(GENE, "k_R^2*time", [1, 2], "k_R").estimate.ravel() == pytest.approx([1.2, 2.4])
    assert capfd.readouterr() == ("", "")


def test_the_solver_is_tightened_for_effects_that_are_small_or_absent():
    model = sbmlsens.load(MODELS / "michaelis_menten.xml", system_size=100)
    table = sbmlsens.sensitivity(model, "P", [0.01, 30, math.inf], method=LNA(tolerance=1e-5), seed=SEED).to_frame()
    assert table["converged"].all() and "no parameter has an effect" in table["note"].iloc[-1]


def test_a_logarithm_is_no_step():
    found = lna(build.model(["-> X; k"], {"X": 0}, {"k": 1e6}), "log10(X)", 1)
    assert found.estimate.item() == pytest.approx(1e-6 / math.log(10), rel=1e-5)


def test_without_the_check_no_seed_matters():
    first, second = (sbmlsens.sensitivity(dimers(100), "A", 4, method=LNA(check=False)).to_frame() for _ in range(2))
    assert first.equals(second) and first["note"].str.contains("not checked").all()


def test_every_format_says_that_rows_are_approximate(tmp_path):
    result = lna(BIRTH_DEATH, "S", [0, 5, math.inf])
    for ending in ("csv", "tsv", "txt", "json"):
        result.save(tmp_path / f"result.{ending}")
        assert "approximate" in (tmp_path / f"result.{ending}").read_text()
    assert json.loads((tmp_path / "result.json").read_text())["run"]["times"] == [0, 5, "inf"]
    assert sbmlsens.Result.load(tmp_path / "result.json").to_frame().equals(result.to_frame())
    assert result.to_frame()["note"].str.startswith("approximate").all()
    assert "approximate" in result._repr_html_() and set(result.to_xarray()["method"].values.ravel()) == {"lna"}
    assert "Approximate" in result.plot().get_supxlabel()
    assert "steady state" in result.plot(time=math.inf).axes[0].get_title("left")
