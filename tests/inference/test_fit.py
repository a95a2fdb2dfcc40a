"""`fit` finds the optimum that is known, with the errors that are known, and says when it should not be believed."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import optimize, stats

import sbmlsens
from sbmlsens import Fit, SbmlsensError, SbmlsensWarning
from sbmlsens.engines.codegen import jit
from tests import build
from tests.inference import exact
from tests.support import BIRTH_DEATH, MODELS, ROOT, SAMPLING, SEED, Z

FAR = {"k": 3.0, "theta": 0.1 / 3}
FORMATS = ROOT / "tests" / "formats"
TIMES = [1, 5, 20]


def near(found, truth, sharp):
    table = found.to_frame().set_index("parameter")
    assert (np.abs(table["estimate"] - pd.Series(truth)[table.index]) <= Z * table["stderr"]).all(), table
    assert (table["stderr"] / table["estimate"]).max() < sharp


def birth_death_errors(times, weights):
    gradients = np.array([exact.birth_death_mean(time)[1] for time in times])
    return np.sqrt(np.diag(np.linalg.inv((gradients.T * weights) @ gradients)))


@pytest.mark.quick
def test_cells_give_the_maximum_of_the_likelihood():
    cells = exact.birth_death_cells(TIMES, 500, seed=SEED)
    found = sbmlsens.fit(BIRTH_DEATH, cells, values=FAR)

    def cost(logs):
        means = {time: exact.birth_death_mean(time, *np.exp(logs))[0] for time in TIMES}
        return -stats.poisson.logpmf(cells["S"], cells["time"].map(means)).sum()

    best = optimize.minimize(cost, np.log([1, 0.1]), method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    table = found.to_frame()
    assert list(table) == ["parameter", "start", "estimate", "stderr", "ci_low", "ci_high", "note"]
    assert list(found.values.values()) == pytest.approx(np.exp(best.x), rel=1e-4)
    assert found.run["criterion"] == "likelihood" and found.run["objective"] == pytest.approx(best.fun, abs=0.01)
    weights = [500 / exact.birth_death_mean(time)[0] for time in TIMES]
    assert table["stderr"].to_numpy() == pytest.approx(birth_death_errors(TIMES, weights), rel=0.1)


def test_a_telegraph_gene_from_three_times_off_with_cells_that_lack_an_output(tmp_path):
    cells = exact.telegraph_cells([0.5, 2, 6], 1000, seed=SEED + 1).astype(float)
    cells.loc[::2, "G_on"], cells.loc[1::10, "M"] = np.nan, np.nan
    start = {"k_on": 1.8, "k_off": 0.4, "k_tx": 90}
    found = sbmlsens.fit(exact.TELEGRAPH, cells, list(start), start)
    near(found, exact.RATES, sharp=0.08)
    found.save(tmp_path / "fit.json")
    again = Fit.load(tmp_path / "fit.json")
    assert again.to_frame().equals(found.to_frame()) and again.correlation.equals(found.correlation)
    assert len(again.plot().axes) == 6 and len(again.plot("M", 2).axes) == 1
    pyplot.close("all")


def test_a_nonlinear_model_that_is_too_large_to_solve():
    model = sbmlsens.load(MODELS / "autorepressor.xml")
    cells = pd.concat(
        sbmlsens.trajectories(model, time, samples=200, seed=SEED - 1 + time)
        .to_frame()
        .pivot(index="path", columns="output", values="value")
        .assign(time=time)
        for time in (1, 4)
    ).reset_index(drop=True)
    start = {"k_tx": 120, "K": 33, "k_dim": 0.003}
    before = jit._compile_kernel.cache_info().misses
    found = sbmlsens.fit(model, cells, list(start), start)
    assert jit._compile_kernel.cache_info().misses - before < 10 < found.run["evaluations"]  # new values reuse kernels
    assert found.run["criterion"] == "moments" and found.run["stopped"] == "precision"
    near(found, model.parameters, sharp=0.1)


def test_summaries_solved_and_sampled():
    """The data have no noise, so all that a sampled fit is off by is its own."""
    data, errors = exact.birth_death_summaries(TIMES, 0.1), birth_death_errors(TIMES, 100)
    solved = sbmlsens.fit(BIRTH_DEATH, data, values=FAR).to_frame()
    assert solved["estimate"].to_numpy() == pytest.approx([1, 0.1], rel=1e-4)
    assert solved["stderr"].to_numpy() == pytest.approx(errors, rel=1e-3)
    sampled = sbmlsens.fit(BIRTH_DEATH, data, values=FAR, method=SAMPLING).to_frame()
    assert (np.abs(sampled["estimate"] - [1, 0.1]) < Z * errors / 4).all()
    assert sampled["stderr"].to_numpy() == pytest.approx(errors, rel=0.25)


def test_errors_count_the_sampling_and_a_seed_fixes_the_fit():
    data = exact.birth_death_summaries(TIMES, 0.01)
    found = sbmlsens.fit(BIRTH_DEATH, data, samples=1000, workers=1)
    near(found, {"k": 1, "theta": 0.1}, sharp=0.1)
    table = found.to_frame()
    assert (table["stderr"] > 3 * birth_death_errors(TIMES, 1e4)).all() and table["note"].str.contains("sampling").all()
    assert sbmlsens.fit(BIRTH_DEATH, data, samples=1000, workers=2, seed=found.seed).to_frame().equals(table)


def test_statistics_at_the_steady_state():
    """The mean is k b/d, and the Fano factor 1 + (b - 1)/2, for bursts of b."""
    model = build.model(["-> 5 X; k", "X -> ; d*X", "-> X; leak"], {"X": 0}, {"k": 6, "d": 1, "leak": 3})
    data = {"output": ["X", "fano(X)"], "time": ["steady"] * 2, "value": [20, 2], "stderr": [0.1, 0.1]}
    found = sbmlsens.fit(model, data, ["k", "leak"])
    assert found.values == pytest.approx({"k": 2, "leak": 10}, rel=1e-3)
    assert [ax.get_xticklabels()[-1].get_text() for ax in found.plot().axes] == ["steady"] * 2
    pyplot.close("all")


def test_a_column_that_sets_a_parameter_and_values_that_are_no_counts():
    doses = [exact.birth_death_cells([10], 400, seed=SEED - 1 + k, k=k).assign(k=k) for k in (1, 4)]
    cells = pd.concat(doses)
    found = sbmlsens.fit(BIRTH_DEATH, cells, values={"theta": 0.3})
    near(found, {"theta": 0.1}, sharp=0.03)
    blurred = sbmlsens.fit(BIRTH_DEATH, cells.assign(S=cells["S"] + 0.01), values={"theta": 0.3})
    near(blurred, {"theta": 0.1}, sharp=0.03)
    assert (found.run["criterion"], blurred.run["criterion"]) == ("likelihood", "moments")


def test_a_poor_fit():
    cells = exact.birth_death_cells(TIMES, 500, seed=SEED + 2)
    with pytest.warns(SbmlsensWarning, match="fits the data poorly"):
        table = sbmlsens.fit(BIRTH_DEATH, cells.assign(S=cells["S"] // 2 * 2)).to_frame()
    assert table["note"].str.contains("fits poorly").all()


@pytest.mark.quick
def test_saved_files_of_format_version_1_open():
    found, information = Fit.load(FORMATS / "fit-1.json"), sbmlsens.Fisher.load(FORMATS / "fisher-1.json")
    assert found.values == pytest.approx({"k": 1, "theta": 0.1}, rel=1e-3) and len(found.plot().axes) == 1
    assert information.matrix.iloc[0, 0] == pytest.approx(exact.birth_death_mean(2)[0] + 10)
    assert np.isfinite(information.to_frame({2: 10, np.inf: 5})["relative_error"]).all()
    pyplot.close("all")


def test_a_bound():
    data = exact.birth_death_summaries(TIMES, 0.5)
    with pytest.warns(SbmlsensWarning, match="reached a bound of theta"):
        table = sbmlsens.fit(BIRTH_DEATH, data, values={"theta": 0.3}, bounds={"theta": (0.11, None)}).to_frame()
    assert (
        table["estimate"][1] == table["ci_low"][1] == pytest.approx(0.11) and table["note"][1] == "at its lower bound"
    )


@pytest.mark.parametrize("options", [{}, {"samples": 2000}])
def test_parameters_that_the_data_do_not_fix(options):
    model = build.model(["-> S; a*b", "S -> ; theta*S"], {"S": 0}, {"a": 2, "b": 1, "theta": 0.2})
    with pytest.warns(SbmlsensWarning, match="do not fix a, b[.]"):
        found = sbmlsens.fit(model, exact.birth_death_summaries(TIMES, 0.1), **options)
    table = found.to_frame()
    assert np.isinf(table["ci_high"][:2]).all() and abs(table["estimate"][2] - 0.1) < Z * table["stderr"][2] < 0.05


def test_a_fit_that_runs_out_of_time_has_no_intervals():
    with pytest.warns(SbmlsensWarning, match="max_time ended before the optimum"):
        found = sbmlsens.fit(BIRTH_DEATH, exact.birth_death_cells(TIMES, 50, seed=SEED + 3), values=FAR, max_time=0)
    table = found.to_frame()
    assert found.values == FAR and table["stderr"].isna().all() and (table["note"] == "not converged").all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": None}, "There are no data"),
        ({"bounds": {"k": (2, 3)}}, "starts at 1, outside its bounds"),
        ({"bounds": {"k": 2}}, "Give two numbers"),
        ({"bounds": {"k": (0, 2)}, "parameters": "theta"}, "has bounds and is not fitted"),
        ({"parameters": "kk"}, "Did you mean 'k'"),
        ({"method": "cfd"}, "has a bias"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.fit(BIRTH_DEATH, **{"data": exact.birth_death_summaries(TIMES, 0.1)} | options)
