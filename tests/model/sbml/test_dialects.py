"""Files as other tools write them mean what their authors meant, and a run says so."""

import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from tests import build
from tests.model.sbml.test_laws import dimer_mean, said
from tests.support import SEED, means_agree

pytestmark = pytest.mark.quick

DIMER = (["2 A -> B; k*A^2"], {"A": 6, "B": 0}, {"k": 0.1})


def bioscrape(reactions, species, parameters, annotations, name="bioscrape_generated_model_1", **more):
    document = build.document(reactions, species, parameters, compartment=1e-6, concentrations=True, name=name, **more)
    for reaction, text in zip(document.getModel().getListOfReactions(), annotations, strict=False):
        reaction.setAnnotation(f"<annotation><BioscrapeAnnotation>{text}</BioscrapeAnnotation></annotation>")
    return document


def gillespy2(reactions, species, parameters, volume=1):
    document = build.document(reactions, species, parameters, compartment=volume, name="")
    for element in document.getModel().getListOfSpecies():
        element.setHasOnlySubstanceUnits(False)
        element.setSubstanceUnits("mole")
    return build.libsbml.writeSBMLToString(document).replace('"cell"', '"vol"').replace(" cell ", " vol ")


def signed(text, tool):
    return text.replace("<sbml ", f"<!-- Created by {tool} --><sbml ")


def simulated(source, time, outputs, warning, **options):
    with pytest.warns(SbmlsensWarning, match=warning):
        return sbmlsens.simulate(source, time, outputs, 30_000, seed=SEED, **options)


@pytest.mark.parametrize("name", ["bioscrape_generated_model_1", "biocrnpyler_2"])
@pytest.mark.parametrize("start", [0, 20])
def test_bioscrape_ignores_its_compartment(name, start):
    document = bioscrape(["-> X; k", "X -> ; d*X"], {"X": start}, {"k": 10, "d": 1}, [], name)
    means_agree(simulated(document, 2, "X", "ignore compartments.*--dialect sbml"), 10 + (start - 10) * np.exp(-2))
    assert sbmlsens.load(document, system_size=1e6, dialect="sbml").propensities()["R1"] == 1e7


def test_bioscrapes_annotations_give_its_laws():
    annotations = [
        "<PropensityType> type=hillpositive k=k K=K n=h s1=A</PropensityType>",
        "<PropensityType> type=proportionalhillnegative k=k K=4.0 n=h s1=A d=A</PropensityType>",
        "<PropensityType> type=massaction k=k</PropensityType>",
        "<PropensityType> type=general rate=k*A^2</PropensityType>",
    ]
    reactions = ["-> X; k*A^n/(A^h + K)", "-> X; k*A/(A^h + 4)", "2 A -> ; k*A^2", "2 A -> ; k*A^2", "-> X; volume*t"]
    model = sbmlsens.load(bioscrape(reactions, {"A": 6, "X": 0}, {"k": 2, "K": 3, "h": 2}, annotations))
    assert model.propensities(time=7).tolist() == pytest.approx([1.6, 12 / 3.25, 60, 72, 7])
    assert "from bioscrape's annotation" in said(model) and "--no-combinatorial" in said(model)


def test_bioscrapes_rule_at_the_start():
    document = bioscrape(["-> X; y"], {"X": 2}, {"y": 0}, [], rules={"y": "X + 1"})
    rule = "<BioscrapeAnnotation><BioscrapeRule> rule_frequency=start</BioscrapeRule></BioscrapeAnnotation>"
    document.getModel().getRule(0).setAnnotation(f"<annotation>{rule}</annotation>")
    assert sbmlsens.load(document).propensities({"X": 9}).item() == 3


@pytest.mark.parametrize("law", ["fixed delay=tau", "gaussian mean=tau std=1e-3", "gamma k=2e6 theta=1e-6"])
def test_bioscrapes_delay_keeps_a_gene_busy(law):
    def loaded(reactants):
        delay = f"<DelayType> type={law} reactants={reactants} products=G,X,X</DelayType>"
        return sbmlsens.load(bioscrape(["G -> Y; 1e6*G"], {"G": 1, "X": 0, "Y": 0}, {"tau": 2}, [delay]))

    found = simulated(loaded(""), [1, 5], ["G", "X", "Y"], "ignore compartments").to_frame()
    assert found.sort_values(["time", "output"])["mean"].tolist() == [0, 0, 1, 0, 4, 3]
    with pytest.raises(SbmlsensError, match="'R1' takes reactants after a delay"):
        loaded("Y")


