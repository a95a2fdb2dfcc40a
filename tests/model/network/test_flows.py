"""Rate rules, against closed forms and SciPy's ODE solver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build
from tests.problem.reduction.models import by_complex_step
from tests.support import SAMPLED, SEED, agrees, means_agree


def run(model, outputs, times, samples=60_000, **options):
    return sbmlsens.sensitivity(model, outputs, times, samples=samples, seed=SEED, **options)


def solution(slope, start, end):
    return solve_ivp(slope, (0, end), np.array(start, dtype=complex), "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("method", [*SAMPLED, "fsp", "lna"], ids=str)
def test_a_growing_volume(method):
    """The law is per volume, and the output is a concentration."""
    values = {"k": 3, "g": 0.4}
    model = build.model(["-> X; k*cell"], {"X": 0}, values, rates={"cell": "g*cell"}, concentrations=True)
    exact = by_complex_step(lambda p: [p["k"] / p["g"] * np.expm1(p["g"] * 2 * np.array([1, -1])) * [1, -1]], values)[1]
    agrees(run(model, ["count(X)", "X"], 2, method=method, samples=60_000), exact)


def test_a_drug_that_is_absorbed_and_cleared_with_saturation():
    values = {"ka": 1.5, "vmax": 2, "km": 0.6, "k": 4}
    rates = {"gut": "-ka*gut", "C": "ka*gut - vmax*C/(km + C)"}
    model = build.model(["-> X; k*C", "X -> ; X"], {"X": 0, "$C": 0}, values | {"gut": 3}, rates=rates)

    def means(p):
        def slope(t, y):
            gut, c, x = y
            return [-p["ka"] * gut, p["ka"] * gut - p["vmax"] * c / (p["km"] + c), p["k"] * c - x]

        return [solution(slope, [3, 0, 0], 2)[1:]]

    mean, exact = by_complex_step(means, values)
    result = run(model, ["C", "X"], 2, 4000, method="girsanov")
    assert result.estimate[0, :, 0] == pytest.approx(exact[0, :, 0], abs=2e-5)
    assert result.to_frame()["mean"][0] == pytest.approx(mean[0, 0], rel=1e-5)
    assert (np.abs(result.estimate - exact)[..., 1] < 5 * result.stderr[..., 1]).all()


def test_a_variable_at_rest_still_has_a_derivative_that_relaxes():
    model = build.model(["-> X; y"], {"X": 0}, {"a": 2, "b": 2, "y": 1}, rates={"y": "a - b*y"})
    assert run(model, "y", 9, 200, parameters="a").estimate.item() == pytest.approx(0.5, rel=1e-5)


def test_an_infusion_that_stops_and_a_bolus_on_top():
    values = {"r": 2, "e": 0.8, "stop": 1, "bolus": 1.5, "at": 1.6}
    events = [{"when": "time >= at", "set": {"C": "C + bolus"}}]
    rates = {"C": "piecewise(r, time < stop, 0) - e*C"}
    model = build.model(["-> X; 5*C"], {"X": 0}, values | {"C": 0}, rates=rates, events=events)

    def means(p):
        infused = -p["r"] / p["e"] * np.expm1(-p["e"] * p["stop"]) * np.exp(-p["e"] * (3 - p["stop"]))
        left = infused + p["bolus"] * np.exp(-p["e"] * (3 - p["at"]))
        return [[left, 5 * (p["r"] * p["stop"] + p["bolus"] - left) / p["e"]]]

    result, exact = run(model, ["C", "X"], 3, 4000, method="girsanov"), by_complex_step(means, values)[1]
    assert result.estimate[..., 0] == pytest.approx(exact[..., 0], rel=1e-4)
    assert (np.abs(result.estimate - exact)[..., 1] < 5 * result.stderr[..., 1]).all()


@pytest.mark.parametrize("method", ["auto", "ipa", "fsp"])
def test_an_area_under_the_curve(method):
    model = build.model(["-> X; k"], {"X": 0}, {"k": 3, "w": 2, "area": 5}, rates={"area": "w*X"})
    result = run(model, ["area", "var(area)"], 2, 120_000 if method == "ipa" else 400_000, method=method)
    agrees(result, [[4, 4 * 8 / 3], [6, 4 * 8]], sharp=[0.0045, 0.021])
    assert result.to_frame()["mean"][0] == pytest.approx(17, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "ipa"])
def test_a_hybrid_in_which_a_rule_reads_a_count_and_feeds_a_law(method):
    """The gene is switched off at the rate c P, so it is still on with the chance exp(-c ∫ P dt)."""
    values = {"s": 3, "d": 1.2, "c": 0.5}
    model = build.model(["G -> ; c*P*G"], {"G": 1}, values | {"P": 0}, rates={"P": "s*G - d*P"})

    def means(p):
        def slope(t, y):
            protein, on, mean = y
            return [p["s"] - p["d"] * protein, -p["c"] * protein * on, p["s"] * on - p["d"] * mean]

        return [solution(slope, [0, 1, 0], 1.5)[1:]]

    agrees(run(model, ["G", "P"], 1.5, 20_000, method=method), by_complex_step(means, values)[1], sharp=0.012)


@pytest.mark.parametrize("trigger", ["cell >= 2", "time >= next"])
def test_a_growing_cell_that_divides(trigger):
    """A stable protein is made in proportion to the volume, in bursts of 2, and each molecule stays with chance p."""
    values, end = {"k": 4, "g": 0.7, "p": 0.5}, 3.4
    division = {"when": trigger, "set": {"cell": "1", "P": "binomial(P, p)", "next": "next + ln(2)/g"}}
    given = {"initial": {"next": "ln(2)/g"}, "rates": {"cell": "g*cell"}, "events": [division]}
    model = build.model(["-> 2 P; k*cell"], {"P": 0}, values | {"next": None}, **given)

    def moments(p):
        mean = variance = 0
        for _ in range(3):
            mean, variance = mean + 2 * p["k"] / p["g"], variance + 4 * p["k"] / p["g"]
            mean, variance = p["p"] * mean, p["p"] ** 2 * variance + p["p"] * (1 - p["p"]) * mean
        bursts = p["k"] / p["g"] * (np.exp(p["g"] * end) / 8 - 1)
        return [[mean + 2 * bursts, variance + 4 * bursts]]

    known, exact = by_complex_step(moments, values)
    means_agree(sbmlsens.simulate(model, end, ["P", "var(P)"], 20_000, seed=SEED), known[0])
    agrees(run(model, ["P", "var(P)"], end, 20_000), exact, sharp=[0.0125, 0.07])


def test_a_peak_cannot_follow_a_rule():
    model = build.model(["-> X; y"], {"X": 0}, {"y": 1}, rates={"y": "-y"})
    with pytest.raises(SbmlsensError, match="between firings"):
        sbmlsens.simulate(model, 1, "peak(y)")


RESIZED = """compartment V = 1; species X in V, $C in V; substanceOnly X
=> X; k*C; X = 0; k = 10; C = 4; e = 0.5; C' = -e*C
"""


@pytest.mark.parametrize(
    ("event", "after"),
    [
        ("at (time >= 1): V = 2*V", 2 * np.exp(-0.5)),
        ("at 0.5 after (time >= 0.5): V = 2*V", 2 * np.exp(-0.5)),
        ("V := 1 + w; w = 0; at (time >= 1): w = 1", 2 * np.exp(-0.5)),
        ("at (time >= 1): V = 2, C = 6", 3),
    ],
)
def test_a_resized_compartment_dilutes_a_concentration_under_a_rule(event, after):
    model = RESIZED.replace("V = 1", "V") if ":=" in event else RESIZED
    made = 20 * (1 - np.exp(-0.5)) * (4 + after)
    means_agree(sbmlsens.simulate(model + event, 2, ["C", "X"], 4000, seed=SEED), [after * np.exp(-0.5), made])


DUTY = "=> X; k; X = 0; k = 1; z = 0; r = 2; z' = piecewise(r, time - floor(time) < 0.25, 0)"


def test_what_the_clock_alone_decides_is_the_same_on_every_path():
    outputs = ["z", "integral(floor(time))"]
    table = sbmlsens.simulate(DUTY, 2.7, outputs, 64, seed=SEED).to_frame()
    assert table["mean"].tolist() == pytest.approx([1.5, 2.4]) and table["sd"].max() < 1e-9
    paths = sbmlsens.trajectories(DUTY, 2.7, outputs, 8, seed=SEED).to_frame()
    assert paths.groupby("output", sort=False)["value"].agg(["min", "max"]).to_numpy().ravel() == pytest.approx(
        [1.5, 1.5, 2.4, 2.4]
    )


def test_the_spread_of_an_integral_that_reads_the_time():
    """A firing at s adds (T² - s²)/2, so the variance is 2 k T⁵/15."""
    variance = 2 * 2.0**5 / 15
    assert sbmlsens.simulate(DUTY, 2, "integral(X*time)", 20_000, seed=SEED).to_frame()["sd"][0] ** 2 == pytest.approx(
        variance, rel=0.06
    )
    agrees(run(DUTY, "var(integral(X*time))", 2, parameters="k"), variance, sharp=0.03)


def test_a_rule_that_starts_on_a_root_of_zero():
    simulation = sbmlsens.simulate("=> X; 1; X = 0; z = 0; z' = 2 - sqrt(z)", 2.7, "z", 8)
    assert simulation.to_frame()["mean"][0] == pytest.approx(2.32545, abs=1e-4)


def test_a_rule_that_becomes_undefined_is_named():
    with pytest.raises(SbmlsensError, match="the rate rule for z has no finite value"):
        sbmlsens.simulate("=> X; 1; X = 0; z = 1; z' = -1 - sqrt(z)", 5, "z", 8)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [("exp(-((time - 9.37)/0.002)^2)", np.sqrt(np.pi)), ("1/(1 + ((time - 9.37)/0.002)^4)", np.pi / np.sqrt(2))],
)
def test_the_steps_do_not_pass_over_a_narrow_pulse(pulse, area):
    simulation = sbmlsens.simulate(f"=> X; 1; X = 0; y = 0; y' = 500*{pulse} - y", 10, "y", 8)
    assert simulation.to_frame()["mean"][0] == pytest.approx(area * np.exp(-0.63), rel=1e-3)


def test_a_state_holds_counts_also_under_a_rule():
    given = {"rates": {"C": "-C"}, "compartment": 2, "concentrations": True, "system_size": 100}
    model = build.model(["-> X; C"], {"X": 0, "$C": 3}, **given)
    assert model.propensities(model.initial_state).equals(model.propensities())
    assert model.propensities({"C": 1200}).item() == pytest.approx(2 * model.propensities().item())
