"""Speed on one core, beside the C++ baselines and the simulators on PyPI.

python -m benchmarks.speed [--write] [simulation] [estimators] [large]

Run it with nothing else running. Our figures are the best of three runs, or for estimators the median.
To measure AVX2 on a CPU that has more, set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES=+avx,+avx2,+fma,+bmi,+bmi2.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import sbmlsens
from benchmarks import peers, scale
from benchmarks.baseline import Timing, own_baseline, suite_baseline
from benchmarks.common import LARGE, MODELS, biomodels, markdown, publish_measured

SLOW_DECAY = {"gamma_P": 0.0012}
SIMULATIONS = [("gene_expression", "P", 100), ("circadian", "A", 20)]
ESTIMATORS = [
    ("apa", "gene_expression", SLOW_DECAY, "P", 10),
    ("girsanov", "gene_expression", SLOW_DECAY, "P", 10),
    ("auto", "gene_expression", SLOW_DECAY, "P", 10),
    ("auto", "michaelis_menten", {}, "P", 30),
    ("auto", "repressilator", {}, "P1", 10),
    ("auto", "toggle_switch", {}, "U", 10),
]


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    result = function()
    return time.process_time() - started, result


def simulation(
    source: Path | sbmlsens.Model, output: str, horizon: float, seconds: float = 1.5
) -> tuple[float, float, float]:
    """Return the ns a firing, the firings of a path, and the output's mean."""
    model = sbmlsens.load(source) if isinstance(source, Path) else source
    sbmlsens.simulate(model, horizon / 1e3, output, samples=16, workers=1)
    first, _ = timed(lambda: sbmlsens.simulate(model, horizon, output, samples=32, workers=1))
    samples = 32
    while first < seconds / 3:
        samples = int(samples * min(seconds / first, 30))
        first, _ = timed(partial(sbmlsens.simulate, model, horizon, output, samples=samples, workers=1))
    runs = [
        timed(lambda: sbmlsens.simulate(model, horizon, output, samples=samples, workers=1, seed=1)) for _ in range(3)
    ]
    firings = runs[0][1].run["steps"] - samples  # the last step of a path fires nothing
    return 1e9 * min(cpu for cpu, _ in runs) / firings, firings / samples, runs[0][1].to_frame()["mean"][0]


def baselines(
    name: str, values: dict[str, float], output: str, horizon: float, method: str, seconds: float
) -> list[Timing]:
    arguments = (MODELS / f"{name}.xml", values, output, horizon, method, seconds)
    return [timing for timing in (own_baseline(*arguments), suite_baseline(*arguments)) if timing]


def peer_cell(
    peer: str, path: Path, output: str, horizon: float, ours: tuple[float, float, float]
) -> tuple[str, float]:
    found = peers.measure(peer, path, output, horizon, 2)
    if found is None:
        return "does not run", np.nan
    cost = 1e9 * found["path"] / ours[1]
    differs = (
        found["paths"] > 3
        and abs(found["mean"] - ours[2]) > 6 * found["sd"] / found["paths"] ** 0.5 + 0.2 * abs(ours[2]) + 5
    )
    return f"{cost:.0f} ({cost / ours[0]:.0f}x){', another mean' if differs else ''}", found["start_up"]


def simulations(write: bool) -> None:
    table: dict[str, list[str]] = {}
    for name, output, horizon in SIMULATIONS:
        ours = simulation(MODELS / f"{name}.xml", output, horizon)
        cells = {"sbmlsens": (f"{ours[0]:.1f}", scale.start_up(MODELS / f"{name}.xml", output))}
        for label, found in zip(
            ("C++ baseline", "second C++ baseline"), baselines(name, {}, output, horizon, "ssa", 2), strict=False
        ):
            cells[label] = f"{found.ns_per_firing:.1f} ({found.ns_per_firing / ours[0]:.1f}x)", found.start_up or np.nan
        cells |= {peer: peer_cell(peer, MODELS / f"{name}.xml", output, horizon, ours) for peer in peers.PEERS}
        for tool, (cell, start_up) in cells.items():
            table.setdefault(tool, []).extend([cell, f"{start_up:.1f}" if start_up > 0 else ""])
    header = [
        "",
        *(text for name, _, horizon in SIMULATIONS for text in (f"{name}, T = {horizon}: ns a firing", "start-up, s")),
    ]
    publish_measured("simulation", markdown(header, [(tool, *cells) for tool, cells in table.items()]), write)


