"""PEtab problems."""

import re
import shutil

import numpy as np
import pandas as pd
import petab.v1 as petab
import petab.v2 as petab2
import pytest
from scipy import stats

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.cli import main
from tests import build
from tests.support import BIRTH_DEATH, SEED, means_agree

pytestmark = pytest.mark.quick

TABLES = {
    "conditions": ["conditionId conditionName theta S", "slow Ralentí 0.05 0", "fast Rapide theta_fast 4"],
    "observables": [
        "observableId observableFormula noiseFormula",
        "level observableParameter1_level*S sigma",
        "curve log(2)*S**2 1",
    ],
    "measurements": [
        "observableId simulationConditionId time measurement observableParameters",
        "level slow 2 1.5 gain",
        "level slow 2 1.7 gain",
        "level fast 3 2.5 0.5",
        "curve fast 1 9 ",
    ],
    "parameters": [
        "parameterId parameterScale lowerBound upperBound nominalValue estimate",
        "k log10 0.1 10 1.5 1",
        "theta_fast lin 0.1 10 0.5 1",
        "gain lin 0.1 10 2 1",
        "sigma lin 0.1 10 1 0",
    ],
}
YAML = """format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  measurement_files: [measurements.tsv]
  observable_files: [observables.tsv]
"""


def write(folder, change=lambda text: text, encoding="utf-8", tables=TABLES):
    shutil.copy(BIRTH_DEATH, folder / "model.xml")
    for name, lines in tables.items():
        (folder / f"{name}.tsv").write_bytes(change("\n".join(lines).replace(" ", "\t") + "\n").encode(encoding))
    (folder / "problem.yaml").write_text(YAML)
    return folder / "problem.yaml"


def solve(problem):
    return sbmlsens.sensitivity(problem, method="fsp").to_frame()


def test_each_condition_has_its_own_values_observables_and_times(tmp_path):
    table = solve(write(tmp_path)).set_index(["condition", "output", "time", "parameter"])["estimate"]
    assert list(dict.fromkeys(key[:3] for key in table.index)) == [
        ("slow", "level", 2),
        ("fast", "level", 3),
        ("fast", "curve", 1),
    ]
    table = table.sort_index()
    filled = -np.expm1(-0.1) / 0.05
    assert table["slow", "level", 2].to_dict() == pytest.approx(
        {"k": 2 * filled, "theta_fast": 0, "gain": 1.5 * filled}
    )
    plain = sbmlsens.sensitivity(
        BIRTH_DEATH, ["0.5*S", "ln(2)*S^2"], [3, 1], values={"k": 1.5, "theta": 0.5, "init(S)": 4}, method="fsp"
    ).estimate
    assert table["fast", "level", 3][["k", "theta_fast"]].tolist() == pytest.approx(plain[0, :, 0])
    assert table["fast", "curve", 1][["k", "theta_fast"]].tolist() == pytest.approx(plain[1, :, 1])


