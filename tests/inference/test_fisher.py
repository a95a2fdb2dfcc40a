"""`fisher` against exact information."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import sbmlsens
from sbmlsens import Fisher, SbmlsensError
from sbmlsens.results.least_errors import least_errors
from tests.inference import exact
from tests.support import BIRTH_DEATH, SEED, Z


def of_birth_death(times):
    return sum(np.outer(gradient, gradient) / mean for mean, gradient in map(exact.birth_death_mean, times))


CASES = {
    "birth and death": (BIRTH_DEATH, "S", [2, 20], lambda: of_birth_death([2, 20])),
    "steady": (BIRTH_DEATH, "S", [2, np.inf], lambda: of_birth_death([2, np.inf])),
    "telegraph": (
        exact.TELEGRAPH,
        "M",
        [1, 3],
        lambda: sum(exact.information(*exact.telegraph_law(t)) for t in (1, 3)),
    ),
    "two outputs": (exact.TELEGRAPH, ["M", "G_on"], 2, lambda: exact.information(*exact.telegraph_law(2, joint=True))),
}


@pytest.mark.parametrize("case", CASES)
def test_solved_and_sampled(case):
    *question, truth = CASES[case]
    truth, solved = truth(), sbmlsens.fisher(*question)
    assert solved.matrix.to_numpy() == pytest.approx(truth, rel=1e-5) and not solved.stderr.any(axis=None)
    least = np.sqrt(np.diag(np.linalg.inv(500 * truth))) / solved.to_frame()["value"]
    assert solved.to_frame(cells=500)["relative_error"].to_numpy() == pytest.approx(least, rel=1e-3)

    sampled = sbmlsens.fisher(*question, method="girsanov", samples=400_000)
    scale = np.sqrt(np.outer(np.diag(truth), np.diag(truth)))
    assert (np.abs(sampled.matrix - truth) <= Z * sampled.stderr + 1e-3 * scale).all(axis=None)
    assert (sampled.stderr <= 0.022 * scale).all(axis=None)


def test_the_default_precision_is_within_5_percent():
    found = sbmlsens.fisher(BIRTH_DEATH, "S", [2, 20], method="girsanov")
    assert found.matrix.to_numpy() == pytest.approx(of_birth_death([2, 20]), rel=0.05)
    assert found.run["stopped"] == "precision" and not found.unidentified


def test_few_samples_give_no_upward_bias():
    """The square of each level's sampled slope would be about three times the truth here."""
    model, truth = sbmlsens.load(BIRTH_DEATH, {"k": 10, "theta": 1}), 1 / 10
    found = [sbmlsens.fisher(model, "S", 40, "k", method="girsanov", samples=512).matrix.iloc[0, 0] for _ in range(40)]
    assert abs(np.mean(found) - truth) < Z * np.std(found) / np.sqrt(len(found)) < truth


@pytest.mark.parametrize("options", [{}, {"samples": 100_000}])
def test_it_names_what_cannot_be_identified(options):
    found = sbmlsens.fisher(BIRTH_DEATH, "S", np.inf, **options)
    (direction,) = found.unidentified
    assert direction == pytest.approx({"k": 1, "theta": 1}, abs=0.15 if options else 0)
    table = found.to_frame()
    assert np.isinf(table["relative_error"]).all() and table["note"].str.contains("not identified: k x c").all()


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_parameters_beside_an_open_direction_keep_their_errors(seed, others):
    slopes = np.random.default_rng(seed).normal(size=(20, 1 + others))
    twice = np.column_stack([-2 * slopes[:, 0], slopes])
    found = least_errors(twice.T @ twice, np.zeros((0, 2 + others, 2 + others)))
    assert found.error[2:] == pytest.approx(np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))[1:])
    assert np.isinf(found.error[:2]).all() and found.unidentified[0, 1] == pytest.approx(2 * found.unidentified[0, 0])


def test_cells_by_time_workers_files_and_the_plot(tmp_path):
    found = sbmlsens.fisher(BIRTH_DEATH, "S", [2, 10, 20])
    expected = np.sqrt(np.diag(np.linalg.inv(100 * of_birth_death([2]) + 900 * of_birth_death([20])))) / [1, 0.1]
    assert found.to_frame({2: 100, 20: 900})["relative_error"].to_numpy() == pytest.approx(expected, rel=1e-4)
    with pytest.raises(SbmlsensError, match="no time 3"):
        found.to_frame({3: 100})
    assert len(sbmlsens.fisher(exact.TELEGRAPH, "M", [1, 2]).plot().axes) == 2
    pyplot.close("all")

    sampled = sbmlsens.fisher(BIRTH_DEATH, "S", [2, 20], samples=5000, workers=1)
    sampled.save(tmp_path / "fisher.json")
    with ThreadPoolExecutor(3) as pool:
        elsewhere = sbmlsens.fisher(BIRTH_DEATH, "S", [2, 20], samples=5000, seed=sampled.seed, executor=pool)
    for again in (elsewhere, Fisher.load(tmp_path / "fisher.json")):
        assert again.stderr.equals(sampled.stderr) and again.to_frame(10).equals(sampled.to_frame(10))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": "init(S)"}, "whole steps"),
        ({"parameters": "k", "values": {"k": 0}}, "information is infinite"),
        ({"parameters": "k", "values": {"k": 0}, "samples": 100}, "rate 0"),
        ({"method": "ipa"}, "Use auto, fsp or girsanov"),
    ],
)
def test_what_has_no_information(options, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.fisher(BIRTH_DEATH, "S", 1, **options)


RARE_CLASS = "=> X; k; => G; u*(1 - G); G = 0; X = 0; k = 3; u = 1e-5"


def test_a_class_that_the_scouts_miss_is_kept_apart():
    found = sbmlsens.fisher(RARE_CLASS, "X + 100*G", 1, values={"u": 5e-5}, method="girsanov", samples=4e6, seed=SEED)
    assert found.matrix.loc["u", "u"] == pytest.approx(1 / 5e-5, rel=0.35) and not found.to_frame()["note"].any()


def test_a_class_that_the_samples_miss_is_named():
    found = sbmlsens.fisher(RARE_CLASS, "X + 100*G", 1, method="girsanov", samples=50_000, seed=SEED)
    assert "too rare" in found.to_frame()["note"][1] and "rare class of cells is unresolved" in found.run["notes"][-1]
