"""Random draws in initial assignments and in events, against their moments."""

import math

import numpy as np
import pytest
from scipy import stats

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build
from tests.problem.reduction.models import by_complex_step
from tests.support import SAMPLED, SEED, agrees, means_agree

# A draw, the values of its arguments, and its mean and variance.
DRAWS = {
    "normal(a, b)": ((9, 1.2), lambda a, b: (a, b**2)),
    "uniform(a, b)": ((1, 4), lambda a, b: ((a + b) / 2, (b - a) ** 2 / 12)),
    "lognormal(a, b)": ((0.8, 0.3), lambda a, b: (np.exp(a + b**2 / 2), np.expm1(b**2) * np.exp(2 * a + b**2))),
    "gamma(a, b)": ((2.5, 1.5), lambda a, b: (a * b, a * b**2)),
    "b + exponential(a)": ((0.7, 1), lambda a, b: (b + 1 / a, 1 / a**2)),
    "b*poisson(a)": ((2.5, 1.5), lambda a, b: (a * b, a * b**2)),
    "b*binomial(6, a)": ((0.3, 1.5), lambda a, b: (6 * a * b, 6 * a * (1 - a) * b**2)),
    "b*binomial(4, a)": ((1, 1.5), lambda a, b: (4 * a * b, 4 * a * (1 - a) * b**2)),
    "piecewise(b, bernoulli(a), 1)": ((0.6, 4), lambda a, b: (1 + a * (b - 1), a * (1 - a) * (b - 1) ** 2)),
}


@pytest.mark.parametrize("formula", DRAWS)
def test_a_rate_that_differs_between_cells(formula):
    """X is Poisson given its rate, so its variance is the rate's mean plus the rate's variance."""
    arguments, moments = DRAWS[formula]
    values = dict(zip("ab", arguments, strict=True))
    model = build.model(["-> X; k"], {"X": 0}, values | {"k": None}, initial={"k": formula})
    exact = by_complex_step(lambda p: [np.cumsum(moments(**p))], values)[1]
    result = sbmlsens.sensitivity(model, ["X", "var(X)"], 1, samples=250_000, seed=SEED)
    agrees(result, exact, sharp=[0.0056, 0.038 if formula == "b*binomial(4, a)" else 0.028])


@pytest.mark.parametrize("method", [*SAMPLED, sbmlsens.CFD(step=0.1)], ids=str)
def test_random_initial_counts_and_a_random_dose(method):
    values = {"m": 2, "p": 0.4, "g": 0.5}
    events = [{"when": "time >= 1", "set": {"X": "X + binomial(3, p)"}}]
    model = build.model(["X -> ; g*X"], {"X": None}, values, initial={"X": "poisson(m)"}, events=events)

    def moments(p):
        old, new = p["m"] * np.exp(-2 * p["g"]), p["p"] * np.exp(-p["g"])
        return [[old + 3 * new, old + 3 * new * (1 - new)]]

    samples = 80_000 if method in SAMPLED else 200_000
    result = sbmlsens.sensitivity(model, ["X", "var(X)"], 2, method=method, samples=samples, seed=SEED)
    agrees(result, by_complex_step(moments, values)[1], sharp=[0.007, 0.031])


def test_a_continuous_draw_that_is_rounded_to_a_count():
    model = build.model(["X -> ; X"], {"X": None}, {"m": 12.3, "s": 2}, initial={"X": "normal(m, s)"})
    agrees(sbmlsens.sensitivity(model, "X^2", 0, samples=100_000, seed=SEED), [[24.6], [4]])


def test_one_draw_is_shared_by_all_that_read_it_and_each_call_draws_afresh():
    functions = {"noise": "lambda(s, normal(0, s))"}
    initial = {"A": "binomial(10, 0.5)", "B": "10 - A", "u": "noise(1)", "v": "noise(1) + u"}
    model = build.model(["A -> B; A"], dict.fromkeys("AB"), dict.fromkeys("uv"), initial=initial, functions=functions)
    simulation = sbmlsens.simulate(model, 0, ["A + B", "var(A)", "cov(u, v)", "var(v)", "peak(A)"], 50_000, seed=SEED)
    means_agree(simulation, [10, 2.5, 1, 2, 5])


def test_events_at_time_0_see_the_drawn_values():
    events = [{"when": "u > 0.25", "initial": False, "set": {"X": "1"}}]
    model = build.model(["X -> ; X"], {"X": 0}, {"u": None}, initial={"u": "uniform(0, 1)"}, events=events)
    means_agree(sbmlsens.simulate(model, 0, "X", 20_000, seed=SEED), 0.75)


