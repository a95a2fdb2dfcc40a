"""Parameters whose value a file writes as arithmetic on numbers."""

import pytest

import sbmlsens
from tests import build
from tests.master import birth_death
from tests.support import agrees

REACTIONS = ["-> S; k", "S -> ; theta*S"]


@pytest.mark.parametrize("how", ["rules", "initial"])
def test_they_are_the_parameters_of_a_model_that_has_no_others(how):
    model = build.model(REACTIONS, {"S": 0}, {"k": None, "theta": None}, **{how: {"k": "2*5", "theta": "1/2^2"}})
    assert model.parameters[["k", "theta"]].tolist() == [10, 0.25]
    assert any("numbers alone" in note for note in model.notes)
    agrees(sbmlsens.sensitivity(model, "S", 3, method="fsp"), birth_death(10, 0.25, [3]))


def test_beside_other_parameters_they_stay_computed_until_one_is_set():
    text = build.sbml(REACTIONS, {"S": 0}, {"k": 10, "theta": None}, rules={"theta": "1/4"})
    assert sbmlsens.sensitivity(text, "S", 3, method="fsp").to_frame()["parameter"].tolist() == ["k"]
    found = sbmlsens.sensitivity(text, "S", 3, values={"theta": 0.5}, method="fsp")
    agrees(found, birth_death(10, 0.5, [3]))
