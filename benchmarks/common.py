"""What the benchmarks share: where things are, and how a result gets into the docs."""

import argparse
import os
import platform
import re
import tarfile
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from sbmlsens.engines.codegen.jit import has_avx512, target

ROOT = Path(__file__).parents[1]
MODELS = ROOT / "test_models"
# The output and the time for each large model from BioModels.
LARGE = {105: ("MisP", 36000), 504: ("MMP13", 172800), 293: ("Tot_asyn", 28800)}
_ZEN = {23: "1 or 2", 25: "3 or 4", 26: "5"}


def suites() -> Path:
    """Return the folder of third-party suites, which the project does not hold."""
    if not os.environ.get("SBMLSENS_SUITES"):
        raise SystemExit("Set SBMLSENS_SUITES to the folder that holds suites/biomodels.tar.xz.")
    return Path(os.environ["SBMLSENS_SUITES"])


def biomodels(numbers: Iterable[int] | None = None) -> dict[int, bytes]:
    """Return BioModels files by number: those asked for, or all."""
    wanted, found = None if numbers is None else set(numbers), {}
    with tarfile.open(suites() / "suites" / "biomodels.tar.xz", "r|xz") as archive:
        for member in archive:
            number = re.search(r"BIOMD(\d+)\.xml$", member.name)
            if number and (wanted is None or int(number[1]) in wanted) and (stream := archive.extractfile(member)):
                found[int(number[1])] = stream.read()
    return dict(sorted(found.items()))


def exported() -> dict[str, bytes]:
    """Return the files that people wrote for stochastic simulation, by name."""
    with tarfile.open(suites() / "suites" / "exported.tar.xz") as archive:
        streams = {Path(member.name).name: archive.extractfile(member) for member in archive}
        return {name: stream.read() for name, stream in sorted(streams.items()) if stream and name != "SOURCES.tsv"}


def hardware() -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    cpu = name[1] if name else platform.processor()
    family = re.search(r"cpu family\s*: (\d+)", info)
    if "AMD" in cpu and family and int(family[1]) in _ZEN:  # a virtual machine gives no more of the name
        cpu += f" (Zen {_ZEN[int(family[1])]})"
    return f"{cpu}, {os.cpu_count()} cores, {instruction_set()}, Python {platform.python_version()}"


def instruction_set() -> str:
    """Return the one that the kernels are compiled for."""
    return "AVX-512" if has_avx512() else "AVX2" if "+avx2" in target()[2] else platform.machine()


def study_options(description: str | None, parts: Collection[str]) -> argparse.Namespace:
    """Read the command line of a study over many seeds."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"{', '.join(parts)} (default: all)")
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--processes", type=int, help="default: one for each core")
    parser.add_argument("--write", action="store_true", help="update the docs")
    return parser.parse_args()


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, name: str, text: str, write: bool) -> None:
    """Print `text`, and if `write`, put it between the markers for `name` in a page of the docs."""
    print(f"\n{text}\n", flush=True)
    if write:
        path, start, end = ROOT / "docs" / page, f"<!-- {name} -->", f"<!-- end of {name} -->"
        before, _, rest = path.read_text(encoding="utf-8").partition(start)
        path.write_text(f"{before}{start}\n{text}\n{end}{rest.split(end, 1)[1]}", encoding="utf-8")


def publish_measured(name: str, table: str, write: bool) -> None:
    """Publish a table of timings, with the machine that gave them."""
    publish("performance.md", name, f"{table}\n\nHardware: {hardware()}.", write)