def test_a_draw_that_is_cut_off():
    def mean(a):
        return stats.truncnorm.mean(-a / 2, (5 - a) / 2, a, 2)

    model = build.model(["-> X; k"], {"X": 0}, {"a": 1, "k": None}, initial={"k": "normal(a, 2, 0, 5)"})
    agrees(sbmlsens.sensitivity(model, "X", 1, samples=100_000, seed=SEED), (mean(1.001) - mean(0.999)) / 0.002)


def test_a_random_delay_runs_and_its_parameter_gets_a_difference():
    events = [{"when": "time >= 1", "delay": "exponential(r)", "set": {"on": "1"}}]
    model = build.model(["-> X; k*on"], {"X": 0}, {"k": 2, "r": 1, "on": 0}, events=events)
    result = sbmlsens.sensitivity(model, "X", 3, samples=100_000, seed=SEED)
    agrees(result, [[1 + math.exp(-2)], [2 - 6 * math.exp(-2)]], sharp=0.019)
    assert result.to_frame()["note"][1].startswith("biased: central difference")


def test_antimony_and_the_functions_that_stand_for_draws():
    text = "=> X; k\nX = 0\nk = gamma(a, 2)\na = 3"
    agrees(sbmlsens.sensitivity(text, "X", 1, samples=20_000, seed=SEED), 2)
    document = build.document(
        ["-> X; k"], {"X": 0}, {"k": None}, initial={"k": "RUNIFORM(1, 3)"}, functions={"RUNIFORM": "lambda(a, b, NaN)"}
    )
    link = "http://en.wikipedia.org/wiki/Uniform_distribution_(continuous)"
    annotation = f'<distribution xmlns="http://sbml.org/annotations/distribution" definition="{link}"/>'
    document.getModel().getFunctionDefinition(0).setAnnotation(annotation)
    means_agree(sbmlsens.simulate(document, 0, ["k", "var(k)"], 20_000, seed=SEED), [2, 1 / 3])


@pytest.mark.parametrize(
    ("law", "initial", "method", "message"),
    [
        ("uniform(0, 1)", "1", "auto", "draws a random number at all times"),
        ("k", "cauchy(0, 1)", "auto", "draws from 'cauchy'"),
        ("k", "gamma(1, 1, 0, 2)", "auto", "cuts off a draw"),
        ("k*a", "poisson(a - 2)", "auto", "nan"),
        ("k*a", "poisson(a)", "fsp", "draws random numbers"),
        ("k*a", "poisson(a)", "lna", "draws random numbers"),
    ],
)
def test_refusals(law, initial, method, message):
    with pytest.raises(SbmlsensError, match=message):
        text = build.sbml([f"-> X; {law}"], {"X": 0}, {"k": None, "a": 1}, initial={"k": initial})
        sbmlsens.sensitivity(text, "X", 1, method=method)


def drawn(formula, values):
    return build.sbml(["-> X; 1"], {"X": 0}, values | {"k": None}, initial={"k": formula})


def test_a_draw_is_what_its_url_says():
    text = drawn("lognormal(1, 0.5)", {}).replace("> lognormal <", "> normal <")
    means_agree(sbmlsens.simulate(text, 0, "k", 20_000, seed=SEED), math.exp(1.125))


def test_a_draw_that_copasi_annotates_with_uncertml():
    document = build.document(
        ["-> X; 1"], {"X": 0}, {"k": None}, initial={"k": "R(3, 2)"}, functions={"R": "lambda(m, s, m)"}
    )
    document.getModel().getFunctionDefinition("R").setAnnotation(
        '<distribution xmlns="http://sbml.org/annotations/distribution" '
        'definition="http://www.uncertml.org/distributions/normal"/>'
    )
    means_agree(sbmlsens.simulate(document, 0, ["k", "var(k)"], 20_000, seed=SEED), [3, 4])


@pytest.mark.parametrize(
    ("formula", "mean"),
    [
        ("normal(a, 1, 9, 12)", lambda a: a + stats.truncnorm.mean(9 - a, 12 - a)),
        ("normal(a, 1, -60, -50)", lambda a: a + stats.truncnorm.mean(-60 - a, -50 - a)),
        ("exponential(a, 900, 1000)", lambda a: 900 + 1 / a),
    ],
)
def test_a_draw_that_is_cut_off_far_in_its_tail(formula, mean):
    result = sbmlsens.sensitivity(drawn(formula, {"a": 1}), "k", 0, samples=40_000, seed=SEED)
    slope = (mean(1.01) - mean(0.99)) / 0.02
    assert result.to_frame()["mean"][0] == pytest.approx(mean(1), abs=0.03)
    assert result.estimate == pytest.approx(slope, rel=0.05)
    agrees(result, slope, sharp=None)  # the interval allows for rare draws, so it is wider than the noise
