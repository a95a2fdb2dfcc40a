"""`distribution` against laws that are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import stats

import sbmlsens
from sbmlsens import Result, SbmlsensError
from sbmlsens.inference.bins import bins_for
from tests import build
from tests.inference import exact
from tests.support import BIRTH_DEATH, SAMPLING, Z


def levels_of(result):
    return np.unique(result.to_frame()["level"])


def matches(result, slopes, sharp):
    """`slopes` is (time, parameter, level). `sharp` bounds the error of the largest."""
    estimate, stderr = result.estimate[:, :, 0], result.stderr[:, :, 0]
    assert (np.abs(estimate - slopes) <= Z * stderr + 1e-8).all()
    assert stderr.flat[np.abs(slopes).argmax()] <= sharp * np.abs(slopes).max()


@pytest.mark.parametrize("method", ["auto", "fsp"])
def test_solved_for_birth_and_death(method):
    times = [5, 0, np.inf]
    result = sbmlsens.distribution(BIRTH_DEATH, "S", times, method=method)
    chances, slopes = zip(*(exact.birth_death_law(time, levels_of(result)) for time in times), strict=True)
    matches(result, np.array(slopes), sharp=1e-6)
    table = result.to_frame().query("parameter == 'k'")
    assert list(table.columns[:4]) == ["output", "time", "level", "parameter"]
    assert table["mean"].to_numpy() == pytest.approx(np.concatenate(chances), abs=1e-8)
    assert table.groupby("time")["mean"].sum().to_numpy() == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(("method", "samples"), [("auto", None), (SAMPLING, None), ("ipa", 10_000)])
def test_a_telegraph_gene(method, samples):
    result = sbmlsens.distribution(exact.TELEGRAPH, "M", 2, method=method, samples=samples)
    assert samples or result.to_frame()["converged"].all()
    matches(result, exact.telegraph_law(2)[1][None, :, levels_of(result).astype(int)], sharp=0.03)


def test_a_concentration_an_initial_count_and_a_count_of_firings():
    model = build.model(
        ["lose: X -> ; d*X*cell"], {"X": 2}, {"d": 0.5}, compartment=3.0, concentrations=True, system_size=1
    )
    left = np.exp(-0.5)
    for method in ("auto", SAMPLING):
        result = sbmlsens.distribution(model, "X", 1, ["d", "init(X)"], method=method)
        counts = np.round(3 * levels_of(result))
        assert levels_of(result) == pytest.approx(counts / 3) and counts[-1] == 7
        by_d = -left * 6 * (stats.binom.pmf(counts - 1, 5, left) - stats.binom.pmf(counts, 5, left))
        by_start = 3 * (stats.binom.pmf(counts, 7, left) - stats.binom.pmf(counts, 6, left))
        matches(result, np.array([[by_d, by_start]]), sharp=0.03)
    table = sbmlsens.distribution(model, "firings(lose)", 1, method="fsp").to_frame()
    assert table["mean"].to_numpy() == pytest.approx(stats.binom.pmf(table["level"], 6, 1 - left), abs=1e-8)


def test_a_continuous_output_is_binned_and_says_so():
    result = sbmlsens.distribution(BIRTH_DEATH, "time_until(S >= 1)", 3, "k", samples=20_000)
    levels, width = levels_of(result), result.run["width"]
    below = [np.where(edge <= 3, edge * np.exp(-edge), 0.0) for edge in (levels, levels + width)]
    inner = levels < 3 - 1.5 * width  # the paths that still wait are on an edge
    estimate, stderr = result.estimate[0, 0, 0], result.stderr[0, 0, 0]
    assert (np.abs(estimate - (below[1] - below[0])) <= Z * stderr)[inner].all() and stderr[0] < 0.05 * estimate[0]
    assert result.to_frame()["note"].str.contains(f"to under {width:g} above").all()


@given(st.lists(st.integers(-(10**6), 10**6), min_size=1, max_size=30), st.sampled_from([1, 0.1, 1 / 3, 2e-7, 50]))
def test_bins_hold_every_value_and_are_few(counts, unit):
    values = unit * np.array(counts, dtype=float)
    bins = bins_for(values)
    assert bins.edges[0] <= values.min() and values.max() < bins.edges[-1] and len(bins.levels) <= 260


def test_files_a_checkpoint_and_the_plot(tmp_path):
    asked = {"method": "girsanov", "samples": 2000, "checkpoint": tmp_path / "run"}
    result = sbmlsens.distribution(BIRTH_DEATH, "S", [1, 5], **asked)
    result.save(tmp_path / "run.json")
    for again in (Result.load(tmp_path / "run.json"), sbmlsens.distribution(BIRTH_DEATH, "S", [1, 5], **asked)):
        assert again.to_frame().equals(result.to_frame())
    assert result.to_xarray()["mean"].dims == ("time", "parameter", "output", "level")
    assert [ax.get_title("left") for ax in result.plot().axes[:2]] == ["S at time 1", "S at time 5"]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("output", "options", "message"),
    [
        ("var(S)", {}, "One cell has no statistic"),
        (["S", "2*S"], {}, "one output"),
        ("S", {"method": "lna"}, "no distribution"),
        ("k*S", {"parameters": "k"}, "moves the output's values"),
    ],
)
def test_what_has_no_distribution(output, options, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.distribution(BIRTH_DEATH, output, 1, **options)
