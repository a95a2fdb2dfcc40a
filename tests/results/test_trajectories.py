"""Single paths."""

import math

import pandas as pd
import pytest
from matplotlib import pyplot

import sbmlsens
from sbmlsens import SbmlsensError
from sbmlsens.cli import main
from tests.support import GENE, SEED

pytestmark = pytest.mark.quick


def test_they_are_the_paths_that_simulate_averages():
    arguments = GENE, [10, 0, 4], ["P", "peak(M)"], 300
    table = sbmlsens.trajectories(*arguments, seed=SEED, workers=2).to_frame()
    assert list(table) == ["path", "time", "output", "value"] and len(table) == 300 * 3 * 2
    means = table.groupby(["output", "time"])["value"].mean()
    simulated = sbmlsens.simulate(*arguments, seed=SEED, workers=1).to_frame().set_index(["output", "time"])["mean"]
    assert means[simulated.index].tolist() == pytest.approx(simulated.tolist())


def test_each_path_keeps_its_own_past():
    table = sbmlsens.trajectories(GENE, "0:30:61", ["M", "peak(M)"], seed=SEED).to_frame()
    by_output = table.pivot(index=["output", "time"], columns="path", values="value")
    assert by_output.shape[1] == 10 and (by_output.loc["peak(M)"] >= by_output.loc["M"].cummax()).all(axis=None)


def test_the_command_files_and_the_plot(tmp_path):
    files = "--out", str(tmp_path / "a.json"), "--plot", str(tmp_path / "a.png")
    assert main(["trajectories", GENE, "--time", "0:5:6", "--samples", "3", "--seed", str(SEED), *files]) == 0
    paths = sbmlsens.trajectories(GENE, "0:5:6", samples=3, seed=SEED)
    pd.testing.assert_frame_equal(sbmlsens.Trajectories.load(tmp_path / "a.json").to_frame(), paths.to_frame())
    assert (tmp_path / "a.png").stat().st_size > 1000 and paths.to_xarray()["value"].size == 3 * 6 * 2
    assert [(ax.get_ylabel(), len(ax.lines)) for ax in paths.plot().axes] == [("M", 4), ("P", 4)]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("output", "time", "message"), [("var(P)", 1, "no statistic"), ("P", math.inf, "finite times")]
)
def test_what_one_path_cannot_show(output, time, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.trajectories(GENE, time, output)
