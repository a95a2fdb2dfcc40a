"""The steady state of models that make it hard, and what is said of those that have none."""

import math

import numpy as np
import pytest
from scipy.stats import nbinom, poisson

import sbmlsens
from sbmlsens import SbmlsensError
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.model.network.starting import own_inputs
from sbmlsens.model.sbml import parse_formula
from sbmlsens.problem.question import Question
from sbmlsens.problem.reduction.escape import with_escapes_stopped
from tests import build
from tests.support import DEFAULT_SHARP, SAMPLING, SEED, agrees

BOTH = pytest.mark.parametrize("method", [SAMPLING, "fsp"], ids=["sampled", "solved"])
BIRTH_DEATH = ["-> X; k", "X -> ; g*X"]
SCHLOEGL = ["-> X; a + b*X^4/(30^4 + X^4)", "X -> ; X"]


def steady(model, outputs, method="auto", **options):
    return sbmlsens.sensitivity(model, outputs, math.inf, method=method, seed=SEED, **options)


@BOTH
@pytest.mark.parametrize("pace", [1e-6, 1e6])
def test_any_unit_of_time(method, pace):
    model = build.model(BIRTH_DEATH, {"X": 40}, {"k": 5 * pace, "g": pace})
    result = steady(model, "X", method, samples=20_000)
    assert result.estimate.ravel() * pace == pytest.approx([1, -5], rel=0.01)


@pytest.mark.quick
@BOTH
def test_a_conserved_total(method):
    model = build.model(["A -> B; a*A", "B -> A; b*B"], {"A": 10, "B": 0}, {"a": 1, "b": 3})
    result = steady(model, ["B", "var(B)"], method, parameters=["a", "b", "init(A)"], samples=130_000)
    agrees(result, [[30 / 16, 30 / 32], [-10 / 16, -10 / 32], [1 / 4, 3 / 16]], sharp=[0.004, 0.026])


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
    agrees(steady(model, "X", method, samples=3000), [[10], [-30]])


def test_an_event_long_after_the_model_seems_settled():
    late = [{"when": "time >= 200", "set": {"on": "3"}}]
    model = build.model(["-> X; k*on", "X -> ; g*X"], {"X": 0}, {"k": 1, "g": 1, "on": 1}, events=late)
    for method in (SAMPLING, "auto"):
        agrees(steady(model, "X", method, max_time=1000), [[3], [-3]], sharp=DEFAULT_SHARP)


@BOTH
def test_a_channel_that_is_switched_off(method):
    model = build.model([*BIRTH_DEATH, "-> X; leak"], {"X": 0}, {"k": 5, "g": 2, "leak": 0})
    agrees(steady(model, "X", method, samples=20_000), [[0.5], [-1.25], [0.5]])


@BOTH
def test_a_parameter_whose_least_change_moves_the_steady_state_is_skipped(method):
    model = build.model(["-> X; k*G", "X -> ; X", "G -> ; loss*G"], {"X": 0, "G": 1}, {"k": 5, "loss": 0})
    result = steady(model, "X", method)
    assert list(result.skipped) == ["loss"] and "moves the steady state far" in result.skipped["loss"]
    agrees(result, 1, sharp=DEFAULT_SHARP)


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


def test_the_histogram_at_the_end_of_a_chain():
    """Some of many levels always seem to drift, by chance."""
    steps = [f"{a} -> {b}; {a}" for a, b in ("AB", "BC", "CD", "DX")]
    model = build.model(["-> A; k", *steps, "X -> ; X"], dict.fromkeys("ABCDX", 0), {"k": 6.3})
    table = sbmlsens.distribution(model, "X", math.inf, method="girsanov", samples=4000, seed=SEED).to_frame()
    chance = poisson.pmf(table["level"], 6.3)
    assert (np.abs(table["estimate"] - chance * (table["level"] / 6.3 - 1)) < 5 * table["stderr"] + 2e-5).all()
    assert np.abs(table["mean"] - chance).max() < 0.01


