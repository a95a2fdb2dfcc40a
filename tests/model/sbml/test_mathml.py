"""MathML means what SBML says, in NumPy, in kernels and on intervals alike."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbmlsens
from sbmlsens import SbmlsensError
from sbmlsens.engines.exact.layout import Recipe, Tally
from sbmlsens.engines.exact.paths import Paths, Simulator
from sbmlsens.engines.watch import Watch
from tests import build
from tests.support import SEED

a, b = 0.6, -7.0
VALUES = {
    "ln(a)": math.log(a),
    "log(a)": math.log10(a),
    "log10(a)": math.log10(a),
    "log(2, a)": math.log2(a),
    "sqrt(a)": a**0.5,
    "root(4, a)": a**0.25,
    "root(3, b)": -(7 ** (1 / 3)),
    "a^b": a**b,
    "b^3": -343,
    "b^(b + 9)": 49,
    "rem(b, 2)": -1,
    "rem(7, b + 5)": 1,
    "quotient(b, 2)": -3,
    "quotient(7, b + 5)": -3,
    "floor(-a)": -1,
    "ceil(a)": 1,
    "ceil(-a)": 0,
    "abs(b)": 7,
    "factorial(-b)": 5040,
    "exp(a)": math.exp(a),
    "max(a, b, 0.1)": a,
    "min(a, b, 0.1)": b,
    "-a - b": 6.4,
    "pi + exponentiale": math.pi + math.e,
    "avogadro": 6.02214179e23,
    "sin(a)": math.sin(a),
    "cos(a)": math.cos(a),
    "tan(a)": math.tan(a),
    "sec(a)": 1 / math.cos(a),
    "csc(a)": 1 / math.sin(a),
    "cot(a)": 1 / math.tan(a),
    "sinh(a)": math.sinh(a),
    "cosh(a)": math.cosh(a),
    "tanh(a)": math.tanh(a),
    "sech(a)": 1 / math.cosh(a),
    "csch(a)": 1 / math.sinh(a),
    "coth(a)": 1 / math.tanh(a),
    "arcsin(a)": math.asin(a),
    "arccos(a)": math.acos(a),
    "arctan(a)": math.atan(a),
    "arcsec(b)": math.acos(1 / b),
    "arccsc(b)": math.asin(1 / b),
    "arccot(b)": math.atan(1 / b),
    "arcsinh(a)": math.asinh(a),
    "arccosh(-b)": math.acosh(7),
    "arctanh(a)": math.atanh(a),
    "arcsech(a)": math.acosh(1 / a),
    "arccsch(a)": math.asinh(1 / a),
    "arccoth(b)": math.atanh(1 / b),
    "piecewise(2, b, 3)": 2,
    "piecewise(2, a - 0.6, 3)": 3,
    "piecewise(2, a > 1, 3, a > 0)": 3,
    "(a > 0) + (b > 0) + true": 2,
    "lt(b, a, 1)": 1,
    "lt(b, 1, a)": 0,
    "a != b": 1,
    "xor(a, b, 1)": 1,
    "xor(a, b)": 0,
    "implies(a > 1, false)": 1,
    "!a": 0,
    "and()": 1,
    "or(a > 1, b)": 1,
    "plus()": 0,
    "times()": 1,
    "2.5e-3*a": 0.0015,
    "1/3*a": 0.2,
}


def in_kernel(process, nodes, state):
    """Evaluate `nodes` in lanes, as marks of a channel that fires exactly once."""
    simulator = Simulator(process, Recipe(tallies=tuple(Tally(0, mark=node) for node in nodes)), 1e9)
    count = state.shape[1]
    queue = np.empty((0, 9, count))
    paths = Paths(simulator, [process], np.arange(count, dtype=np.uint64), np.zeros(count), [state], [queue], Watch())
    paths.advance(1e9)
    return paths.tallies


def with_levels(formulas):
    """Return a process in which a and b are variables, and the formulas' nodes."""
    from sbmlsens.engines.codegen.translate import Translation
    from sbmlsens.model.network.starting import own_inputs
    from sbmlsens.model.sbml import parse_formula

    events = [{"when": "time < 0", "set": {"a": "0", "b": "0"}}]
    model = build.model(["X -> ; X"], {"X": 1}, {"a": a, "b": b}, events=events)
    outputs = {text: parse_formula(text, model._network) for text in (*formulas, "X + a + b")}
    process = Translation(model._network, outputs, [own_inputs(model._network)]).process()
    return process, process.outputs[:-1]


