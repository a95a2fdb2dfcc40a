"""SBML's event semantics, and the estimators on models with events."""

from functools import cache

import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.engines.exact.traced import layout
from tests import build
from tests.master import Master, count
from tests.support import SAMPLED, SEED, agrees, means_agree


def trace(events, times, output="a", **options):
    """Return an output of a model in which only events happen."""
    model = build.model([], {"X": 0}, {"a": 0, "b": 0, "c": 0}, events=events, **options)
    table = sbmlsens.simulate(model, times, output, samples=20, seed=SEED).to_frame()
    assert not table["sd"].any()
    return list(table["mean"])


def bump(when, **more):
    return {"when": when, "set": {"a": "a + 1"}, **more}


@pytest.mark.parametrize(
    "when",
    ["time >= 0.3", "time > 0.3", "time == 0.3", "0.3 < time", "time/0.1 >= 3", "1 - time <= 0.7", "time^2 >= 0.09"],
)
def test_a_time_trigger_fires_once_and_an_output_at_that_instant_sees_it(when):
    assert trace([bump(when)], [0.29999, 0.3, 1]) == [0, 1, 1]


def test_initial_value():
    assert trace([bump("time >= 0")], [0, 1]) == [0, 0]
    assert trace([bump("time >= 0", initial=False)], [0, 1]) == [1, 1]
    assert trace([bump("time > 0")], [0, 1]) == [1, 1]
    assert trace([bump("X == 0")], [1], level=(2, 4)) == [0]


@pytest.mark.parametrize(
    ("when", "counts"),
    [
        ("sin(2*pi*time) > 0.5", [0, 1, 2, 10]),
        ("time - floor(time) >= 0.5", [0, 1, 2, 10]),
        ("rem(time, 2) == 0", [0, 0, 1, 5]),
    ],
)
def test_periodic_triggers(when, counts):
    assert trace([bump(when)], [0.05, 0.5, 2, 10]) == counts


def test_a_brief_trigger_is_not_missed():
    assert trace([bump("(time - 3.3)^2 < 1e-12"), bump("time > 7 && time < 7.000001")], [100]) == [2]


def test_a_trigger_that_reschedules_itself():
    assert trace([{"when": "time >= b + 0.25", "set": {"a": "a + 1", "b": "time"}}], [0.2, 1, 10]) == [0, 4, 40]


@pytest.mark.quick
def test_delays_and_values_from_trigger_time():
    first = {"when": "time >= 1.5", "set": {"b": "7"}}
    delayed = {"when": "time >= 1", "delay": "1", "set": {"a": "b + time"}}
    assert trace([first, delayed], [1.9, 2]) == [0, 1]
    assert trace([first, delayed | {"early": False}], [1.9, 2]) == [0, 9]


def test_several_firings_of_one_event_can_wait():
    assert trace([bump("sin(2*pi*time) > 0.5", delay="5.5", early=False)], [5, 6, 10]) == [0, 1, 5]


def test_persistence():
    window = "time >= 1 && time < 2"
    assert trace([bump(window, delay="3")], [5]) == [1]
    assert trace([bump(window, delay="3", persistent=False)], [5]) == [0]
    assert trace([bump(window, delay="0.5", persistent=False)], [5]) == [1]
    spoiler = {"when": "time >= 1", "priority": "2", "set": {"b": "1"}}
    assert trace([bump("time >= 1 && b == 0", priority="1", persistent=False), spoiler], [2]) == [0]
    assert trace([bump("time >= 1 && b == 0", priority="1"), spoiler], [2]) == [1]


def test_priorities_are_read_again_after_each_event():
    def digit(n, priority):
        return {"when": "time >= 1", "priority": priority, "early": False, "set": {"a": f"10*a + {n}"}}

    assert trace([digit(1, "1"), digit(2, "3"), digit(3, "2")], [1]) == [231]
    assert trace([digit(1, "a"), digit(2, "3"), digit(3, "1.5")], [1]) == [213]


def test_equal_priorities_are_ordered_at_random():
    events = [{"when": "time >= 1", "priority": "1", "set": {"a": value}} for value in "012"]
    model = build.model([], {}, {"a": 9}, events=events)
    means_agree(sbmlsens.simulate(model, 1, ["a == 0", "a == 2"], 20_000, seed=SEED), [1 / 3, 1 / 3])


def test_assignments_of_one_event_are_simultaneous_and_cascades_run():
    start = {"when": "time >= 1", "set": {"a": "1", "b": "2"}}
    swap = {"when": "b == 2", "set": {"a": "b", "b": "a"}}
    assert trace([start, swap, {"when": "a == 2", "set": {"c": "5"}}], [1], "100*a + 10*b + c") == [215]


def test_an_assigned_amount_is_rounded_with_a_warning():
    with pytest.warns(SbmlsensWarning, match="E1 assigned an amount that rounding moved"):
        assert trace([{"when": "time >= 1", "set": {"X": "2.5"}}], [1], "X") == [3]


def test_an_event_that_resizes_the_compartment_keeps_the_amounts():
    events = [{"when": "time >= 1", "set": {"cell": "4"}}, {"when": "time >= 2", "set": {"X": "5"}}]
    model = build.model([], {"X": 20}, events=events, compartment=2, concentrations=True)
    table = sbmlsens.simulate(model, [0, 1, 2], ["X", "count(X)"], 2).to_frame()
    assert list(table["mean"]) == [20, 10, 5, 40, 40, 20]


