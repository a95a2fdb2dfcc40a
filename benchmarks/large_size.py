"""At a large system size, compare means and sensitivities with libroadrunner's ODE solution.

python -m benchmarks.large_size [--write]

The rule for picking models is fixed in `question`, and every model that it picks is reported.
"""

import argparse
import warnings

import numpy as np

import sbmlsens
from benchmarks.census import jump_processes
from benchmarks.common import biomodels, markdown, publish
from benchmarks.deterministic import Reference
from sbmlsens.support.text import significant

LARGEST_COUNT, FIRINGS, TOLERANCE = 20_000, 60_000, 0.03


def question(data: bytes) -> tuple[sbmlsens.Model, Reference, str, float] | None:
    """Take a model in concentrations with at most 30 reactions, if no count comes under 100 for long.

    The time is when a path has fired FIRINGS times, and the output is the count that has changed most.
    """
    try:
        model = sbmlsens.load(data, system_size="auto")
        model = sbmlsens.load(data, system_size=model.system_size * LARGEST_COUNT / 1000)
    except sbmlsens.SbmlsensError:
        return None
    jumps, size = model.stoichiometry, model.system_size
    species = list(jumps.index[jumps.any(axis=1)])
    if (
        size == LARGEST_COUNT / 1000
        or not 2 <= jumps.shape[1] <= 30
        or not 0 < (rate := model.propensities().abs().sum()) < np.inf
    ):
        return None
    reference, times = Reference(data.decode(), events=True), np.linspace(0, FIRINGS / rate, 41)
    try:
        counts = reference.solve(species, times) * size
    except RuntimeError:
        return None
    rates = [
        model.propensities(dict(zip(species, row.round().clip(0), strict=True)), t).abs().sum()
        for row, t in zip(counts, times, strict=True)
    ]
    last = int(np.searchsorted(np.cumsum(rates) * times[1], FIRINGS)) - 1
    if last < 8 or counts[last // 4 : last + 1].min() < 100:
        return None
    change = np.abs(counts[last] - counts[0]) / (counts[last] + counts[0])
    return (model, reference, species[change.argmax()], significant(times[last], 3)) if change.max() > 0.05 else None


def compare(
    model: sbmlsens.Model, reference: Reference, output: str, time: float, seconds: float
) -> tuple[float, float, float, bool]:
    """Return the mean's relative error; the largest gap and standard error in elasticity, over the
    largest elasticity; and whether all agree within TOLERANCE and 4.5 standard errors."""
    table = sbmlsens.sensitivity(model, f"count({output})", time, max_time=seconds, seed=1).to_frame()
    table = table[table["value"] != 0]

    def solved(name: str | None = None, value: float = 0.0) -> float:
        reference.restart(name, value)
        return float(reference.solve([output], np.array([0, time]))[1, 0] * model.system_size)

    mean, exact = solved(), []
    for name, value in zip(table["parameter"], table["value"], strict=True):
        exact.append((solved(name, value * 1.001) - solved(name, value * 0.999)) / 0.002 / mean)
        reference.restart(name, value)
    largest = np.abs(exact).max()
    gap = (table["estimate"] * table["value"] / mean - exact).abs() / largest
    error = (table["stderr"] * table["value"] / mean).abs() / largest
    off = abs(table["mean"].iloc[0] / mean - 1)
    return off, gap.max(), error.max(), bool(off < TOLERANCE and (gap <= TOLERANCE + 4.5 * error).all())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=30)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    files, rows = biomodels(jump_processes()), []
    for number in np.random.default_rng(0).permutation(list(files)):
        if len(rows) < options.models and (asked := question(files[number])):
            off, gap, error, agrees = compare(*asked, seconds=4)
            sizes = f"{asked[0].stoichiometry.shape[1]}, {len(asked[0].parameters)}"
            rows.append((number, sizes, f"{off:.2%}", f"{gap:.1%}", f"{error:.1%}", "yes" if agrees else "NO"))
            print(*rows[-1], asked[2:], flush=True)
    header = (
        "BioModels",
        "channels, parameters",
        "error of the mean",
        "largest gap",
        "largest standard error",
        "agrees",
    )
    publish("validation.md", "large size", markdown(header, sorted(rows)), options.write)


if __name__ == "__main__":
    main()
