"""Second derivatives, and what is particular to the exact solver."""

from functools import cache

import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build
from tests.master import Master, count
from tests.support import BIRTH_DEATH, MODELS, SEED, agrees

VALUES = {"v": 3.0, "K": 2.0}


@cache
def exact_hessian(timed):
    """Central differences of exact first derivatives."""
    channels = [
        ((1,), lambda x, p, t: p["v"] * (1 + timed * 0.9 * np.sin(18 * t + p["K"])) / (p["K"] + x[0])),
        ((-1,), lambda x, p, t: p["K"] ** 2 * x[0] / 10),
    ]
    master, outputs = Master((1,), channels, most=25, timed=timed), [count(0), lambda x, p: p["v"] * p["K"] * x[0]]
    ends = [[master.sensitivities(VALUES | {n: VALUES[n] + h}, outputs, [2]) for h in (-2e-5, 2e-5)] for n in VALUES]
    return np.stack([(high - low) / 4e-5 for low, high in ends], axis=1)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("method", ["auto", "fsp"])
def test_second_derivatives(method, timed):
    forcing = "*(1 + 0.9*sin(18*time + K))" if timed else ""
    model = build.model([f"-> X; v{forcing}/(K + X)", "X -> ; K^2*X/10"], {"X": 1}, VALUES)
    result = sbmlsens.hessian(
        model, ["X", "v*K*X"], 2, method=method, samples=1_000_000 if timed else 2_000_000, seed=SEED
    )
    agrees(result, exact_hessian(timed), sharp=0.028 if timed else 0.012)
    table = result.to_frame()
    assert list(zip(table["parameter"], table["parameter2"], strict=True))[:3] == [("v", "v"), ("v", "K"), ("K", "K")]
    assert len(table) == 6


def test_at_zero_sampling_is_refused_and_fsp_is_not():
    with pytest.raises(SbmlsensError, match=r"theta.*invalid.*use method fsp"):
        sbmlsens.hessian(BIRTH_DEATH, "S", 3, ["k", "theta"], {"theta": 0})
    squared = build.model(["-> X; a^2", "-> X; 1"], {"X": 0}, {"a": 0})
    with pytest.raises(SbmlsensError, match="invalid"):
        sbmlsens.hessian(squared, "X", 3, "a")
    agrees(sbmlsens.hessian(squared, "X", 3, method="fsp"), 6)
    agrees(
        sbmlsens.hessian(BIRTH_DEATH, "S", 3, values={"theta": 0}, method="fsp"),
        np.array([[0, -4.5], [-4.5, 9]])[None, :, :, None],
    )


def test_second_derivatives_refuse_what_they_cannot_do():
    with pytest.raises(SbmlsensError, match=r"no second derivatives\. Use girsanov or fsp"):
        sbmlsens.hessian(BIRTH_DEATH, "S", 3, method="apa")
    with pytest.raises(SbmlsensError, match="initial count of S"):
        sbmlsens.hessian(BIRTH_DEATH, "S", 3, "init(S)")


@pytest.mark.quick
def test_fsp_reports_its_lost_mass():
    note = sbmlsens.sensitivity(BIRTH_DEATH, "S", 20, method=sbmlsens.FSP(tolerance=1e-6)).to_frame()["note"][0]
    assert note.startswith("lost mass") and 0 < float(note.split()[2]) <= 1e-6


def test_fsp_on_a_stiff_model():
    model = build.model(["A -> B; f*A", "B -> A; f*B", "B -> ; d*B"], {"A": 3, "B": 0}, {"f": 1e6, "d": 1})
    assert sbmlsens.sensitivity(model, "A + B", 2, "d", method="fsp").estimate.item() == pytest.approx(
        -3 / np.e, rel=1e-5
    )


def test_fsp_refuses_too_many_states():
    with pytest.raises(SbmlsensError, match=r"over 5,000 states.*max_states"):
        sbmlsens.sensitivity(MODELS / "repressilator.xml", "P1", 10, method=sbmlsens.FSP(max_states=5000))


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"when": "X > 2", "delay": "1"}, "has a delay"),
        ({"when": "sin(time) > 0.5"}, "does not fire at fixed times"),
        ({"when": "time > X"}, "does not fire at fixed times"),
        ({"when": "X > 2", "set": {"X": "floor(time)"}}, "records the time"),
    ],
)
def test_fsp_refuses_events_by_name(event, cause):
    model = build.model(["-> X; k"], {"X": 0}, {"k": 1}, events=[{"id": "odd", "set": {"X": "0"}} | event])
    with pytest.raises(SbmlsensError, match=f"'odd', which {cause}"):
        sbmlsens.sensitivity(model, "X", 3, method="fsp")