def estimators(write: bool) -> None:
    """Cost is the CPU time until every parameter is within 5% (95% half-width), our pilot included."""
    rows, to_five_percent = [], (1.96 / 0.05) ** 2
    for method, name, values, output, horizon in ESTIMATORS:
        model = sbmlsens.load(MODELS / f"{name}.xml", values)
        run = partial(sbmlsens.sensitivity, model, output, horizon, method=method, samples=2**40, workers=1)
        run(max_time=1)
        runs = [timed(partial(run, max_time=5, seed=seed)) for seed in (1, 2, 3)]
        size = np.mean([result.estimate.ravel() for _, result in runs], axis=0) ** 2
        ours = float(np.median([(cpu * result.stderr.ravel() ** 2 / size).max() for cpu, result in runs]))
        rivals = ("apa", "girsanov") if method == "auto" else (method,)
        found = {
            rival: [(t.cost / size).max() for t in baselines(name, values, output, horizon, rival, 4)]
            for rival in rivals
        }
        best = min((min(costs), rival) for rival, costs in found.items())[1]
        ratios = [
            f"{to_five_percent * cost:.3g} ({cost / ours:,.{int(cost < 20 * ours)}f}x)"
            for cost in np.min(list(found.values()), axis=0)
        ]
        rows.append((f"`{method}`", f"{name}, {output} at {horizon}", f"{to_five_percent * ours:.2g}", best, *ratios))
    header = ("method", "job", "sbmlsens, s", "best baseline method", "C++ baseline, s", "second C++ baseline, s")
    publish_measured("estimators", markdown(header[: len(rows[0])], rows), write)

    # Central differences of independent ensembles, with a step of 10%.
    path, rows = MODELS / "gene_expression.xml", []
    exact = sbmlsens.sensitivity(path, "P", 10, values=SLOW_DECAY, method="fsp").to_frame()
    sd = sbmlsens.simulate(path, 10, "P", 100_000, SLOW_DECAY).to_frame()["sd"][0]
    paths = 2 * to_five_percent * (2 * sd**2 / (0.2 * exact["value"] * exact["estimate"]) ** 2)
    for peer in peers.PEERS:
        if timing := peers.measure(peer, path, "P", 10, 2):
            rows.append(
                (
                    peer,
                    f"{1e6 * timing['path']:.1f}",
                    f"{timing['path'] * paths[:3].sum():.3g}",
                    f"{timing['path'] * paths.sum():,.0f}",
                )
            )
    header = ("simulator", "µs a path", "the three fast rates, s", "all four, s")
    print(markdown(header, rows))


def large(write: bool) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for number, data in biomodels(LARGE).items():
            (path := Path(folder, f"{number}.xml")).write_bytes(data)
            ours, channels = simulation(path, *LARGE[number]), sbmlsens.load(path).stoichiometry.shape[1]
            rows.append(
                (
                    number,
                    channels,
                    f"{ours[0]:.0f}",
                    *(peer_cell(peer, path, *LARGE[number], ours)[0] for peer in peers.PEERS),
                )
            )
    publish_measured("large", markdown(("BioModels", "channels", "sbmlsens", *peers.PEERS), rows), write)


def main() -> None:
    parts = {
        "simulation": simulations,
        "estimators": estimators,
        "large": large,
        "scale": scale.scale,
        "size": scale.size,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    for name in options.parts or parts:
        parts[name](options.write)


if __name__ == "__main__":
    main()
