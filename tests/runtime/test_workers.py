"""A seed gives the same bits wherever the samples are drawn."""

import io
import json
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import sbmlsens
from sbmlsens import SbmlsensError
from sbmlsens.engines.streams import branch, sample_streams
from sbmlsens.policy.registry import METHODS
from sbmlsens.runtime import cores
from tests.support import BIRTH_DEATH, GENE, MODELS, SEED, run_command


def table(**options):
    """Two jobs, several rounds, and columns that drop out on the way."""
    return sbmlsens.sensitivity(
        MODELS / "leaky_switch.xml", "P", [2, 8], rtol=0.02, seed=SEED + 10, **options
    ).to_frame()


@pytest.fixture(scope="module")
def expected():
    return table(workers=1)


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as own:
        yield own


@pytest.mark.filterwarnings("ignore:Method slowed found no", "ignore:The Langevin equation is not")
@pytest.mark.parametrize("method", METHODS)
def test_threads(method):
    one, two = (
        sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, method=method, rtol=0.1, seed=SEED + 2, workers=n).to_frame()
        for n in (1, 2)
    )
    assert one.equals(two)


def test_a_run_without_a_seed_reports_the_one_it_drew():
    first, other = (sbmlsens.simulate(GENE, 5, samples=200) for _ in range(2))
    assert first.seed != other.seed
    assert first.to_frame().equals(sbmlsens.simulate(GENE, 5, samples=200, seed=first.seed, workers=3).to_frame())


def test_no_two_samples_share_a_stream():
    groups = [sample_streams(seed, (purpose,), 0, 50_000) for seed in (0, 1) for purpose in (0, 1)]
    streams = np.concatenate([*groups, branch(groups[0], 0), branch(groups[0], 1)])
    assert len(np.unique(streams)) == len(streams)
    assert np.array_equal(sample_streams(SEED - 1, (0,), 100, 5), groups[0][100:105])


@pytest.mark.quick
def test_executors(expected):
    assert table(workers=2).equals(expected)
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert table(executor=threads).equals(expected)
        assert table(executor=processes).equals(expected)


@pytest.mark.xdist_group("dask")
def test_dask_from_python_and_from_the_command_line(client, expected):
    assert table(executor=client).equals(expected)
    flags = ["--output", "P", "--time", 2, "--time", 8, "--rtol", 0.02, "--seed", str(SEED + 10), "--format", "csv"]
    done = run_command("run", MODELS / "leaky_switch.xml", *flags, "--scheduler", client.scheduler.address)
    assert pd.read_csv(io.StringIO(done.stdout), converters={"estimate": float})["estimate"].equals(
        expected["estimate"]
    )


@pytest.mark.long
@pytest.mark.xdist_group("dask")
def test_a_dask_worker_killed_in_mid_run(client):
    def run(**options):
        return sbmlsens.sensitivity(
            MODELS / "toggle_switch.xml", "U", 10, method="girsanov", samples=400_000, seed=SEED, **options
        ).to_frame()

    victims, killed, finished = client.run(os.getpid), [], threading.Event()

    def kill_a_busy_worker():
        while not killed and not finished.wait(0.01):
            for address in [address for address, tasks in client.processing().items() if tasks][:1]:
                os.kill(victims[address], signal.SIGKILL)
                killed.append(address)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        found = run(executor=client)
    finally:
        finished.set()
        killer.join()
    assert killed and found.equals(run())


def end_in_mid_run(executor, end, checkpoint):
    """Call `end` once the checkpoint has samples. The run must fail cleanly, and go on from there without."""
    arguments = (MODELS / "toggle_switch.xml", "U", 10)

    def wait_and_end():
        while not checkpoint.exists() or json.loads(checkpoint.read_bytes())["ledger"]["paths"] < 300:
            time.sleep(0.02)
        end()

    ending = threading.Thread(target=wait_and_end, daemon=True)
    ending.start()
    with pytest.raises(SbmlsensError, match=r"executor has failed.*checkpoint"):
        sbmlsens.sensitivity(*arguments, rtol=1e-8, max_time=120, executor=executor, checkpoint=checkpoint)
    ending.join()
    assert sbmlsens.sensitivity(*arguments, samples=1, checkpoint=checkpoint).to_frame()["samples"].max() > 100
    with pytest.raises(SbmlsensError, match="executor has failed"):
        sbmlsens.simulate(BIRTH_DEATH, 1, executor=executor)


@pytest.mark.parametrize("cancel", [False, True])
def test_an_executor_that_is_shut_down(tmp_path, cancel):
    with ThreadPoolExecutor(1) as executor:
        end_in_mid_run(executor, lambda: executor.shutdown(wait=False, cancel_futures=cancel), tmp_path / "run")


@pytest.mark.long
@pytest.mark.parametrize("part", ["client", "cluster"])
def test_a_dask_client_that_is_closed_or_loses_its_scheduler(tmp_path, part):
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(**options) as cluster, Client(cluster.scheduler_address, timeout=2, set_as_default=False) as own:
        end_in_mid_run(own, own.close if part == "client" else cluster.close, tmp_path / "run")


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/jobs/7", {"jobs/7/cpu.max": "max 100000", "jobs/cpu.max": "50000 100000"}, 1),
        ("4:cpu,cpuacct:/a", {"cpu,cpuacct/a/cpu.cfs_quota_us": "200", "cpu,cpuacct/a/cpu.cfs_period_us": "100"}, 2),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64),
        ("", {}, 64),
    ],
)
def test_the_default_threads_honour_a_cpu_quota(tmp_path, monkeypatch, own, files, expected):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert cores.available_cores() == expected
