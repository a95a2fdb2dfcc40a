"""How often the 95% intervals cover the exact value, and how the work of `auto` compares.

python -m benchmarks.coverage [--seeds 300] [--processes N] [--write] [coverage] [work]
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np

import sbmlsens
from benchmarks.common import MODELS, markdown, publish, study_options

# Model, values, outputs, times, parameters.
CASES = [
    ("birth_death", {"theta": 0.0001}, ["S"], [1, 5, 10, 20], None),
    ("gene_expression", {"gamma_P": 0.0012}, ["P"], [5, 10], None),
    ("sir_reintroduction", {}, ["S", "I == 0"], [6], ["beta", "gamma", "eps"]),
    ("leaky_switch", {}, ["P"], [2, 8], None),
    ("toggle_switch", {}, ["U"], [10], None),
]
MORE_CASES = [
    ("birth_death", {}, ["S"], [1, 5, 10, 20], None),
    ("gene_expression", {"gamma_P": 0.0693}, ["P"], [5, 10], None),
    ("michaelis_menten", {}, ["P", "C"], [30], None),
    ("dimerisation", {}, ["D", "D^2", "D >= 25"], [5, 25], None),
]
SECONDS = 3  # a method that needs longer for one seed is left out of the study
load = cache(sbmlsens.load)


def run(case: tuple, method: str, seed: int, seconds: float | None = None) -> sbmlsens.Result:
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    name, values, outputs, times, parameters = case
    chosen = sbmlsens.Auto(fsp=False) if method == "auto" else method  # it is the sampling that is on trial
    return sbmlsens.sensitivity(
        load(MODELS / f"{name}.xml"), outputs, times, parameters, values, chosen, seed=seed, workers=1, max_time=seconds
    )


def finishes(case: tuple, method: str, seconds: float) -> bool:
    try:
        return run(case, method, 0, seconds).run["stopped"] == "precision"
    except sbmlsens.SbmlsensError:
        return False


def label(case: tuple) -> str:
    return case[0] + "".join(f", {name} = {value}" for name, value in case[1].items())


def coverage(pool: ProcessPoolExecutor, seeds: int) -> str:
    rows = []
    for case in CASES:
        exact = run(case, "fsp", 0).to_frame().set_index(["output", "time", "parameter"])["estimate"]
        for method in ("auto", "apa", "girsanov"):
            # Girsanov is run for the parameters for which it is valid.
            own = (
                (*case[:4], [p for p in exact.index.unique("parameter") if p not in ("eps", "leak")])
                if method == "girsanov"
                else case
            )
            if not finishes(own, method, SECONDS):
                rows.append((label(case), f"`{method}`", f"over {SECONDS} s a seed", "", "", ""))
                continue
            results = list(pool.map(partial(run, own, method), range(1, seeds + 1), chunksize=5))
            tables = [result.to_frame().set_index(exact.index.names) for result in results]
            covered = np.mean([exact[t.index].between(t["ci_low"], t["ci_high"]) for t in tables], axis=0)
            seconds = np.median([result.run["seconds"] for result in results])
            rows.append(
                (
                    label(case),
                    f"`{method}`",
                    len(covered),
                    f"{covered.mean():.1%}",
                    f"{covered.min():.1%}",
                    f"{seconds:.2f}",
                )
            )
            print(*rows[-1], flush=True)
    return markdown(
        ("model", "method", "entries", f"mean coverage, {seeds} seeds", "worst entry", "seconds a seed"), rows
    )


def work(pool: ProcessPoolExecutor, seeds: int) -> str:
    rows = []
    for case in CASES + MORE_CASES:
        found = {}
        for method in ("auto", "apa", "girsanov", "ipa"):
            if method == "auto" or finishes(case, method, 2 * SECONDS):
                results = list(pool.map(partial(run, case, method), range(1, 7)))
                found[method] = np.inf if results[0].skipped else np.median([result.run["steps"] for result in results])
        cells = [
            f"{found[m]:.2g}" if found.get(m, np.inf) < np.inf else "-" for m in ("auto", "apa", "girsanov", "ipa")
        ]
        rows.append((label(case), *cells, f"{found.pop('auto') / min(found.values(), default=np.nan):.2f}"))
        print(*rows[-1], flush=True)
    return markdown(("model", "`auto`", "`apa`", "`girsanov`", "`ipa`", "`auto` over the best"), rows)


def main() -> None:
    parts = {"coverage": coverage, "work": work}
    options = study_options(__doc__, parts)
    with ProcessPoolExecutor(options.processes) as pool:
        for name in options.parts:
            publish("validation.md", name, parts[name](pool, options.seeds), options.write)


if __name__ == "__main__":
    main()
