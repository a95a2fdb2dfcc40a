"""What `inspect` says, and in what order."""

import re

import pytest

import sbmlsens
from sbmlsens.analysis.inspection import describe
from tests import build
from tests.support import MODELS

pytestmark = pytest.mark.quick


def paragraph(text):
    return " ".join(text.split())


def test_what_needs_attention_comes_first_and_laws_on_request():
    model = sbmlsens.load(MODELS / "drug_binding.xml", system_size=400)
    text = describe(model)
    titles = [line for line in text.splitlines() if line and not line.startswith(" ")]
    assert titles[1:4] == ["Sizes", "The cost of a path", "Other readings"]
    assert "is 200 molecules at time 0. For molecules write count(D)" in paragraph(text)
    assert max(map(len, text.splitlines())) <= 80 and "rate =" not in text
    laws = describe(model, with_laws=True)
    assert "rate =" in laws and "d/d" not in laws and "d/d koff = C" in describe(model, with_derivatives=True)


@pytest.mark.filterwarnings("ignore::sbmlsens.errors.SbmlsensWarning")
def test_readings_and_obstacles_lead():
    reactions = ["<-> X; N - X", "X -> ; X", "-> Y; delay(X, 1)", "-> Z; piecewise(1, X > limit, 0)"]
    text = describe(build.model(reactions, {"X": 0, "Y": 0, "Z": 0}, {"N": 10, "limit": 3}))
    readings, obstacles = map(paragraph, text.split("\n\n")[1:3])
    assert readings.startswith("Readings that change") and "--split" in readings
    assert obstacles.startswith("Obstacles") and "delay" in obstacles and "No sensitivity to limit" in obstacles


@pytest.mark.parametrize(("rate", "is_guess"), [(50, False), (1e9, True)])
def test_the_cost_of_a_path(rate, is_guess):
    text = paragraph(describe(build.model(["-> X; k"], {"X": 0}, {"k": rate}), times=["20"]))
    firings = float(re.search(r"To time 20: about (\S+) firings", text)[1].replace(",", ""))
    assert firings == pytest.approx(20 * rate, rel=0.1)
    assert ("at its pace" in text) == ("method fast" in text) == is_guess


def test_a_path_that_fails_is_reported():
    assert "A path fails" in describe(build.model(["-> X; sqrt(3 - X) + 1"], {"X": 0}))
