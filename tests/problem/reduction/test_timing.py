"""Sensitivities to when something is done, and to how much, against closed forms and a master equation."""

import math
from functools import cache

import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build
from tests.master import Master
from tests.problem.reduction.models import by_complex_step
from tests.support import SAMPLED, SAMPLING, SEED, agrees

UNBIASED = pytest.mark.parametrize("method", [*SAMPLED, "fsp"], ids=str)
DECAY = ["-> X; k", "X -> ; g*X"]


def run(model, outputs, times, method=SAMPLING, samples=100_000, **options):
    return sbmlsens.sensitivity(model, outputs, times, method=method, samples=samples, seed=SEED, **options)


@pytest.mark.parametrize("method", [*SAMPLED, "fsp", "lna"], ids=str)
def test_the_time_and_the_size_of_a_dose(method):
    values, times = {"k": 0.5, "g": 0.7, "at": 1.3, "dose": 3}, np.array([1, 2, 3])
    model = build.model(DECAY, {"X": 0}, values, events=[{"when": "time >= at", "set": {"X": "X + dose"}}])

    def moments(p):
        made, left = -p["k"] / p["g"] * np.expm1(-p["g"] * times), np.exp(-p["g"] * (times - p["at"])) * (times > 1.3)
        return np.transpose([made + p["dose"] * left, made + p["dose"] * left * (1 - left)])

    result = run(model, ["X", "var(X)"], times, method, 40_000 if method == "apa" else 200_000)
    agrees(result, by_complex_step(moments, values)[1], sharp=[0.022, 0.09 if method == "apa" else 0.07])
    assert not result.skipped and not result.stderr[0, 2:].any()


def test_an_event_at_the_moment_of_a_dose_acts_on_it_once():
    events = [
        {"when": "time >= 1", "set": {"X": "X + dose"}},
        {"when": "time >= 1", "set": {"X": "2*X"}, "early": False},
        {"when": "time >= 2", "set": {"X": "X + 1"}, "early": False},
    ]
    model = build.model(["-> X; k"], {"X": 0}, {"k": 1, "dose": 3}, events=events)
    assert sbmlsens.sensitivity(model, "X", 3, "dose", samples=100).estimate.item() == pytest.approx(2)


@cache
def window_slopes():
    def means(start, lasts, dose):
        """The idle kicks make the solver stop at each switch."""
        channels = [
            ((1,), lambda x, p, t: 9 if start < t < start + lasts else 1),
            ((-2,), lambda x, p, t: x[0] * (x[0] - 1) / 4),
        ]
        kicks = {start: lambda x: x, start + lasts: lambda x: x, 3 * start: lambda x: (x[0] + dose,)}
        return (
            Master((0,), channels, 30, kicks=kicks, timed=True).means({}, [lambda x, p: x[0] >= 4], [1.6]).real.item()
        )

    h = 1e-4
    exact = [(means(0.5 + a, 0.8 + b, 1) - means(0.5 - a, 0.8 - b, 1)) / (2 * h) for a, b in ((h, 0), (0, h))]
    exact.append(means(0.5, 0.8, 2) - means(0.5, 0.8, 1))
    return exact


@pytest.mark.xdist_group("window")
@UNBIASED
def test_a_nonlinear_model_with_a_window_in_a_law_and_a_dose(method):
    values = {"start": 0.5, "lasts": 0.8, "dose": 1}
    reactions = ["-> X; piecewise(9, time > start && time < start + lasts, 1)", "2 X -> ; X*(X - 1)/4"]
    model = build.model(reactions, {"X": 0}, values, events=[{"when": "time > 3*start", "set": {"X": "X + dose"}}])

    result = run(model, "X >= 4", 1.6, method, {"apa": 20_000, "ipa": 60_000}.get(method, 200_000))
    agrees(result, np.array(window_slopes())[:, None], sharp=0.019 if method in ("apa", "ipa") else 0.009)


