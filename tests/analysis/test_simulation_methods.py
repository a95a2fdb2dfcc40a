"""`simulate` and `trajectories` by each of their methods, against closed forms and the master equation."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.cli import main
from tests import build
from tests.support import BIRTH_DEATH, SEED, Z, means_agree

TIMES = np.array([1.0, 3.0])


def immigration(**more):
    """A is Poisson, with the mean 100 (1 - exp(-t))."""
    return build.model(["-> A; k", "A -> ; g*A"], {"A": 0}, {"k": 100, "g": 1}, **more)


def stiff():
    """A + B is Poisson, with the mean 200 (1 - exp(-t/2)). An exact path has billions of firings."""
    reactions = ["-> A; k", "A -> B; f*A", "B -> A; f*B", "B -> ; g*B"]
    return build.model(reactions, {"A": 0, "B": 0}, {"k": 100, "f": 1e8, "g": 1})


def annihilation(k=100, g=0.01):
    return build.model(["-> A; k", "2 A -> ; g*A*(A - 1)"], {"A": 0}, {"k": k, "g": g})


def simulate(model, times, outputs, method, **options):
    return sbmlsens.simulate(model, times, outputs, method=method, seed=SEED, **{"workers": 1} | options)


@pytest.mark.parametrize("method", ["fsp", "lna", "fast", sbmlsens.FSP(tolerance=1e-10)])
def test_solvers_give_means_spreads_and_statistics(method):
    times = np.array([3.0, math.inf, 1.0])
    table = simulate(immigration(), times, ["A", "fano(A)"], method).to_frame()
    mean = 100 * (1 - np.exp(-times))
    np.testing.assert_allclose(table["mean"], [*mean, 1, 1, 1], rtol=1e-5)
    np.testing.assert_allclose(table["sd"], [*np.sqrt(mean), np.nan, np.nan, np.nan], rtol=1e-5)
    assert (table["stderr"] < 1e-3).all() and (table["samples"] == 0).all()
    assert set(table["method"]) == {"lna" if method in ("lna", "fast") else "fsp"}


def test_the_error_of_lna_covers_the_master_equation():
    exact = simulate(annihilation(), TIMES, ["A", "var(A)"], "fsp").to_frame()["mean"]
    found = simulate(annihilation(), TIMES, ["A", "var(A)"], sbmlsens.LNA(check=False)).to_frame()
    assert (np.abs(found["mean"] - exact) < found["stderr"]).all()
    assert (found["stderr"] < 0.02 * exact).all()
    assert found["note"].str.match("approximate .*error about .*not checked").all()


def test_lna_fails_at_low_counts_and_fast_then_takes_exact_paths():
    scarce = annihilation(k=1, g=2)
    with pytest.warns(SbmlsensWarning, match="linear noise approximation is not good enough for 'A'"):
        assert "not good enough" in simulate(scarce, 3, "A", sbmlsens.LNA(check=False)).to_frame()["note"][0]
    fast, exact = (simulate(scarce, 3, "A", method) for method in ("fast", "exact"))
    assert (fast.run["method"], fast.run["method_used"]) == ("fast", "exact")
    assert list(exact.to_frame()) == ["output", "time", "mean", "sd", "stderr", "samples"]
    pd.testing.assert_frame_equal(fast.to_frame(), exact.to_frame().assign(method="exact"), check_exact=True)


def test_leaping_on_a_stiff_model_with_a_statistic():
    result = simulate(stiff(), TIMES, ["A + B", "fano(A + B)"], "leap", samples=20_000)
    table = result.to_frame()
    mean = 200 * (1 - np.exp(-TIMES / 2))
    means_agree(result, [*mean, 1, 1])
    assert (table["stderr"] < [0.004, 0.004, 0.025, 0.025] * table["mean"]).all()
    np.testing.assert_allclose(table["sd"][:2], np.sqrt(mean), rtol=0.03)
    assert (table["stderr"] > table["sd"] / math.sqrt(20_000))[:2].all()
    assert table["note"].str.match("approximate by leaping: bias about .*%, not checked against exact paths$").all()


def test_fast_leaps_where_nothing_else_will_do():
    result = simulate(stiff(), 3, "integral(A + B)", "fast")
    assert result.run["method_used"] == "leap"
    means_agree(result, 200 * (3 - 2 * (1 - math.exp(-1.5))))


def test_leaping_takes_an_event_and_the_steady_state_on_any_number_of_workers():
    dosed = immigration(events=[{"when": "time >= 2", "set": {"A": "A + 50"}}])
    one, two = (simulate(dosed, [3, math.inf], "A", "leap", samples=4000, workers=n) for n in (1, 2))
    table = one.to_frame()
    means_agree(one, [100 * (1 - math.exp(-3)) + 50 / math.e, 100])
    assert (table["stderr"] < 0.4).all()
    assert table["note"].str.contains(r", checked against [\d,]+ exact paths").all()
    pd.testing.assert_frame_equal(table, two.to_frame(), check_exact=True)


def squared_noise(speed):
    """M is Poisson with the mean 2, so that M² has the mean 6, and not 4. P then has the mean 60 t."""
    return build.model(["-> M; 2*f", "M -> ; f*M", "-> P; k*M^2"], {"M": 2, "P": 0}, {"f": speed, "k": 10})


def test_leaps_double_until_they_agree_with_exact_paths_and_too_few_fail():
    chosen = simulate(squared_noise(30), 5, "P", "leap", samples=2000)
    assert chosen.run["leaps"] > 8
    means_agree(chosen, 300)
    assert chosen.to_frame()["stderr"][0] < 8  # leaps that average the noise out are 100 too low
    with pytest.warns(SbmlsensWarning, match="Leaping is not good enough for 'P'"):
        coarse = simulate(squared_noise(30), 5, "P", sbmlsens.Leap(leaps=1), samples=2000)
    assert coarse.run["leaps"] == 1 and "not good enough" in coarse.to_frame()["note"][0]
    means_agree(coarse, 300)


def test_fast_scarce_noise_is_caught_without_exact_paths():
    with pytest.warns(SbmlsensWarning, match="Leaping is not good enough"):
        result = simulate(squared_noise(1e9), 5, "P", "leap")
    assert "scarce counts" in result.to_frame()["note"][0]
    means_agree(result, 300)


@pytest.mark.parametrize("method", ["leap", "fast"])
def test_leaping_trajectories_are_whole_and_the_same_on_any_number_of_workers(method):
    times = [0.01, 3]
    one, two = (sbmlsens.trajectories(stiff(), times, "A", 600, method=method, seed=SEED, workers=n) for n in (1, 2))
    table = one.to_frame()
    pd.testing.assert_frame_equal(table, two.to_frame(), check_exact=True)
    assert (table["value"] >= 0).all() and (table["value"] % 1 == 0).all()
    mean = 100 * (1 - math.exp(-1.5))
    assert abs(table["value"][table["time"] == 3].mean() - mean) < Z * math.sqrt(mean / 600)
    assert one.run["method_used"] == "leap" and "approximate by leaping" in repr(one)


class Pickling(ThreadPoolExecutor):
    """Sends each task through pickle, as a cluster does."""

    def submit(self, *task):
        return super().submit(*pickle.loads(pickle.dumps(task)))


def test_an_executor_gives_the_same_leaping_paths():
    with Pickling(1) as executor:
        here, there = (simulate(stiff(), 1, "A", "leap", executor=each).to_frame() for each in (None, executor))
    pd.testing.assert_frame_equal(here, there, check_exact=True)


@pytest.mark.parametrize(
    ("function", "outputs", "method", "message"),
    [
        (sbmlsens.simulate, "A", "auto", "no method 'auto' of simulation.*exact, fsp, lna, leap, fast"),
        (sbmlsens.simulate, "A", sbmlsens.CFD(), "no method 'cfd' of simulation"),
        (sbmlsens.simulate, "A", sbmlsens.Leap(step=0.1), "option step"),
        (sbmlsens.simulate, "A > 3", "lna", "Method lna cannot take the output 'A > 3'.*Use method exact"),
        (sbmlsens.trajectories, "A", "fsp", "Method fsp draws no paths"),
        (sbmlsens.trajectories, "A", "lna", "Method lna draws no paths"),
    ],
)
def test_refusals(function, outputs, method, message):
    with pytest.raises(SbmlsensError, match=message):
        function(immigration(), 1, outputs, method=method)


def test_the_commands_take_a_method(tmp_path, capsys):
    means, paths = str(tmp_path / "means.json"), str(tmp_path / "paths.json")
    assert main(["simulate", BIRTH_DEATH, "--time", "5", "--method", "fsp", "--out", means]) == 0
    assert sbmlsens.Simulation.load(means).run["method_used"] == "fsp"
    flags = ["--method", "leap", "--option", "leaps=16", "--seed", str(SEED)]
    assert main(["trajectories", BIRTH_DEATH, "--time", "5", *flags, "--out", paths]) == 0
    assert sbmlsens.Trajectories.load(paths).run["leaps"] == 16
    assert "approximate by leaping" in capsys.readouterr().err
