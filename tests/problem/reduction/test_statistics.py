"""Statistics over cells, at a time and at the steady state, against exact values."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build
from tests.problem.reduction.models import METHODS, STATISTICS, TURNS, model, statistics
from tests.support import GENE, SAMPLING, SEED, agrees, means_agree, seeds

LONG = 20.0  # at which these models are within 1e-7 of their steady state
pytestmark = pytest.mark.xdist_group("statistics")  # so that the exact values are computed once


@pytest.mark.parametrize("kind", TURNS)
@pytest.mark.parametrize("method", [*METHODS, "apa"])
def test_at_a_time(kind, method):
    values, exact = statistics(kind, (1.5, LONG))
    samples = {"apa": 60_000, "cfd": 600_000}.get(method, 200_000)
    result = sbmlsens.sensitivity(
        model(kind), STATISTICS, 1.5, method=METHODS.get(method, method), samples=samples, seed=SEED
    )
    linear_sharp = 0.055 if method == "ipa" else 0.037
    sharp = linear_sharp if kind == "linear" else {"apa": 0.034, "cfd": 0.072, "ipa": 0.1}.get(method, 0.05)
    agrees(result, exact[:1], sharp)
    assert result.to_frame()["mean"][::3].tolist() == pytest.approx(values[0], rel=0.02, abs=0.01)


@pytest.mark.parametrize("kind", TURNS)
@pytest.mark.parametrize("method", METHODS)
def test_at_the_steady_state_beside_a_time(kind, method):
    _, exact = statistics(kind, (1.5, LONG))
    times, chosen, samples = [math.inf, 1.5], METHODS[method], 100_000 if method == "cfd" else 30_000
    result = sbmlsens.sensitivity(model(kind), STATISTICS, times, method=chosen, samples=samples, seed=SEED + 1)
    steady_sharp = {"cfd": 0.048, "ipa": 0.09}.get(method, 0.1)
    timed_sharp = 0.18 if method == "cfd" else 0.14  # test_at_a_time checks these entries more sharply
    agrees(result, exact[::-1], sharp=np.reshape([steady_sharp, timed_sharp], (2, 1, 1)))


def test_simulate_gives_statistics_with_their_errors():
    values, _ = statistics("nonlinear", (1.5, LONG))
    simulation = sbmlsens.simulate(model("nonlinear"), [1.5, math.inf], STATISTICS, samples=100_000, seed=SEED + 2)
    means_agree(simulation, values.T.ravel())
    assert simulation.to_frame()["sd"].isna().all() and simulation.to_frame()["stderr"].max() < 0.02


def test_the_standard_error_is_the_spread_over_seeds():
    """The parts of a variance's derivative nearly cancel, so an error that ignored their covariance is far too wide."""
    outputs, (_, exact) = [STATISTICS[0], STATISTICS[3]], statistics("nonlinear", (1.5, LONG))
    results = [
        sbmlsens.sensitivity(model("nonlinear"), outputs, 1.5, method="ipa", samples=4000, seed=seed, workers=1)
        for seed in seeds(40)
    ]
    z = np.array([(result.estimate - exact[:1, :, [0, 3]]) / result.stderr for result in results])
    assert 0.75 < z.std() < 1.2 and abs(z.mean()) < 0.4


@pytest.mark.parametrize("method", ["auto", "ipa", "fsp"])
def test_a_variance_keeps_its_digits_beside_a_huge_mean(method):
    poisson = build.model(["-> X; k"], {"X": 1e12}, {"k": 3})
    agrees(sbmlsens.sensitivity(poisson, "var(X)", 2, method=method, rtol=0.01, seed=SEED), 2, sharp=0.0065)


@pytest.mark.parametrize("method", METHODS)
def test_one_more_molecule_adds_its_own_variance_and_no_more(method):
    """Two genes each make a Poisson count with a random mean, so a third adds half the variance."""
    genes = build.model(["G -> ; G", "-> X; k*G"], {"G": 2, "X": 0}, {"k": 6})
    chosen = {"cfd": "cfd", "fsp": sbmlsens.FSP(tolerance=1e-12)}.get(method, METHODS[method])
    result = sbmlsens.sensitivity(
        genes, ["var(X)", "fano(X)"], 30, "init(G)", method=chosen, samples=400_000, seed=SEED
    )
    agrees(result, [6 + 6**2, 0], sharp=[0.01, math.inf])  # nothing moves the Fano factor, so it has no scale
    assert result.stderr[0, 0, 1] < 0.022


def test_a_parameter_that_sets_a_count_and_a_rate_is_left_to_differences():
    both = build.model(["X -> ; X/n", "-> X; k"], {"X": None}, {"n": 5, "k": 1}, initial={"X": "n"})
    assert "use method cfd" in sbmlsens.sensitivity(both, "var(X)", 1).skipped["n"]


def test_the_two_sides_of_a_difference_add_nothing_to_a_variance():
    poisson = build.model(["-> X; k"], {"X": 0}, {"k": 400})
    result = sbmlsens.sensitivity(poisson, "fano(X)", 1, method=sbmlsens.CFD(step=0.1), samples=50_000, seed=SEED)
    agrees(result, 0, sharp=None)
    assert result.stderr.item() < 1e-4 and result.to_frame()["mean"][0] == pytest.approx(1, abs=0.04)


def test_a_statistic_that_no_parameter_moves_converges():
    table = sbmlsens.sensitivity(model("linear"), "fano(X)", 1.5, method=SAMPLING, seed=SEED).to_frame()
    assert table["converged"].all() and table["elasticity"].abs().max() < 0.05


def test_the_noise_of_a_gene_by_default():
    result = sbmlsens.sensitivity(GENE, "fano(P)", [10, math.inf], seed=SEED)
    agrees(result, sbmlsens.sensitivity(GENE, "fano(P)", [10, math.inf], method="lna").estimate)
    assert result.to_frame()["mean"].iloc[-1] == pytest.approx(1 + 1.7329 / (0.3466 + 0.0116))


def test_a_checkpoint_an_executor_and_a_file_change_nothing(tmp_path):
    def run(samples=4000, **options):
        outputs, times = ["fano(Y)", "X"], [1, math.inf]
        return sbmlsens.sensitivity(
            model("nonlinear"), outputs, times, None, None, "ipa", samples=samples, seed=SEED, **options
        )

    whole = run(workers=1, checkpoint=tmp_path / "a")
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(run(executor=pool).to_frame(), whole.to_frame(), check_exact=True)
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path / "a").to_frame(), whole.to_frame(), check_exact=True)
    assert (run(16_000, checkpoint=tmp_path / "a").stderr < whole.stderr).all()
    whole.save(tmp_path / "a.json")
    pd.testing.assert_frame_equal(sbmlsens.Result.load(tmp_path / "a.json").to_frame(), whole.to_frame())


@pytest.mark.parametrize(
    ("method", "output", "time"),
    [("apa", "X", math.inf), ("apa", "peak(X)", 1), ("rpd", "integral(X)", 1), ("lna", "ever(X > 3)", 1)],
)
def test_a_method_that_does_not_take_a_question_refuses_by_name(method, output, time):
    with pytest.raises(SbmlsensError, match=f"{method}.*auto"):
        sbmlsens.sensitivity(model("linear"), output, time, method=method)
