"""Time other simulators, each in a process of its own.

python -m benchmarks.peers PEER FILE OUTPUT HORIZON SECONDS prints the timing as JSON.
"""

import itertools
import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import libsbml
import numpy as np

import sbmlsens
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.sbml import format_formula

Paths = Callable[[int], list[float]]  # runs so many paths, and returns each one's output


def rebop_paths(path: str, output: str, horizon: float) -> Paths:
    import rebop

    model, system = sbmlsens.load(path), rebop.Gillespie()
    network = model._network
    if network.events:
        raise ValueError("it has no events")
    values = {given.symbol: ex.number(given.value) for given in network.inputs if np.isfinite(given.value)}
    ids = {variable.symbol: variable.id for variable in network.variables}
    for channel in network.channels:
        law, change = ex.substitute(channel.law, values), {network.variables[i].id: n for i, n in channel.jump}
        constant, factors = law.as_coeff_mul()
        # Mass action is rebop's fast path, so every law that fits it takes it.
        fits = all(factor in ids for factor in factors) and all(n >= -1 for n in change.values())
        fits &= {name for name, n in change.items() if n < 0} <= {ids.get(factor) for factor in factors}
        reactants = (
            [ids[factor] for factor in factors] if fits else [name for name, n in change.items() for _ in range(-n)]
        )
        products = [name for name in {*change, *reactants} for _ in range(change.get(name, 0) + reactants.count(name))]
        system.add_reaction(float(constant) if fits else format_formula(law, network), reactants, products)
    start = {name: int(model.initial_state[name]) for name in ids.values()}

    known = output in start  # a species that a rule sets is not, and then has no value here
    output = output if known else next(iter(start))

    def one() -> float:  # the inner calls leave out the building of an xarray for each path
        system.gillespie.set_init(start)
        return float(
            system.gillespie.run(horizon, 1, params={}, seed=next(seeds), sparse=None, var_names=[output])[1][output][
                -1
            ]
        )

    seeds = itertools.count(1)
    return lambda count: [one() * (1 if known else np.nan) for _ in range(count)]


def roadrunner_paths(path: str, output: str, horizon: float) -> Paths:
    import roadrunner

    runner = roadrunner.RoadRunner(path)
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = [output]

    def one() -> float:
        runner.reset()
        return float(runner.simulate(0, horizon, 2)[-1, 0])

    return lambda count: [one() for _ in range(count)]


def copasi_paths(path: str, output: str, horizon: float, method: str = "Direct method", **options: float) -> Paths:
    import basico

    model = basico.load_model(path)
    basico.set_model_unit(substance_unit="#", model=model)
    counts = sbmlsens.load(path).initial_state
    for species in model.getModel().getMetabolites():
        if (count := counts.get(species.getSBMLId())) is not None:
            species.setInitialValue(count)
            species.setInitialConcentration(count / species.getCompartment().getInitialValue())
    settings = {"method": {"name": f"Stochastic ({method})", "Max Internal Steps": 2**31 - 1, **options}}
    basico.run_time_course(duration=horizon / 1e3, intervals=1, settings=settings, model=model)
    task = model.getTask("Time-Course")
    task.getProblem().setDuration(horizon)
    task.getProblem().setStepNumber(1)
    series = task.getTimeSeries()
    column = [series.getSBMLId(i, model) for i in range(series.getNumVariables())].index(output)

    def one() -> float:
        if not task.process(True):
            raise ValueError(task.getProcessError().strip().splitlines()[-1])
        return float(task.getTimeSeries().getData(1, column))

    return lambda count: [one() for _ in range(count)]


def copasi_leaping(path: str, output: str, horizon: float, method: str) -> Callable[[float], Paths]:
    """Return what gives the paths for a tolerance."""
    return lambda tolerance: copasi_paths(path, output, horizon, method, Epsilon=tolerance)


def gillespy2_model(path: str, horizon: float) -> Any:
    import gillespy2

    model = gillespy2.import_SBML(path)[0]
    for species in model.listOfSpecies.values():
        species.mode, species.initial_value = "discrete", int(species.initial_value)
    model.timespan(np.array([0, horizon]))
    return model


def gillespy2_outputs(solver: Any, output: str, count: int, **options: float) -> list[float]:
    return [float(run[output][-1]) for run in solver.run(number_of_trajectories=count, **options)]


def gillespy2_paths(path: str, output: str, horizon: float) -> Paths:
    import gillespy2

    return partial(gillespy2_outputs, gillespy2.SSACSolver(model=gillespy2_model(path, horizon)), output)


