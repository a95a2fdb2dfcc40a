"""Functionals of a path, against a master equation whose state holds them."""

import math
import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy.stats import poisson

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build
from tests.master import Master
from tests.problem.reduction.models import METHODS, TURNS, by_complex_step, channels, model
from tests.support import SAMPLING, SEED, agrees, means_agree

pytestmark = pytest.mark.xdist_group("functionals")  # so that the exact values are computed once
END = 1.5
OUTPUTS = [
    "integral(X)",
    "average(X^2)",
    "firings(turn)",
    "peak(X)",
    "ever(X >= 3)",
    "time_until(X >= 3)",
    "var(time_until(X >= 3))",
    "X*ever(X >= 3)",
]


@cache
def exact(kind):
    """The state is X and its peak. Time integrals are by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    times, weights = END * (nodes + 1) / 2, END * weights / 2
    moves = [((jump[0], 0), rate) for jump, rate in channels(kind)[:3]]
    master = Master((0, 0), moves, most=22, settle=lambda x: (x[0], max(x)))
    outputs = [
        lambda x, p: x[0],
        lambda x, p: x[0] ** 2,
        lambda x, p: moves[2][1](x, p, 0),
        lambda x, p: x[1] < 3,
        lambda x, p: x[1],
        lambda x, p: x[0] * (x[1] >= 3),
    ]

    def values(p):
        means = master.means(p, outputs, [*times, END])
        area, square, firings, wait = weights @ means[:-1, :4]
        variance = (2 * times * weights) @ means[:-1, 3] - wait**2
        return [[area, square / END, firings, means[-1, 4], 1 - means[-1, 3], wait, variance, means[-1, 5]]]

    return by_complex_step(values)


@pytest.mark.parametrize("kind", TURNS)
@pytest.mark.parametrize("method", METHODS)
def test_against_exact_values(kind, method):
    samples = 600_000 if method == "cfd" else 200_000
    result = sbmlsens.sensitivity(model(kind), OUTPUTS, END, method=METHODS[method], samples=samples, seed=SEED)
    agrees(result, exact(kind)[1], sharp=[0.038 if output.startswith("var") else 0.016 for output in OUTPUTS])


def test_simulate_says_how_many_paths_still_wait():
    simulation, values = sbmlsens.simulate(model("linear"), END, OUTPUTS, 200_000, seed=SEED), exact("linear")[0][0]
    means_agree(simulation, values)
    share, rest = simulation.to_frame()["note"][5].split("%")
    assert float(share) == pytest.approx(100 * (1 - values[4]), abs=0.6) and "had not met the condition" in rest


def extinction(p, most=60):
    """Return the mean and the standard deviation of a logistic population's lifetime, from 3."""
    n = np.arange(1, most + 1)
    births, deaths = p["b"] * n * (n < most), p["d"] * n + p["q"] * n * (n - 1)
    generator = np.diag(births[:-1], 1) + np.diag(deaths[1:], -1) - np.diag(births + deaths)
    first = np.linalg.solve(-generator, np.ones(most))
    second = np.linalg.solve(-generator, 2 * first)
    return [[first[2], np.sqrt(second[2] - first[2] ** 2)]]


@pytest.mark.parametrize("method", METHODS)
def test_the_whole_passage_time(method):
    values = {"b": 1.5, "d": 1.0, "q": 0.3}
    logistic = build.model(["X -> 2 X; b*X", "X -> ; d*X + q*X*(X - 1)"], {"X": 3}, values)
    outputs = ["time_until(X == 0)", "sd(time_until(X == 0))"]
    result = sbmlsens.sensitivity(logistic, outputs, math.inf, method=METHODS[method], samples=300_000, seed=SEED)
    agrees(result, by_complex_step(extinction, values)[1], sharp=[0.014, 0.028])


