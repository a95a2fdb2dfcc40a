"""Models that live in another simulator."""

from pathlib import Path

import basico
import numpy as np
import pytest
import roadrunner

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from tests import build
from tests.model.sbml.test_laws import dimer_mean
from tests.support import GENE, SEED, means_agree, same_as_gene

TEXT = Path(GENE).read_text()


def test_roadrunner_gives_its_current_values():
    runner = roadrunner.RoadRunner(TEXT)
    runner["k_R"], runner["M"] = 2.0, 3.0
    before = runner.getCurrentSBML()
    same_as_gene(runner, k_R=2.0, **{"init(M)": 3})
    assert runner.getCurrentSBML() == before


def test_a_copasi_model():
    model = basico.load_model(GENE)
    basico.set_parameters("k_R", initial_value=2.0, model=model)
    before = model.saveModelToString().split("<Model ")[1].split("</Model>")[0]
    same_as_gene(model, k_R=2.0)
    assert (
        model.saveModelToString().split("<Model ")[1].split("</Model>")[0] == before
        and basico.get_current_model() is model
    )


def test_roadrunner_keeps_the_initial_assignments_that_still_hold():
    parameters = {"kon": 1, "Kd": 2, "koff": None}
    text = build.sbml(["A -> B; kon*A", "B -> A; koff*B"], {"A": 30, "B": 0}, parameters, initial={"koff": "Kd*kon"})
    runner = roadrunner.RoadRunner(text)
    assert sbmlsens.sensitivity(runner, "B", 10, method="fsp").estimate.ravel() == pytest.approx([0, -10 / 3], abs=1e-6)
    runner["koff"] = 5
    with pytest.warns(SbmlsensWarning, match="koff is not what its initial assignment gives"):
        means_agree(sbmlsens.simulate(runner, 10, "B", 20_000, seed=SEED), 5)


def copasi_dimer(unit, volume, concentration, rate):
    model = basico.new_model(name="dimer", quantity_unit=unit)
    basico.add_compartment("cell", volume)
    basico.add_reaction("R", "2 A -> B")
    basico.set_reaction_parameters("(R).k1", value=rate)
    basico.set_species("A", initial_concentration=concentration)
    basico.set_species("B", initial_concentration=0)
    return model


@pytest.mark.parametrize(("unit", "molecules"), [("#", 1), ("mol", 6.02214076e23)])
def test_a_copasi_model_or_file_means_what_copasi_simulates(unit, molecules, tmp_path):
    model = copasi_dimer(unit, 1 / molecules, 6, 0.1)
    basico.save_model(str(tmp_path / "dimer.cps"), model=model)
    for source in (model, tmp_path / "dimer.cps"):
        with pytest.warns(SbmlsensWarning, match="COPASI"):
            means_agree(sbmlsens.simulate(source, 1, "count(A)", 30_000, seed=SEED), dimer_mean())


def test_a_copasi_model_in_moles_is_not_blown_up_to_avogadros_number():
    assert sbmlsens.load(copasi_dimer("mmol", 1, 60, 0.1)).initial_state["A"] == 60


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<COPASI><Model", "not well-formed"),
        ("<COPASI/>", "COPASI|nothing jumps"),
        ("<!DOCTYPE a><COPASI/>", "DOCTYPE"),
    ],
)
def test_a_bad_copasi_file(text, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.load(text)


@pytest.mark.filterwarnings("ignore::sbmlsens.SbmlsensWarning")
def test_a_copasi_model_starts_at_its_initial_time(tmp_path):
    model = basico.new_model(name="late", quantity_unit="#")
    basico.add_reaction("R", "X -> ")
    basico.set_species("X", initial_concentration=100)
    basico.add_event("dose", "Time > 5", [("[X]", "[X] + 100")])
    model.getModel().setInitialTime(4)
    basico.save_model(str(tmp_path / "late.cps"), model=model)
    loaded = sbmlsens.load(tmp_path / "late.cps")
    simulation = sbmlsens.simulate(loaded, [4, 6], ["X", "time"], 4000, seed=SEED)
    means_agree(simulation, [100, 100 * (np.exp(-0.2) + np.exp(-0.1)), 4, 6])
    with pytest.raises(SbmlsensError, match="starts at time 4"):
        sbmlsens.simulate(loaded, 3)