PERIODIC = {
    "a level that moves on": {"when": "time >= next", "set": {"X": "X + dose", "next": "next + period"}},
    "the time since the last": {"when": "time - last >= period", "set": {"X": "X + dose", "last": "time"}},
    "a remainder": {"when": "rem(time, period) < 0.1 && time > 0.5", "set": {"X": "X + dose"}},
    "a sine": {"when": "sin(2*pi*time/period) > 0 && time > 0.5", "set": {"X": "X + dose"}},
}


@pytest.mark.parametrize("written", PERIODIC)
def test_a_period_however_it_is_written(written):
    """There are more doses than one sample follows."""
    values = {"g": 0.3, "period": 0.9, "dose": 5}
    parameters = values | {"next": None, "last": 0}
    model = build.model(DECAY[1:], {"X": 0}, parameters, initial={"next": "period"}, events=[PERIODIC[written]])

    def mean(p):
        return [
            [p["dose"] * np.exp(-p["g"] * (end - p["period"] * np.arange(1, end // 0.9 + 1))).sum()] for end in (2, 7)
        ]

    agrees(run(model, "X", [2, 7], parameters=list(values), samples=4000), by_complex_step(mean, values)[1], 0.014)


@pytest.mark.parametrize("method", [SAMPLING, "ipa"], ids=str)
def test_a_delay_an_integral_and_a_law_that_reads_the_time(method):
    values = {"k": 3, "at": 0.5, "wait": 0.7}
    events = [{"when": "time >= at", "delay": "wait", "set": {"on": "1", "since": "at + wait"}}]
    model = build.model(["-> X; k*on*(time - since)"], {"X": 0}, values | {"on": 0, "since": 0}, events=events)

    def means(p):
        span = 3 - p["at"] - p["wait"]
        return [[p["k"] * span**2 / 2, p["k"] * span**3 / 6]]

    agrees(run(model, ["X", "integral(X)"], 3, method), by_complex_step(means, values)[1])


def test_the_whole_passage_time_by_the_time_of_a_switch():
    model = build.model(["X -> ; X*piecewise(3, time > at, 1)"], {"X": 1}, {"at": 0.4})
    result = sbmlsens.sensitivity(model, "time_until(X == 0)", math.inf, rtol=0.01, seed=SEED)
    agrees(result, math.exp(-0.4) * 2 / 3, sharp=0.0065)


def test_a_dose_that_a_count_sets_off():
    """Each time X dies out it is refilled. One more molecule in each refill is not one more in all of them."""
    model = build.model(["X -> ; X"], {"X": 2}, {"refill": 2}, events=[{"when": "X < 1", "set": {"X": "refill"}}])
    deaths = [((-1,), lambda x, p, t: x[0] * (x[0] > 1))]
    refills = [
        ((1,), lambda x, p, t: (x[0] == 1) * (1 - p["e"])),
        ((2,), lambda x, p, t: (x[0] == 1) * (p["e"] + 1e-300)),
    ]
    exact = Master((2,), deaths + refills).sensitivities({"e": 0}, [lambda x, p: x[0]], [1, 8])
    agrees(sbmlsens.sensitivity(model, "X", [1, 8], rtol=0.01, seed=SEED), exact, sharp=0.0065)
    with pytest.raises(SbmlsensError, match="which a firing can set off; use method auto"):
        sbmlsens.sensitivity(model, "X", 1, method="fsp")


@pytest.mark.parametrize("method", ["auto", SAMPLING, "fsp"], ids=str)
def test_an_output_time_on_the_event_has_no_derivative(method):
    model = build.model(DECAY[1:], {"X": 0}, {"g": 1, "at": 2}, events=[{"when": "time >= at", "set": {"X": "9"}}])
    table = sbmlsens.sensitivity(model, "X", [2, 3], "at", method=method, seed=SEED).to_frame()
    assert np.isnan(table["estimate"][0]) and "no derivative exists" in table["note"][0]
    assert table["converged"].tolist() == [False, True] and table["estimate"][1] == pytest.approx(9 / math.e, rel=0.12)


@pytest.mark.parametrize(
    ("events", "at", "reason"),
    [
        ([{"when": "X > at"}], 2, "enters a condition in the trigger"),
        ([{"when": "time >= at", "initial": False}], 0, "sits at time 0"),
        ([{"when": "time >= at"}, {"when": "time >= 1"}], 1, "one of two switches at time 1"),
        ([{"when": "time >= at"}, {"when": "X > time"}], 1, "chance sets another in a condition"),
    ],
)
def test_what_stays_skipped(events, at, reason):
    model = build.model(
        DECAY, {"X": 0}, {"k": 2, "g": 1, "at": at}, events=[own | {"set": {"X": "1"}} for own in events]
    )
    assert reason in run(model, "X", 3, samples=100).skipped["at"]


def test_slowing_keeps_the_time_of_a_dose():
    """A and B are in equilibrium, so together they are lost at the rate 1/2."""
    reactions = ["A -> B; 1e5*A", "B -> A; 1e5*B", "B -> ; B"]
    model = build.model(reactions, {"A": 0, "B": 0}, {"at": 1}, events=[{"when": "time >= at", "set": {"A": "20"}}])
    table = sbmlsens.sensitivity(model, "A + B", [1, 2], method="slowed", seed=SEED).to_frame()
    assert np.isnan(table["estimate"][0]) and table["estimate"][1] == pytest.approx(10 * math.exp(-0.5), rel=0.1)


def test_second_derivatives_reach_neither():
    events = [{"when": "time >= at", "set": {"X": "X + dose"}}]
    model = build.model(DECAY, {"X": 0}, {"k": 2, "g": 1, "at": 1, "dose": 3}, events=events)
    assert set(sbmlsens.hessian(model, "X", 2, method="fsp").skipped) == {"at", "dose"}


SWITCHED = "fire: A => ; piecewise(k2, time >= ts, k1)*A; A = 1; k1 = 0.2; k2 = 1; ts = 2; T = 0\n"
STAMPED = SWITCHED + "stamp: at (A < 1): T = time"


def survival_slope(time):
    """Return the derivative by `ts` of the chance that A is still there."""
    return 0.8 * math.exp(-0.4 - (time - 2)) if time > 2 else 0.0


@pytest.mark.parametrize(
    ("model", "output", "method"),
    [
        (SWITCHED, "time_until(A < 1) <= 3", "auto"),
        (SWITCHED, "time_until(A < 1) <= 3", "ipa"),
        (STAMPED, "T <= 3", "girsanov"),
        (STAMPED, "2*T - 1 < 5", "auto"),
        (STAMPED, "2*T - 1 < 5", "ipa"),
    ],
)
def test_a_deadline_stays_in_place_while_a_switch_moves(model, output, method):
    result = run(model, output, 50, method, 400_000 if method == "ipa" else 170_000, parameters="ts")
    agrees(result, -survival_slope(3), sharp=0.005 if method == "ipa" else 0.004)


def test_the_histogram_of_a_passage_time_by_the_time_of_a_switch():
    model = SWITCHED.replace("ts = 2", "ts = 2.03")
    result = sbmlsens.distribution(model, "time_until(A < 1)", 6, "ts", samples=50_000, seed=SEED)
    table, width = result.to_frame(), result.run["width"]
    table = table[table["level"] < 5]
    slopes = [0.8 * np.exp(-0.406 - (t - 2.03)) * (t > 2.03) for t in (table["level"], table["level"] + width)]
    assert (np.abs(table["estimate"] - (slopes[0] - slopes[1])) <= 5 * table["stderr"] + 1e-9).all()
    assert table["stderr"].max() < 0.01


@pytest.mark.parametrize(
    ("output", "reason"),
    [
        ("integral(A) <= 3", "grows with the time"),
        ("floor(time_until(A < 1))", "grows with the time"),
        ("average(A) < 0.5", "grows with the time"),
        ("time_until(A < 1) <= 2", "sits on a time with which an output compares"),
    ],
)
def test_other_steps_on_a_duration_skip_the_time_of_a_switch(output, reason):
    assert reason in run(SWITCHED, output, 50, samples=100).skipped["ts"]
