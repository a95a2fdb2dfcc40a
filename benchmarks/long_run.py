"""Statistics, functionals and the steady state: coverage of their intervals, and what they cost.

python -m benchmarks.long_run [--seeds 300] [--processes N] [--write] [coverage] [cost]
"""

import math
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import sbmlsens
from benchmarks.common import MODELS, hardware, markdown, publish, study_options

SAMPLING = sbmlsens.Auto(fsp=False)
METHODS = {"auto": SAMPLING, "girsanov": "girsanov", "ipa": "ipa", "cfd": "cfd"}
SOURCES = {
    "linear": "=> X; k\n X => ; g*X\n X => Y; c*X\n Y => ; Y\n X = 0; Y = 0; k = 4; g = 0.7; c = 0.5",
    "nonlinear": "=> X; k\n X => ; g*X\n 2 X => Y; c*X*(X - 1)\n Y => ; Y\n X = 0; Y = 0; k = 4; g = 0.7; c = 0.5",
    "logistic": "X => 2 X; b*X\n X => ; d*X + (b - d)*X*(X - 1)/K\n X = 5; b = 2; d = 1; K = 10",
}
SAMPLES = 8000  # since a slight effect would take minutes a seed to converge
LONG = 10  # burn-ins: the time that someone would guess who does not know the burn-in to better than that


class Case(NamedTuple):
    model: str
    outputs: tuple[str, ...]
    time: float
    values: dict[str, float] | None = None


STATISTICS = ("var(X)", "cv(Y)", "cov(X, X + Y)")
FUNCTIONALS = ("integral(X)", "peak(X)", "firings(_J2)", "ever(X >= 3)", "time_until(X >= 3)")
COVERED = {
    "statistics, linear": Case("linear", STATISTICS, 1.5),
    "statistics, nonlinear": Case("nonlinear", (*STATISTICS, "fano(X)", "corr(X, Y)"), 1.5),
    "functionals, linear": Case("linear", FUNCTIONALS, 1.5),
    "functionals, nonlinear": Case("nonlinear", FUNCTIONALS, 1.5),
    "steady state, linear": Case("linear", ("X", "var(Y)"), math.inf),
    "steady state, nonlinear": Case("nonlinear", ("Y", "var(X)"), math.inf),
    "extinction time": Case("logistic", ("time_until(X == 0)",), math.inf, {"K": 3}),
}
TIMED = [
    Case("gene_expression", ("fano(P)",), 10),
    Case("gene_expression", ("fano(P)",), math.inf),
    Case("logistic", ("time_until(X == 0)",), math.inf),
]
SETTLING = [
    Case("nonlinear", ("Y",), math.inf),
    Case("dimerisation", ("D",), math.inf),
    Case("leaky_switch", ("P",), math.inf),
    Case("gene_expression", ("P",), math.inf),
]


@cache
def load(name: str) -> sbmlsens.Model:
    return sbmlsens.load(SOURCES.get(name, MODELS / f"{name}.xml"))


def run(case: Case, method: Any, seed: int, **options: Any) -> sbmlsens.Result:
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    return sbmlsens.sensitivity(
        load(case.model), case.outputs, case.time, None, case.values, method, seed=seed, **options
    )


def coverage(seeds: int, processes: int | None) -> str:
    rows = []
    with ProcessPoolExecutor(processes) as pool:
        for label, case in COVERED.items():
            exact, cells = run(case, "fsp", 0).to_frame()["estimate"], []
            for method in METHODS.values():
                one = partial(run, case, method, workers=1, samples=SAMPLES)
                tables = [result.to_frame() for result in pool.map(one, range(1, seeds + 1), chunksize=5)]
                covered = np.mean([exact.round(9).between(t["ci_low"], t["ci_high"]) for t in tables], axis=0)
                covered = covered[tables[0]["stderr"] > 0]
                cells.append(f"{covered.mean():.1%}, {covered.min():.1%}")
            rows.append((label, *cells))
            print(*rows[-1], flush=True)
    return markdown((f"mean and worst entry, {seeds} seeds", *(f"`{name}`" for name in METHODS)), rows)


def timed(case: Case, method: Any, **options: Any) -> tuple[float, sbmlsens.Result]:
    """Return the median seconds of a whole call with warm kernels, and that call's result."""
    run(case, method, 0, **options | {"max_time": 3})
    found = []
    for seed in (1, 2, 3):
        started = time.perf_counter()
        result = run(case, method, seed, **options)
        found.append((time.perf_counter() - started, result))
    return sorted(found, key=lambda pair: pair[0])[1]


def _seconds(seconds: float, result: sbmlsens.Result) -> str:
    return f"{seconds:.1f}" if result.to_frame()["converged"].all() else f"over {seconds:.0f}"


def cost() -> str:
    rows = []
    for case in TIMED:
        both = [_seconds(*timed(case, method, max_time=20)) for method in ("auto", SAMPLING)]
        rows.append((case.model, f"`{case.outputs[0]}` at {case.time:g}", *both))
    times = markdown(("model", "question", "seconds", "with `fsp=false`"), rows)
    rows = []
    for case in SETTLING:
        seconds, steady = timed(case, SAMPLING, rtol=0.02, max_time=60)
        burn_in = float(steady.to_frame()["note"][0].partition("from time ")[2].split()[0])
        fixed = [timed(case._replace(time=n * burn_in), SAMPLING, rtol=0.02, max_time=60) for n in (1, LONG)]
        ratios = [f"{other.run['work'] / steady.run['work']:.1f}, {took / seconds:.1f}" for took, other in fixed]
        rows.append((case.model, f"{burn_in:g}", f"{seconds:.1f}", *ratios))
        print(*rows[-1], flush=True)
    header = ("model", "burn-in", "seconds", "a run to the burn-in", f"to {LONG} times that")
    return f"{times}\n\n{markdown(header, rows)}\n\nHardware: {hardware()}."


def main() -> None:
    options = study_options(__doc__, ("coverage", "cost"))
    if "cost" in options.parts:
        print(cost())
    if "coverage" in options.parts:
        publish("validation.md", "long run", coverage(options.seeds, options.processes), options.write)


if __name__ == "__main__":
    main()