@pytest.mark.quick
@pytest.mark.parametrize("method", [SAMPLING, "fsp"])
def test_totals_over_a_path_that_ends(method):
    """Each of 6 molecules lives for 1/(a + b), and takes the first way with the chance a/(a + b)."""
    decay = build.model(["one: X -> ; a*X", "other: X -> ; b*X"], {"X": 6}, {"a": 1, "b": 3})
    outputs = ["integral(X)", "firings(one)", "var(firings(one))"]
    result = sbmlsens.sensitivity(decay, outputs, math.inf, method=method, samples=200_000, seed=SEED)
    agrees(result, 6 * np.array([[-1 / 16, 3 / 16, 3 / 32], [-1 / 16, -1 / 16, -1 / 32]]), sharp=[0.004, 0.004, 0.024])


@pytest.mark.parametrize("method", [SAMPLING, "fsp"])
def test_a_peak_and_an_integral_see_what_events_do(method):
    """X is 5 higher from time 1 to time 2. Until then it rises at the rate k, and then stays at 0."""
    events = [{"when": "time >= 1", "set": {"X": "X + 5"}}, {"when": "time >= 2", "set": {"X": "0", "on": "0"}}]
    dosed = build.model(["-> X; k*on"], {"X": 0}, {"k": 2, "on": 1}, events=events)
    result = sbmlsens.sensitivity(dosed, ["peak(X)", "integral(X)"], 3, method=method, samples=100_000, seed=SEED)
    agrees(result, 2)
    assert result.to_frame()["mean"].tolist() == pytest.approx([9, 9], rel=0.01)


def test_an_integrand_and_a_law_that_read_the_time():
    ramp = build.model(["-> X; k*time"], {"X": 0}, {"k": 2})
    agrees(sbmlsens.sensitivity(ramp, ["integral(X*time)", "integral(X)"], 2, samples=200_000, seed=SEED), [2, 4 / 3])


def test_a_condition_that_holds_at_the_start():
    table = sbmlsens.simulate(model("linear"), [0, 1], ["time_until(X < 1)", "ever(X < 1)"], 64).to_frame()
    assert table["mean"].tolist() == [0, 0, 1, 1]


def test_memory_is_flat_in_the_samples_and_the_length_of_a_path():
    def peak_bytes(samples, end):
        tracemalloc.start()
        outputs = ["var(integral(X))", "peak(X)"]
        sbmlsens.sensitivity(model("linear"), outputs, end, method="girsanov", samples=samples, seed=SEED, workers=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(100, 1)  # which compiles
    assert max(peak_bytes(400_000, 3), peak_bytes(40_000, 60)) < 2 * peak_bytes(40_000, 3) + 2e7


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("integral(var(X))", "Put it inside"),
        ("peak(integral(X))", "changes between firings"),
        ("time_until(X)", "no condition"),
        ("ever(X > 1, Y > 1)", "2 arguments"),
        ("firings(turm)", "Did you mean 'turn'"),
        ("peak(X*time)", "only in comparisons"),
        ("peak(X) + var(X)", "one cell's own value"),
    ],
)
def test_nonsense_gets_one_message(output, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.sensitivity(model("linear"), output, 1)


def test_a_models_own_function_wins():
    own = build.model(["-> X; k"], {"X": 0}, {"k": 3}, functions={"peak": "lambda(x, 10*x)"})
    assert sbmlsens.sensitivity(own, "peak(X)", 2, method="fsp").estimate.item() == pytest.approx(20)


def test_hundreds_of_conditions_at_once():
    outputs = [f"ever(X >= {n})" for n in range(1, 201)]
    result = sbmlsens.sensitivity("=> X; k; X = 0; k = 3", outputs, 1, method="fsp")
    assert result.estimate.ravel() == pytest.approx(poisson.pmf(np.arange(200), 3), abs=1e-7)


def test_a_wait_for_the_running_peak_gets_a_comment():
    with pytest.warns(sbmlsens.SbmlsensWarning, match="highest value so far"):
        sbmlsens.simulate("=> X; 3; X = 0", 1, "time_until(X >= peak(X))", 16)
