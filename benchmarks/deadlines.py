"""Does `sbmlsens run --method fast` keep to a short `--max-time` on every listed question, and print sound means?

python -m benchmarks.deadlines [--seconds 1] [--processes 1] [--keep FOLDER] [--write] [NUMBER...]
"""

import argparse
import contextlib
import io
import multiprocessing
import pickle
import tempfile
import time
import traceback
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import sbmlsens
from benchmarks.common import hardware, markdown, publish
from benchmarks.questions import listed_questions
from sbmlsens import cli
from sbmlsens.cli import commands
from sbmlsens.support import deadline

ALLOWED = deadline.GRACE + 2  # seconds beyond max_time: the step under way must end, and the table be written


def ask(seconds: float, folder: Path, question: dict[str, Any]) -> None:
    path, out, err = folder / f"{question['number']}.xml", io.TextIOWrapper(io.BytesIO()), io.StringIO()
    path.write_bytes(question["sbml"])
    arguments = ["run", path, "--output", question["output"], "--time", question["time"], "--method", "fast"]
    arguments += ["--system-size", question["system_size"], "--max-time", seconds, "--seed", 1, "--format", "csv"]
    started, code = time.perf_counter(), None
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            code = cli.main(list(map(str, arguments)))
        except Exception:
            traceback.print_exc()
    found = {"number": question["number"], "wall": time.perf_counter() - started, "code": code, "said": err.getvalue()}
    out.seek(0)
    text = out.read()
    mean = pd.read_csv(io.StringIO(text))["mean"][0] if text else np.nan
    found |= {"mean": mean, "is_possible": np.isnan(mean) or 0 <= mean <= most_of(path, question) * (1 + 1e-6) + 1e-6}
    path.unlink()
    (folder / f"{question['number']}.pickle").write_bytes(pickle.dumps(found))


def most_of(path: Path, question: dict[str, Any]) -> float:
    """Return the most molecules that conserved totals allow, with every reaction free to run either way."""
    with contextlib.redirect_stderr(io.StringIO()):
        model = sbmlsens.load(path, system_size=question["system_size"])
    species, jumps = question["output"].removeprefix("count(").removesuffix(")"), model.stoichiometry
    jumps = jumps[jumps.any(axis=1)]
    if b"eventAssignment" in question["sbml"] or species not in jumps.index:
        return np.inf
    start = model.initial_state[jumps.index]
    best = linprog(-jumps.loc[species], A_ub=-jumps, b_ub=start, bounds=(None, None))
    return start[species] - best.fun if best.success else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("numbers", nargs="*", type=int, help="BioModels numbers (default: all)")
    parser.add_argument("--seconds", type=float, default=1)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="keep the outcomes in this folder, and go on from those in it")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    options = parser.parse_args()

    questions = listed_questions(options.numbers, every=True)
    assert callable(commands.run)  # imports the package once, for every fork
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        missing = [question for question in questions if not (folder / f"{question['number']}.pickle").exists()]
        with multiprocessing.get_context("fork").Pool(options.processes, maxtasksperchild=1) as pool:
            pool.map(partial(ask, options.seconds, folder), missing, chunksize=1)
        runs = pd.DataFrame([pickle.loads((folder / f"{own['number']}.pickle").read_bytes()) for own in questions])

    faults = {
        f"over {options.seconds + ALLOWED:g} s": runs["wall"] > options.seconds + ALLOWED,
        "tracebacks": runs["said"].str.contains("Traceback"),
        "impossible means": ~runs["is_possible"],
    }
    for name, applies in faults.items():
        print(f"{name}: {runs['number'][applies].tolist()}")
    header = ("questions", "`--max-time`", "median time", "longest time", *faults)
    times = (f"{seconds:.1f} s" for seconds in (options.seconds, runs["wall"].median(), runs["wall"].max()))
    table = markdown(header, [(len(runs), *times, *(applies.sum() for applies in faults.values()))])
    publish("validation.md", "deadlines", f"{table}\n\nHardware: {hardware()}.", options.write)


if __name__ == "__main__":
    main()