def test_a_trigger_on_time_and_a_count():
    """It fires at the first time past X + 1, so it has by 1.5 if X stayed 0 until 1."""
    model = build.model(["-> X; 0.8"], {"X": 0}, {"a": 0}, events=[{"when": "time >= X + 1", "set": {"a": "1"}}])
    means_agree(sbmlsens.simulate(model, 1.5, "a", 50_000, seed=SEED), np.exp(-0.8))


def test_events_settled_in_the_kernel_match_the_general_code(monkeypatch):
    events = [
        {"when": "X >= 6", "set": {"X": "X - 4", "a": "a + time"}},
        {"when": "X == 2", "set": {"Y": "Y + 1"}},
        {"when": "Y >= 3", "delay": "0.3", "set": {"Y": "0"}},
        {"when": "X == 4 && time > 2", "set": {"a": "a/2"}},
    ]
    model = build.model(["-> X; 5 + Y", "X -> ; 0.3*X"], {"X": 0, "Y": 0}, {"a": 0}, events=events)
    quick = sbmlsens.simulate(model, 5, ["X", "Y", "a"], 32, seed=SEED).to_frame()
    monkeypatch.setattr(layout.TracedLayout, "_simple_events", lambda *_: [])
    assert quick.equals(sbmlsens.simulate(model, 5, ["X", "Y", "a"], 32, seed=SEED).to_frame())


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (
            [{"when": "a == 0", "initial": False, "set": {"a": "1"}}, {"when": "a == 1", "set": {"a": "0"}}],
            "endless cascade at time 0 in the state a = ",
        ),
        ([{"when": "time > 1", "set": {"a": "1", "X": "-3"}}], "'E1' sets X to -3 at time 1 in the state"),
        ([{"when": "time > 1", "set": {"a": "1/X"}}], "'E1' sets a to inf"),
        ([bump("time > 1", delay="-1")], "'E1' has the delay -1"),
    ],
)
def test_an_event_that_cannot_go_on_is_named(events, message):
    with pytest.raises(SbmlsensError, match=message):
        trace(events, [2], "a + X")


@cache
def reset_and_dose_exact():
    def settle(x):
        return (7,) if x[0] >= 9 else x

    channels = [((1,), lambda x, p, t: p["k"]), ((-1,), lambda x, p, t: p["d"] * x[0])]
    master = Master((0,), channels, settle=settle, kicks={1.5: lambda x: settle((x[0] + 3,))})
    return master.sensitivities({"k": 3, "d": 0.4}, [count(0)], [1, 1.5, 2.5])


@pytest.mark.parametrize("method", [*SAMPLED, "fsp"])
def test_estimators_with_a_state_trigger_and_a_dose(method):
    events = [{"when": "X >= 9", "set": {"X": "7"}}, {"when": "time >= 1.5", "set": {"X": "X + 3"}}]
    model = build.model(["-> X; k", "X -> ; d*X"], {"X": 0}, {"k": 3, "d": 0.4}, events=events)
    samples = {"apa": 100_000, "ipa": 180_000}.get(method, 250_000)
    result = sbmlsens.sensitivity(model, "X", [1, 1.5, 2.5], method=method, samples=samples, seed=SEED)
    agrees(result, reset_and_dose_exact())


@pytest.mark.parametrize("method", SAMPLED)
def test_each_side_of_a_probe_has_its_own_waiting_events(method):
    """The one molecule decays at rate k, and a unit of time later Y is set: E[Y(T)] = 1 - exp(-k(T - 1))."""
    events = [{"when": "X == 0", "delay": "1", "set": {"Y": "1"}}]
    model = build.model(["X -> ; k*X", "Y -> ; d*Y"], {"X": 1, "Y": 0}, {"k": 0.8, "d": 0.3}, events=events)
    k, d = 0.8 + np.array([1e-30j, 0]), 0.3 + np.array([0, 1e-30j])
    exact = (k / (k - d) * (np.exp(-1.5 * d) - np.exp(-1.5 * k))).imag / 1e-30
    result = sbmlsens.sensitivity(model, "Y", 2.5, method=method, samples=300_000, seed=SEED)
    agrees(result, exact[None, :, None], sharp=0.0055 if method == "apa" else 0.004)


@pytest.mark.quick
@pytest.mark.parametrize("method", [*SAMPLED, "fsp"])
def test_a_parameter_that_reaches_a_law_through_an_event(method):
    """The rate is `rate` until time 1, and `rate` x gain^2 + gain from then on."""
    events = [{"when": "time >= 1", "set": {"rate": "rate*gain^2 + gain"}}]
    model = build.model(["-> X; rate"], {"X": 0}, {"rate": 2, "gain": 1.5}, events=events)
    result = sbmlsens.sensitivity(model, ["X", "rate"], 3, ["gain", "rate"], method=method, samples=50_000, seed=SEED)
    agrees(result, [[[14, 7], [5.5, 2.25]]])


@pytest.mark.parametrize("timing", [{"when": "time >= 1", "priority": "1"}, {"when": "time >= 0.5", "delay": "1"}])
def test_a_concentration_is_assigned_in_the_size_at_execution(timing):
    events = [{"when": "time >= 1", "priority": "2", "set": {"cell": "2"}}, {"set": {"X": "50*cell"}, **timing}]
    model = build.model([], {"X": 0}, events=events, concentrations=True)
    assert sbmlsens.simulate(model, 2, "count(X)", 2).to_frame()["mean"][0] == 100


def test_too_many_waiting_firings_name_the_event_with_the_delay():
    model = """=> N; 60; N = 0; M = 0
    done: at uniform(20, 21) after (N >= 1), fromTrigger=false: M = M + 1
    reset: at (N >= 1): N = 0"""
    with pytest.raises(SbmlsensError, match="The event 'done' has over"):
        sbmlsens.simulate(model, 50, "M", 16)