def states(first, second):
    return np.array([np.ones(len(first)), first, second, np.zeros(len(first))])


def test_values_and_derivatives_of_laws():
    model = build.model([f"-> X; {formula}" for formula in VALUES], {"X": 10}, {"a": a, "b": b})
    assert dict(zip(VALUES, model.propensities(), strict=True)) == pytest.approx(VALUES, rel=1e-12)
    ends = [sbmlsens.load(model, {"a": a + h}).propensities().to_numpy() for h in (-1e-6, 1e-6)]
    assert model.propensity_derivatives()["a"].to_numpy() == pytest.approx(
        (ends[1] - ends[0]) / 2e-6, rel=1e-6, abs=1e-8
    )


def test_values_in_a_kernel():
    process, nodes = with_levels(VALUES)
    found = in_kernel(process, nodes, states([a], [b]))[:, 0]
    assert dict(zip(VALUES, found, strict=True)) == pytest.approx(VALUES, rel=1e-12)


def test_the_polynomials_are_good_to_a_few_ulp_and_keep_the_special_values():
    process, nodes = with_levels(["exp(a)", "ln(abs(a))", "ln(b)", "sin(a)", "cos(a)", "b^(a/100)", "b^a"])
    random = np.random.default_rng(SEED - 1)
    special = [0, 1, -1, 2, -3, 0.5, np.inf, -np.inf, np.nan, 709.5, 800, -800]
    first = np.concatenate([random.uniform(-700, 700, 4000), random.normal(size=4000), np.repeat(special, 5)])
    second = np.concatenate([random.lognormal(0, 2, 8000), np.tile([0, -2, 3, np.inf, np.nan], len(special))])
    state = states(first, second)
    found, exact = in_kernel(process, nodes, state), process.evaluate(nodes, state, 0.0)
    np.testing.assert_allclose(found[:3], exact[:3], rtol=1e-15, atol=1e-300)
    np.testing.assert_allclose(found[3:5], exact[3:5], rtol=0, atol=1e-15)
    np.testing.assert_allclose(found[5, :8000], exact[5, :8000], rtol=2e-14)
    ordinary = np.isfinite(first) & (np.arange(len(first)) >= 8000)
    np.testing.assert_allclose(found[6, ordinary], exact[6, ordinary], rtol=1e-12, atol=1e-300)


@pytest.fixture(scope="module")
def all_functions():
    return with_levels([*VALUES, "a/b", "a*b", "b^a", "b^floor(a)", "factorial(a)", "a == b", "a <= b", "1/(1 + b^2)"])


@settings(max_examples=150)
@given(st.lists(st.floats(-4, 4).map(lambda x: round(x, 1)) | st.floats(-4, 4), min_size=4, max_size=4))
def test_intervals_enclose_every_value(all_functions, ends):
    process, nodes = all_functions
    first, second = np.sort(ends[:2]), np.sort(ends[2:])
    grid = [g.ravel() for g in np.meshgrid(np.linspace(*first, 9), np.linspace(*second, 9))]
    values = process.evaluate(nodes, states(*grid), 0.0)
    bounds = process.evaluate.bounds(nodes, {1: tuple(first), 2: tuple(second)}, (0.0, 0.0))
    for name, own, (low, high) in zip(process.output_names, values, bounds, strict=False):
        own = own[np.isfinite(own)]
        slack = 1e-9 * (1 + np.abs(own))
        assert not (own < low - slack).any() and not (own > high + slack).any(), name


def test_a_condition_on_a_power_is_exact():
    model = build.model(["-> X; piecewise(1, X^n < 125, 0)"], {"X": 0}, {"n": 3})
    assert sbmlsens.simulate(model, 100, "X", 50).to_frame()["mean"][0] == 5


def test_a_piecewise_with_no_otherwise_is_an_error_only_where_it_is_undefined():
    model = build.model(["X -> ; piecewise(X, X > 2)"], {"X": 200})
    assert sbmlsens.simulate(model, 0.1, samples=10).to_frame()["mean"][0] > 100
    with pytest.raises(SbmlsensError, match=r"'R1' is NaN at time .* X = 2"):
        sbmlsens.simulate(model, 100, samples=10)
