"""A COMBINE archive's SED-ML gives the default times, outputs and values."""

import re
import sys
import zipfile

import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.analysis.inspection import describe
from tests import build
from tests.support import SEED, means_agree

pytestmark = pytest.mark.quick

MODEL = build.sbml(["-> X; k", "X -> Y; d*X; d=0.1"], {"X": 0, "Y": 0}, {"k": 1})
MANIFEST = """<omexManifest>
<content location="other.xml" format="http://identifiers.org/combine.specifications/sbml"/>
<content location="./m/model.xml" format="http://identifiers.org/combine.specifications/sbml"/>
<content location="./e/run.sedml" format="http://identifiers.org/combine.specifications/sed-ml" master="true"/>
</omexManifest>"""
SEDML = """<?xml version="1.0" encoding="UTF-8"?>
<sedML xmlns="http://sed-ml.org/sed-ml/level1/version3" level="1" version="3">
<listOfSimulations>
 <uniformTimeCourse id="course" initialTime="0" outputStartTime="1" outputEndTime="3" numberOfPoints="2">
  <algorithm kisaoID="{algorithm}"/></uniformTimeCourse></listOfSimulations>
<listOfModels>
 <model id="base" language="urn:sedml:language:sbml" source="../m/model.xml"/>
 <model id="changed" language="urn:sedml:language:sbml" source="#base"><listOfChanges>{changes}</listOfChanges></model>
</listOfModels>
<listOfTasks><task id="first" modelReference="changed" simulationReference="course"/>{tasks}</listOfTasks>
<listOfDataGenerators>{generators}</listOfDataGenerators>
</sedML>"""


def change(path, value):
    return f'<changeAttribute target="/sbml:sbml/sbml:model/{path}" newValue="{value}"/>'


def generator(name, variable, math="<ci>v</ci>"):
    return (
        f'<dataGenerator id="{name}"><listOfVariables><variable id="v" taskReference="first" {variable}/>'
        f'</listOfVariables><math xmlns="http://www.w3.org/1998/Math/MathML">{math}</math></dataGenerator>'
    )


X = """target="/sbml:sbml/sbml:model/sbml:listOfSpecies/sbml:species[@id='X']\""""
GENERATORS = generator("t", 'symbol="urn:sedml:symbol:time"') + generator("x", X)


def archive(folder, algorithm="KISAO:0000029", changes="", tasks="", generators=GENERATORS, sedml=SEDML):
    with zipfile.ZipFile(folder / "a.omex", "w") as packed:
        packed.writestr("manifest.xml", MANIFEST)
        packed.writestr("other.xml", "<sbml/>")
        packed.writestr("m/model.xml", MODEL)
        packed.writestr("e/run.sedml", sedml.format(**locals()))
    return folder / "a.omex"


def test_its_times_and_outputs_are_defaults_that_a_user_can_replace(tmp_path):
    doubled = generator("twice", X, "<apply><times/><cn>2</cn><ci>v</ci></apply>")
    model = sbmlsens.load(archive(tmp_path, generators=GENERATORS + doubled))
    simulation, mean = sbmlsens.simulate(model, samples=20_000, seed=SEED), -10 * np.expm1(-0.1 * np.arange(1, 4))
    means_agree(simulation, np.concatenate([mean, 2 * mean]))
    assert list(simulation.to_frame()["output"].unique()) == ["X", "2 * X"] and "1, 2, 3" in describe(model)
    assert sbmlsens.sensitivity(model, ["Y", "X"], samples=16).to_frame()["output"][0] == "Y"
    assert sbmlsens.sensitivity(model, times=7, samples=16).estimate.shape == (1, 2, 2)
    assert "libsedml" not in sys.modules


def test_its_changes_are_made_and_said(tmp_path):
    local = (
        "sbml:listOfReactions/sbml:reaction[@id='R2']/sbml:kineticLaw/sbml:listOfLocalParameters/sbml:localParameter"
    )
    changes = (
        change("sbml:listOfParameters/sbml:parameter[@id='k']/@value", 4)
        + change("sbml:listOfSpecies/sbml:species[@id='X']/@initialAmount", 30)
        + change(f"{local}[@id='d']/@value", 0.5)
    )
    with pytest.warns(SbmlsensWarning, match=r"k = 4, init\(X\) = 30, R2_d = 0.5"):
        simulation = sbmlsens.simulate(
            archive(tmp_path, changes=changes), 2, samples=20_000, values={"k": 5}, seed=SEED
        )
    means_agree(simulation, 10 + 20 / np.e)


def test_what_is_not_done_is_named(tmp_path):
    path = archive(
        tmp_path,
        algorithm="KISAO:0000019",
        changes=change("sbml:listOfParameters/sbml:parameter[@id='gone']/@value", 4),
        tasks='<task id="second" modelReference="base" simulationReference="course"/>',
        generators=GENERATORS + generator("peak", X, "<apply><max/><ci>v</ci></apply>"),
    )
    with pytest.warns(SbmlsensWarning, match=r"change to gone.*KISAO:0000019.*output peak.*tasks \(second\)"):
        assert len(sbmlsens.simulate(path, samples=2).to_frame()) == 3


