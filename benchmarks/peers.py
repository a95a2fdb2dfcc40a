"""Time other simulators, each in a process of its own.

python -m benchmarks.peers PEER FILE OUTPUT HORIZON SECONDS prints the timing as JSON.
"""

import itertools
import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import sbmlsens
from sbmlsens.network import expressions as ex
from sbmlsens.sbml import format_formula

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


def copasi_paths(path: str, output: str, horizon: float) -> Paths:
    import basico

    model = basico.load_model(path)
    basico.set_model_unit(substance_unit="#", model=model)
    for name, count in sbmlsens.load(path).initial_state.items():
        for species in (s for s in model.getModel().getMetabolites() if s.getSBMLId() == name):
            species.setInitialValue(count)
            species.setInitialConcentration(count / species.getCompartment().getInitialValue())
    settings = {"method": {"name": "Stochastic (Direct method)", "Max Internal Steps": 2**31 - 1}}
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


def gillespy2_paths(path: str, output: str, horizon: float) -> Paths:
    import gillespy2

    model = gillespy2.import_SBML(path)[0]
    for species in model.listOfSpecies.values():
        species.mode, species.initial_value = "discrete", int(species.initial_value)
    model.timespan(np.array([0, horizon]))
    solver = gillespy2.SSACSolver(model=model)
    return lambda count: [float(run[output][-1]) for run in solver.run(number_of_trajectories=count)]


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
    paths = PEERS[peer](path, output, float(horizon))
    start_up, count = time.perf_counter() - started, 1
    while True:
        started = time.perf_counter()
        values = paths(count)
        spent = time.perf_counter() - started
        if spent > float(seconds) / 2:
            break
        count = int(count * min(float(seconds) / spent, 20)) + 1
    print(
        json.dumps(
            {"start_up": start_up, "path": spent / count, "mean": np.mean(values), "sd": np.std(values), "paths": count}
        )
    )


if __name__ == "__main__":
    main()
