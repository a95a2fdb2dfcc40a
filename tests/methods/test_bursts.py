"""A gene that makes its product in bursts, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from tests import build
from tests.support import SAMPLING, SEED, Z, agrees, means_agree

K, G, B, T = 2.0, 1.0, 3.0, 1.5
PARAMETERS = ["k", "g", "b"]
# The mean and the mean square of each size.
SIZES = {
    "geometric(b)": lambda b: (b, b + 2 * b**2),
    "1 + 2*poisson(b)": lambda b: (1 + 2 * b, (1 + 2 * b) ** 2 + 4 * b),
    "binomial(8, b/4)": lambda b: (2 * b, 4 * b**2 + 2 * b * (1 - b / 4)),
}


def gene(size="geometric(b)", b=B, k=K):
    text = build.sbml(["make: -> X; k", "X -> ; g*X"], {"X": 0}, {"k": k, "g": G})
    return sbmlsens.load(text, {"b": b}, bursts={"make": size})


def slopes(function, values=(K, G, B)):
    """Return the derivatives (parameter, output) of a function of k, g and b."""
    steps = 1e-5 * np.eye(3)
    return np.array([(np.array(function(*(values + h))) - function(*(values - h))) / 2e-5 for h in steps])


def mean_and_variance(size, k, g, b):
    mean, square = SIZES[size](b)
    once, twice = (k * (1 - math.exp(-n * g * T)) / (n * g) for n in (1, 2))
    return mean * once, mean * once + (square - mean) * twice


@pytest.mark.quick
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("method", ["fsp", "lna"])
def test_the_solvers_give_the_mean_and_the_variance(size, method):
    result = sbmlsens.sensitivity(gene(size), ["X", "var(X)"], T, PARAMETERS, method=method)
    np.testing.assert_allclose(result.estimate[0], slopes(lambda *p: mean_and_variance(size, *p)), rtol=1e-5)


@pytest.mark.parametrize(
    ("size", "method"),
    [
        *(("geometric(b)", method) for method in ("girsanov", "ipa", "apa", "cfd", "crp")),
        ("1 + 2*poisson(b)", "girsanov"),
        ("binomial(8, b/4)", "ipa"),
    ],
)
def test_samplers_give_the_mean_and_the_mean_square(size, method):
    def moments(*values):
        mean, variance = mean_and_variance(size, *values)
        return mean, variance + mean**2

    samples = {"apa": 30_000, "ipa": 60_000, "girsanov": 400_000}.get(method, 1_000_000)
    result = sbmlsens.sensitivity(gene(size), ["X", "X^2"], T, PARAMETERS, method=method, samples=samples, seed=SEED)
    agrees(result, slopes(moments), sharp=0.025 if method == "apa" else 0.015)


@pytest.mark.parametrize("method", ["fsp", SAMPLING])
def test_the_steady_state_is_negative_binomial_with_a_fano_factor_of_one_plus_b(method):
    levels = [0, 2, 15]
    outputs = [*(f"X == {level}" for level in levels), "fano(X)"]
    options = {} if method == "fsp" else {"samples": 60_000, "seed": SEED}
    result = sbmlsens.sensitivity(gene(), outputs, math.inf, PARAMETERS, method=method, **options)

    def exact(k, g, b):
        return [*stats.nbinom.pmf(levels, k / g, 1 / (1 + b)), 1 + b]

    agrees(result, slopes(exact), sharp=[0.06, 0.06, 0.06, 0.24])
    found = result.to_frame().groupby("output", sort=False)["mean"].first()
    np.testing.assert_allclose(found, exact(K, G, B), rtol=1e-6 if method == "fsp" else 0.03)


@pytest.mark.parametrize(("b", "k"), [(B, K), (0.05, 100.0), (20.0, 500.0)])
def test_leaps_keep_the_mean_and_the_variance(b, k):
    options = {"method": sbmlsens.Leap(leaps=4), "samples": 40_000, "seed": SEED}
    found = sbmlsens.simulate(gene(b=b, k=k), T, ["X", "var(X)"], **options).to_frame()
    exact = np.array(mean_and_variance("geometric(b)", k, G, b))
    assert (np.abs(found["mean"] - exact) <= Z * found["stderr"] + 0.005 * exact).all()


def test_leaping_gives_the_derivatives():
    result = sbmlsens.sensitivity(gene(k=50.0), "X", T, PARAMETERS, method="leap", seed=SEED)
    assert result.to_frame()["converged"].all()
    agrees(result, slopes(lambda *p: mean_and_variance("geometric(b)", *p)[:1], (50.0, G, B)), sharp=0.026)


@pytest.mark.parametrize("size", ["poisson(b)", "binomial(b, 0.3)", "binomial(b, 0.999)"])
def test_a_large_draw_has_its_law(size):
    text = build.sbml(["make: G -> X; G"], {"G": 1, "X": 0})
    model = sbmlsens.load(text, {"b": 2000}, bursts={"make": size})
    law = stats.poisson(2000) if "poisson" in size else stats.binom(2000, float(size[12:-1]))
    levels = np.unique(law.ppf([0.01, 0.3, 0.8]))
    outputs = [f"X <= {level}" for level in levels]
    means_agree(sbmlsens.simulate(model, 100, outputs, samples=20_000, seed=SEED), law.cdf(levels))


def test_a_size_that_reads_a_count_beside_an_event_and_a_counter():
    reactions = ["make: A -> X; k*A", "-> A; 1", "X -> ; g*X"]
    events = [{"when": "X >= 12", "set": {"X": "2"}}, {"when": "time >= at", "set": {"A": "A + 1"}}]
    text = build.sbml(reactions, {"A": 2, "X": 0}, {"k": K, "g": G, "at": 0.7}, events=events)
    model = sbmlsens.load(text, {"b": B}, bursts={"make": "geometric(b*4/(4 + X))"})
    question = ["X", "X*firings(make)"], T
    exact = sbmlsens.sensitivity(model, *question, method="fsp").estimate
    agrees(sbmlsens.sensitivity(model, *question, method="girsanov", samples=500_000, seed=SEED), exact, sharp=0.03)


def test_the_master_equation_takes_a_size_of_zero():
    result = sbmlsens.sensitivity(gene(b=0.0), "X", T, "b", method="fsp")
    assert result.estimate.item() == pytest.approx(K * (1 - math.exp(-G * T)) / G)


def test_a_fit_recovers_the_size_and_the_frequency():
    counts = stats.nbinom.rvs(K / G, 1 / (1 + B), size=1000, random_state=SEED)
    cells = pd.DataFrame({"time": math.inf, "X": counts})
    table = sbmlsens.fit(gene(b=1.0, k=4.0), cells, ["k", "b"], seed=SEED).to_frame()
    assert (np.abs(table["estimate"] - [K, B]) < Z * table["stderr"]).all()
    assert (table["stderr"] < 0.1 * table["estimate"]).all()


@pytest.mark.parametrize("method", ["rpd", "langevin"])
def test_a_method_that_cannot_take_a_burst_says_so(method):
    with pytest.raises(SbmlsensError, match=f"{method} cannot take the burst of the reaction 'make'"):
        sbmlsens.sensitivity(gene(), "X", T, "k", method=method)


def test_sizes_and_laws_out_of_range():
    with pytest.raises(SbmlsensError, match="burst size or the delay of 'make' is negative"):
        sbmlsens.simulate(gene(b=-0.5), T, method="lna")
    with pytest.raises(SbmlsensError, match="burst size or the delay of 'make' is negative or undefined at time"):
        sbmlsens.simulate(gene("geometric(b - X)"), T)
    text = build.sbml(["make: -> X; 5*(1 - X/2)"], {"X": 0})
    with pytest.warns(SbmlsensWarning, match="make turned negative, and was read as 0"):
        paths = sbmlsens.trajectories(sbmlsens.load(text, bursts={"make": "3 + poisson(1)"}), [10, 20]).to_frame()
    assert (paths.groupby("path")["value"].nunique() == 1).all()
