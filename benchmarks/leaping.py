"""The cost of a leaping path beside the tau-leaping of COPASI and GillesPy2, at equal error.

python -m benchmarks.leaping [--write]

Each tool goes down its list of tolerances, and is timed at the first that gives the exact mean and standard deviation
closely enough. All read the same file, which holds plain laws in molecule counts.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import libsbml
import numpy as np

import sbmlsens
from benchmarks import peers
from benchmarks.common import MODELS, biomodels, markdown, publish_measured
from sbmlsens.analysis.study import all_checked
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.leaping.engine import leaping
from sbmlsens.engines.leaping.layout import Fineness, LeapLayout
from sbmlsens.engines.leaping.real_counts import for_real_counts
from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Watch
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.starting import starting_values
from sbmlsens.model.sbml import format_formula

ERROR_IN_MEAN = 0.01  # of the mean
ERROR_IN_SD = 0.1  # of the standard deviation; the mean may be wrong by this much too
EXACT_PATHS = 4000
PATHS = 2000  # their sampling error is about a quarter of what is allowed
FIRST_PATHS = 200  # after which a tolerance is dropped if its errors are far too large
FAR_TOO_LARGE = 3  # times what is allowed
MOST_SECONDS = 3.0  # for the paths of one tolerance
PATIENCE = 7  # seconds of CPU, after which a tolerance is given up
TOLERANCES = (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
LEAPS = (1, 2, 4, 8, 16, 32)


class Case(NamedTuple):
    name: str
    source: Path | int  # a file, or a number in BioModels
    values: dict[str, float]
    output: str
    horizon: float


ENZYME = MODELS / "michaelis_menten.xml"
CASES = [
    Case("gene_expression, 1,000 genes", MODELS / "gene_expression.xml", {"k_R": 600}, "P", 20),
    Case("michaelis_menten, 100 times as large", ENZYME, {"init(S)": 30100, "init(E)": 12000, "k1": 1.66e-5}, "P", 30),
    Case("michaelis_menten, stiff", ENZYME, {"init(S)": 3010, "init(E)": 1200, "k1": 0.005, "k2": 30}, "P", 10),
    Case("BioModels 12", 12, {}, "PZ", 100),
]


class Measurement(NamedTuple):
    tolerance: float
    seconds: float  # a path
    values: np.ndarray


def write_plain(case: Case, path: Path) -> None:
    """Write the model with numbers in its laws and no rules, since GillesPy2's compiled solvers take none."""
    source = biomodels([case.source])[case.source].decode() if isinstance(case.source, int) else case.source
    model = sbmlsens.load(source, case.values)
    checked = all_checked(model, case.output, case.horizon, None)[0]
    network = checked.network
    known = starting_values(network, checked.inputs)
    numbers = {given.symbol: ex.number(known[given.symbol]) for given in network.inputs if np.isfinite(given.value)}

    document = libsbml.SBMLDocument(2, 4)
    plain = document.createModel("plain")
    cell = plain.createCompartment()
    cell.setId("cell")
    cell.setSize(1)
    for variable in network.variables:
        species = plain.createSpecies()
        species.setId(variable.id)
        species.setCompartment("cell")
        species.setInitialAmount(float(model.initial_state[variable.id]))
        species.setHasOnlySubstanceUnits(True)
    for channel in network.channels:
        reaction, law, jump = plain.createReaction(), ex.substitute(channel.law, numbers), dict(channel.jump)
        reaction.setId(channel.id)
        reaction.setReversible(False)
        for i, variable in enumerate(network.variables):
            if i in jump:
                reference = reaction.createProduct() if jump[i] > 0 else reaction.createReactant()
                reference.setSpecies(variable.id)
                reference.setStoichiometry(abs(jump[i]))
            elif variable.symbol in law.free_symbols:
                reaction.createModifier().setSpecies(variable.id)
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(format_formula(law, network)))
    libsbml.writeSBMLToFile(document, str(path))


def process_of(path: str, output: str, horizon: float) -> Process:
    checked = all_checked(sbmlsens.load(path), output, horizon, None)[0]
    return Translation(checked.network, checked.outputs, [checked.inputs]).process(smooth=True)


def own_paths(simulator: Simulator) -> peers.Paths:
    seeds = count(1)

    def run(number: int) -> list[float]:
        paths = simulator.start(sample_streams(next(seeds), (), 0, number), Watch())
        paths.advance(simulator.horizon)
        return paths.outputs(simulator.horizon)[0].tolist()

    run(1)  # compiles
    return run


