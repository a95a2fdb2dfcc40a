"""Sobol's indices against exact values."""

import math

import numpy as np
import pytest
from scipy import stats

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.methods.sobol.points import Points
from sbmlsens.methods.sobol.surrogate import Surrogate, features
from tests import build
from tests.crosscheck.generator import random_case
from tests.methods.sobol import exact
from tests.methods.sobol.exact import CASES
from tests.support import SEED, Z


def holds(result, truth, sharp):
    """Every index is within Z standard errors, and each of those is under `sharp`."""
    table = result.to_frame()
    found, stderr = (table[[f"first{end}", f"total{end}"]].to_numpy().T for end in ("", "_stderr"))
    assert (np.abs(found - truth.indices) <= Z * stderr + exact.PRECISION).all(), f"{table}\n{truth}"
    assert stderr.max() <= sharp and table["converged"].all()
    mean, sd, *ends = result.prediction[["mean", "sd", "low", "high"]].iloc[0]
    assert [mean, sd] == pytest.approx([truth.mean, truth.sd], abs=0.05 * truth.sd)
    assert ends == pytest.approx(truth.ends, abs=0.25 * truth.sd)
    if not math.isnan(truth.chance):
        variation = result.variation.iloc[0]
        assert abs(variation["from_chance"] - truth.chance) <= Z * variation["stderr"] + 1e-3 < 0.05


@pytest.mark.filterwarnings("ignore:.*assigned an amount that rounding moved")
@pytest.mark.parametrize("name", CASES)
def test_indices_and_predictions(name):
    atol = 0.02 if "Fano" in name else 0.012
    holds(CASES[name].run(atol=atol, seed=SEED), CASES[name].truth, sharp=atol / 2.5)


def test_leaping_is_labelled_and_fast_takes_it_for_long_paths():
    case = exact.births(1e6, (2, 3, 1.5))
    result = case.run(method="fast", seed=SEED)
    holds(result, case.truth, sharp=0.007)
    row = result.to_frame().iloc[0]
    assert row["method"] == "leap" and row["note"].startswith("approximate by leaping") and "APPROX" in repr(result)


def test_leaps_that_are_wrong_do_not_converge(monkeypatch):
    """Here leaping paths are made to respond to the first parameter twice as much as they should."""
    usual = sbmlsens.methods.sobol.sources.PathsOverRanges.run

    def distorted(self, values, stream, watch):
        outputs, firings = usual(self, values, stream, watch)
        return outputs * (values[0][:, None] if self.leaps else 1), firings

    monkeypatch.setattr("sbmlsens.methods.sobol.sources.PathsOverRanges.run", distorted)
    with pytest.warns(SbmlsensWarning, match="by leaping is not good enough"):
        table = CASES["a product of three rates"].run(method=sbmlsens.Leap(leaps=4), seed=SEED).to_frame()
    assert not table["converged"].any() and "exact paths, which differ" in table["note"][0]
    assert (np.abs(table["total"] - CASES["a product of three rates"].indices[1]) < Z * table["total_stderr"]).all()


@pytest.mark.long
def test_auto_solves_where_paths_are_too_long_and_a_solver_can_be_named():
    case = exact.births(1e9, (2, 3, 1.5))
    result = case.run(seed=SEED, samples=32)
    assert result.run["method_used"] == "moments"
    holds(result, case.truth, sharp=0.007)
    case = CASES["the chance of a high count"]
    holds(case.run(method="fsp", seed=SEED, atol=0.06), case.truth, sharp=0.02)
    with pytest.raises(SbmlsensError, match="Method lna cannot take the output"):
        case.run(method="lna")


def test_where_features_meet_it_agrees_with_a_scan():
    """Two parameters on Gauss's nodes give the indices, if each node has paths enough."""
    case = random_case(12)  # a growing cell, feedback, a reset and a time average
    model, output, time = sbmlsens.load(case.text), "average(X*time)", case.times[-1]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    scan = {name: case.values[name] * 1.5**nodes for name in ("k", "d")}
    means = sbmlsens.simulate(model, time, output, 8000, scan=scan, seed=SEED).to_xarray()["mean"].squeeze().values
    weights /= 2
    means -= weights @ means @ weights
    first = np.array([weights @ (means @ weights) ** 2, weights @ (weights @ means) ** 2])
    first /= weights @ means**2 @ weights
    table = sbmlsens.global_sensitivity(model, output, time, dict.fromkeys(scan, 1.5), seed=SEED).to_frame()
    assert [*table["first"], *table["total"]] == pytest.approx([*first, *(1 - first[::-1])], abs=0.04)


def test_what_no_parameter_moves_has_no_indices():
    case = CASES["a product of three rates"]
    table = sbmlsens.global_sensitivity(case.loaded, ["X", "fano(X)"], [0, 0.02], seed=SEED).to_frame()
    at_zero, moved, undefined, unmoved = (table.iloc[3 * target] for target in range(4))
    assert moved["total"] > 0.3 and table["total"].notna().sum() == 3
    assert all(row["converged"] and "no parameter was seen" in row["note"] for row in (at_zero, unmoved))
    assert unmoved["mean"] == pytest.approx(1, abs=0.01) and "has no value" in undefined["note"]


@pytest.mark.quick
def test_a_surrogates_parts_are_the_variances_of_its_components():
    random = np.random.default_rng(SEED)
    basis = features(Points(3, np.random.SeedSequence(SEED)).take(0, 1024).reshape(3, -1))
    for _ in range(10):
        surrogate = Surrogate(random.normal(), random.normal(), random.normal(0, 0.2, (3, 3)))
        components = surrogate.components(basis)
        assert components[0] == pytest.approx(surrogate(basis) - surrogate.mean)
        assert (components * surrogate(basis)).mean(axis=1) == pytest.approx(surrogate.parts, rel=0.05, abs=1e-3)


@pytest.mark.quick
def test_batches_of_points_continue_one_even_sequence():
    points = Points(4, np.random.SeedSequence(SEED))
    whole = np.concatenate([points.take(0, 3), points.take(3, 1), points.take(4, 12)], axis=1)
    assert np.array_equal(whole, points.take(0, 16))
    assert (np.sort(np.floor(16 * whole), axis=1) == np.arange(16)[:, None]).all()


def test_a_law_that_changes_sign_within_the_ranges_fires_backwards():
    model = build.model(["-> X; a - b"], {"X": 1000}, {"a": 30, "b": 20})
    ranges = {"a": stats.uniform(10, 40), "b": stats.uniform(10, 20)}
    with pytest.warns(SbmlsensWarning, match="fired backwards"):
        result = sbmlsens.global_sensitivity(model, "X", 1, ranges, seed=SEED)
    assert result.to_frame()["total"].tolist() == pytest.approx([0.8, 0.2], abs=0.03)
    assert result.prediction["mean"][0] == pytest.approx(1010, abs=0.3)
