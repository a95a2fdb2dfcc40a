"""The steady state of models that make it hard, and what is said of those that have none."""

import math

import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build
from tests.support import SAMPLING, agrees

BOTH = pytest.mark.parametrize("method", [SAMPLING, "fsp"], ids=["sampled", "solved"])
BIRTH_DEATH = ["-> X; k", "X -> ; g*X"]
SCHLOEGL = ["-> X; a + b*X^4/(30^4 + X^4)", "X -> ; X"]


def steady(model, outputs, method="auto", **options):
    return sbmlsens.sensitivity(model, outputs, math.inf, method=method, seed=1, **options)


@BOTH
@pytest.mark.parametrize("pace", [1e-6, 1e6])
def test_any_unit_of_time(method, pace):
    model = build.model(BIRTH_DEATH, {"X": 40}, {"k": 5 * pace, "g": pace})
    result = steady(model, "X", method, samples=20_000)
    assert result.estimate.ravel() * pace == pytest.approx([1, -5], rel=0.01)


@BOTH
def test_a_conserved_total(method):
    model = build.model(["A -> B; a*A", "B -> A; b*B"], {"A": 10, "B": 0}, {"a": 1, "b": 3})
    result = steady(model, ["B", "var(B)"], method, parameters=["a", "b", "init(A)"], samples=50_000)
    agrees(result, [[30 / 16, 30 / 32], [-10 / 16, -10 / 32], [1 / 4, 3 / 16]])


@BOTH
def test_two_absorbing_states(method):
    """Moran's process: a mutant with the advantage r = a/b takes over with the chance (1 - 1/r)/(1 - 1/r^N)."""
    model = build.model(["B -> A; a*A*B", "A -> B; b*A*B"], {"A": 1, "B": 4}, {"a": 1.5, "b": 1})
    s = 1 / 1.5
    by_s = (-(1 - s**5) + 5 * s**4 * (1 - s)) / (1 - s**5) ** 2
    agrees(steady(model, "A > 0", method, samples=300_000), [[-by_s * s**2], [by_s * s]])


@BOTH
def test_a_slow_part_that_starts_at_its_mean(method):
    """Nothing drifts here, so only the memory of Y shows how long to wait."""
    reactions = ["-> X; 5*Y", "X -> ; 5*X", "-> Y; k", "Y -> ; g*Y"]
    model = build.model(reactions, {"X": 3, "Y": 3}, {"k": 0.3, "g": 0.1})
    agrees(steady(model, "X", method, samples=3000), [[10], [-30]], sharp=0.01)


def test_an_event_long_after_the_model_seems_settled():
    late = [{"when": "time >= 200", "set": {"on": "3"}}]
    model = build.model(["-> X; k*on", "X -> ; g*X"], {"X": 0}, {"k": 1, "g": 1, "on": 1}, events=late)
    for method in (SAMPLING, "auto"):
        agrees(steady(model, "X", method, max_time=1000), [[3], [-3]], sharp=None)


@BOTH
def test_a_channel_that_is_switched_off(method):
    model = build.model([*BIRTH_DEATH, "-> X; leak"], {"X": 0}, {"k": 5, "g": 2, "leak": 0})
    agrees(steady(model, "X", method, samples=20_000), [[0.5], [-1.25], [0.5]])


@BOTH
def test_a_parameter_whose_least_change_moves_the_steady_state_is_skipped(method):
    model = build.model(["-> X; k*G", "X -> ; X", "G -> ; loss*G"], {"X": 0, "G": 1}, {"k": 5, "loss": 0})
    result = steady(model, "X", method)
    assert list(result.skipped) == ["loss"] and "moves the steady state far" in result.skipped["loss"]
    agrees(result, 1, sharp=None)


def test_the_row_gives_the_burn_in():
    note = steady(build.model(BIRTH_DEATH, {"X": 0}, {"k": 5, "g": 1}), "X", SAMPLING).to_frame()["note"][0]
    start, _, end = note.partition("averaged from time ")[2].split()[:3]
    assert 8 < float(start) < float(end) < 100


@pytest.mark.parametrize("method", ["auto", SAMPLING], ids=["auto", "sampled"])
@pytest.mark.parametrize(
    ("reactions", "output", "message"),
    [
        (["-> X; k"], "X", "'X' is still growing"),
        (["X -> 2 X; k*X"], "X", "no steady state"),
        (["-> X; k*(2 + sin(time))", "X -> ; X"], "X", "the law of 'R1' goes on changing with the time"),
        (["-> X; k", "X -> ; X"], "integral(X + 1)", "no limit"),
        (["X -> ; k*X", "X -> 2 X; X/4"], "time_until(X > 2)", "never meet its condition"),
    ],
)
def test_no_steady_state(method, reactions, output, message):
    with pytest.raises(SbmlsensError, match=message):
        steady(build.model(reactions, {"X": 1}, {"k": 1}), output, method, max_time=20)


def test_a_switch_that_paths_never_flip_is_solved_or_refused():
    """Paths stay near 2, and nearly all the stationary mass is near 79."""
    model = build.model(SCHLOEGL, {"X": 0}, {"a": 3, "b": 80})
    with pytest.raises(SbmlsensError, match="does not come back after a push"):
        steady(model, "X", SAMPLING, max_time=20)
    n = np.arange(300)
    weights = np.cumprod(np.append(1, (3 + 80 * n**4 / (30**4 + n**4)) / (n + 1))[:-1])
    assert steady(model, "X").to_frame()["mean"][0] == pytest.approx(weights @ n / weights.sum(), rel=1e-5)
