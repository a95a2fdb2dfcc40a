"""Compare means and likelihoods with those that the PEtab test suite expects.

python -m benchmarks.petab_suite FOLDER [--write]

FOLDER is the suite's `petabtests/cases`. Each SBML case is read as it is, and a case of version 1 also after
PEtab's own library has converted it to version 2.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from petab.v2.petab1to2 import petab1to2

import sbmlsens
from benchmarks.common import markdown, publish

SYSTEM_SIZE = 1000  # the suite's concentrations then round to whole molecules without loss
SAMPLES, FAR = 500, 5
LIKELIHOOD_WITHIN = 0.01  # relative, since its means are sampled


def outcome(problem: Path, solution: Path) -> str:
    expected = yaml.safe_load(solution.read_text())
    wanted = pd.concat(pd.read_csv(solution.parent / name, sep="\t") for name in expected["simulation_files"])
    try:
        model = sbmlsens.load(problem, system_size=SYSTEM_SIZE)
        table = sbmlsens.simulate(model, samples=SAMPLES, seed=1).to_frame()
    except sbmlsens.SbmlsensError as error:
        print(f"{problem}: {error}")
        return "refused"
    is_right = means_match(table, wanted, expected["tol_simulations"])
    try:
        cost = sbmlsens.objective(model, samples=SAMPLES, seed=1)
        is_right &= np.isclose(cost(cost.start)[0], -expected["llh"], rtol=LIKELIHOOD_WITHIN, atol=expected["tol_llh"])
    except sbmlsens.SbmlsensError as error:
        print(f"{problem}, likelihood: {error}")
    return "right" if is_right else "wrong"


def means_match(table: pd.DataFrame, wanted: pd.DataFrame, tolerance: float) -> bool:
    """Versions name conditions differently, so the means of each observable at each time are compared in order."""
    found = table.groupby([table["output"].str.partition("[")[0], "time"])
    for key, rows in wanted.groupby(["observableId", "time"]):
        own, values = found.get_group(key).sort_values("mean"), np.unique(rows["simulation"])
        gaps = np.abs(own["mean"].to_numpy()[:, None] - values) - FAR * own["stderr"].to_numpy()[:, None]
        if gaps.min(axis=0).max() > tolerance or gaps.min(axis=1).max() > tolerance:
            return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    found = []
    for solution in sorted(options.folder.glob("v*/sbml/*/_*_solution.yaml")):
        version, case = solution.parts[-4], solution.parent.name
        problem = solution.with_name(f"_{case}.yaml")
        found.append((version, case, outcome(problem, solution)))
        # The library drops an observable's transformation, which makes it another problem.
        if version.startswith("v1") and "Transformation" not in solution.with_name("_observables.tsv").read_text():
            with tempfile.TemporaryDirectory() as folder:
                petab1to2(problem, folder)
                found.append((f"{version}, converted to 2", case, outcome(Path(folder, problem.name), solution)))
    cases = pd.DataFrame(found, columns=["version", "case", "outcome"])
    print(cases[cases["outcome"] == "wrong"])
    kinds = ("right", "wrong", "refused")
    rows = [
        (name, len(own), *((own["outcome"] == kind).sum() for kind in kinds)) for name, own in cases.groupby("version")
    ]
    publish("validation.md", "petab suite", markdown(("version", "cases", *kinds), rows), options.write)


if __name__ == "__main__":
    main()
