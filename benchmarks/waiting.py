"""How long a user waits: for a command beside version 0.2.0, and for the first path of each published question.

python -m benchmarks.waiting [--write] [commands] [published]

Run it with nothing else running. `published` takes one question at a time on each core.
"""

import argparse
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import sbmlsens
from benchmarks.common import MODELS, ROOT, hardware, markdown, publish, publish_measured
from benchmarks.questions import checked_out, listed_questions
from sbmlsens.engines.exact.paths import Paths

SECOND_RELEASE = "c409206"
GENE = MODELS / "gene_expression.xml"
MEAN = ("-m", "sbmlsens", "run", GENE, "--output", "P", "--time", 10, "--seed", 1)
FANO = ("-m", "sbmlsens", "run", GENE, "--output", "fano(P)", "--time", "inf", "--seed", 1, "--max-time", 900)
SAMPLING = ("--option", "fsp=false")
LIBRARIES = (
    "-c",
    "import gc; gc.disable(); import libsbml, numba, pandas, scipy.linalg, scipy.sparse, sympy, os; os._exit(0)",
)
REPEATS = 5  # of a short command, of which the quickest counts
SLOWEST = 3  # the published questions that are named


def seconds(package: Path, cache: Path, arguments: tuple[object, ...]) -> float:
    """Return the time that Python takes with these `arguments`, with the sbmlsens in `package`."""
    environment = os.environ | {"PYTHONPATH": str(package), "SBMLSENS_CACHE": str(cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    started = time.perf_counter()
    subprocess.run([sys.executable, "-P", *map(str, arguments)], env=environment, capture_output=True, check=True)
    return time.perf_counter() - started


def waits(package: Path, folder: Path) -> list[float]:
    """Return the seconds of the very first command, of a warm one, and of the Fano factor with warm kernels."""
    first = min(seconds(package, folder / str(repeat), MEAN) for repeat in range(REPEATS))
    cache = folder / "0"
    warm = min(seconds(package, cache, MEAN) for _ in range(REPEATS))
    seconds(package, cache, (*FANO, *SAMPLING, "--samples", 256))
    return [first, warm, seconds(package, cache, (*FANO, *SAMPLING))]


def commands(write: bool) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        now = waits(ROOT, folder / "now")
        earlier = waits(checked_out(SECOND_RELEASE, folder / "package"), folder / "earlier")
        libraries = min(seconds(ROOT, folder, LIBRARIES) for _ in range(REPEATS))
    labels = ("`P` at 10, the very first time", "the same again", "`fano(P)` at the steady state, by sampling alone")
    rows = [
        (label, f"{new:.1f}", f"{old:.1f}", f"{new / old:.0%}")
        for label, new, old in zip(labels, now, earlier, strict=True)
    ]
    rows.append(("only importing the libraries that we use", f"{libraries:.1f}", "", ""))
    publish_measured("commands", markdown(("gene_expression", "seconds", "version 0.2.0", "share"), rows), write)


class FirstPath(BaseException):
    """Ends a run as its first path starts."""


def until_the_first_path(shared_kernels: Path, question: dict[str, Any]) -> float:
    """Return the seconds to load a model never seen and to compile its first kernel, or NaN if no path is run."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.object(Paths, "advance", side_effect=FirstPath):
        shutil.copytree(shared_kernels, cache, dirs_exist_ok=True)
        os.environ["SBMLSENS_CACHE"] = cache
        started = time.perf_counter()
        try:
            model = sbmlsens.load(question["sbml"], system_size=question["system_size"])
            sbmlsens.sensitivity(
                model, question["output"], question["time"], method=sbmlsens.Auto(fsp=False), workers=1
            )
        except FirstPath:
            return time.perf_counter() - started
        except sbmlsens.SbmlsensError:
            pass
    return np.nan


def published(write: bool) -> None:
    questions = listed_questions([], every=True)
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    assert callable(sbmlsens.sensitivity)  # imports the package once, for every fork
    with tempfile.TemporaryDirectory() as cache:
        seconds(ROOT, Path(cache), MEAN)
        with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
            found = np.array(pool.map(partial(until_the_first_path, Path(cache)), questions, chunksize=1))
    slowest = np.argsort(-np.nan_to_num(found))[:SLOWEST]
    named = ", ".join(f"{found[i]:.0f} s for BioModels {questions[i]['number']}" for i in slowest)
    text = (
        f"Of the {len(questions)} questions, {np.isfinite(found).sum()} run paths. The first starts after "
        f"{np.nanmedian(found):.1f} s at the median, and within {np.nanquantile(found, 0.95):.1f} s for 95% of them. "
        f"The longest waits are {named}. Hardware: {hardware()}."
    )
    publish("performance.md", "first path", text, write)


def main() -> None:
    parts = {"commands": commands, "published": published}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.write)


if __name__ == "__main__":
    main()
