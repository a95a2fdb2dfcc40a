"""Names stand for ids, and a likely slip gets a word."""

import numpy as np
import pytest
from matplotlib import pyplot

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.analysis.inspection import describe
from tests import build
from tests.support import BIRTH_DEATH, MODELS, SEED

pytestmark = pytest.mark.quick

OPAQUE = "mw88609092_a820_4312_9f44_7089240fc041"


@pytest.fixture(scope="module")
def named():
    species = {OPAQUE: 20, "s2": 4, "s3": 0, "s4": 0}
    document = build.document([f"{OPAQUE} -> ; p1*{OPAQUE}", "s2 -> s3 + s4; k*s2; k=2"], species, {"p1": 0.5, "b": 1})
    names = {OPAQUE: "GFP", "s2": "protein lacI", "s3": "twin", "s4": "twin", "p1": "kdeg", "b": "s2", "R2": "split"}
    for id_, name in names.items():
        document.getModel().getElementBySId(id_).setName(name)
    return sbmlsens.load(document)


def test_names_work_wherever_ids_do(named):
    outputs = ["GFP", "count(GFP)*2", "protein lacI", '"protein lacI" + s2']
    values = {"kdeg": 1, "init(GFP)": 10, "k": 1}
    table = sbmlsens.sensitivity(named, outputs, 1, ["kdeg", "init(protein lacI)"], values, "fsp").to_frame()
    assert list(table["parameter"][:2]) == ["kdeg", "init(protein lacI)"]
    assert table["estimate"].to_numpy() == pytest.approx(np.array([-10, 0, -20, 0, 0, 1, 0, 2]) / np.e, abs=1e-6)
    assert named.propensities({"GFP": 4})["R1"] == 2


def test_a_name_that_is_shared_or_mistyped(named):
    for output, message in (("twin", "Use the id of one: s3, s4"), ("GPF", "Did you mean 'GFP'"), ('"x y"', "'x y'")):
        with pytest.raises(SbmlsensError, match=message):
            sbmlsens.simulate(named, 1, output)


def test_opaque_ids_are_shown_by_name_and_kept_in_the_data(named, tmp_path):
    result = sbmlsens.sensitivity(named, times=1, samples=100)
    result.save(tmp_path / "a.json")
    for text in (repr(sbmlsens.Result.load(tmp_path / "a.json")), result._repr_html_(), describe(named)):
        assert "GFP" in text and "protein lacI (s2)" in text and OPAQUE not in text
    assert result.plot(OPAQUE).axes[0].get_title("left").startswith("GFP")
    assert result.to_frame()["output"][0] == OPAQUE
    pyplot.close("all")


def test_the_functions_take_the_options_of_load():
    path = MODELS / "drug_binding.xml"
    for model in (path, sbmlsens.load(path, system_size=4000)):
        assert sbmlsens.simulate(model, 0, "count(R)", system_size=400).to_frame()["mean"][0] == 50
        assert sbmlsens.sensitivity(model, "C", 1, samples=16, system_size=400).run["system_size"] == 400


def test_a_value_that_changes_nothing():
    text = build.sbml(["A -> ; k*A"], {"A": 100}, {"A0": 100, "k": 0.5})
    with pytest.warns(SbmlsensWarning, match="Setting A0 changes nothing"):
        sbmlsens.load(text, {"A0": 5, "k": 1})
    for model in (text, sbmlsens.load(text)):
        with pytest.warns(SbmlsensWarning, match="Setting A0 changes nothing"):
            sbmlsens.simulate(model, 1, values={"A0": 5})
        sbmlsens.simulate(model, 1, "A/A0", values={"A0": 5})
        sbmlsens.simulate(model, 1, values={"A0": 100})


@pytest.mark.filterwarnings("ignore:.*(below zero|turned negative)")
@pytest.mark.parametrize("name", ["k", "theta"])
def test_a_rate_that_is_negative_from_the_start(name):
    with pytest.warns(SbmlsensWarning, match="negative from the start"):
        sbmlsens.simulate(BIRTH_DEATH, 0.1, values={name: -10})


@pytest.mark.parametrize("output", ["max(S)", "2*min(S)"])
def test_the_extreme_of_one_value_is_refused(output):
    with pytest.raises(SbmlsensError, match="does not look along a path"):
        sbmlsens.simulate(BIRTH_DEATH, 1, output)


def test_an_event_that_no_path_met_has_a_standard_error_and_a_certain_value_has_none():
    events = [{"when": "time > 1", "set": {"a": "1"}}]
    reactions = ["-> X; 10", "X -> ; X", "E -> F; E"]
    model = build.model(reactions, {"X": 0, "E": 3, "F": 0}, {"a": 0}, events=events)
    table = sbmlsens.simulate(model, [5, 0], ["X >= 36", "E + F", "a"], seed=SEED).to_frame()
    assert not table["sd"].any()
    assert table["stderr"].tolist() == pytest.approx([2**0.5 / 1000, 0, 0, 0, 0, 0])