def gillespy2_leaping(path: str, output: str, horizon: float) -> Callable[[float], Paths]:
    """Return what gives the paths for a tolerance. The solver is compiled once."""
    import gillespy2

    solver = gillespy2.TauLeapingCSolver(model=gillespy2_model(path, horizon))
    return lambda tolerance: partial(gillespy2_outputs, solver, output, tau_tol=tolerance)


def bionetgen_paths(path: str, output: str, horizon: float) -> Paths:
    """For mass action only. Its program reads the network again for each path, so its own clock is used."""
    program = Path(find_spec("bionetgen").origin).parent / "bng-linux" / "bin" / "run_network"
    model, folder = sbmlsens.load(path), tempfile.TemporaryDirectory()
    number = {name: n for n, name in enumerate(model.initial_state.index, 1)}
    at_two = model.propensities(dict.fromkeys(number, 2))
    document, reactions = libsbml.readSBML(path), []
    for reaction in document.getModel().getListOfReactions():
        taken, made = (
            [number[own.getSpecies()] for own in side for _ in range(int(own.getStoichiometry()))]
            for side in (reaction.getListOfReactants(), reaction.getListOfProducts())
        )
        sides = (",".join(map(str, side or [0])) for side in (taken, made))
        reactions.append((*sides, at_two[reaction.getId()] / 2 ** len(set(taken))))
    constants = {value: f"k{n}" for n, value in enumerate({value for *_, value in reactions})}
    blocks = {
        "parameters": [f"{name} {value}" for value, name in constants.items()],
        "species": [f"{name}() {count:.0f}" for name, count in model.initial_state.items()],
        "reactions": [f"{taken} {made} {constants[value]}" for taken, made, value in reactions],
        "groups": [f"output {number[output]}"],
    }
    lines = (
        [f"begin {name}", *(f"{n} {line}" for n, line in enumerate(own, 1)), f"end {name}"]
        for name, own in blocks.items()
    )
    Path(folder.name, "model.net").write_text("\n".join(itertools.chain(*lines)) + "\n")

    def one() -> float:
        options = ["-o", "run", "-p", "ssa", "-h", str(next(seeds)), "--cdat", "0", "-g", "model.net"]
        said = subprocess.check_output([program, *options, "model.net", str(horizon), "1"], cwd=folder.name, text=True)
        own_seconds.append(float(re.search(r"Propagation took (\S+) CPU", said)[1]))
        return float(np.loadtxt(Path(folder.name, "run.gdat"))[-1, 1])

    seeds = itertools.count(1)
    return lambda count: [one() for _ in range(count)]


own_seconds: list[float] = []  # of each path, from a peer that times itself
FOR_LARGE_NETWORKS = {
    "BioNetGen": bionetgen_paths,
    "COPASI": copasi_paths,
    "COPASI, next reaction": partial(copasi_paths, method="Gibson + Bruck"),
    "libroadrunner": roadrunner_paths,
}
PEERS = {"rebop": rebop_paths, "libroadrunner": roadrunner_paths, "COPASI": copasi_paths, "GillesPy2": gillespy2_paths}


def measure(peer: str, path: Path, output: str, horizon: float, seconds: float) -> dict[str, float] | None:
    """Return the start-up seconds, the seconds a path, and the output's mean and sd; or None if it does not run."""
    command = [sys.executable, "-m", "benchmarks.peers", peer, str(path), output, str(horizon), str(seconds)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    except subprocess.TimeoutExpired:
        print(f"{peer} on {path.name}: no answer in two minutes", file=sys.stderr)
        return None
    if done.returncode:
        print(f"{peer} on {path.name}: {done.stderr.strip().splitlines()[-1:]}", file=sys.stderr)
        return None
    return dict(json.loads(done.stdout.splitlines()[-1]))


def main() -> None:
    peer, path, output, horizon, seconds = sys.argv[1:]
    started = time.perf_counter()
    paths = (PEERS | FOR_LARGE_NETWORKS)[peer](path, output, float(horizon))
    start_up, count = time.perf_counter() - started, 1
    while True:
        started = time.perf_counter()
        values = paths(count)
        spent = time.perf_counter() - started
        if spent > float(seconds) / 2:
            break
        count = int(count * min(float(seconds) / spent, 20)) + 1
    each = np.mean(own_seconds) if own_seconds else spent / count
    print(
        json.dumps({"start_up": start_up, "path": each, "mean": np.mean(values), "sd": np.std(values), "paths": count})
    )


if __name__ == "__main__":
    main()