@pytest.mark.parametrize(
    ("start", "exact"),
    [
        ("X = 0; t1 = 1; at (time >= t1): X = X + 10", [[-10], [0]]),
        ("X = 0; t1 = 1; at 2 after (time >= t1): X = X + 10", [[-10], [0]]),
        ("m = 3; X = poisson(m)", [[-3], [1]]),
    ],
)
def test_a_total_after_an_event_that_fires_once(start, exact):
    agrees(steady(f"X => ; d*X; d = 1; {start}", "integral(X)", samples=40_000), exact, sharp=0.0065)


def test_an_input_that_creeps_toward_its_limit():
    result = steady("=> X; k*time/(T + time); X => ; d*X; X = 0; k = 5; T = 1; d = 1", "X", SAMPLING, rtol=0.007)
    agrees(result, [[1], [0], [-5]], sharp=0.0045)


def test_a_creeping_input_that_decides_a_fate_is_refused():
    with pytest.raises(SbmlsensError, match="depends on their history"):
        steady("A => B; k*A*(1 + time)/(9 + time); A => ; A; A = 1; B = 0; k = 5", "B", SAMPLING)


@BOTH
def test_the_chance_that_a_growing_population_dies_out(method):
    result = steady("X => ; d*X; X => 2 X; b*X; X = 3; d = 1; b = 1.5", "ever(X == 0)", method, samples=300_000)
    agrees(result, [[8 / 9], [-16 / 27]], sharp=0.009)
    assert result.to_frame()["mean"][0] == pytest.approx(8 / 27, abs=0.008)


def test_the_extinction_of_two_kinds():
    """A lineage of one E dies out if the I that it becomes does, which has the chance d/b."""
    model = "E => I; a*E; I => I + E; b*I; I => ; d*I; E = 1; I = 0; a = 2; b = 3; d = 1"
    agrees(steady(model, "ever(E + I == 0)"), [[0], [-1 / 9], [1 / 3]], sharp=DEFAULT_SHARP)


def test_extinction_under_a_constant_harvest():
    """The population shrinks below h/(b - d) = 200. The ratios of its rates multiply to a negative binomial law."""

    def chance(b, h):
        return nbinom.sf(199, h + 1, 1 - 1 / b)

    model = "X => 2 X; b*X; X => ; X; X => ; h; X = 200; b = 3; h = 400"
    result = steady(model, "ever(X == 0)", "fsp")
    slopes = [(chance(3 + db, 400 + dh) - chance(3 - db, 400 - dh)) / 2e-5 for db, dh in 1e-5 * np.eye(2)]
    assert result.to_frame()["mean"][0] == pytest.approx(chance(3, 400), rel=1e-6)
    assert result.estimate.ravel() == pytest.approx(slopes, rel=1e-5)


def test_a_population_that_runs_out_of_food_is_sure_to_die_out():
    result = steady("X + F => 2 X; b*X; X => ; X; X = 3; F = 40; b = 3", "ever(X == 0)", "fsp")
    assert result.to_frame()["mean"][0] == pytest.approx(1, abs=1e-6)


def test_paths_are_not_stopped_if_a_law_can_turn_negative():
    network = sbmlsens.load("X => 2 X; b*X - 1; X => ; X; X = 3; b = 3")._network
    translation = Translation(network, {"gone": parse_formula("ever(X == 0)", network)}, [own_inputs(network)])
    question = Question(translation, ("b",), np.array([math.inf]))
    assert with_escapes_stopped(question) is question


def test_a_passage_time_of_billions_needs_no_long_floats(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    n = np.arange(18)
    exact = (poisson.cdf(n, 2) / (2 * poisson.pmf(n, 2))).sum()
    result = steady(build.model(BIRTH_DEATH, {"X": 0}, {"k": 2, "g": 1}), "time_until(X >= 18)", "fsp")
    assert exact > 4e9 and result.to_frame()["mean"][0] == pytest.approx(exact, rel=1e-6)
