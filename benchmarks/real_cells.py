"""`fit` on tables of real cells as they were published, and how often its intervals hold where cells are not simple.

python -m benchmarks.real_cells [tables] [coverage] [--seeds 50] [--write]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import sbmlsens
from benchmarks.common import hardware, markdown, publish, suites
from tests.inference import exact

RATES = ["kon", "koff", "ksyn"]
# By table: its model, and the arguments of the fit.
TABLES = {
    "MYC_MOCK.txt": ("telegraph.ant", {"observe": "M", "parameters": RATES, "values": {"g": 0.03243, "n": 2}}),
    "singer_transcript_counts.csv": ("telegraph.ant", {"observe": {"Nanog": "M"}, "parameters": RATES}),
    "STL1.csv": ("stl1.ant", {"equilibrate": True}),
    "STL1_by_time.csv": ("stl1.ant", {"observe": "rna", "equilibrate": True}),
    "DUSP1.csv": ("dusp1.ant", {"equilibrate": True}),
    "smFISH_RC.csv": ("circ.ant", {}),
}
KNOWN = {"MYC_MOCK.txt": [0.021, 0.142, 1.10], "singer_transcript_counts.csv": [1.07, 4.6, 460]}
DISTANT = ([10, 10, 0.1], [0.1, 0.1, 0.1], [0.1, 30, 3])  # factors on the known answers
REACHED = 0.02  # the largest relative gap to a known answer, which has two or three digits

TIMES = [0.5, 1, 2, 6]
GENE = {name: exact.RATES[name] for name in ("k_on", "k_off", "k_tx")}
START_OFF = 2.0  # each parameter starts so many times too high or too low


def timed_fit(*arguments, **options):
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        found = sbmlsens.fit(*arguments, seed=1, **options)
    return found, time.perf_counter() - started


def tables(_):
    folder, rows = suites() / "suites" / "cells", []
    for name, (model, options) in TABLES.items():
        found, seconds = timed_fit(folder / model, folder / name, **options)
        reached = []
        for factors in DISTANT if name in KNOWN else ():
            values = options.get("values", {}) | dict(zip(RATES, np.multiply(KNOWN[name], factors), strict=True))
            again, _ = timed_fit(folder / model, folder / name, **options | {"values": values})
            reached.append(np.allclose(list(again.values.values()), KNOWN[name], rtol=REACHED, atol=0))
        criterion = found.run["criterion"] if found.run["stopped"] == "precision" else "not fitted"
        known = f"{sum(reached)} of {len(reached)}" if reached else ""
        rows.append([name, f"{found.run['rows']:,}", f"{len(found.values)}, by {criterion}", f"{seconds:.0f}", known])
        print(rows[-1], flush=True)
    return markdown(["table", "cells", "parameters", "seconds", "distant starts that reach the known answer"], rows)


def missed_molecules(seed):
    """The chance to see a molecule is known, as the counts cannot tell it from the rate of transcription."""
    cells = exact.telegraph_cells(TIMES, 500, seed)
    spots = np.random.default_rng([seed, 1]).binomial(cells["M"], 0.6)
    return cells[["time"]].assign(spots=spots), GENE, {"observe": "binomial(M, 0.6)"}


def noisy_intensities(seed):
    cells = exact.telegraph_cells(TIMES, 500, seed)
    light = np.random.default_rng([seed, 1]).normal(10 * cells["M"] + 40, 15)
    truth = GENE | {"background": 40, "sigma": 15}
    return cells[["time"]].assign(light=light), truth, {"observe": "normal(10*M + background, sigma)"}


def traces(seed):
    return exact.telegraph_traces(0.25 * np.arange(1, 25), 60, seed), GENE, {"track": "cell"}


def traces_not_declared(seed):
    return traces(seed)[0], GENE, {}


def two_genotypes(seed):
    wild = exact.telegraph_cells(TIMES, 300, [seed, 0]).assign(genotype="wild")
    mutant = exact.telegraph_cells(TIMES, 300, [seed, 1], k_on=0.2).assign(genotype="mutant")
    truth = {"k_on[wild]": 0.6, "k_on[mutant]": 0.2, "k_off": GENE["k_off"], "k_tx": GENE["k_tx"]}
    return pd.concat([wild, mutant]).drop(columns="G_on"), truth, {"vary": {"k_on": "genotype"}}


def coverage(seeds):
    model, rows = sbmlsens.load(exact.TELEGRAPH), []
    for kind in (missed_molecules, noisy_intensities, traces, traces_not_declared, two_genotypes):
        covered, seconds = [], []
        for seed in range(seeds):
            cells, truth, options = kind(seed)
            factors = START_OFF ** np.random.default_rng(seed).choice([-1, 1], len(truth))
            start = dict(zip(truth, np.multiply(list(truth.values()), factors), strict=True))
            found, taken = timed_fit(model, cells, list(truth), start, **options)
            table = found.to_frame().set_index("parameter")
            covered.append([table["ci_low"][name] <= value <= table["ci_high"][name] for name, value in truth.items()])
            seconds.append(taken)
        shares = np.mean(covered, axis=0)
        what = kind.__name__.replace("_", " ")
        held = f"{shares.mean():.0%}, {shares.min():.0%}"
        rows.append([what, f"{len(truth)}, by {found.run['criterion']}", f"{np.median(seconds):.1f}", held])
        print(rows[-1], flush=True)
    return markdown([f"{seeds} data sets with", "parameters", "median seconds", "coverage: mean, worst"], rows)


def main():
    parts = {"tables": tables, "coverage": coverage}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"{', '.join(parts)} (default: all)")
    parser.add_argument("--seeds", type=int, default=50, help="data sets")
    parser.add_argument("--write", action="store_true", help="update docs/fitting.md")
    options = parser.parse_args()
    for name in options.parts:
        publish("fitting.md", name, f"{parts[name](options.seeds)}\n\nMeasured on {hardware()}.", options.write)


if __name__ == "__main__":
    main()
