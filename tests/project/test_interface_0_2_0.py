"""A program written against the documented names that version 0.2.0 added. It must never need changing."""

import io
import math

import numpy as np
import pandas as pd
import pytest

import sbmlsens
from sbmlsens import LNA, Auto, Fast, Fisher, Fit, Langevin, Slowed, Trajectories
from tests.support import BIRTH_DEATH, GENE, run_command

LEVEL = 10 * (1 - math.exp(-0.5))  # of birth_death at time 5


@pytest.fixture(scope="module")
def cells():
    return pd.DataFrame({"time": 5, "S": np.random.default_rng(1).poisson(LEVEL, 2000)})


def test_statistics_functionals_and_the_steady_state():
    table = sbmlsens.sensitivity(BIRTH_DEATH, ["var(S)", "average(S)"], math.inf, "k", dialect="sbml").to_frame()
    assert table["estimate"].tolist() == pytest.approx([10, 10]) and set(table["method"]) == {"fsp"}
    assert sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, method=Auto(fsp=False), seed=1).to_frame()["samples"].all()


@pytest.mark.parametrize("method", [LNA(tolerance=1e-7, check=True), Fast()], ids=str)
def test_approximations(method):
    table = sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, "k", method=method).to_frame()
    assert table["method"][0] == "lna" and table["note"][0].startswith("approximate")
    assert (Langevin().name, Slowed(fsp=False).name) == ("langevin", "slowed")


def test_trajectories_and_a_distribution():
    paths = sbmlsens.trajectories(GENE, "0:5:3", ["M", "P"], 4, seed=1)
    assert isinstance(paths, Trajectories) and list(paths.to_frame()) == ["path", "time", "output", "value"]
    table = sbmlsens.distribution(BIRTH_DEATH, "S", 5, "k").to_frame()
    assert table["level"] @ table["mean"] == pytest.approx(LEVEL)


def test_fisher(tmp_path):
    information = sbmlsens.fisher(BIRTH_DEATH, "S", 5, ["k"])
    assert information.matrix.loc["k", "k"] == pytest.approx(LEVEL) and information.unidentified == []
    assert {"relative_error", "sampling_error", "note"} <= set(information.to_frame(cells=100))
    information.save(tmp_path / "fisher.json")
    assert Fisher.load(tmp_path / "fisher.json").matrix.equals(information.matrix)


def test_a_fit_and_its_objective(cells, tmp_path):
    fit = sbmlsens.fit(BIRTH_DEATH, cells, ["k"], {"k": 2, "theta": 0.1}, bounds={"k": (0.1, 10)}, seed=1)
    assert fit.values == pytest.approx({"k": cells["S"].mean() / LEVEL}, rel=1e-3)
    assert fit.run["criterion"] == "likelihood" and fit.correlation.shape == (1, 1)
    fit.save(tmp_path / "fit.json")
    assert Fit.load(tmp_path / "fit.json").values == fit.values
    cost = sbmlsens.objective(BIRTH_DEATH, cells, ["k"], fit.values)
    assert abs(cost(cost.start)[1][0]) < 10 and cost.values(cost.start) == pytest.approx(fit.values)


def test_the_command_line():
    done = run_command("distribution", BIRTH_DEATH, "--output", "S", "--time", "steady", "--format", "csv")
    assert done.returncode == 0 and "level" in pd.read_csv(io.StringIO(done.stdout))
