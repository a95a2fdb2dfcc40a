"""The kernel cache saves compiling, and no fault in it does more than cost a compilation."""

import os
import stat
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

from sbmlsens.support import cache
from tests.support import GENE, SEED, run_command

SIMULATE = ["simulate", GENE, "--time", 5, "--seed", str(SEED), "--format", "csv"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SBMLSENS_CACHE", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


def inodes(folder):
    return {path.name: path.stat().st_ino for path in folder.iterdir()}


@pytest.mark.long
def test_kernels_are_reused_moved_mended_and_cleared(folder, monkeypatch):
    first, written = run_command(*SIMULATE).stdout, inodes(folder)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700 and len(written) >= 2
    moved = folder.rename(folder.with_name("moved"))
    monkeypatch.setenv("SBMLSENS_CACHE", str(moved))
    assert run_command(*SIMULATE).stdout == first and inodes(moved) == written

    cut, *flipped = moved.iterdir()
    cut.write_bytes(cut.read_bytes()[:100])
    for path in flipped:
        path.write_bytes(path.read_bytes().replace(b"\x48\x89", b"\x48\x8b"))
    assert run_command(*SIMULATE).stdout == first
    assert all(cache.read(path.stem) for path in moved.iterdir())

    (moved / "notes.txt").write_text("mine")
    assert run_command("cache", "--clear").stdout == f"{moved}\n"
    assert list(inodes(moved)) == ["notes.txt"]


@pytest.mark.long
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="names an x86 CPU")
def test_another_cpu_gets_its_own_entries_and_still_vectorises(folder, monkeypatch):
    first, written = run_command(*SIMULATE).stdout, inodes(folder)
    monkeypatch.setenv("NUMBA_CPU_NAME", "haswell")
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "+avx2,+fma")
    script = f"""
import sbmlsens, sbmlsens.engines.exact.traced.engine as engine
compile_kernel, kernels = engine.compile_kernel, []
engine.compile_kernel = lambda source: kernels.append(compile_kernel(source)) or kernels[-1]
print(sbmlsens.simulate({GENE!r}, 5, seed={SEED}).to_frame()["mean"][1])
code = kernels[0]._library.get_asm_str()
assert "ymm" in code and "zmm" not in code and "vdivpd" in code and "vdivsd" not in code
"""
    mean = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert float(mean) == pytest.approx(float(first.split()[2].split(",")[2]), rel=0.1)
    assert len(inodes(folder)) == 2 * len(written)


def churn(number):
    payload = bytes(range(256)) * 2000
    for _ in range(10):
        cache.write("shared", payload)
        assert cache.read("shared") == payload
    return number


def test_twenty_writers_at_once(folder):
    context = get_context("forkserver")
    context.set_forkserver_preload([__name__])  # or each writer would import the package for itself
    with ProcessPoolExecutor(20, context) as pool:
        assert list(pool.map(churn, range(20))) == list(range(20))
    assert list(inodes(folder)) == ["shared.kernel"]


def test_a_job_killed_while_writing_leaves_no_entry(folder):
    script = (
        "import os, sbmlsens.support.cache as c; os.fsync = lambda _: os.kill(os.getpid(), 9); c.write('a', b'code')"
    )
    subprocess.run([sys.executable, "-c", script])
    (part,) = folder.iterdir()
    assert cache.read("a") is None
    os.utime(part, (0, 0))
    cache.write("a", b"code")
    assert list(inodes(folder)) == ["a.kernel"]


def test_a_folder_that_cannot_be_written(folder, monkeypatch):
    folder.write_text("a file is in the way")
    done = run_command(*SIMULATE)
    assert (done.returncode, done.stderr) == (0, "")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    folder.unlink()
    monkeypatch.setattr(os, "fsync", full)
    cache.write("a", b"code")
    assert not inodes(folder)


def test_an_entry_that_others_could_write_is_not_trusted(folder):
    cache.write("a", b"code")
    assert cache.read("a") == b"code"
    (folder / "a.kernel").chmod(0o666)
    assert cache.read("a") is None


def test_the_least_recently_used_entries_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    for age, key in enumerate("ab"):
        cache.write(key, bytes(1000))
        os.utime(folder / f"{key}.kernel", (age, age))
    cache.read("a")
    cache.write("c", bytes(1000))
    assert sorted(inodes(folder)) == ["a.kernel", "c.kernel"]


def test_numba_with_its_compiler_off_or_a_part_missing(monkeypatch):
    script = "import numba.core.caching as c; del c.NullCache; from sbmlsens.cli import main; exit(main())"
    done = subprocess.run([sys.executable, "-c", script, *map(str, SIMULATE)], capture_output=True, text=True)
    assert done.returncode == 2 and "lacks a part that sbmlsens uses" in done.stderr
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    done = run_command(*SIMULATE)
    assert done.returncode == 2 and "Unset NUMBA_DISABLE_JIT" in done.stderr