def test_a_problem_object_the_command_line_and_files(tmp_path):
    path = write(tmp_path)
    problem = petab.Problem.from_yaml(str(path))
    before = problem.model.to_sbml_str()
    result = sbmlsens.sensitivity(problem, seed=SEED)
    assert problem.model.to_sbml_str() == before
    assert main(["run", str(path), "--seed", str(SEED), "--out", str(tmp_path / "a.json")]) == 0
    pd.testing.assert_frame_equal(sbmlsens.Result.load(tmp_path / "a.json").to_frame(), result.to_frame())
    assert result.to_xarray()["estimate"].dims == ("condition", "time", "parameter", "output")
    assert np.allclose(result.to_frame()["estimate"], solve(path)["estimate"], rtol=0.15)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text, "utf-16"),
        (lambda text: text.replace("\t", ";"), "cp1252"),
        (lambda text: "My table\n\n" + text.replace("\t", ", ").replace("\n", ",,\n") + ",,,\n", "utf-8"),
    ],
)
def test_tables_saved_from_a_spreadsheet(tmp_path, change, encoding):
    assert solve(write(tmp_path)).equals(solve(write(tmp_path, change, encoding)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.05", "0,05", "'0,05'. Give a number, with a point"),
        ("observableParameters", "preequilibrationConditionId", "'gain', which is not defined"),
        ("curve\tfast", "curve\tfest", "Did you mean 'fast'"),
        ("S**2", "S**", "observable 'curve' cannot be read"),
        ("S**2", "max(S,1,2)", "observable 'curve' cannot be read"),
        ("nominalValue", "nominal", "no column nominalValue"),
        ("theta\tS", "theta\tSS", "'SS'"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(SbmlsensError, match=message):
        solve(write(tmp_path, lambda text: text.replace(old, new)))


def test_files_come_from_the_problems_own_folder(tmp_path):
    path = write(tmp_path)
    for name in ("../model.xml", "http://127.0.0.1:1/model.xml"):
        path.write_text(YAML.replace("[model.xml]", f'["{name}"]'))
        with pytest.raises(SbmlsensError, match="outside its folder"):
            sbmlsens.load(path)


def test_simulate_and_a_reloaded_model_keep_every_condition(tmp_path):
    model = sbmlsens.load(sbmlsens.load(write(tmp_path)), {"k": 3})
    simulation = sbmlsens.simulate(model, outputs=["level", "S"], samples=20_000, seed=SEED)
    labels = simulation.to_frame()[["condition", "output", "time"]].to_numpy().tolist()
    assert labels == [["slow", "level", 2], ["slow", "S", 2], ["fast", "level", 3], ["fast", "S", 1], ["fast", "S", 3]]
    slow, fast = 60 * -np.expm1(-0.1), 6 - 2 * np.exp(-0.5 * np.array([1, 3]))
    means_agree(simulation, [2 * slow, slow, fast[1] / 2, *fast])


def test_inspect_shows_every_condition(tmp_path, capfd):
    assert main(["inspect", str(write(tmp_path))]) == 0
    out = capfd.readouterr().out
    assert "slow: theta = 0.05" in out and "fast: theta = theta_fast" in out and "level = S*gain, at 2" in out


def test_blank_cells_as_pandas_writes_them_and_a_noise_parameter_with_no_value(tmp_path):
    def change(text):
        text = text.replace("observableId\tsim", "preequilibrationConditionId\tobservableId\tsim")
        text = re.sub(r"(?m)^(level|curve)(\t(slow|fast))", r"NaN\t\1\2", text)
        return text.replace("sigma\tlin\t0.1\t10\t1\t0", "sigma\tlin\t0.1\t10\t\t1")

    assert solve(write(tmp_path)).equals(solve(write(tmp_path, change)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("k\tlog10", "K\tlog10", "estimates 'K', which nothing in it reads. Did you mean 'k'"),
        ("10\t1.5\t1", "10\t\t1", "the model's own value is used for k"),
    ],
)
def test_slips_in_the_parameter_table(tmp_path, old, new, message):
    with pytest.warns(SbmlsensWarning, match=message):
        table = solve(write(tmp_path, lambda text: text.replace(old, new)))
    assert table["mean"][0] == pytest.approx(2 * -np.expm1(-0.1) / 0.05)


def test_an_override_reaches_a_placeholder_that_the_model_reads(tmp_path):
    path = write(tmp_path, lambda text: text.replace("observableParameter1_level*S", "scaled"))
    parameters = {"k": 1, "theta": 0.1, "observableParameter1_level": 1, "scaled": None}
    rules = {"scaled": "observableParameter1_level*S"}
    (tmp_path / "model.xml").write_text(build.sbml(["-> S; k", "S -> ; theta*S"], {"S": 0}, parameters, rules=rules))
    found = solve(path)
    assert found["estimate"].to_numpy() == pytest.approx(solve(write(tmp_path))["estimate"].to_numpy())


VERSION_2 = {
    "conditions": ["conditionId targetId targetValue", "a theta 0.05", "b theta theta_fast", "c S 4"],
    "experiments": ["experimentId time conditionId", "slow 0 a", "fast 0 b", "fast 0 c"],
    "observables": [
        "observableId observableFormula noiseFormula observablePlaceholders",
        "level factor*S sigma factor",
        "curve log(2)*S^2 1 ",
    ],
    "measurements": [line.replace("simulationConditionId", "experimentId") for line in TABLES["measurements"]],
    "parameters": [
        "parameterId lowerBound upperBound nominalValue estimate",
        *(f"{name} 0.1 10 {value} true" for name, value in (("k", 1.5), ("theta_fast", 0.5), ("gain", 2))),
        "sigma 0.1 10 1 false",
    ],
}


def write_version_2(folder, change=lambda text: text):
    shutil.copy(BIRTH_DEATH, folder / "model.xml")
    index = ["format_version: 2.0.0", "model_files: {m: {location: model.xml, language: sbml}}"]
    for name, lines in VERSION_2.items():
        (folder / f"{name}2.tsv").write_text(change("\n".join(lines)).replace(" ", "\t") + "\n")
        index.append(f"{name[:-1]}_files: [{name}2.tsv]")
    (folder / "problem2.yaml").write_text("\n".join(index))
    return folder / "problem2.yaml"


def test_version_2_gives_what_version_1_does(tmp_path):
    expected, path = solve(write(tmp_path)), write_version_2(tmp_path)
    for problem in (path, petab2.Problem.from_yaml(path)):
        pd.testing.assert_frame_equal(solve(problem), expected)
    no_experiment = solve(write_version_2(tmp_path, lambda text: text.replace("level slow", "level ")))
    assert no_experiment["condition"][0] == "model"
    assert no_experiment["mean"][0] == pytest.approx(2 * 1.5 * -np.expm1(-0.2) / 0.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fast 0 c", "fast 1 c", "'fast' has a period that does not start at time 0"),
        ("c S 4", "c S S+4", "'S\\+4'"),
        ("c S 4", "c theta 4", "sets 'theta' twice"),
    ],
)
def test_what_version_2_adds_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(SbmlsensError, match=message):
        solve(write_version_2(tmp_path, lambda text: text.replace(old, new)))


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ("normal 2;0.3", stats.norm(2, 0.3)),
        ("laplace 2;0.3", stats.laplace(2, 0.3)),
        ("log-normal 0.5;0.2", stats.lognorm(0.2, scale=np.exp(0.5))),
        ("log-laplace 0.5;0.2", stats.loglaplace(5, scale=np.exp(0.5))),
        ("log-uniform 0.2;8", stats.loguniform(0.2, 8)),
        ("gamma 3;0.4", stats.gamma(3, scale=0.4)),
        ("exponential 2", stats.expon(scale=2)),
    ],
)
def test_a_prior_adds_its_log_density(tmp_path, prior, law):
    def change(text):
        text = text.replace("nominalValue estimate", "nominalValue estimate priorDistribution priorParameters")
        return text.replace("k 0.1 10 1.5 true", f"k 0.1 10 1.5 true {prior}")

    plain = sbmlsens.objective(write_version_2(tmp_path), parameters="k")([1.5])
    value, gradient = sbmlsens.objective(write_version_2(tmp_path, change), parameters="k")([1.5])
    assert value - plain[0] == pytest.approx(-law.logpdf(1.5))
    assert gradient - plain[1] == pytest.approx((law.logpdf(1.4999) - law.logpdf(1.5001)) / 2e-4, rel=1e-3)


