"""Events, time, rate rules and functionals on leaping paths, and the ways in which such a path can fail."""

import numpy as np
import pytest
from scipy import integrate, stats

from sbmlsens import SbmlsensError
from sbmlsens.engines.exact.failures import ExplosionError
from sbmlsens.engines.leaping.layout import Fineness
from tests import build
from tests.engines.support import (
    exact,
    leap,
    leaper,
    mean_agrees,
    meter,
    outputs_at,
    streams_for,
    variance_agrees,
)
from tests.support import Z

HUGE = 1e12  # a count whose noise is a millionth of it


def decay(start, events=(), k=0.0, **more):
    parameters = {"k": k, "g": 1, "a": 0, "b": 0}
    return build.model(["-> X; k", "X -> ; g*X"], {"X": start}, parameters, events=events, **more)


def test_a_timed_event_acts_at_its_time_and_an_output_there_sees_it():
    model = decay(1000, [{"when": "time >= 0.73", "set": {"X": "X + 500", "g": "2"}}])
    after = 1000 * np.exp(-0.73) + 500
    counts = leap(model, ["X"], [0.7299, 0.73, 2])[:, 0]
    mean_agrees(counts, [1000 * np.exp(-0.7299), after, after * np.exp(-2 * 1.27)], bias=0.001, sharp=0.002)


def test_a_state_event_is_located_within_its_leap_and_a_delay_runs_from_there():
    when = f"X < {HUGE / 3}"
    later = {"when": when, "delay": "0.37", "early": False, "set": {"b": "time", "X": "0"}}
    events = [{"when": when, "set": {"a": "time"}}, later]
    noted, delayed, left = leap(decay(HUGE, events), ["a", "b", "X"], 4, 50)
    np.testing.assert_allclose(noted, np.log(3), atol=3e-4)  # a leap is a hundred times that
    np.testing.assert_allclose(delayed - noted, 0.37)
    np.testing.assert_array_equal(left, 0)


def dividing(k, threshold):
    event = {"when": "X >= n", "set": {"X": "X - n/2", "a": "a + 1"}}
    return build.model(["-> X; k"], {"X": threshold / 2}, {"k": k, "n": threshold, "a": 0}, events=[event])


def test_a_state_event_repeats_in_step_with_the_counts():
    divisions, count = leap(dividing(HUGE, HUGE), ["a", "X"], 20.25, 50, leaps=1)
    np.testing.assert_array_equal(divisions, 40)
    np.testing.assert_allclose(count, 0.75 * HUGE, rtol=1e-4)