def own_leaping(path: str, output: str, horizon: float) -> Callable[[int], peers.Paths]:
    layout = LeapLayout(for_real_counts(process_of(path, output, horizon), whole_outputs=True), sides=1)
    return lambda leaps: own_paths(leaping(layout, Fineness(leaps), horizon))


def cpu_seconds() -> float:
    """GillesPy2 runs its paths in a child process."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(paths: peers.Paths, number: int) -> tuple[float, np.ndarray]:
    """Return the seconds a path, and the outputs."""
    started = cpu_seconds()
    values = paths(number)
    return (cpu_seconds() - started) / number, np.array(values)


def excess(values: np.ndarray, exact: np.ndarray) -> float:
    """Return the larger of the two errors, over what is allowed."""
    in_sd = ERROR_IN_SD * exact.std()
    in_mean = max(ERROR_IN_MEAN * exact.mean(), in_sd)
    return max(abs(values.mean() - exact.mean()) / in_mean, abs(values.std() - exact.std()) / in_sd)


def measure(paths_at: Callable, tolerance: float, exact: np.ndarray, answer: Connection) -> None:
    """Send a measurement if the tolerance is close enough. A rare path of a peer never ends, so the CPU is limited."""
    resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE, PATIENCE))
    paths = paths_at(tolerance)
    seconds, values = timed(paths, FIRST_PATHS)
    if not excess(values, exact) <= FAR_TOO_LARGE:
        return
    seconds, more = timed(paths, int(np.clip(MOST_SECONDS / seconds, FIRST_PATHS, PATHS)))
    values = np.append(values, more)
    if excess(values, exact) <= 1:
        answer.send(Measurement(tolerance, seconds, values))


def loosest(name: str, paths_at: Callable, tolerances: Sequence[float], exact: np.ndarray) -> Measurement | None:
    for tolerance in tolerances:
        receiver, sender = multiprocessing.Pipe(duplex=False)
        child = multiprocessing.get_context("fork").Process(target=measure, args=(paths_at, tolerance, exact, sender))
        child.start()
        sender.close()
        try:
            return receiver.recv()
        except EOFError:  # it sent nothing
            continue
        finally:
            child.join()
            if child.exitcode:
                print(f"{name} did not finish at {tolerance}", file=sys.stderr)
    return None


TOOLS = {
    "sbmlsens": (own_leaping, "leaps", LEAPS),
    "COPASI": (partial(peers.copasi_leaping, method="τ-Leap"), "Epsilon", TOLERANCES),
    "COPASI, adaptive": (partial(peers.copasi_leaping, method="Adaptive SSA/τ-Leap"), "Epsilon", TOLERANCES),
    "GillesPy2": (peers.gillespy2_leaping, "tau_tol", TOLERANCES),
}


def rows_for(case: Case, path: Path) -> list[list[str]]:
    write_plain(case, path)
    question = str(path), case.output, case.horizon
    exact_seconds, exact = timed(own_paths(Simulator(process_of(*question), Recipe(), case.horizon)), EXACT_PATHS)
    found = {name: loosest(name, prepare(*question), ladder, exact) for name, (prepare, _, ladder) in TOOLS.items()}
    ours = found["sbmlsens"]

    def cost(seconds: float) -> list[str]:
        return [f"{seconds * 1e6:,.1f}", f"{seconds / ours.seconds:,.0f}" if ours else ""]

    rows = []
    for name, measured in found.items():
        if measured is None:
            rows.append(["", name, "none passed in time", "", "", "", ""])
            continue
        errors = measured.values.mean() / exact.mean() - 1, measured.values.std() / exact.std() - 1
        setting = f"{TOOLS[name][1]} = {measured.tolerance:g}"
        rows.append(["", name, setting, *(f"{error:+.1%}" for error in errors), *cost(measured.seconds)])
    rows.append(["", "sbmlsens, exact", "", "", "", *cost(exact_seconds)])
    rows[0][0] = f"{case.name}: {case.output} at {case.horizon:g}"
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update the docs")
    write = parser.parse_args().write
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            rows += rows_for(case, Path(folder, "model.xml"))
            print(f"{case.name}: done after {cpu_seconds():.0f} s of CPU", file=sys.stderr)
    header = ("model", "tool", "setting", "error in the mean", "error in the sd", "µs a path", "ratio")
    publish_measured("leaping", markdown(header, rows), write)


if __name__ == "__main__":
    main()
