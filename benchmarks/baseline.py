"""Build and run the plain C++ yardstick. It needs g++, and takes models with no events."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sbmlsens
from sbmlsens.engines.codegen.matrices import entries


@dataclass(frozen=True)
class Timing:
    """`cost` is CPU seconds x stderr² by parameter: the time to any precision is proportional to it."""

    ns_per_firing: float
    cost: np.ndarray
    start_up: float = 0.0


def header(model: sbmlsens.Model, output: str) -> str:
    process = model._process

    def body(nodes: list[int], statement: str) -> str:
        lines, names, table = process.program.listing(nodes)
        constants = ", ".join(repr(value) for value in process.evaluate.constant(table).tolist()).replace(
            "inf", "INFINITY"
        )
        start = f"constexpr double c[] = {{{constants or 0}}}; double x[SPECIES]; std::copy_n(counts, SPECIES, x);"
        return "\n".join(
            [
                start,
                *(f"const double {line.replace('1 / ', '1.0 / ')};" for line in lines),
                statement.format(*(names[n] for n in nodes)),
            ]
        )

    def braces(array: np.ndarray) -> str:
        return str(array.astype(int).tolist()).replace("[", "{").replace("]", "}")

    rates = "".join(f"rates[{k}] = {{{k}}}; " for k in range(len(process.channels)))
    listed = zip(*(own.tolist() for own in entries(process.coefficients)), strict=True)
    slopes = "".join(f"take({process.terms[b].channel}, {j}, {value!r} * {{{b}}}); " for j, b, value in listed)
    return f"""
constexpr int SPECIES = {len(process.variables)}, CHANNELS = {len(process.channels)};
constexpr int PARAMETERS = {len(process.parameters)}, OUTPUT = {process.variables.index(output)};
constexpr std::array<int32_t, SPECIES> START = {braces(process.initial_state())};
constexpr int32_t JUMPS[CHANNELS][SPECIES] = {braces(process.jumps().T)};
inline void propensities(const int32_t* counts, double* rates) {{
{body([c.rate for c in process.channels], rates)} }}
template <class Take> inline void slopes(const int32_t* counts, Take take) {{
{body([t.slope for t in process.terms], slopes)} }}
"""


def own_baseline(
    path: Path, values: dict[str, float], output: str, horizon: float, method: str, seconds: float
) -> Timing:
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "network.h").write_text(header(sbmlsens.load(path, values), output))
        source = Path(__file__).with_suffix(".cpp")
        subprocess.run(
            ["g++", "-std=c++17", "-O3", "-march=native", "-I", folder, source, "-o", f"{folder}/run"], check=True
        )
        start_up = time.perf_counter() - started
        head, *rows = subprocess.check_output(
            [f"{folder}/run", method, str(horizon), str(seconds)], text=True
        ).splitlines()
    _, firings, cpu = map(float, head.split())
    return Timing(1e9 * cpu / firings, cpu * np.loadtxt(rows, ndmin=2)[:, 1] ** 2, start_up)


def suite_baseline(
    path: Path, values: dict[str, float], output: str, horizon: float, method: str, seconds: float
) -> Timing | None:
    """Run the second, independent C++ baseline that comes with the suites, if they are there."""
    script = Path(os.environ.get("SBMLSENS_SUITES", "unset"), "baseline", "run.py")
    if not script.exists():
        return None
    flags = ["--output", output, "--time", str(horizon), "--method", method, "--seconds", str(seconds)]
    found = json.loads(
        subprocess.check_output([sys.executable, script, path, *flags, *(f"--set={k}={v}" for k, v in values.items())])
    )
    return Timing(found["ns_per_event"], np.array([row["cost"] for row in found["parameters"].values()]))
