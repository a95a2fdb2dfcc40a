"""PEtab's pre-equilibration and steady-state measurements, on a birth-death process."""

import numpy as np
import pytest

import sbmlsens
from tests import build
from tests.model.formats.test_petab import YAML, write_version_2
from tests.support import SAMPLING, SEED, Z, means_agree

TABLES = {
    "conditions": ["conditionId theta S", "rest theta_rest ", "drug theta_drug ", "wash theta_drug 2"],
    "observables": ["observableId observableFormula noiseFormula", "level S 1"],
    "measurements": [
        "observableId preequilibrationConditionId simulationConditionId time measurement",
        *(f"level rest drug {time} 1" for time in (0, 0.5, "inf")),
        "level rest wash 0.5 1",
    ],
    "parameters": [
        "parameterId parameterScale lowerBound upperBound nominalValue estimate",
        *(f"{name} lin 0.1 10 {value} 1" for name, value in (("k", 3), ("theta_rest", 0.5), ("theta_drug", 2))),
    ],
}


def write(folder, law="k", events=()):
    model = build.sbml([f"-> S; {law}", "S -> ; theta*S"], {"S": 0}, {"k": 1, "theta": 1}, events=events)
    (folder / "model.xml").write_text(model)
    for name, lines in TABLES.items():
        (folder / f"{name}.tsv").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    (folder / "problem.yaml").write_text(YAML)
    return folder / "problem.yaml"


def levels(k, rest, drug):
    """Return the mean of each measurement."""
    left = np.exp(-0.5 * drug)
    return np.array([k / rest, k / drug + (k / rest - k / drug) * left, k / drug, k / drug + (2 - k / drug) * left])


@pytest.mark.parametrize("method", ["auto", SAMPLING, "girsanov", "ipa", sbmlsens.CFD(), "fsp", "fast"], ids=str)
def test_derivatives_go_through_both_phases(tmp_path, method):
    exact = np.transpose([levels(*(np.array([3, 0.5, 2]) + 1e-30j * step)).imag / 1e-30 for step in np.eye(3)])
    table = sbmlsens.sensitivity(
        write(tmp_path), method=method, rtol=0.02, atol=0.01, seed=SEED, max_time=60
    ).to_frame()
    assert table["converged"].all()
    assert (np.abs(table["estimate"] - exact.ravel()) <= Z * table["stderr"] + 1e-3).all(), table


def test_the_models_clock_and_its_events_start_after_equilibration(tmp_path):
    path = write(tmp_path, "k*(1 + 2*(time > 5))", [{"when": "time >= 1", "set": {"S": "S + 7"}}])
    simulation = sbmlsens.simulate(path, [0, 1, 30], "level", 20_000, seed=SEED)
    at_1 = 1.5 + (np.array([6, 2]) - 1.5) * np.exp(-2) + 7
    means_agree(simulation, [6, at_1[0], 4.5, 2, at_1[1], 4.5])


def test_a_path_and_its_functionals_start_at_time_0(tmp_path):
    outputs = ["S", "peak(S)", "integral(S)", "firings(R1)"]
    table = sbmlsens.trajectories(write(tmp_path), 0, outputs, 200, seed=SEED).to_frame().query("condition == 'drug'")
    values = table.pivot(index="path", columns="output", values="value")
    assert values["S"].equals(values["peak(S)"]) and not values[outputs[2:]].any(axis=None)
    assert values["S"].mean() == pytest.approx(6, abs=1)


def test_version_2_keeps_what_equilibration_set(tmp_path):
    path = write_version_2(tmp_path, lambda text: text.replace("fast 0 b\nfast 0 c", "fast -inf b\nfast 0 "))
    table = sbmlsens.sensitivity(path, method="fsp").to_frame().query("condition == 'fast' and output == 'level'")
    assert table["estimate"].tolist() == pytest.approx([0.5 / 0.5, -0.5 * 1.5 / 0.5**2, 0], abs=1e-4)


def two_periods(folder, model, changes):
    """Write a PEtab 2 problem that measures `Y` at times 0 and 1. Each of `changes` is "period target value"."""
    tables = {
        "condition": ["conditionId targetId targetValue", *changes],
        "experiment": ["experimentId time conditionId", "e -inf pre", "e 0 main"],
        "observable": ["observableId observableFormula noiseFormula", "y Y 1"],
        "measurement": ["observableId experimentId time measurement", "y e 0 1", "y e 1 1"],
        "parameter": ["parameterId lowerBound upperBound nominalValue estimate", "d 0.1 10 1 true"],
    }
    (folder / "model.xml").write_text(model)
    index = ["format_version: 2.0.0", "model_files: {m: {location: model.xml, language: sbml}}"]
    for name, lines in tables.items():
        (folder / f"{name}.tsv").write_text("\n".join(lines).replace(" ", "\t") + "\n")
        index.append(f"{name}_files: [{name}.tsv]")
    (folder / "problem.yaml").write_text("\n".join(index))
    return folder / "problem.yaml"


TURNOVER, VALUES = ["-> Y; k", "Y -> ; d*Y"], {"k": 10, "d": 1, "on": 0}
PERIODS = {
    "a trigger that turns true fires": (
        build.sbml(TURNOVER, {"Y": 0}, VALUES, events=[{"when": "on > 0.5", "set": {"Y": "Y + 100"}}]),
        ["pre on 0", "main on 1"],
        [110, 10 + 100 / np.e],
    ),
    "a trigger that stays true does not fire again": (
        build.sbml(TURNOVER, {"Y": 0}, VALUES, events=[{"when": "on > 0.5", "set": {"k": "k + 10"}, "initial": False}]),
        ["pre on 1", "main on 1"],
        [20, 20],
    ),
    "a resized compartment keeps the concentration": (
        build.sbml(["-> Y; k*cell", "Y -> ; d*Y*cell"], {"Y": 0}, VALUES, concentrations=True),
        ["pre cell 1", "main cell 4"],
        [10, 10],
    ),
    "a value is read from the state": (
        build.sbml(["-> X; k", "X -> ; d*X", "Y -> ; d*Y"], {"X": 0, "Y": 0}, VALUES),
        ["pre k 20", "main Y X"],
        [20, 20 / np.e],
    ),
    "a derived parameter is not derived again": (
        build.sbml(["-> Y; q", "Y -> ; d*Y"], {"Y": 0}, VALUES | {"q": None}, initial={"q": "2*k"}),
        ["pre k 10", "main k 30"],
        [20, 20],
    ),
    "nor is a boundary species": (
        build.sbml(["-> X; Y", "X -> ; d*X"], {"X": 0, "$Y": None}, VALUES, initial={"Y": "k"}),
        ["pre k 10", "main k 30"],
        [10, 10],
    ),
}


@pytest.mark.parametrize("case", PERIODS)
def test_a_later_period_changes_the_state(tmp_path, case):
    model, changes, means = PERIODS[case]
    means_agree(sbmlsens.simulate(two_periods(tmp_path, model, changes), samples=4000, seed=SEED), means)


def test_in_version_1_a_trigger_keeps_its_state_too(tmp_path):
    path = write(tmp_path, events=[{"when": "theta > 1", "set": {"S": "S + 7"}}])
    means_agree(sbmlsens.simulate(path, 0, "level", 4000, seed=SEED), [13, 9])
