"""Each biased method estimates exactly what it says it does."""

from functools import cache

import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from tests import build
from tests.master import Master, count
from tests.support import BIRTH_DEATH, GENE, SEED, agrees

DIFFERENCES = [sbmlsens.CFD, sbmlsens.CRP, sbmlsens.CRN, sbmlsens.IRN]
VALUES = {"k": 4.0, "c": 0.2}
PAIRING = Master((3,), [((1,), lambda x, p, t: p["k"]), ((-2,), lambda x, p, t: p["c"] * x[0] * (x[0] - 1))], most=40)


def pairing(forcing="1", **options):
    return build.model([f"-> X; k*{forcing}", "2 X -> ; c*X*(X - 1)"], {"X": 3}, VALUES, **options)


def quotients(master, step, central, times):
    def mean(name, factor):
        return master.means(VALUES | {name: VALUES[name] * factor}, [count(0)], times).real

    found = [(mean(n, 1 + step) - mean(n, 1 - step * central)) / (step * (1 + central) * VALUES[n]) for n in VALUES]
    return np.stack(found, axis=1)


@pytest.mark.quick
@pytest.mark.parametrize("central", [True, False])
@pytest.mark.parametrize("kind", DIFFERENCES)
def test_the_mean_is_the_exact_difference_quotient(kind, central):
    result = sbmlsens.sensitivity(
        pairing(), "X", [1, 2], method=kind(step=0.5, central=central), samples=800_000, seed=SEED
    )
    agrees(result, quotients(PAIRING, 0.5, central, [1, 2]), sharp=0.0053 if kind is sbmlsens.IRN else 0.0043)
    assert result.to_frame()["note"][0] == f"biased: {'central' if central else 'forward'} difference, h = 2"


@cache
def forced_quotients():
    channels = [((1,), lambda x, p, t: p["k"] * (1 + np.sin(3 * t))), PAIRING.channels[1]]
    master = Master((3,), channels, most=40, timed=True, kicks={1.0: lambda x: (x[0] + 4,)})
    return quotients(master, 0.5, True, [1.5])


@pytest.mark.xdist_group("forced")
@pytest.mark.parametrize("kind", DIFFERENCES)
def test_the_same_with_time_in_a_law_and_an_event(kind):
    model = pairing("(1 + sin(3*time))", events=[{"when": "time >= 1", "set": {"X": "X + 4"}}])
    agrees(
        sbmlsens.sensitivity(model, "X", 1.5, method=kind(step=0.5), samples=400_000, seed=SEED),
        forced_quotients(),
        sharp=0.0063,
    )


def test_the_couplings_rank_as_they_should():
    errors = [
        sbmlsens.sensitivity(GENE, "P", 10, "gamma_P", method=kind(), samples=100_000, seed=SEED).stderr.item()
        for kind in DIFFERENCES
    ]
    assert max(errors[:2]) < errors[2] / 2 < errors[3] / 4


def test_steps_at_zero_and_absolute_steps():
    result = sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, "theta", {"theta": 0}, "cfd", samples=3_000_000, seed=SEED)
    h = float(result.to_frame()["note"][0].removeprefix("biased: forward difference, h = "))
    assert h < 0.005
    agrees(result, (-np.expm1(-5 * h) / h - 5) / h)
    absolute = sbmlsens.sensitivity(
        BIRTH_DEATH, "S", 5, "theta", method=sbmlsens.CFD(step=0.2, relative=False), samples=10
    )
    assert absolute.to_frame()["note"][0].startswith("biased: forward difference, h = 0.2")


@pytest.mark.parametrize("method", ["cfd", "crp"])
def test_differences_reach_event_times_doses_thresholds_and_initial_counts(method):
    events = [{"when": "time >= start", "set": {"X": "X + dose"}}]
    model = build.model(["X -> ; X/2"], {"X": 4}, {"start": 1, "dose": 10, "few": 1}, events=events)
    result = sbmlsens.sensitivity(
        model, "X", 3, ["start", "dose", "init(X)"], method=method, samples=400_000, seed=SEED
    )
    agrees(result, np.array([10 * np.exp(-1) * np.sinh(0.01) / 0.02, np.exp(-1), np.exp(-1.5)])[None, :, None], 0.0073)
    survival = np.exp(-0.25)
    threshold = sbmlsens.sensitivity(model, "X > few", 0.5, "few", method=method, samples=600_000, seed=SEED)
    agrees(threshold, -6 * survival**2 * (1 - survival) ** 2)


def test_a_step_that_makes_a_law_negative_is_simulated_as_such():
    model = build.model(["-> X; a - 1"], {"X": 100}, {"a": 1.5})
    with pytest.warns(SbmlsensWarning, match="fired backwards"):
        agrees(sbmlsens.sensitivity(model, "X", 4, method=sbmlsens.CRN(step=0.9), samples=50_000, seed=SEED), 4)


@pytest.mark.quick
def test_rpd_is_the_derivative_of_the_window_average():
    result = sbmlsens.sensitivity(
        BIRTH_DEATH,
        ["S", "theta*S"],
        [2, 6],
        values={"theta": 0.5},
        method=sbmlsens.RPD(window=1.5),
        samples=300_000,
        seed=SEED,
    )
    k, theta = 1 + np.array([[1e-30j, 0]]), 0.5 + np.array([[0, 1e-30j]])
    average = k / theta * (1 - np.exp(-theta * np.array([[2], [6]])) * np.sinh(1.5 * theta) / (1.5 * theta))
    agrees(result, np.stack([average, theta * average], axis=2).imag / 1e-30, sharp=0.005)
    assert set(result.to_frame()["note"]) == {"biased: window T ± 1.5"}


def test_rpd_says_where_it_does_not_hold():
    with pytest.warns(SbmlsensWarning, match="mrna_decay can switch off translation"):
        sbmlsens.sensitivity(GENE, "P", 5, method="rpd", samples=100)
    with pytest.raises(SbmlsensError, match="rpd is invalid"):
        sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, "theta", {"theta": 0}, "rpd")
    with pytest.raises(SbmlsensError, match=r"does not take events \(E1\)"):
        sbmlsens.sensitivity(pairing(events=[{"when": "time > 1", "set": {"X": "0"}}]), "X", 2, method="rpd")
    with pytest.raises(SbmlsensError, match="initial count of S"):
        sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, "init(S)", method="rpd")
