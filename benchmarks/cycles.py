"""Check periods, amplitudes, autocorrelations and quantiles: their coverage, two published clocks, and the ODE's limit.

python -m benchmarks.cycles [coverage] [clocks] [regularity] [limit] [memory] [--seeds N] [--write]
"""

import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import roadrunner

import sbmlsens
from benchmarks.common import MODELS, hardware, markdown, publish, study_options, suites
from benchmarks.global_sensitivity import peak_megabytes
from benchmarks.questions import listed_questions
from sbmlsens.runtime.precision import Z95
from tests.problem.reduction.cycles import CASES

PAGE = "cycles.md"
ROUGH = 0.2  # the rtol of the runs for coverage; a bias would show more at the default, which the tests use
STEP = 0.04  # by which one parameter at a time moves to each side, on exact paths
EXACT_PATHS = 160  # at each of those values
LARGE = 1000  # the system size at which the repressilator is set beside its ODE


def is_covered(name: str, seed: int) -> np.ndarray:
    case = CASES[name]
    result = case.run(method=sbmlsens.Auto(fsp=False), rtol=ROUGH, atol=0.01 * case.mean, seed=seed, workers=1)
    return (np.abs(result.estimate - case.slopes) <= Z95 * result.stderr + 1e-9).ravel()


def coverage(seeds: int, pool: ProcessPoolExecutor) -> str:
    rows = []
    for name, case in CASES.items():
        by_entry = np.mean(list(pool.map(partial(is_covered, name), range(seeds))), axis=0)
        rows.append((name, f"`{case.output}`", ", ".join(f"{share:.1%}" for share in by_entry)))
        print(*rows[-1], flush=True)
    return markdown(("question", "output", f"intervals that hold the truth, by parameter, over {seeds} seeds"), rows)


def published_clocks() -> dict[str, tuple[sbmlsens.Model, str]]:
    (listed,) = listed_questions([12], every=False)
    return {
        "BioModels 12": (sbmlsens.load(listed["sbml"], system_size=listed["system_size"]), "PX"),
        "circadian": (sbmlsens.load(suites() / "reference" / "circadian.xml"), "R"),
    }


def by_exact_paths(model: sbmlsens.Model, outputs: list[str], parameter: str) -> pd.DataFrame:
    """Return each output's effect θS and its standard error, from a central difference of independent runs."""
    low, high = (
        sbmlsens.simulate(
            model, None, outputs, EXACT_PATHS, {parameter: model.parameters[parameter] * (1 + sign * STEP)}
        ).to_frame()
        for sign in (-1, 1)
    )
    difference = {"effect": high["mean"] - low["mean"], "error": np.hypot(high["stderr"], low["stderr"])}
    return pd.DataFrame(difference) / (2 * STEP)


def timed(model: sbmlsens.Model, outputs: list[str], seed: int) -> tuple[pd.DataFrame, float]:
    started = time.perf_counter()
    table = sbmlsens.sensitivity(model, outputs, method="fast", seed=seed).to_frame()
    return table, time.perf_counter() - started


def clocks() -> str:
    rows = []
    for name, (model, species) in published_clocks().items():
        runs = [timed(model, [f"period({species})", f"amplitude({species})"], seed) for seed in (1, 2, 3)]
        table = runs[0][0]
        levels = ", ".join(re.search(r"levels (\S+) and ([\d.e+-]+)", table["note"][0]).groups())
        outputs = [f"{kind}({species}, {levels})" for kind in ("period", "amplitude")]
        by_parameter = [by_exact_paths(model, outputs, parameter) for parameter in table["parameter"].unique()]
        exact = pd.concat(by_parameter).sort_index(kind="stable").reset_index(drop=True)
        effect = table["estimate"] * table["value"]
        z = (effect - exact["effect"]) / np.hypot(exact["error"], table["stderr"] * table["value"])
        power = (exact["error"] / effect.abs().groupby(table["output"]).transform("max")).max()
        seconds = ", ".join(f"{spent:.0f}{'' if found['converged'].all() else ' (no)'}" for found, spent in runs)
        rows.append(
            (name, len(by_parameter), seconds, f"{np.sqrt((z**2).mean()):.1f}, {z.abs().max():.1f}", f"{power:.0%}")
        )
        print(*rows[-1], flush=True)
    header = (
        "model",
        "parameters",
        "seconds to converge, three seeds",
        "gap to exact paths in standard errors: root mean square, largest",
        "standard error of those paths, of the largest effect",
    )
    return f"{markdown(header, rows)}\n\nHardware: {hardware()}."


def regularity() -> str:
    rows = []
    for name, (model, species) in published_clocks().items():
        table, seconds = timed(model, [f"cv(period({species}))"], seed=1)
        widest = Z95 * (table["stderr"] * table["value"]).max() / (table["estimate"] * table["value"]).abs().max()
        rows.append((name, f"{seconds:.0f}", "yes" if table["converged"].all() else "no", f"{widest:.0%}"))
        print(*rows[-1], flush=True)
    return markdown(("model", "seconds", "converged", "widest 95% half-width, of the largest effect"), rows)


def ode_period(runner: roadrunner.RoadRunner, parameter: str, factor: float) -> float:
    runner.resetAll()
    runner[parameter] *= factor
    times, values = np.array(runner.simulate(0, 4000, 80_001, ["time", "P1"]))[40_000:].T
    values = values - values.mean()
    rises = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    crossings = times[rises] - values[rises] * (times[1] - times[0]) / (values[rises + 1] - values[rises])
    return float(np.diff(crossings).mean())


def limit() -> str:
    path = MODELS / "repressilator.xml"
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance = 1e-10
    columns = {}
    for size in (1, LARGE):
        table = sbmlsens.sensitivity(path, "period(P1)", method="fast", system_size=size, seed=1).to_frame()
        margin = Z95 * table["stderr"] * table["value"] / table["mean"]
        columns[f"system size {size:,}"] = list(map("{:.3f} ± {:.3f}".format, table["elasticity"], margin))
    ratios = [ode_period(runner, name, 1.001) / ode_period(runner, name, 1 / 1.001) for name in table["parameter"]]
    columns["the ODE"] = [f"{elasticity:.3f}" for elasticity in np.log(ratios) / (2 * np.log(1.001))]
    return markdown(("parameter", *columns), zip(table["parameter"], *columns.values(), strict=True))


def memory() -> str:
    rows = []
    for size in (1, 16):
        ask = partial(sbmlsens.simulate, MODELS / "repressilator.xml", None, "cv(period(P1))", 32, system_size=size)
        rows.append((f"{ask().run['steps'] / 32:.2g}", f"{peak_megabytes(ask):.1f}"))
    return markdown(("firings on a path", "Python's peak memory, MB"), rows)


if __name__ == "__main__":
    studies = {"clocks": clocks, "regularity": regularity, "limit": limit, "memory": memory}
    options = study_options(__doc__, ("coverage", *studies))
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    if "coverage" in options.parts:
        with ProcessPoolExecutor(options.processes) as pool:
            publish(PAGE, "coverage", coverage(options.seeds, pool), options.write)
    for part in filter(studies.__contains__, options.parts):
        publish(PAGE, part, studies[part](), options.write and part != "regularity")  # the page has that in words
