"""Long runs: kills, Ctrl-C and resuming."""

import json
import shutil
import signal
import subprocess
import time
from functools import partial

import pytest

import sbmlsens
from sbmlsens import Result, SbmlsensError
from tests import build
from tests.master import birth_death
from tests.support import BIRTH_DEATH, COMMAND, GENE, MODELS, ROOT, SAMPLING, SEED, agrees, run_command

LONG = [
    "run",
    MODELS / "toggle_switch.xml",
    "--output",
    "U",
    "--time",
    10,
    "--rtol",
    0.015,
    "--workers",
    1,
    "--option",
    "fsp=false",
]


def signalled(arguments, ready, number):
    """Start the command, and send it a signal as soon as `ready()`."""
    # A suite that runs in the background ignores Ctrl-C, and so would the command.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True, preexec_fn=heed) as job:
        while not ready() and job.poll() is None:
            time.sleep(0.02)
        job.send_signal(number)
        return job.communicate(timeout=60)[1], job.returncode


@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_bits(tmp_path):
    saved, out = tmp_path / "run.checkpoint", tmp_path / "run.json"
    arguments = [*LONG, "--checkpoint", saved, "--out", out]
    assert signalled(arguments, saved.exists, signal.SIGKILL)[1] == -signal.SIGKILL and not out.exists()
    assert run_command(*arguments, "--workers", 2).returncode == 0
    resumed = Result.load(out)
    alone = sbmlsens.sensitivity(MODELS / "toggle_switch.xml", "U", 10, method=SAMPLING, rtol=0.015, seed=resumed.seed)
    assert resumed.to_frame().equals(alone.to_frame())


def test_ctrl_c_writes_what_there_is(tmp_path):
    saved, out = tmp_path / "run.checkpoint", tmp_path / "run.json"
    err, code = signalled([*LONG, "--rtol", 1e-5, "--checkpoint", saved, "--out", out], saved.exists, signal.SIGINT)
    assert code == 130 and "Traceback" not in err
    table = Result.load(out).to_frame()
    assert (table["samples"] > 0).all() and not table["converged"].any()


def test_ctrl_c_stops_one_endless_path():
    def interrupt(*_):
        raise KeyboardInterrupt

    model = sbmlsens.load(MODELS / "circadian.xml")
    sbmlsens.simulate(model, 0.01, "A", samples=1)
    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 1.0)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            sbmlsens.simulate(model, 1e7, "A", samples=1)
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert caught.value.result.to_frame()["samples"][0] == 0


@pytest.mark.quick
def test_resuming_to_a_tighter_precision_or_more_samples(tmp_path):
    def run(**options):
        return sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, method=SAMPLING, checkpoint=tmp_path / "a", **options)

    first = run(rtol=0.05)
    assert run(rtol=0.05).to_frame().equals(first.to_frame())
    tighter = run(rtol=0.005)
    assert tighter.seed == first.seed and tighter.stderr[0, 1, 0] < first.stderr[0, 1, 0] / 3
    agrees(tighter, birth_death(1, 0.1, [5]))
    assert set(run(samples=1_000_000).to_frame()["samples"]) == {1_000_000}


@pytest.mark.parametrize(
    ("change", "what"),
    [
        ({"model": GENE, "outputs": "P"}, "model"),
        ({"times": 6}, "times"),
        ({"values": {"k": 2}}, "values"),
        ({"method": "apa"}, "method"),
        ({"seed": SEED + 1}, "seed"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_kept(tmp_path, change, what):
    arguments = {"model": BIRTH_DEATH, "outputs": "S", "times": 5, "seed": SEED, "checkpoint": tmp_path / "a"}
    sbmlsens.sensitivity(**arguments)
    before = (tmp_path / "a").read_bytes()
    with pytest.raises(SbmlsensError, match=f"differs in its {what}"):
        sbmlsens.sensitivity(**arguments | change)
    assert (tmp_path / "a").read_bytes() == before


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (tmp_path / "a").write_text("my notes")
    with pytest.raises(SbmlsensError, match="not a checkpoint"):
        sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, checkpoint=tmp_path / "a")
    assert (tmp_path / "a").read_text() == "my notes"


@pytest.mark.quick
@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_format_version_resumes(tmp_path, version):
    """Each fixture holds 20,000 samples, and their model is frozen beside them."""
    formats = ROOT / "tests" / "formats"
    saved, model = shutil.copy(formats / f"checkpoint-{version}.json", tmp_path), formats / "checkpoint-1.xml"
    kept = sbmlsens.sensitivity(model, "S", 5, samples=20_000, checkpoint=saved)
    assert kept.estimate.ravel().tolist() == json.loads((formats / f"checkpoint-{version}.estimates.json").read_text())
    agrees(sbmlsens.sensitivity(model, "S", 5, samples=60_000, checkpoint=saved), birth_death(1, 0.1, [5]))


def test_samples_from_two_readings_of_a_model_are_never_mixed(tmp_path):
    text = build.sbml(["<-> G; u*(1 - G)", "G -> ; G"], {"G": 0}, {"u": 2})
    arguments = {"outputs": "G", "times": 1, "samples": 100, "checkpoint": tmp_path / "a"}
    sbmlsens.sensitivity(text, split={"R1": True}, **arguments)
    with pytest.raises(SbmlsensError, match=r"another reading.*split"):
        sbmlsens.sensitivity(text, **arguments)
