"""The master equation's solvers, and when `auto` uses them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import expm

import sbmlsens
from sbmlsens import SbmlsensWarning
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.contract import cheaper_solution
from sbmlsens.methods.fsp import offer
from sbmlsens.methods.fsp.exponential import evolve
from tests import build
from tests.master import birth_death
from tests.support import BIRTH_DEATH, DEFAULT_SHARP, MODELS, SEED, agrees

pytestmark = pytest.mark.quick

SWITCH = (["-> X; a + k*X^4/(K^4 + X^4)", "X -> ; d*X"], {"X": 4}, {"a": 4, "k": 200, "K": 42, "d": 1})


def methods(result):
    return set(result.to_frame()["method"])


@given(st.integers(2, 40), st.floats(-2, 6), st.integers(0, 99))
def test_evolving_gives_the_matrix_exponential_however_stiff(states, log_rate, seed):
    random = np.random.default_rng(seed)

    def generator(most):
        rates = 10 ** random.uniform(-2, most, (states, states)) * (random.random((states, states)) < 3 / states)
        np.fill_diagonal(rates, 0)
        return rates - np.diag(rates.sum(axis=0))

    own, slope, none = generator(log_rate), generator(0), np.zeros((states, states))
    system = np.block([[own, none, none], [slope, own, none], [none, 2 * slope, own]])
    mass = np.zeros((3, states))
    mass[0, 0] = 1.0
    found = evolve(sparse.csr_array(system), mass, 2.0, Watch())
    assert found.ravel() == pytest.approx(expm(2 * system)[:, 0], abs=1e-7)


def test_a_stiff_network_meets_its_closed_form():
    model = build.model(["A -> B; f*A", "B -> A; f*B", "B -> ; d*B"], {"A": 30, "B": 0}, {"f": 1e6, "d": 1})
    result = sbmlsens.sensitivity(model, "A + B", [1, 2], "d", method="fsp")
    assert result.estimate.ravel() == pytest.approx([-15 * t * np.exp(-t / 2) for t in (1, 2)], rel=1e-5)


def test_auto_solves_a_small_model_and_its_interval_holds_the_truth():
    result = sbmlsens.sensitivity(BIRTH_DEATH, "S", [1, 5], seed=SEED)
    assert methods(result) == {"fsp"} and result.run["stopped"] == "solved"
    assert (np.abs(result.estimate - birth_death(1, 0.1, [1, 5])) <= result.stderr).all()
    assert (result.stderr < 1e-5 * np.abs(result.estimate)).all()
    assert "pilot and solving" in result.run["explanation"]["seconds"]


@pytest.mark.parametrize("options", [{"samples": 1000}, {"method": sbmlsens.Auto(fsp=False)}])
def test_auto_samples_when_told_to(options):
    assert "fsp" not in methods(sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, **options))


def test_auto_goes_on_from_a_checkpoint_that_holds_samples(tmp_path):
    sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, method=sbmlsens.Auto(fsp=False), checkpoint=tmp_path / "run")
    assert "fsp" not in methods(sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, rtol=0.02, checkpoint=tmp_path / "run"))


def test_a_tighter_precision_makes_solving_the_cheaper_way():
    arguments = (MODELS / "toggle_switch.xml", "U", 3)
    assert "fsp" not in methods(sbmlsens.sensitivity(*arguments, seed=SEED))
    assert methods(sbmlsens.sensitivity(*arguments, rtol=1e-4, seed=SEED)) == {"fsp"}


def test_auto_follows_probability_that_leaks_far_beyond_the_pilot():
    model = build.model(*SWITCH)
    agrees(
        sbmlsens.sensitivity(model, "X", 100, seed=SEED), sbmlsens.sensitivity(model, "X", 100, method="fsp").estimate
    )


def test_auto_samples_after_an_attempt_that_proves_too_dear(monkeypatch):
    monkeypatch.setattr(offer.Meter, "check", lambda _: (_ for _ in ()).throw(offer.TooDearError))
    result = sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, seed=SEED)
    assert "fsp" not in methods(result)
    agrees(result, birth_death(1, 0.1, [5]), sharp=DEFAULT_SHARP)


def test_auto_samples_a_model_that_the_solver_refuses():
    events = [{"when": "X >= 3", "delay": "1", "set": {"X": "0"}}]
    result = sbmlsens.sensitivity(build.model(["-> X; k"], {"X": 0}, {"k": 1}, events=events), "X", 2, seed=SEED)
    assert "fsp" not in methods(result) and result.to_frame()["converged"].all()


class Offer:
    """Gives its `answer` once sampling would take its true cost, and otherwise doubles its price."""

    def __init__(self, work, true_cost, answer):
        self.work, self.true_cost, self.answer, self.attempts = work, true_cost, answer, 0

    def attempt(self, sampling_work):
        self.attempts += 1
        if self.work >= self.true_cost:
            return self.answer
        self.work *= 2


def test_the_cheapest_offer_is_taken_and_only_while_it_is_cheaper_than_sampling():
    hopeful, sound = Offer(1, 64, "hopeful"), Offer(5, 5, "sound")
    assert cheaper_solution([sound, hopeful], 4) is None and (hopeful.attempts, sound.attempts) == (2, 0)
    assert cheaper_solution([sound, hopeful], 100) == "sound" and hopeful.work == 8


def test_a_solved_run_still_warns_of_a_blocked_channel():
    with pytest.warns(SbmlsensWarning, match="held at rate 0"):
        result = sbmlsens.sensitivity(build.model(["X -> ; k"], {"X": 3}, {"k": 2}), "X", 2, seed=SEED)
    assert methods(result) == {"fsp"}