def test_the_model_still_runs_without_the_extra_or_with_broken_sed_ml(tmp_path, monkeypatch):
    with pytest.warns(SbmlsensWarning, match="not used.*not well-formed"):
        sbmlsens.simulate(archive(tmp_path, sedml=SEDML[:-3]), 1)
    monkeypatch.setitem(sys.modules, "libsedml", None)
    with pytest.warns(SbmlsensWarning, match=r"not used.*sbmlsens\[sedml\]"):
        assert len(sbmlsens.simulate(archive(tmp_path), 1).to_frame()) == 2
    with pytest.warns(SbmlsensWarning, match="not used"), pytest.raises(SbmlsensError, match="No time"):
        sbmlsens.simulate(archive(tmp_path))


def reduced(term, over, task="first"):
    dimension = f'<listOfAppliedDimensions><appliedDimension target="{over}"/></listOfAppliedDimensions>'
    text = generator("g", f'{X} dimensionTerm="KISAO:{term:07d}"').replace('"first"', f'"{task}"')
    return text.replace("/></listOfVariables>", f">{dimension}</variable></listOfVariables>")


VERSION_4 = SEDML.replace("version3", "version4").replace('version="3"', 'version="4"').replace("Points", "Steps")


@pytest.mark.parametrize("written", [reduced(828, "first"), generator("g", X[:-1] + '/@initialAmount"')])
def test_a_maximum_over_time_or_an_initial_value_is_left_undone(tmp_path, written):
    with pytest.warns(SbmlsensWarning, match="Left undone: the output g"):
        sbmlsens.simulate(archive(tmp_path, generators=GENERATORS + written, sedml=VERSION_4), samples=16)


def test_a_standard_deviation_over_repeats_is_that_over_cells(tmp_path):
    repeats = """<repeatedTask id="many" range="n" resetModel="true">
    <listOfRanges><uniformRange id="n" start="1" end="9" numberOfSteps="8" type="linear"/></listOfRanges>
    <listOfSubTasks><subTask task="first" order="1"/></listOfSubTasks></repeatedTask>"""
    path = archive(tmp_path, tasks=repeats, generators=reduced(826, "many", "many"), sedml=VERSION_4)
    with pytest.warns(SbmlsensWarning, match="the other tasks"):
        means_agree(sbmlsens.simulate(path, samples=20_000, seed=SEED), np.sqrt(-10 * np.expm1(-0.1 * np.arange(1, 4))))


def scanning(name, inner, target, span, resets="true"):
    return f"""<repeatedTask id="{name}" range="r{name}" resetModel="{resets}">
    <listOfRanges>{span.replace("ID", f'id="r{name}"')}</listOfRanges>
    <listOfChanges><setValue modelReference="changed" range="r{name}" {target}>
    <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>r{name}</ci></math></setValue></listOfChanges>
    <listOfSubTasks><subTask task="{inner}" order="1"/></listOfSubTasks></repeatedTask>"""


K = """target="/sbml:sbml/sbml:model/sbml:listOfParameters/sbml:parameter[@id='k']\""""
LOGARITHMIC = '<uniformRange ID start="1" end="100" numberOfPoints="2" type="log"/>'


def test_nested_scans_make_a_grid_that_goes_with_the_files_times(tmp_path):
    listed = "<vectorRange ID><value>0</value><value>20</value></vectorRange>"
    tasks = scanning("inner", "first", K, LOGARITHMIC) + scanning("outer", "inner", X, listed)
    model = sbmlsens.load(archive(tmp_path, tasks=tasks, generators=GENERATORS.replace('"first"', '"outer"')))
    simulation = sbmlsens.simulate(model, seed=SEED)
    start, k, time = (simulation.to_frame()[column] for column in ("init(X)", "k", "time"))
    assert list(start[::9]) == [0, 20] and list(k[:9:3]) == [1, 10, 100]
    means_agree(simulation, 10 * k + (start - 10 * k) * np.exp(-0.1 * time))
    assert "k" not in sbmlsens.simulate(model, values={"k": 2}, samples=16).to_frame()
    with pytest.warns(SbmlsensWarning, match=r"scan of init\(X\), k is left out"):
        assert len(sbmlsens.simulate(model, 5, samples=16).to_frame()) == 1


def test_a_steady_state_is_run_and_a_scan_that_never_resets_is_not(tmp_path):
    steady = re.sub(r'<uniformTimeCourse id="course"[^>]*', '<steadyState id="course"', SEDML)
    tasks = scanning("sweep", "first", K, LOGARITHMIC, resets="false")
    path = archive(tmp_path, tasks=tasks, sedml=steady.replace("uniformTimeCourse", "steadyState"))
    with pytest.warns(SbmlsensWarning, match="the scan sweep, which starts each run where the last one ended"):
        means_agree(sbmlsens.simulate(path, seed=SEED), 10)
