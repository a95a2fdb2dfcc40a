"""How bursts and delays are read."""

import libsbml
import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensError
from sbmlsens.cli import main
from tests import build
from tests.support import BIRTH_DEATH, SEED, agrees, means_agree

GENE = ["make: G -> G + X; k*G", "X -> ; X"], {"G": 1, "X": 0}, {"k": 2.0}


def with_drawn_stoichiometry(formula, level):
    document = build.document(GENE[0], GENE[1], GENE[2] | {"b": 3.0}, level=level)
    product = document.getModel().getReaction("make").getProduct("X")
    if level[0] == 2:
        product.createStoichiometryMath().setMath(build.math(formula))
    else:
        product.setId("n")
        product.setConstant(False)
        rule = document.getModel().createAssignmentRule()
        rule.setVariable("n")
        rule.setMath(build.math(formula))
    return libsbml.writeSBMLToString(document)


@pytest.mark.parametrize(("formula", "level"), [("geometric(b)", (2, 4)), ("1 + poisson(b)", (3, 2))])
def test_a_stoichiometry_that_is_a_draw_is_a_burst(formula, level):
    asked = sbmlsens.load(build.sbml(*GENE), {"b": 3.0}, bursts={"make": formula})
    models = asked, with_drawn_stoichiometry(formula, level)
    first, second = (sbmlsens.sensitivity(model, "X == 2", 1, ["k", "b"], method="fsp").estimate for model in models)
    np.testing.assert_allclose(first, second, rtol=1e-9)


def test_antimony_knows_the_geometric_draw():
    means_agree(sbmlsens.simulate("J: => n X; 2; X = 0; n := geometric(b); b = 3", 2, "X", 10_000, seed=SEED), 12)


def test_a_catalyst_stays_and_a_fixed_size_is_a_stoichiometry():
    model = sbmlsens.load(build.sbml(*GENE), {"n": 3}, bursts={"make": "n"}, delays={"make": 1})
    assert model.stoichiometry["make"].to_dict() == {"G": 0, "X": 3}
    assert any("both sides" in note for note in model.notes)
    simulation = sbmlsens.simulate(model, 2, ["G", "X"], values={"n": 5}, samples=10_000, seed=SEED)
    means_agree(simulation, [1, 10 * (1 - np.exp(-1))])


def test_options_add_up_and_work_in_any_function():
    model = sbmlsens.load(build.sbml(*GENE), {"b": 3}, bursts={"make": "geometric(b)"})
    assert sbmlsens.load(model, {"tau": 1}, delays={"make": "tau"}).parameters.to_dict() == {"k": 2, "b": 3, "tau": 1}
    found = sbmlsens.simulate(build.sbml(*GENE), 50, "X", values={"b": 3}, bursts={"make": "poisson(b)"}, method="lna")
    assert found.to_frame()["mean"].item() == pytest.approx(6)


def test_a_checkpoint_is_refused_for_another_burst(tmp_path):
    options = {"values": {"b": 3}, "samples": 200, "checkpoint": tmp_path / "run"}
    sbmlsens.sensitivity(build.sbml(*GENE), "X", 1, bursts={"make": "geometric(b)"}, **options)
    with pytest.raises(SbmlsensError, match="another reading"):
        sbmlsens.sensitivity(build.sbml(*GENE), "X", 1, bursts={"make": "poisson(b)"}, **options)


def test_geometric_is_a_draw_in_events_and_at_the_start():
    events = [{"when": "time >= 1", "set": {"X": "X + geometric(b)"}}]
    model = build.model(["X -> ; 0*X"], {"X": 0}, {"a": 1.0, "b": 2.0}, initial={"X": "geometric(a)"}, events=events)
    result = sbmlsens.sensitivity(model, "X == 0", 2, ["a", "b"], samples=100_000, seed=SEED)
    agrees(result, [[-1 / 12], [-1 / 18]], sharp=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bursts": "geometric(b)"}, "Give a formula by reaction"),
        ({"bursts": {"mak": "geometric(k)"}}, "no reaction.*make"),
        ({"bursts": {"make": "geometric(k"}}, "In bursts, the formula for 'make' is not a formula"),
        ({"bursts": {"make": "geometric(b)"}}, "'b' is unset"),
        ({"bursts": {"make": "gamma(k, 1)"}}, "not whole"),
        ({"bursts": {"make": "poisson(k)^2"}}, "no multiple of its draw"),
        ({"bursts": {"make": "poisson(k)/3"}}, "no fixed whole number"),
        ({"bursts": {"make": "poisson(k) + poisson(k)"}}, "several draws"),
        ({"bursts": {"R2": "poisson(k)"}}, "makes no more of any species"),
        ({"delays": {"R2": "k"}}, "makes no more of any species"),
        ({"delays": {"make": "normal(1, 1, 0, 2)"}}, "cuts off a draw"),
        ({"delays": {"make": "-k"}}, "negative or undefined"),
    ],
)
def test_what_cannot_be_read_is_refused(options, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.simulate(build.sbml(*GENE), 1, "X", **options)


def test_inspect_shows_both(capsys):
    reaction = sbmlsens.load(BIRTH_DEATH).stoichiometry.columns[0]
    flags = ["--bursts", f"{reaction}=1 + geometric(b)", "--delays", f"{reaction}=tau"]
    assert main(["inspect", BIRTH_DEATH, *flags, "--set", "b=3", "--set", "tau=2", "--laws"]) == 0
    shown = capsys.readouterr().out
    assert "times 1 + geometric(b)" in shown and "after a delay of tau: the burst" in shown
    assert "it sets a delay" in shown and "it sets the size of a burst" in shown