def test_gillespy2s_laws_are_propensities_in_counts():
    text = gillespy2(["A <-> B; k*A"], {"A": 30, "B": 0}, {"k": 0.5}, volume=10)
    means_agree(simulated(text, 1, ["count(A)", "A"], "in counts.*--dialect sbml"), [30 * np.exp(-0.5)] * 2)
    means_agree(sbmlsens.simulate(text, 1, "count(A)", 30_000, seed=SEED, dialect="sbml"), 30 * np.exp(-0.05))
    plain = sbmlsens.load(gillespy2(["<-> G; u - w*G", "G <-> ; G"], {"G": 0}, {"u": 2, "w": 1}))
    assert list(plain.stoichiometry) == ["R1", "R2"] and not said(plain)
    assert "natural logarithm" in said(gillespy2(["<-> G; log(2 + G)"], {"G": 0}, {}))


@pytest.mark.parametrize("tool", ["PySB", "BioNetGen"])
def test_rule_based_tools_count_the_pairs(tool):
    text = signed(build.sbml(*DIMER), "BioNetGen 2.9.3")
    if tool == "PySB":
        text = build.sbml(["__s0 + __s0 -> __s1; k*__s0^2"], {"__s0": 6, "__s1": 0}, {"k": 0.1})
    means_agree(simulated(text, 1, "__s0" if tool == "PySB" else "A", f"{tool}.*--no-combinatorial"), dimer_mean())
    assert sbmlsens.load(text, combinatorial=False).propensities().item() == pytest.approx(3.6)


def test_bionetgens_initial_values_and_observables_are_counts():
    parameters = {"k": 3, "A0": 6, "free": None}
    more = {"initial": {"A": "A0"}, "rules": {"free": "A"}, "compartment": 2, "concentrations": True}
    text = signed(build.sbml(["A + B -> ; k*A*B*cell", "A -> ; A"], {"A": 0, "B": 2}, parameters, **more), "BioNetGen")
    model = sbmlsens.load(text)
    assert model.propensities().tolist() == [3 * 6 * 4 / 2, 3]
    means_agree(simulated(model, 0, ["free", "count(A)"], "whatever the volume"), [6, 6])


@pytest.mark.parametrize("mark", ["COPASI", "SimBiology"])
def test_a_file_that_may_only_have_passed_through_a_tool_gets_a_warning(mark):
    text = signed(build.sbml(*DIMER), "COPASI version 4")
    if mark == "SimBiology":
        text = build.sbml(*DIMER).replace("<model ", '<annotation><SimBiology xmlns="urn:x"/></annotation><model ')
    model = sbmlsens.load(text)
    assert model.propensities().item() == pytest.approx(3.6)
    assert mark in said(model) and "--combinatorial" in said(model)
    assert not said(text, system_size=1000) and "kept as written" not in said(text, combinatorial=False)
    means_agree(sbmlsens.simulate(model, 1, "A", 30_000, seed=SEED, combinatorial=True), dimer_mean())


def test_ibiosims_draws_are_not_taken_for_their_means():
    events = [{"when": "time >= 1", "set": {"X": "draw(0, 10)"}}]
    text = build.sbml(["X -> ; 0"], {"X": 0}, functions={"draw": "lambda(a, b, (a + b)/2)"}, events=events)
    document = build.libsbml.readSBMLFromString(text.replace("draw", "uniform"))
    document.getModel().setMetaId("iBioSim1")
    means_agree(sbmlsens.simulate(document, 2, "var(X)", 20_000, seed=SEED), 8.5)
    assert sbmlsens.simulate(document, 2, dialect="sbml").to_frame()[["mean", "sd"]].iloc[0].tolist() == [5, 0]
    document.getModel().removeEvent(0)
    document.getModel().createConstraint().setMath(build.math("X < 3"))
    assert "constraints fails" in said(document)


def test_an_unknown_dialect():
    with pytest.raises(SbmlsensError, match="Did you mean 'copasi'"):
        sbmlsens.load(build.sbml(*DIMER), dialect="copsi")
