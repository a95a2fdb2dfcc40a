"""Products that appear after a delay, against closed forms and against the same process written in other ways."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import sbmlsens
from sbmlsens import SbmlsensError
from sbmlsens.methods.contract import Estimator
from sbmlsens.methods.differences.delays import DifferencingDelays
from sbmlsens.policy.registry import METHODS
from sbmlsens.support import limits
from tests import build
from tests.support import MODELS, SAMPLING, SEED, Z, agrees, means_agree

K, G, TAU = 4.0, 1.0, 1.5
TIMES = np.array([1.0, 2.5])
# The law of each delay, from the parameters a and s.
DRAWN = {
    "gamma(a, s)": lambda a, s: stats.gamma(a, scale=s),
    "gamma(a/4, s)": lambda a, s: stats.gamma(a / 4, scale=s),
    "normal(a/3, s)": lambda a, s: stats.norm(a / 3, s),
    "lognormal(ln(a/2), s)": lambda a, s: stats.lognorm(s, scale=a / 2),
    "s + exponential(a)": lambda a, s: stats.expon(s, 1 / a),
    "uniform(s, a)": lambda a, s: stats.uniform(s, a - s),
}


def birth_death(delay="tau", values=None, k=K):
    text = build.sbml(["make: -> X; k", "X -> ; g*X"], {"X": 0}, {"k": k, "g": G})
    return sbmlsens.load(text, {"tau": TAU} if values is None else values, delays={"make": delay})


def marker_events(k=K, stores=False):
    """The same process, as SBML can write it."""
    events = [
        {"when": "Z >= 1", "set": {"Z": "0"}},
        {"when": "Z >= 1", "delay": "tau", "set": {"X": "X + 1"}, "early": False},
        {"when": "Z >= 1", "delay": "tau + 1e-9*(1 + X)", "set": {"fired": "time"}},
    ]
    values = {"k": k, "g": G, "tau": TAU, "fired": 0}
    return build.model(["-> Z; k", "X -> ; g*X"], {"X": 0, "Z": 0}, values, events=events[: 2 + stores])


def level_and_slopes(times, k=K):
    """The count is Poisson. The slopes of its mean are (parameter, time)."""
    since = (np.asarray(times) - TAU).clip(min=0)
    left = np.exp(-G * since)
    level = k / G * (1 - left)
    return level, np.array([level / k, k / G * since * left - level / G, -k * left * (since > 0)])


@pytest.mark.parametrize("method", [pytest.param("auto", marks=pytest.mark.quick), "ipa", "apa", "cfd", "crp"])
def test_a_delayed_birth_death_process(method):
    level, slopes = level_and_slopes(TIMES)
    samples = 30_000 if method in ("apa", "ipa") else 500_000
    result = sbmlsens.sensitivity(birth_death(), ["X", "X^2"], TIMES, method=method, samples=samples, seed=SEED)
    agrees(result, np.transpose([slopes, (1 + 2 * level) * slopes]), sharp=0.05 if method in ("apa", "ipa") else 0.015)
    late = result.to_frame().query("time > 2")
    is_labelled = late["note"].str.startswith("biased: central difference")
    assert is_labelled.tolist() == ((late["parameter"] == "tau") | (method in ("cfd", "crp"))).tolist()


def test_before_the_delay_has_passed_every_slope_is_zero():
    for method in ("auto", "cfd"):
        table = sbmlsens.sensitivity(birth_death(), "X", [1, TAU], method=method).to_frame()
        assert table["converged"].all() and not table["estimate"].any()


def test_the_steady_state_and_its_noise():
    result = sbmlsens.sensitivity(birth_death(), ["X", "var(X)"], math.inf, samples=15_000, seed=SEED)
    agrees(result, np.array([1 / G, -K / G**2, 0])[:, None], sharp=0.28)


@pytest.mark.parametrize("delay", DRAWN)
def test_a_drawn_delay(delay):
    def level(k, g, a, s):
        arrived = DRAWN[delay](a, s).cdf
        return integrate.quad(lambda t: k * arrived(t) * math.exp(-g * (2.5 - t)), 0, 2.5, points=[s, a])[0]

    values = np.array([K, G, 2.0, 0.6])
    exact = [(level(*(values + h)) - level(*(values - h))) / 2e-4 for h in 1e-4 * np.eye(4)]
    model = birth_death(delay, {"a": 2.0, "s": 0.6})
    result = sbmlsens.sensitivity(model, "X", 2.5, ["k", "g", "a", "s"], method="girsanov", samples=400_000, seed=SEED)
    agrees(result, np.array(exact)[:, None], sharp=0.027)
    differenced = {"s + exponential(a)": ["s"], "uniform(s, a)": ["a", "s"]}.get(delay, [])
    assert result.to_frame().query("method == 'cfd'")["parameter"].tolist() == differenced


def test_an_exponential_delay_is_a_hidden_step_even_with_feedback_a_burst_and_a_dose():
    species, values = {"A": 3, "X": 0, "W": 0}, {"k": 1.0, "g": G, "r": 2.0, "m": 1.0}
    shared = ["-> A; 2", "X -> ; g*X"]
    dose = [{"when": "time >= 1", "set": {"A": "A + poisson(m)"}}]
    late = build.sbml(["make: A -> X; k*A/(1 + X)", *shared], species, values, events=dose)
    late = sbmlsens.load(late, {"b": 1.0}, bursts={"make": "poisson(b)"}, delays={"make": "exponential(r)"})
    hidden = build.sbml(["A -> W; k*A/(1 + X)", "make: W -> X; r*W", *shared], species, values, events=dose)
    hidden = sbmlsens.load(hidden, {"b": 1.0}, bursts={"make": "poisson(b)"})
    question, options = ("X", 2, list("kgrmb")), {"samples": 20_000, "seed": SEED}
    reference = sbmlsens.sensitivity(hidden, *question, method="girsanov", **options)
    for method in ("girsanov", "ipa"):
        found = sbmlsens.sensitivity(late, *question, method=method, **options)
        assert (np.abs(found.estimate - reference.estimate) < Z * np.hypot(found.stderr, reference.stderr)).all()
        assert (found.stderr < 0.04 * np.abs(found.estimate).max()).all()


@pytest.mark.parametrize("delay", ["tau", "tau*(1 + 1e-12*X)"])
def test_long_queues_keep_every_product_and_its_time(delay):
    """The second delay is not fixed, so it takes the other kind of queue."""
    model = birth_death(delay, k=700.0, values={"tau": TAU, "g": 0})
    paths = sbmlsens.trajectories(model, [1, 4, 1 + TAU, 4 + TAU], ["firings(make)", "X"], samples=20, seed=SEED)
    table = paths.to_frame().pivot_table("value", "path", ["output", "time"])
    np.testing.assert_array_equal(table["firings(make)"][[1, 4]], table["X"][[1 + TAU, 4 + TAU]])


def test_delayed_events_wait_in_the_kernel_and_agree():
    model = marker_events(k=2000.0, stores=True)  # more than could wait outside it
    found = sbmlsens.simulate(model, 2.5, ["X", "fired"], samples=200, seed=SEED)
    means_agree(found, [level_and_slopes(2.5, 2000.0)[0], 2.5 - TAU - 1 / 2000])
    result = sbmlsens.sensitivity(marker_events(), "X", 2.5, method="ipa", samples=40_000, seed=SEED)
    agrees(result, level_and_slopes([2.5])[1], sharp=0.045)


def test_the_time_of_a_switch_beside_a_delay_gets_a_difference():
    text = build.sbml(["make: -> X; piecewise(k, time < off, 0)"], {"X": 0}, {"k": K, "off": 1.0})
    model = sbmlsens.load(text, delays={"make": 0.5})
    result = sbmlsens.sensitivity(model, "X", 3, method=SAMPLING, samples=400_000, seed=SEED)
    agrees(result, [[1.0], [K]], sharp=0.006)
    assert result.to_frame()["method"].tolist() == ["girsanov", "cfd"]


def test_a_delayed_loop_agrees_with_differences_and_on_any_number_of_workers():
    model = sbmlsens.load(MODELS / "hes1.xml", {"tau": 18.5, "k_P": 0.2, "K": 20}, delays={"transcribe": "tau"})
    question = model, "P", 90, ["k_M", "gamma_M"]
    one, two = (sbmlsens.sensitivity(*question, samples=20_000, seed=SEED, workers=workers) for workers in (1, 2))
    np.testing.assert_array_equal(one.estimate, two.estimate)
    differences = sbmlsens.sensitivity(*question, method="cfd", samples=100_000, seed=SEED)
    assert (np.abs(one.estimate - differences.estimate) < Z * np.hypot(one.stderr, differences.stderr)).all()


@pytest.mark.parametrize("method", ["fsp", "lna", "leap", "langevin", "rpd"])
def test_a_method_that_cannot_take_a_delay_says_so(method):
    with pytest.raises(SbmlsensError, match=f"{method} cannot take the delay of the reaction 'make'"):
        sbmlsens.sensitivity(birth_death(), "X", 3, "k", method=method)
    if method in ("fsp", "lna", "leap"):
        with pytest.raises(SbmlsensError, match="cannot take the delay of the reaction 'make'"):
            sbmlsens.simulate(birth_death(), 3, method=method)


def test_a_queue_has_a_limit():
    with pytest.raises(SbmlsensError, match=f"{limits.WAITING_PRODUCTS:,} firings of 'make' wait"):
        sbmlsens.simulate(birth_death(k=1e6), 1, "X + firings(make)", samples=2)


def test_every_estimator_has_a_way_to_the_length_of_a_delay():
    estimators = [method for method in METHODS.values() if issubclass(method, Estimator)]
    assert estimators
    assert all(issubclass(method, DifferencingDelays) == (method.reach != "any") for method in estimators)
