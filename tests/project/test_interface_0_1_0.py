"""A program written against the documented names of version 0.1.0. It must never need changing."""

import inspect
import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sbmlsens
from sbmlsens import APA, CFD, CRN, CRP, FSP, IPA, IRN, RPD, Girsanov, Model, Result, SbmlsensError, Simulation
from tests.support import BIRTH_DEATH, GENE, MODELS, run_command

COLUMNS = "output time parameter value method estimate stderr ci_low ci_high mean elasticity samples converged note"
RECORD = """model system_size combinatorial values outputs times parameters order method options rtol atol samples
max_time seed versions stopped seconds steps work"""
EXACT = [3.93469, -9.02040]  # of birth_death at time 5
RUNNING = {"seed": 1, "workers": 1, "executor": None, "progress": False, "max_time": 100}


def test_the_order_of_arguments():
    def positional(function):
        parameters = inspect.signature(function).parameters.values()
        return " ".join(p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD)

    assert positional(sbmlsens.load).startswith("source values system_size combinatorial")
    assert positional(sbmlsens.simulate).startswith("model times outputs samples values")
    for function in (sbmlsens.sensitivity, sbmlsens.hessian):
        assert positional(function).startswith("model outputs times parameters values method")
        assert inspect.signature(function).parameters["max_time"].default == 300
    assert inspect.signature(sbmlsens.simulate).parameters["max_time"].default is None


def test_a_model():
    model = sbmlsens.load(MODELS / "drug_binding.xml", {"kon": 2}, 400, False)
    assert isinstance(model, Model) and model.system_size == 400
    assert (model.parameters["kon"], model.initial_state["R"]) == (2, 50)
    assert model.stoichiometry.loc["C", "binding_forward"] == 1
    assert model.propensities(state={"C": 4}, time=0.0)["binding_backward"] == 2
    assert model.propensity_derivatives(state={"C": 4}, time=0.0).loc["binding_backward", "koff"] == 4
    assert any("binding" in note for note in model.notes)
    assert list(sbmlsens.sensitivity(model, "C > Km", 5, samples=100).skipped) == ["Km"]
    assert sbmlsens.sensitivity(model, "C", 5, "dose", method="cfd", samples=100).estimate.shape == (1, 1, 1)


def test_a_result(tmp_path):
    options = {"rtol": 0.05, "atol": None, "samples": None, "checkpoint": tmp_path / "run", **RUNNING}
    result = sbmlsens.sensitivity(BIRTH_DEATH, ["S"], "0:5:2", ["k", "theta"], {"k": 1}, "auto", **options)
    assert list(result.to_frame()) == COLUMNS.split()
    assert result.estimate.shape == result.stderr.shape == (2, 2, 1)
    assert result.estimate[1, :, 0] == pytest.approx(EXACT, rel=0.13)
    assert result.seed == 1 and set(RECORD.split()) <= set(result.run)
    assert result.to_xarray()["elasticity"].dims == ("time", "parameter", "output")
    assert result.plot(output="S", time=5, top=2).axes
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").to_frame().equals(result.to_frame())


@pytest.mark.parametrize(
    "method",
    [
        APA(paths=20, extension=2, group=4),
        Girsanov(centred=True, guided=False),
        IPA(probes=1.0, guided=True),
        FSP(tolerance=1e-8, max_states=1000),
        RPD(window=0.5),
        *(kind(step=0.1, relative=True, central=True) for kind in (CFD, CRP, CRN, IRN)),
    ],
    ids=lambda method: type(method).__name__,
)
def test_the_methods(method):
    for given in (method, type(method).__name__.lower()):
        result = sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, method=given, samples=20_000, seed=1)
        assert (np.abs(result.estimate.ravel() - EXACT) <= 5 * result.stderr.ravel() + 0.1).all()


def test_second_derivatives_and_simulation(tmp_path):
    second = sbmlsens.hessian(BIRTH_DEATH, "S", 5, method="fsp", **RUNNING)
    assert second.estimate[0, 0, 1, 0] == pytest.approx(EXACT[1], rel=1e-5) and "parameter2" in second.to_frame()
    simulation = sbmlsens.simulate(BIRTH_DEATH, [5], ["S"], 4000, {"k": 2}, **RUNNING)
    assert list(simulation.to_frame()) == ["output", "time", "mean", "sd", "stderr", "samples"]
    simulation.save(tmp_path / "paths.json")
    assert Simulation.load(tmp_path / "paths.json").to_frame()["mean"][0] == pytest.approx(2 * EXACT[0], rel=0.03)


def test_errors_and_warnings():
    with pytest.raises(SbmlsensError):
        sbmlsens.sensitivity(GENE, "nothing", 1)
    with pytest.raises(TypeError, match="rtol"):
        sbmlsens.simulate(GENE, 1, rtol=0.1)
    with pytest.warns(sbmlsens.SbmlsensWarning):
        sbmlsens.load(GENE, {"init(M)": 1.4}, system_size=1)
    assert sbmlsens.__version__


def test_the_commands(tmp_path):
    model = [shutil.copy(BIRTH_DEATH, tmp_path), "--set", "k=1", "--system-size", 1, "--combinatorial"]
    question = [*model, "--time", 5, "--output", "S", "--seed", 1, "--workers", 1, "--max-time", 100]
    method = ["--parameter", "theta", "--method", "apa", "--option", "paths=20", "--rtol", 0.05, "--atol", 1e-6]
    done = run_command("run", *question, *method, "--checkpoint", tmp_path / "run", "--format", "csv")
    table = pd.read_csv(io.StringIO(done.stdout))
    assert (done.returncode, list(table)) == (0, COLUMNS.split())
    assert table["estimate"][0] == pytest.approx(EXACT[1], rel=0.13)
    assert run_command("simulate", *question, "--samples", 10, "--out", tmp_path / "a.json").returncode == 0
    assert json.loads((tmp_path / "a.json").read_text())["table"][0]["samples"] == 10
    assert run_command("run", *model).returncode == 2
    assert run_command("run", *question, "--rtol", 1e-9, "--max-time", 0.3).returncode == 3