def test_a_state_event_at_modest_counts_fires_as_often_as_it_should():
    made = np.arange(400)
    mean_agrees(leap(dividing(50, 40), ["a", "X"], 4)[0], stats.poisson.pmf(made, 200) @ (made // 20), bias=0.003)


@pytest.mark.parametrize("leaps", [1, 4])
def test_a_curved_trigger_is_found_to_the_last_digits_however_brief(leaps):
    events = [
        {"when": "(time - 3.3)^2 < 1e-12", "set": {"a": "time"}},
        {"when": "sin(40*time) > 0.999", "set": {"b": "b + 1"}},
    ]
    noted, waves, count = leap(decay(0, events, k=500), ["a", "b", "X"], 10, 500, leaps=leaps)
    np.testing.assert_allclose(noted, 3.3 - 1e-6, rtol=1e-12)
    np.testing.assert_array_equal(waves, 64)
    mean_agrees(count, 500)


def test_events_draw_afresh_each_time_and_whatever_the_lane():
    halvings = [{"when": f"time >= {time}", "set": {"X": "binomial(X, 0.5)"}} for time in (1, 2)]
    simulator = leaper(decay(4000, halvings, values={"g": 0.1}), ["X"], 3)
    stream = streams_for(10000)
    counts = outputs_at(simulator.start(stream, meter()), 3)
    survival = np.exp(-0.3) / 4
    mean_agrees(counts, [4000 * survival], bias=1e-4)
    variance_agrees(counts, [4000 * survival * (1 - survival)], bias=0.005)
    np.testing.assert_array_equal(outputs_at(simulator.start(stream[40:3:-3], meter()), 3), counts[:, 40:3:-3])


def test_a_law_follows_a_wave_and_a_switch():
    model = build.model(["-> X; 500*(1 + sin(9*time)) + piecewise(900, time > 3.21, 0)", "X -> ; X"], {"X": 0})

    def made(t):
        return (500 * (1 + np.sin(9 * t)) + 900 * (t > 3.21)) * np.exp(t - 5)

    mean = integrate.quad(made, 0, 5, points=[3.21], limit=200)[0]
    counts = leap(model, ["X"], 5, 8000)
    mean_agrees(counts, [mean], bias=0.001)
    variance_agrees(counts, [mean], bias=0.01)


@pytest.mark.parametrize("width", [0.1, 2e-3, 1e-6])
def test_a_narrow_pulse_is_not_missed(width):
    model = build.model(["-> X; 1000/w*exp(-((time - 6.789)/w)^2)"], {"X": 0}, {"w": width})
    mean_agrees(leap(model, ["X"], 10, 500), [1000 * np.sqrt(np.pi)], bias=0.002, sharp=0.002)


def test_a_law_reads_a_rate_rule():
    model = build.model(["-> X; 1000*u"], {"X": 0}, {"u": 0.1}, rates={"u": "u*(1 - u)"})
    count, level = leap(model, ["X", "u"], 5, 500)
    mean_agrees(level, 1 / (1 + 9 * np.exp(-5)), bias=1e-4)
    mean_agrees(count, 1000 * np.log(0.9 + 0.1 * np.exp(5)), bias=0.001, sharp=0.002)


def test_a_rate_rule_that_reads_a_count_lags_by_at_most_half_a_leap():
    model = decay(HUGE, rates={"a": "piecewise(X, X >= 1, 0) - 2*a"})
    level = HUGE * (np.exp(-2) - np.exp(-4))
    for leaps in (4, 32):
        longest_leap = 2 / 16 / leaps
        assert 0 < leap(model, ["a"], 2, 8, leaps=leaps).mean() / level - 1 < 0.51 * longest_leap


FUNCTIONALS = ["integral(X)", "average(X)", "integral(X*time)", "firings(R1)", "peak(X)", "ever(X >= n)"]


def rise_and_fall(start, threshold):
    return build.model(["S -> X; 2*S", "X -> ; X"], {"S": start, "X": 0}, {"n": threshold})


def test_functionals_at_huge_counts():
    """X is 2 (u - u²) of the start, with u = exp(-t)."""
    found = leap(rise_and_fall(HUGE, 0.375 * HUGE), [*FUNCTIONALS, "time_until(X >= n)"], 3, 16).mean(axis=1)
    area = (1 - np.exp(-3)) ** 2
    moment = integrate.quad(lambda t: 2 * t * (np.exp(-t) - np.exp(-2 * t)), 0, 3)[0]
    expected = [*(HUGE * np.array([area, area / 3, moment, 1 - np.exp(-6), 0.5])), 1, np.log(4 / 3)]
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_functionals_at_modest_counts_agree_with_exact_paths():
    """Leaps see the counts only at their ends, so they miss the top of a peak and the briefest passages."""
    model, outputs = rise_and_fall(200, 95), [*FUNCTIONALS, "time_until(X >= n)"]
    found, truth = leap(model, outputs, 3, 20000, leaps=64), exact(model, outputs, 3, 20000)
    bias = np.array([0.001, 0.001, 0.001, 0.001, 0.01, 0.02, 0.06])
    stderr = np.hypot(found.std(axis=1), truth.std(axis=1)) / np.sqrt(20000)
    mean = truth.mean(axis=1)
    assert np.all(np.abs(found.mean(axis=1) - mean) <= Z * stderr + bias * mean)
    assert np.all(stderr < 0.015 * mean)


def test_a_count_of_few_firings_is_whole():
    none, number = leap(decay(1000, k=0.3), ["firings(R1) == 0", "firings(R1)"], 2, 20000)
    mean_agrees(none, np.exp(-0.6))
    mean_agrees(number, 0.6)
    assert np.mean(number == number.round()) > 0.99


def test_many_output_times():
    times = np.linspace(0, 4, 401)
    counts = leap(decay(0, k=300), ["X"], times, 8000, leaps=2)[:, 0]
    np.testing.assert_array_equal(counts[0], 0)
    mean_agrees(counts[1::19], 300 * -np.expm1(-times[1::19]), bias=0.001)
    variance_agrees(counts[-1], 300 * -np.expm1(-4))


def test_a_horizon_of_zero():
    np.testing.assert_array_equal(leap(decay(7, k=300), ["X"], 0.0, 5), 7)


def test_a_network_with_no_channel():
    model = build.model([], {"X": 3}, events=[{"when": "time >= 1.1", "set": {"X": "2*X"}}])
    found = leap(model, ["X", "integral(X)"], [1, 2], 5)
    np.testing.assert_allclose(found.mean(axis=2), [[3, 3], [6, 3 * 1.1 + 6 * 0.9]])


@pytest.mark.parametrize("leaps", [1, 8])
@pytest.mark.parametrize(("power", "horizon"), [(2, 10), (1.001, 1e4)])
def test_a_model_that_explodes_says_so(power, horizon, leaps):
    model = build.model(["grow: X -> 2 X; X^p"], {"X": 10}, {"p": power})
    with pytest.raises(ExplosionError, match="explodes: 'grow' fires"):
        leap(model, ["X"], horizon, 20, leaps=leaps)


@pytest.mark.parametrize(("most", "last"), [(-1, 9), (50.5, 9), (1e6, 3)], ids=["at once", "by count", "by time"])
def test_a_law_that_is_nan_is_named(most, last):
    model = build.model(["-> X; 100", "odd: -> X; sqrt(m - X) + sqrt(t - time)"], {"X": 0}, {"m": most, "t": last})
    with pytest.raises(SbmlsensError, match="The law of 'odd' is NaN"):
        leap(model, ["X"], 5, 20)


def test_a_span_needs_a_leap():
    with pytest.raises(ValueError, match="at least one leap"):
        Fineness(0)
