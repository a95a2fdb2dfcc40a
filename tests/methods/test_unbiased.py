"""Every unbiased method against exact values."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.policy.registry import METHODS
from tests import build
from tests.master import Master, birth_death, count
from tests.support import BIRTH_DEATH, GENE, MODELS, SAMPLED, SEED, agrees

UNBIASED = [name for name, method in METHODS.items() if method.unbiased]
APPROXIMATE = ("lna", "langevin", "leap", "slowed", "fast")
AT_ZERO = [name for name in UNBIASED if name != "girsanov"]
SAMPLES = {"auto": 100_000, "ipa": 100_000, "girsanov": 400_000, "apa": 64_000, "fsp": None}


def run(model, outputs, times, method, scale=1.0, **options):
    samples = SAMPLES[method] and int(SAMPLES[method] * scale)
    return sbmlsens.sensitivity(model, outputs, times, method=method, samples=samples, seed=SEED + 6, **options)


def test_the_registry_is_complete():
    assert set(METHODS) == {"auto", "apa", "girsanov", "ipa", "cfd", "crp", "crn", "irn", "rpd", "fsp", *APPROXIMATE}
    assert set(UNBIASED) == {"auto", *SAMPLED[1:], "fsp"}


@pytest.mark.quick
@pytest.mark.parametrize("method", UNBIASED)
def test_birth_and_death(method):
    agrees(run(BIRTH_DEATH, "S", [10, 0, 1], method), birth_death(1, 0.1, [10, 0, 1]))


@pytest.mark.quick
@pytest.mark.parametrize("method", AT_ZERO)
@pytest.mark.parametrize("theta", [0, 1e-4])
def test_a_slow_or_absent_channel(method, theta):
    agrees(run(BIRTH_DEATH, "S", 5, method, values={"theta": theta}), birth_death(1, theta, [5]))


@pytest.mark.parametrize(
    "method",
    [
        sbmlsens.Girsanov(centred=False),
        sbmlsens.Girsanov(guided=False),
        sbmlsens.IPA(guided=False),
        sbmlsens.IPA(probes=0.5),
        sbmlsens.APA(paths=5, extension=1, group=1),
        sbmlsens.APA(paths=0),
    ],
    ids=repr,
)
def test_options_add_no_bias(method):
    samples = {"apa": 200_000, "ipa": 1_000_000, "girsanov": 1_700_000}[method.name]
    agrees(
        sbmlsens.sensitivity(BIRTH_DEATH, "S", 4, method=method, samples=samples, seed=SEED), birth_death(1, 0.1, [4])
    )


@cache
def hill_exact():
    chain = Master(
        (0,),
        [
            ((1,), lambda x, p, t: p["a"] / (1 + (x[0] / p["K"]) ** p["n"] if x[0] else 1)),
            ((-1,), lambda x, p, t: p["d"] * x[0]),
        ],
    )
    outputs = [count(0), lambda x, p: x[0] ** 2, lambda x, p: x[0] > 4, lambda x, p: p["d"] * x[0]]
    return chain.sensitivities({"a": 6, "K": 3, "n": 2.5, "d": 0.5}, outputs, [1, 3])


@pytest.mark.parametrize("method", UNBIASED)
@pytest.mark.parametrize("law", ["a/(1 + (X/K)^n)", "a - a/(1 + (K/X)^n)"])
def test_a_hill_law_from_zero_copies_with_nonlinear_outputs(method, law):
    model = build.model([f"-> X; {law}", "X -> ; d*X"], {"X": 0}, {"a": 6, "K": 3, "n": 2.5, "d": 0.5})
    may_probe = method in ("ipa", "auto")  # ipa has cheap but noisy samples here, and auto may choose it
    result = run(model, ["X", "X^2", "X > 4", "d*X"], [1, 3], method, 5 if may_probe else 1)
    agrees(result, hill_exact(), sharp=[0.008, 0.008, 0.03, 0.008] if may_probe else 0.007)


@cache
def epidemic_exact():
    channels = [
        ((-1, 1), lambda x, p, t: p["beta"] * x[0] * x[1] / 30),
        ((0, -1), lambda x, p, t: p["gamma"] * x[1]),
        ((-1, 1), lambda x, p, t: p["eps"] * x[0]),
    ]
    return Master((29, 1), channels).sensitivities(
        {"beta": 1.5, "gamma": 1, "eps": 0}, [count(0), lambda x, p: x[1] == 0], [6]
    )


@pytest.mark.parametrize("method", AT_ZERO)
def test_an_absorbing_state_that_a_zero_parameter_would_leave(method):
    result = run(MODELS / "sir_reintroduction.xml", ["S", "I == 0"], 6, method, 2, parameters=["beta", "gamma", "eps"])
    agrees(result, epidemic_exact(), sharp=0.0125)


def test_girsanov_refuses_a_zero_parameter_by_name_and_skips_it_by_default():
    with pytest.raises(SbmlsensError, match=r"eps: girsanov is invalid.*use method auto"):
        sbmlsens.sensitivity(MODELS / "sir_reintroduction.xml", "S", 6, "eps", method="girsanov")
    result = sbmlsens.sensitivity(MODELS / "leaky_switch.xml", "P", 2, method="girsanov", samples=1000)
    assert list(result.skipped) == ["leak"]
    assert "leak" not in set(result.to_frame()["parameter"])


def rarely_invalid():
    """The rate max(b - X, 0) is 0 at X = b, where it has a slope; few paths get there."""
    return build.model(["-> X; k", "-> Y; max(b - X, 0)"], {"X": 0, "Y": 0}, {"k": 1, "b": 7})


def test_girsanov_refuses_what_only_the_main_run_meets():
    with pytest.raises(SbmlsensError, match="girsanov is invalid"):
        sbmlsens.sensitivity(rarely_invalid(), "Y", 1, "b", method="girsanov", samples=1_000_000, seed=SEED)


def test_auto_changes_method_when_the_main_run_finds_the_ratio_invalid():
    result = sbmlsens.sensitivity(rarely_invalid(), "Y", 1, "b", samples=1_000_000, seed=SEED)
    assert list(result.to_frame()["method"]) == ["ipa"]
    agrees(result, sbmlsens.sensitivity(rarely_invalid(), "Y", 1, "b", method="fsp").estimate)


@pytest.mark.parametrize("method", UNBIASED)
def test_the_derivative_is_total(method):
    """c enters through a rule, an initial assignment, a function and a boundary species."""
    model = build.model(
        ["Src -> X; twice(made)*Src", "X -> ; lost*X"],
        {"X": 0, "$Src": None},
        {"c": 0.7, "made": None, "lost": None},
        rules={"made": "c^2"},
        initial={"lost": "c/2", "Src": "1 + c"},
        functions={"twice": "lambda(u, 2*u)"},
    )
    c = 0.7 + 1e-30j
    agrees(run(model, "X", 3, method), (2 * c**2 * (1 + c) / (c / 2) * (1 - np.exp(-3 * c / 2))).imag / 1e-30)


@pytest.mark.parametrize("method", UNBIASED)
def test_initial_counts(method):
    model = build.model(["X -> Y; d*X"], {"X": None, "Y": 2}, {"d": 0.5, "start": 4}, initial={"X": "3*start"})
    result = run(model, ["X", "Y"], [0, 2], method, 2, parameters=["start", "init(Y)", "d"])
    left = np.exp(-1)
    exact = [[[3, 0], [0, 1], [0, 0]], [[3 * left, 3 - 3 * left], [0, 1], [-24 * left, 24 * left]]]
    agrees(result, exact, sharp=0.026 if method == "apa" else 0.004)
    assert "one more molecule" in result.to_frame()["note"][0]


@pytest.mark.parametrize("method", UNBIASED)
def test_concentrations_and_the_compartment_as_a_parameter(method):
    model = build.model(["A -> ; cell*k*A"], {"A": 0.5}, {"k": 0.3}, compartment=2, concentrations=True, system_size=20)
    left = np.exp(-0.6)
    result = run(model, ["A", "count(A)"], 2, method, 2, parameters=["k", "init(A)", "cell"])
    agrees(
        result,
        [[[-left, -40 * left], [left, 40 * left], [0, 10 * left]]],
        [0.072, 0.018] if method == "apa" else [0.011, 0.004],
    )


@pytest.mark.quick
@pytest.mark.parametrize("method", UNBIASED)
def test_a_law_that_turns_negative(method):
    chain = Master(
        (8,),
        [
            ((1,), lambda x, p, t: p["r"] * (p["K"] - x[0]) * (x[0] < 5.5)),
            ((-1,), lambda x, p, t: p["r"] * (x[0] - p["K"]) * (x[0] > 5.5)),
        ],
    )
    model = build.model(["-> X; r*(K - X)"], {"X": 8}, {"r": 0.6, "K": 5.5})
    with pytest.warns(SbmlsensWarning, match="R1 turned negative") if method != "fsp" else np.errstate():
        result = run(model, "X^2", 2, method)
    agrees(result, chain.sensitivities({"r": 0.6, "K": 5.5}, [lambda x, p: x[0] ** 2], [2]))


@pytest.mark.parametrize("method", UNBIASED)
def test_a_guarded_channel_has_no_derivative_where_it_cannot_fire(method):
    chain = Master((3,), [((-1,), lambda x, p, t: p["v"]), ((1,), lambda x, p, t: p["k"])])
    model = build.model(["X -> ; v", "-> X; k"], {"X": 3}, {"v": 2, "k": 1})
    with (
        pytest.warns(SbmlsensWarning, match="R1 would have taken a count below zero")
        if method != "fsp"
        else np.errstate()
    ):
        result = run(model, "X", 3, method, 3)
    agrees(result, chain.sensitivities({"v": 2, "k": 1}, [count(0)], [3]))


@pytest.mark.parametrize("method", SAMPLED)
def test_structural_zeros_are_exact_and_unsampled(method):
    table = (
        sbmlsens.sensitivity(GENE, ["M", "P"], 5, method=method, seed=SEED)
        .to_frame()
        .set_index(["output", "parameter"])
    )
    for parameter in ("k_P", "gamma_P"):
        row = table.loc["M", parameter]
        assert (row["estimate"], row["stderr"], row["samples"], row["converged"]) == (0, 0, 0, True)
        assert "structure" in row["note"]
    assert (table.loc["P", "samples"] > 0).all()


def test_more_kinds_of_structural_zero():
    conserved = sbmlsens.sensitivity(MODELS / "michaelis_menten.xml", "E + C", 30)
    assert not conserved.estimate.any() and not conserved.stderr.any()
    assert (conserved.to_frame()["mean"] == 120).all()
    events = [{"when": "time >= 5", "set": {"S": "10"}}]
    waiting = build.model(["S -> P; k*S", "P -> ; d*P"], {"S": 0, "P": 0}, {"k": 1, "d": 1}, events=events)
    result = sbmlsens.sensitivity(waiting, "P", [4, 7], seed=SEED)
    assert not result.stderr[0].any() and result.estimate[1].all()


def test_a_parameter_outside_the_formula_is_skipped_or_refused():
    model = build.model(
        ["-> X; piecewise(k, X < cap, 0)", "X -> ; d*X*gate"],
        {"X": 0},
        {"k": 2, "cap": 5.5, "d": 0.1, "when": 2, "dose": 3, "wait": 1, "level": 1, "gate": 1, "top": 3.5},
        events=[
            {"when": "time > when", "delay": "wait", "set": {"X": "X + dose", "gate": "level"}},
            {"when": "gate > 2", "set": {"X": "0"}},
        ],
    )
    result = sbmlsens.sensitivity(model, ["X", "X > top"], 4, samples=500)
    reasons = {
        "cap": "law of R1",
        "level": "trigger of the event E2",
        "top": "output",
    }
    assert set(result.skipped) == set(reasons)
    assert all(reason in result.skipped[name] for name, reason in reasons.items())
    assert set(result.to_frame()["parameter"]) == {"k", "d", "when", "wait", "dose"}
    with pytest.raises(SbmlsensError, match=r"cap.*finite differences"):
        sbmlsens.sensitivity(model, "X", 4, ["k", "cap"])


@pytest.mark.parametrize("method", UNBIASED)
@pytest.mark.parametrize("law", ["sqrt(q)*X", "sqrt(q + X)"])
def test_an_infinite_derivative_is_skipped(method, law):
    model = build.model(["-> X; k", f"-> Y; {law}"], {"X": 0, "Y": 0}, {"k": 1, "q": 0})
    result = run(model, "X + Y", 1, method, 0.01)
    assert list(result.skipped) == ["q"] and "not finite" in result.skipped["q"]
    assert np.isfinite(result.estimate).all()


def test_apa_points_to_ipa_where_its_cost_is_quadratic():
    with pytest.warns(SbmlsensWarning, match="quadratic.*ipa"):
        sbmlsens.sensitivity(MODELS / "repressilator.xml", "P1", 6, method="apa", samples=2, seed=SEED)
    with pytest.raises(SbmlsensError, match=r"quadratic.*ipa"):
        sbmlsens.sensitivity(MODELS / "circadian.xml", "A", 40, method="apa")


def test_the_guide_pays_on_a_linear_model_and_does_no_harm_on_a_bistable_one():
    def variances(model, output):
        methods = (sbmlsens.Girsanov(), sbmlsens.Girsanov(guided=False))
        return [
            sbmlsens.sensitivity(model, output, 10, method=m, samples=20_000, seed=SEED).stderr ** 2 for m in methods
        ]

    guided, plain = variances(GENE, "P")
    assert (guided < plain / 10).all()
    guided, plain = variances(MODELS / "toggle_switch.xml", "U")
    assert (guided < plain * 1.2).all()


def test_many_species_outputs_and_times():
    """A chain of 60 first-order steps. Each step triples a molecule, so k has a clear effect on every species."""
    names = [f"X{i}" for i in range(60)]
    products = [f"3 {name}" for name in names[1:]]
    reactions = [f"{a} -> {b}; k*{a}" for a, b in zip(names, [*products, ""], strict=True)]
    start = np.arange(5, 65)
    model = build.model(reactions, dict(zip(names, start.tolist(), strict=True)), {"k": 1})
    times = np.linspace(0.03, 0.18, 6)
    drift = 3 * np.eye(60, k=-1) - np.eye(60)
    exact = np.array([time * drift @ expm(time * drift) @ start for time in times])
    agrees(sbmlsens.sensitivity(model, times=times, samples=4000, seed=SEED), exact[:, None], sharp=0.025)


@pytest.mark.long
def test_a_large_network_fires_sparsely_with_the_same_result(monkeypatch):
    """A chain of 120 steps, with a nonlinear shortcut from its start to its end."""
    names = [f"X{i}" for i in range(121)]
    reactions = [f"{a} -> {b}; k*{a}" for a, b in itertools.pairwise(names)] + ["2 X0 -> X120; X0*(X0 - 1)/(K + X0)"]
    model = build.model(reactions, dict.fromkeys(names, 0) | {"X0": 10}, {"k": 30, "K": 0.5})
    sparse = sbmlsens.sensitivity(model, "X120", 4, samples=500, seed=SEED).to_frame()
    monkeypatch.setattr("sbmlsens.engines.exact.traced.layout._SPARSE_FROM", 1000)
    assert sparse.equals(sbmlsens.sensitivity(model, "X120", 4, samples=500, seed=SEED).to_frame())
    assert sparse["estimate"][0] > 0


def test_forecasts_and_several_endings_add_no_bias():
    """The output forgets fast, so most of what the guide leaves is decided at the very end."""
    model = build.model(["-> X; k", "X -> ; d*X"], {"X": 5}, {"k": 100, "d": 20})
    result = sbmlsens.sensitivity(model, "X^2", 3, method="girsanov", samples=400_000, seed=SEED)
    assert any("endings" in feature for feature in result.run["explanation"]["jobs"][0]["features"])
    agrees(result, np.array([11 / 20, -11 / 4])[None, :, None], sharp=0.01)


@pytest.mark.parametrize("method", UNBIASED)
def test_questions_in_which_no_law_is_differentiated(method):
    agrees(run(BIRTH_DEATH, "S", 5, method, 2, parameters="init(S)"), np.exp(-0.5))
    agrees(run(BIRTH_DEATH, "k^2 + S", 0, method, 0.01, parameters=["k", "init(S)"]), np.array([2, 1])[None, :, None])
    events_only = build.model([], {}, {"a": 0, "b": 2}, events=[{"when": "time > 1", "set": {"a": "b^2"}}])
    assert run(events_only, "a", [0.5, 2], method, 0.01).estimate.ravel() == pytest.approx([0, 4])
