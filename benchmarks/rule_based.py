"""Networks of thousands of reactions: the cost of a firing beside other simulators, and the wait for a first answer.

python -m benchmarks.rule_based [--write] [firings] [answers]
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

import sbmlsens
from benchmarks import peers, scale
from benchmarks.common import exported, markdown, publish_measured, study_options
from benchmarks.speed import peer_cell, simulation, timed

# A species, and a time that gives a path about 1e5 firings.
PATHS = {"multisite2": ("S1", 2), "egfr_net": ("S7", 1), "BCR": ("S7", 0.1)}
QUESTIONS = {"egfr_net": ("Dimers", 1), "BCR": ("Activated_Syk", 0.001)}
SAMPLES = 64
SECONDS = 30  # BCR takes over half of them to load and compile


def girsanov_over_plain(model: sbmlsens.Model, output: str, horizon: float) -> float:
    """Return the time for a sample of all parameters that the method takes, guide included, over that for a path."""
    ratio = partial(sbmlsens.sensitivity, model, output, horizon, method="girsanov", workers=1, seed=1)
    ratio(samples=16, max_time=5)
    seconds = ratio(samples=SAMPLES).run["explanation"]["seconds"]["sampling by girsanov"]
    return seconds / sbmlsens.simulate(model, horizon, output, SAMPLES, workers=1).run["seconds"]


def firings(folder: Path) -> str:
    rows = []
    for name, (output, horizon) in PATHS.items():
        loading, model = timed(partial(sbmlsens.load, path := folder / f"cat_{name}.xml"))
        ours = simulation(model, output, horizon)
        cells = [peer_cell(peer, path, output, horizon, ours)[0] for peer in peers.FOR_LARGE_NETWORKS]
        ratio = girsanov_over_plain(model, output, horizon)
        rows.append(
            (name, f"{len(model._network.channels):,}", f"{loading:.1f}", f"{ours[0]:.0f}", *cells, f"{ratio:.1f}x")
        )
    header = ("model", "channels", "loading, s", "ns a firing", *peers.FOR_LARGE_NETWORKS, "Girsanov over a plain path")
    return markdown(header, rows)


def answers(folder: Path) -> str:
    rows = []
    for name, (output, horizon) in QUESTIONS.items():
        question = ("run", folder / f"cat_{name}.xml", "--output", output, "--time", horizon, "--max-time", SECONDS)
        with tempfile.TemporaryDirectory() as cache:
            for state in ("empty", "warm"):
                seconds, megabytes = scale.command(*question, "--out", folder / "answer.csv", cache=cache)
                table = pd.read_csv(folder / "answer.csv")
                converged = f"{table['converged'].sum()} of {len(table)}"
                row = (f"{seconds:.0f}", f"{megabytes:,.0f}", table["samples"].min(), converged)
                rows.append((f"{name}, `{output}` at {horizon}", state, *row))
    return markdown(("question", "cache", "seconds in all", "peak MB", "fewest samples", "converged"), rows)


def main() -> None:
    parts = {"firings": firings, "answers": answers}
    options = study_options(__doc__, parts)
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name, data in exported().items():
            Path(folder, name).write_bytes(data)
        for name in options.parts:
            publish_measured(f"rule-based {name}", parts[name](Path(folder)), options.write and name == "firings")


if __name__ == "__main__":
    main()
