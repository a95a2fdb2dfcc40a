"""Compare rate rules under events with libroadrunner: in random models, and in BioModels.

python -m benchmarks.rate_rules [--models 100] [--write]

In BioModels, the rules that no reaction acts on are compared. The others have no one value in a jump process.
"""

import argparse
import warnings

import libsbml
import numpy as np

import sbmlsens
from benchmarks.common import biomodels, markdown, publish
from sbmlsens.model.network.pruning import prune
from tests.crosscheck.rate_rules import TIMES, VARIABLES, by_roadrunner, by_sbmlsens, random_rules

WITHIN = 1e-3  # of a variable's largest value
LATE_TIMES = [1.37, 13.7, 137.0]
SECONDS = 10


def gap(sbml: str, model: sbmlsens.Model, variables: list[str], times: list[float]) -> float:
    theirs, ours = by_roadrunner(sbml, variables, times), by_sbmlsens(model, variables, times, max_time=SECONDS)
    return float((np.abs(ours - theirs) / (np.abs(theirs).max(axis=1, keepdims=True) + 1e-12)).max())


def in_random_models(count: int) -> dict[int, float]:
    texts = {seed: random_rules(seed) for seed in range(count)}
    return {seed: gap(sbml, sbmlsens.load(sbml, system_size=1), VARIABLES, TIMES) for seed, sbml in texts.items()}


def without_equalities(data: bytes) -> str:
    """libroadrunner steps over a trigger such as `time == 2`. As `time >= 2` it fires at the same time."""
    document = libsbml.readSBMLFromString(data.decode())
    for event in document.getModel().getListOfEvents():
        trigger = event.getTrigger().getMath()
        if trigger.getType() == libsbml.AST_RELATIONAL_EQ and trigger.getChild(0).getType() == libsbml.AST_NAME_TIME:
            trigger.setType(libsbml.AST_RELATIONAL_GEQ)
    return str(libsbml.writeSBMLToString(document))


def in_biomodels() -> dict[int, float]:
    gaps = {}
    for number, data in biomodels().items():
        if b"rateRule" not in data or b"eventAssignment" not in data:
            continue
        try:
            model = sbmlsens.load(data, system_size="auto", dialect="sbml")
            network = model._network
            ruled = [network.variables[i] for i, _ in network.flows]
            if variables := [v.id for v in ruled if not prune(network, [v.symbol], set()).channels]:
                gaps[number] = gap(without_equalities(data), model, variables, LATE_TIMES)
        except (sbmlsens.SbmlsensError, RuntimeError) as error:
            print(f"{number}: {str(error)[:100]!r}")
    return gaps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", type=int, default=100, help="random ones")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    rows = []
    for name, gaps in (("random", in_random_models(options.models)), ("BioModels", in_biomodels())):
        print(name, {number: own for number, own in gaps.items() if not own <= WITHIN})
        rows.append((name, len(gaps), sum(own <= WITHIN for own in gaps.values()), f"{max(gaps.values()):.1g}"))
    header = ("models", "compared", f"within {WITHIN:.1%}", "largest relative gap")
    publish("validation.md", "rate rules", markdown(header, rows), options.write)


if __name__ == "__main__":
    main()
