"""Scans of parameters and initial amounts."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import sbmlsens
from sbmlsens import Result, SbmlsensError, SbmlsensWarning
from sbmlsens.analysis import scan as scanning
from sbmlsens.cli import main
from sbmlsens.engines.codegen import jit
from sbmlsens.errors import MaxTimeError
from tests import build
from tests.support import BIRTH_DEATH, SEED, agrees, means_agree

pytestmark = pytest.mark.quick

MODEL = build.model(["-> X; k", "X -> ; level*X"], {"X": 0}, {"k": 10, "level": 1})


def test_a_grid_has_an_axis_for_each_id_and_each_point_is_a_run_of_its_own():
    rates, starts = np.array([1.0, 4, 16]), np.array([0, 30])
    result = sbmlsens.sensitivity(MODEL, "X", 1, scan={"k": rates, "init(X)": starts}, method="fsp")
    kept = math.exp(-1)
    by_level = rates[:, None] * (2 * kept - 1) - starts * kept
    agrees(result, np.stack([np.full((3, 2), 1 - kept), by_level], axis=-1)[:, :, None, :, None])
    assert list(result.to_frame())[:3] == ["k", "init(X)", "output"] and result.to_xarray()["mean"].dims[0] == "k"
    assert "X at time 1 with k = 4, init(X) = 30: mean" in repr(result)

    table = sbmlsens.sensitivity(MODEL, "X", 1, scan={"k": rates}, method="ipa", samples=64, seed=SEED).to_frame()
    alone = sbmlsens.sensitivity(MODEL, "X", 1, values={"k": 4}, method="ipa", samples=64, seed=SEED).to_frame()
    pd.testing.assert_frame_equal(table.query("k == 4").drop(columns="k").reset_index(drop=True), alone)


def test_a_simulation_compiles_once_and_keeps_its_own_column_names():
    sbmlsens.simulate(MODEL, 1)
    kernels = jit._compile_kernel.cache_info().misses
    result = sbmlsens.simulate(MODEL, 1, ["X", "fano(X)"], 4000, scan={"level": "0.1:10:3:log"}, seed=SEED)
    decay = np.array([0.1, 1, 10])
    means_agree(result, np.column_stack([-10 * np.expm1(-decay) / decay, np.ones(3)]).ravel())
    assert jit._compile_kernel.cache_info().misses == kernels
    assert list(result.to_frame()["scan(level)"][::2]) == [0.1, 1, 10]
    assert [(ax.get_xlabel(), ax.get_xscale()) for ax in result.plot().axes] == [("level", "log")] * 2
    pyplot.close("all")


def test_a_point_that_fails_is_reported_and_the_others_go_on(tmp_path):
    with pytest.warns(SbmlsensWarning, match="1 of 3 points failed.*init.X. = -2.*starts at -2"):
        result = sbmlsens.hessian(MODEL, "X", 1, scan={"init(X)": [-2, 0, 5]}, method="fsp")
    table = result.to_frame()
    assert table["estimate"].isna().tolist() == [True] * 3 + [False] * 6 == (~table["converged"]).tolist()
    assert table["note"][0].startswith("failed: 'X' starts") and result.run["points"][0]["stopped"] == "failed"
    result.save(tmp_path / "a.json")
    assert repr(Result.load(tmp_path / "a.json")) == repr(result) and "FAILED" in repr(result)
    above, below = result.plot().axes
    assert np.isnan(above.lines[0].get_ydata()).tolist() == [True, False, False] and below.get_xlabel() == "init(X)"
    pyplot.close("all")
    with pytest.raises(SbmlsensError, match="starts at -2"):
        sbmlsens.simulate(MODEL, 1, scan={"init(X)": [-2, -3]})


def test_a_warning_is_given_once_and_names_its_points():
    with pytest.warns(SbmlsensWarning) as given:
        sbmlsens.simulate(MODEL, 1, samples=16, scan={"init(X)": [1.4, 7], "k": [1, 2]})
    assert len(given) == 1 and str(given[0].message).startswith(
        "With (init(X) = 1.4, k = 1), (init(X) = 1.4, k = 2): R"
    )


def test_a_point_that_runs_out_of_time_gets_what_the_others_leave():
    allowed = []

    def answer(values, settings):
        allowed.append(settings.max_time)
        if values["k"] == 1 and settings.max_time < 500:
            raise MaxTimeError("max_time ended")
        return sbmlsens.simulate(MODEL, 1, values=values, samples=16)

    settings = sbmlsens.analysis.Settings(max_time=1000)
    result = scanning.over_points(MODEL, {"k": range(1, 5)}, 1, None, settings, answer)
    assert allowed[:4] == [250] * 4 and allowed[4] > 900 and result.to_frame()["mean"].notna().all()


def test_each_point_has_a_checkpoint_so_a_scan_can_be_extended(tmp_path):
    options = {"method": "ipa", "samples": 64, "checkpoint": tmp_path / "c"}
    first = sbmlsens.sensitivity(MODEL, "X", 1, scan={"k": [1, 2]}, **options)
    longer = sbmlsens.sensitivity(MODEL, "X", 1, scan={"k": [1, 2, 3]}, **options)
    assert np.array_equal(longer.estimate[:2], first.estimate) and len(list(tmp_path.iterdir())) == 3


def test_the_command(capsys):
    scans = ["--scan", "k=0,1:100:3:log", "--scan", "theta=1:2:2", "--scan", "k=5"]
    assert main(["simulate", BIRTH_DEATH, "--time", "1", "--samples", "16", *scans, "--format", "csv"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table["k"][::2]) == [0, 1, 10, 100, 5] and list(table["theta"][:2]) == [1, 2]


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ("k", "Give a mapping"),
        ({"X": [1]}, r"write 'init\(X\)'"),
        ({"k": []}, "has no values"),
        ({"k": [1, math.nan]}, "holds nan"),
        ({"k": "1:2"}, "not usable"),
        ({"k": "0:1:5:log"}, "must stay above 0"),
        ({"k": "0:1:1e12"}, "over 10,000 points"),
        ({"k": range(101), "init(X)": range(100)}, "over 10,000 points"),
        ({"level": [1]}, "also given elsewhere"),
    ],
)
def test_bad_input(scan, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.simulate(MODEL, 1, values={"level": 2}, scan=scan)
