"""Run files from people's own tools, and compare their means with another simulator's stochastic runs.

python -m benchmarks.exported [--write] [NAME...]
"""

import argparse
import multiprocessing
import os
import warnings
from multiprocessing import get_context
from tempfile import TemporaryDirectory

import basico
import libsbml
import numpy as np
import roadrunner

import sbmlsens
from benchmarks.common import exported, markdown, publish
from sbmlsens.model.sbml import Editor
from sbmlsens.support.text import significant

TOO_LARGE = ("cat_BCR.xml", "cat_egfr_net.xml", "cat_multisite2.xml")
PATIENCE = 90  # seconds for one file
OUR_PATHS, THEIR_PATHS = 4000, 400
FIRINGS, LATEST = 3000, 3000.0  # a file is run until a path has so many firings, or until this time


def horizon(model: sbmlsens.Model) -> float:
    time = 3e-4
    while time < LATEST and sbmlsens.simulate(model, time, samples=16, seed=1).run["steps"] < 16 * FIRINGS:
        time = significant(10 * time, 1)
    return time


def plain_sbml(model: sbmlsens.Model) -> str:
    """Return the file in items, without the slips that the others cannot read, and with bioscrape's own size."""
    editor = Editor(model._study.source)
    if any("bioscrape" in note for note in model.notes):
        editor.model.getCompartment(0).setSize(1)
    editor.model.getListOfConstraints().clear()
    editor.model.setSubstanceUnits("item")
    editor.model.setExtentUnits("item")
    for species in editor.model.getListOfSpecies():
        species.unsetSubstanceUnits()
    return libsbml.writeSBMLToString(editor.model.getSBMLDocument())


def by_copasi(text: str, model: sbmlsens.Model, species: list[str], time: float) -> np.ndarray:
    """Return the final counts (path, species), with as many molecules in a unit as `model` has."""
    theirs = basico.load_model_from_string(text)
    theirs.getModel().convert2NonReversible()
    if model.system_size == 1 and basico.get_model_units(model=theirs)["quantity_unit"] != "#":
        start = basico.get_species(model=theirs)["initial_concentration"]
        basico.set_model_unit(quantity_unit="#", model=theirs)
        for name, value in start.items():
            basico.set_species(name, exact=True, initial_concentration=value, model=theirs)
    options = {"method": "directMethod", "intervals": 1, "start_time": 0, "use_numbers": True, "model": theirs}
    runs = (basico.run_time_course(time, seed=seed, use_seed=True, **options) for seed in range(THEIR_PATHS))
    return np.array([run[species].iloc[-1] for run in runs])


def by_roadrunner(text: str, species: list[str], time: float) -> np.ndarray:
    runner = roadrunner.RoadRunner(text)
    runner.setIntegrator("gillespie")
    runner.integrator.seed, runner.integrator.variable_step_size = 1, False
    ends = []
    for _ in range(THEIR_PATHS):
        runner.resetAll()
        ends.append(runner.simulate(0, time, 301, species)[-1])  # it looks at events only when it stops
    return np.array(ends)


def compare(name: str, data: bytes) -> tuple[str, ...]:
    try:
        model = sbmlsens.load(data)
    except sbmlsens.SbmlsensError as error:
        return name, "", "", "refused: " + str(error).splitlines()[-1].strip(" -").split(", which")[0], ""
    time, species = horizon(model), [variable.id for variable in model._network.variables if variable.whole]
    outputs = [f"count({one})" for one in species]
    ours = sbmlsens.simulate(model, time, outputs, OUR_PATHS, seed=1).to_frame()
    rows = sbmlsens.sensitivity(model, outputs[-1], time, samples=256, seed=1).to_frame()
    estimated = f"{rows['estimate'].notna().sum()} of {len(rows)}"
    if model._network.chances():
        return name, f"{time:g}", estimated, "none: the others take its draws for their means", ""
    # libroadrunner's Gillespie method does not return from an event with a delay.
    is_copasi = name.endswith(".cps") or any(event.delay is not None for event in model._network.events)
    text = data.decode() if name.endswith(".cps") else plain_sbml(model)
    theirs = by_copasi(text, model, species, time) if is_copasi else by_roadrunner(text, species, time)
    # A count that neither run saw move may still do so on one path.
    error = np.sqrt(
        ours["stderr"] ** 2 + np.maximum(theirs.var(axis=0), ours["sd"] ** 2) / THEIR_PATHS + THEIR_PATHS**-2
    )
    gap = (np.abs(ours["mean"] - theirs.mean(axis=0)) / error).max()
    return name, f"{time:g}", estimated, "COPASI" if is_copasi else "libroadrunner", f"{gap:.1f} of {len(species)}"


def in_time(name: str, data: bytes) -> tuple[str, ...]:
    """Compare in a process that can be ended, and in a folder of its own, as COPASI writes reports."""
    with TemporaryDirectory() as folder, get_context("fork").Pool(1, os.chdir, [folder]) as pool:
        try:
            return pool.apply_async(compare, (name, data)).get(PATIENCE)
        except multiprocessing.TimeoutError:
            return name, "", "", f"not compared in {PATIENCE} s", ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)  # it says on every path that events are inexact
    rows = []
    for name, data in exported().items():
        if name in options.names or not (options.names or name in TOO_LARGE):
            rows.append(in_time(name, data))
            print(*rows[-1], flush=True)
    header = (
        "file",
        "time",
        "parameters estimated",
        "compared with",
        "largest gap in standard errors, of so many species",
    )
    publish("validation.md", "exported", markdown(header, rows), options.write)


if __name__ == "__main__":
    main()
