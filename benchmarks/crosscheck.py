"""Compare every method with an exact reference, on small random networks that combine features.

python -m benchmarks.crosscheck [mixed] [moments] [--models 1000] [--first 0] [--keep FOLDER] [--write]

`mixed` puts models with all features to all methods. `moments` puts models with 5 to 15 molecules or more to the
approximations. Their error estimates were calibrated on the seeds from 1,000,000, so measure on others.
"""

import argparse
import multiprocessing
import pickle
import sys
import tempfile
import traceback
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import sbmlsens
from benchmarks.common import markdown, publish
from tests.crosscheck.comparison import METHODS, compare, loaded
from tests.crosscheck.generator import random_case
from tests.crosscheck.reference import TooLargeError, exact

PARTS = {"mixed": list(METHODS), "moments": ["lna", "langevin", "leap"]}
SECONDS = {"auto": 0.6, "fsp": 0.6, "slowed": 0.3, "fast": 0.5, "lna": 10, "leap": 3, "cfd, simultaneous": 3}
USUAL_SECONDS = 1.0
FAR = 4.5  # standard errors
MOST_SHARE = 0.15  # of the largest effect, by which a converged approximate row may be off
MODELS_A_PROCESS = 20  # machine code is never freed


def check(part: str, folder: Path, seed: int) -> None:
    """Save the rows of one model, and what each method that gave none said."""
    case, tables, refusals = random_case(seed, moments_only=part == "moments"), [], {}
    try:
        truth, model = exact(case), loaded(case)
    except TooLargeError:
        truth, model = None, None
    for method in PARTS[part] if truth else ():
        try:
            table = compare(case, model, truth, method, seed, workers=1, max_time=SECONDS.get(method, USUAL_SECONDS))
            tables.append(table.assign(asked=method, seed=seed, features=" ".join(case.features)))
        except sbmlsens.SbmlsensError as error:
            refusals[method] = str(error)
        except Exception:
            refusals[method] = traceback.format_exc()
    (folder / f"{part}-{seed}.pickle").write_bytes(pickle.dumps((tables, refusals)))


def gathered(part: str, seeds: range, folder: Path, processes: int | None) -> pd.DataFrame:
    missing = [seed for seed in seeds if not (folder / f"{part}-{seed}.pickle").exists()]
    with multiprocessing.get_context("fork").Pool(processes, maxtasksperchild=MODELS_A_PROCESS) as pool:
        pool.map(partial(check, part, folder), missing, chunksize=1)
    tables = []
    for seed in seeds:
        own, refusals = pickle.loads((folder / f"{part}-{seed}.pickle").read_bytes())
        tables += own
        for method, message in refusals.items():
            if message.startswith("Traceback"):
                print(f"{part} {seed}, {method}: {message}", file=sys.stderr)
    rows = pd.concat(tables, ignore_index=True)
    return rows[np.isfinite(rows["estimate"]) & np.isfinite(rows["exact"])]


def unbiased_table(rows: pd.DataFrame) -> str:
    lines = []
    for method, own in [*rows.groupby("asked", sort=False), ("all", rows)]:
        by_chance = 2 * stats.norm.sf(FAR) * (own["samples"] > 0).sum()
        far = own["z"] > FAR
        counts = (own["seed"].nunique(), len(own), far.sum(), (far & own["converged"]).sum())
        lines.append((method, *(f"{n:,}" for n in counts), f"{by_chance:.2f}", f"{own['is_held'].mean():.1%}"))
    header = (
        "method",
        "models",
        "rows",
        f"over {FAR} standard errors off",
        "of those, converged",
        "expected by chance",
    )
    return markdown((*header, "truth in the interval"), lines)


def approximate_table(rows: pd.DataFrame) -> str:
    rows = rows.assign(
        kind=np.where(rows["output"].str.match(r"var|fano|cv|cov|corr|autocorr|quantile"), "statistics", "means")
    )
    rows.loc[rows["note"].str.contains("which is exact"), "kind"] = "called exact"
    lines = []
    for (method, kind), own in [*rows.groupby(["method", "kind"]), (("all", ""), rows)]:
        done = own[own["converged"]]
        counts = (own["seed"].nunique(), len(own), len(done))
        held, worst = f"{done['is_held'].mean():.1%}", f"{done['share'].max():.1%}"
        lines.append((method, kind, *(f"{n:,}" for n in counts), held, worst))
    header = ("method", "outputs", "models", "rows", "converged", "truth in the interval")
    return markdown((*header, "worst error, of the largest effect"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, help="default: one for each core")
    parser.add_argument("--keep", type=Path, help="keep the rows in this folder, and go on from those in it")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    options = parser.parse_args()

    seeds = range(options.first, options.first + options.models)
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        parts = [gathered(part, seeds, folder, options.processes).assign(part=part) for part in options.parts]
    rows = pd.concat(parts, ignore_index=True)
    approximate, unbiased = rows[rows["is_approximate"]], rows[~rows["is_approximate"]]
    findings = [
        unbiased[unbiased["z"] > FAR],
        approximate[approximate["converged"] & (approximate["share"] > MOST_SHARE)],
    ]
    shown = ["part", "seed", "asked", "output", "time", "parameter", "estimate", "stderr", "exact", "converged"]
    print(pd.concat(findings)[shown].to_string())
    publish("validation.md", "crosscheck, unbiased", unbiased_table(unbiased), options.write)
    publish("validation.md", "crosscheck, approximate", approximate_table(approximate), options.write)


if __name__ == "__main__":
    main()
