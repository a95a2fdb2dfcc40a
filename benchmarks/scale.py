"""Threads, latency, memory and network size. Run by `benchmarks.speed`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sbmlsens
from benchmarks.common import LARGE, MODELS, ROOT, biomodels, markdown, publish_measured
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Watch

GENE = MODELS / "gene_expression.xml"


def command(*arguments: object, cache: str | None = None) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of one run of the command."""
    started, environment = time.perf_counter(), os.environ | ({"SBMLSENS_CACHE": cache} if cache else {})
    # A child's peak memory starts from its parent's, so a small parent goes in between.
    script = "import resource as r, subprocess as s, sys; print(s.run(sys.argv[1:], capture_output=True).returncode, "
    script += "r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    line = [sys.executable, "-S", "-c", script, sys.executable, "-m", "sbmlsens", *map(str, arguments)]
    code, kilobytes = map(int, subprocess.check_output(line, env=environment).split())
    assert code in (0, 3), arguments
    return time.perf_counter() - started, kilobytes / 1024


def start_up(path: Path, output: str) -> float:
    """Return the seconds to start, load and compile, for a model that the cache has not seen."""
    with tempfile.TemporaryDirectory() as cache:
        command("simulate", MODELS / "pure_birth.xml", "--time", 1, cache=cache)
        return command("simulate", path, "--output", output, "--time", 0.001, "--samples", 1, cache=cache)[0]


def wall(function, *arguments, **options) -> float:
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def threads() -> str:
    jobs = {
        "circadian simulation": (sbmlsens.simulate, MODELS / "circadian.xml", 20, "A", 12_000),
        "toggle_switch `auto`": (sbmlsens.sensitivity, MODELS / "toggle_switch.xml", "U", 10),
        "gene_expression `auto`": (sbmlsens.sensitivity, GENE, "P", 10),
    }
    found = []
    for (name, job), options in zip(jobs.items(), ({}, {"samples": 100_000}, {"samples": 4_000_000}), strict=True):
        one, two = (min(wall(*job, workers=n, seed=1, **options) for _ in range(3)) for n in (1, 2))
        found.append(f"{one / two:.2f}x ({name})")
    return ", ".join(found)


def girsanov_overhead(data: bytes) -> str:
    model, (output, horizon) = sbmlsens.load(data), LARGE[504]
    sbmlsens.simulate(model, 1, output, 16)
    sbmlsens.sensitivity(model, output, 1, method="girsanov", samples=16)
    plain = wall(sbmlsens.simulate, model, horizon, output, 512, workers=1)
    return (
        f"{wall(sbmlsens.sensitivity, model, output, horizon, method='girsanov', samples=512, workers=1) / plain:.1f}x"
    )


def scale(write: bool) -> None:
    files, readme = biomodels(LARGE), ("run", GENE, "--output", "P", "--time", 10)
    with tempfile.TemporaryDirectory() as cache:
        warm = min(command(*readme, cache=cache)[0] for _ in range(4))
        unseen = ("run", MODELS / "leaky_switch.xml", "--output", "P", "--time", 8)
        small = command(*unseen, cache=cache)[0] - command(*unseen, cache=cache)[0]
        Path(cache, "293.xml").write_bytes(files[293])
        big = (
            command(
                "run", Path(cache, "293.xml"), "--output", LARGE[293][0], "--time", 1, "--samples", 32, cache=cache
            )[0]
            - warm
        )

    def megabytes(*runs: tuple[object, ...]) -> str:
        return ", ".join(f"{command(*run)[1]:.0f}" for run in runs)

    rows = [
        ("two threads against one", threads()),
        (
            "a Girsanov sample of BioModels 504, all parameters, against a plain path (512 samples, pilot included)",
            girsanov_overhead(files[504]),
        ),
        ("`sbmlsens --help`", f"{min(command('--help')[0] for _ in range(3)):.2f} s"),
        ("added by a model never seen: leaky_switch, BioModels 293", f"{small:.1f} s, {big:.1f} s"),
        (
            "peak MB, gene_expression at 1e4 and 1e7 samples",
            megabytes((*readme, "--samples", 1e4), (*readme, "--samples", 1e7)),
        ),
        (
            "peak MB, toggle_switch at T = 10 and 100",
            megabytes(*(("run", MODELS / "toggle_switch.xml", "--time", t, "--samples", 1e4) for t in (10, 100))),
        ),
        (
            "peak MB, `apa` on gene_expression at T = 10 and 100",
            megabytes(*(("run", GENE, "--time", t, "--method", "apa", "--samples", 1e3) for t in (10, 100))),
        ),
        (
            "peak MB, circadian, every species",
            megabytes(("run", MODELS / "circadian.xml", "--time", 20, "--samples", 2e3)),
        ),
    ]
    publish_measured("scale", markdown(("", "measured"), rows), write)


def ring(channels: int) -> str:
    """Return SBML for a ring of species, each made by its neighbour and lost on meeting another."""
    from tests.build import sbml

    count = channels // 2
    made = [f"-> X{i}; k*(5 + 5*X{(i + 1) % count}/(9 + X{(i + 1) % count}))" for i in range(count)]
    lost = [f"X{i} -> ; d*X{i}*(1 + X{(i * 7 + 3) % count})" for i in range(count)]
    return sbml(made + lost, {f"X{i}": 10 for i in range(count)}, {"k": 1, "d": 0.1})


def ns_a_firing(model: sbmlsens.Model, horizon: float) -> float:
    """Return the best of three runs, without the time to prepare them."""
    simulator, found = Simulator(model._process, Recipe(), horizon), []
    for _ in range(3):
        watch = Watch()
        found.append(wall(simulator.start(sample_streams(1, (), 0, 32), watch).advance, horizon) / watch.steps)
    return 1e9 * min(found)


def size(write: bool) -> None:
    from matplotlib import pyplot

    sizes, rows = [10, 30, 100, 300, 1000, 3000, 10_000], []
    with tempfile.TemporaryDirectory() as cache:
        os.environ["SBMLSENS_CACHE"], before = cache, os.environ.get("SBMLSENS_CACHE", "")
        for source in (MODELS / "pure_birth.xml", ring(500)):  # what all models share is compiled once
            sbmlsens.simulate(source, 1e-6, samples=1)
        for channels in sizes:
            text, started = ring(channels), time.perf_counter()
            model = sbmlsens.load(text)
            sbmlsens.simulate(model, 1e-6, "X0", 1)
            ready = time.perf_counter() - started
            rows.append((channels, round(ns_a_firing(model, 5e3 / channels), 1), round(ready, 2)))
        os.environ["SBMLSENS_CACHE"] = before
    print(markdown(("channels", "ns a firing", "seconds to load and compile"), rows))
    figure, axes = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for ax, values, label in zip(
        axes, np.array(rows).T[1:], ("ns a firing", "seconds to load and compile"), strict=True
    ):
        ax.loglog(sizes, values, "o-", label="measured")
        ax.loglog(sizes, values[0] * np.array(sizes) / sizes[0], ":", color="0.5", label="linear")
        ax.set(xlabel="channels", ylabel=label)
        ax.legend(frameon=False)
    if write:
        figure.savefig(ROOT / "docs" / "network_size.png", dpi=110)