@pytest.mark.filterwarnings("ignore::sbmlsens.SbmlsensWarning")  # the data fit badly there
@pytest.mark.parametrize("kind", ["normal", "laplace"])
def test_a_narrow_prior_holds_a_fit(tmp_path, kind):
    def change(text):
        text = text.replace("nominalValue estimate", "nominalValue estimate priorDistribution priorParameters")
        return text.replace("k 0.1 10 1.5 true", f"k 0.1 10 1.5 true {kind} 3;0.0001")

    found = sbmlsens.fit(write_version_2(tmp_path, change), parameters="k")
    assert found.values["k"] == pytest.approx(3, abs=1e-4) and found.to_frame()["stderr"][0] == pytest.approx(
        1e-4, rel=0.05
    )
    plain = sbmlsens.objective(write_version_2(tmp_path), parameters="k")
    assert found.run["log_likelihood"] == pytest.approx(-plain([found.values["k"]])[0], rel=1e-4)


@pytest.mark.filterwarnings("ignore::sbmlsens.SbmlsensWarning")  # the data fit badly there
@pytest.mark.parametrize("nominal", [3, 1.5])
def test_a_uniform_prior_bounds_a_fit(tmp_path, nominal):
    def change(text):
        text = text.replace("nominalValue estimate", "nominalValue estimate priorDistribution priorParameters")
        return text.replace("k 0.1 10 1.5 true", f"k 0.1 10 {nominal} true uniform 2.9;3.1")

    assert 2.9 <= sbmlsens.fit(write_version_2(tmp_path, change), parameters="k", seed=SEED).values["k"] <= 3.1
