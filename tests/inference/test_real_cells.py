"""Whole fits of cells as people have them: with noise, in groups, followed in time, and of different sizes."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.cli import main
from tests.inference import exact
from tests.inference.test_fit import near
from tests.support import BIRTH_DEATH, SAMPLING, SEED

SIZED = "=> S; k*size; S => ; S; S = 0; k = 20; size = 1"
QUICK = "=> S; k; S => ; S; S = 0; k = 20"


@pytest.mark.parametrize("method", ["auto", SAMPLING])
def test_noisy_intensities_of_two_genotypes(method):
    random = np.random.default_rng(SEED)
    means = np.repeat([20, 8], 1500) * -math.expm1(-2)
    cells = {"type": np.repeat(["wild", "mutant"], 1500), "light": random.normal(2 * random.poisson(means) + 5, 6)}
    options = {"time": 2, "observe": "normal(2*S + 5, sigma)", "vary": {"k": "type"}, "method": method}
    found = sbmlsens.fit(QUICK, cells, values={"sigma": 3, "k[mutant]": 15}, **options)
    assert list(found.values) == ["k[wild]", "k[mutant]", "sigma"] and found.run["p_value"] > 1e-4
    assert found.run["criterion"] == ("likelihood" if method == "auto" else "moments")
    near(found, {"k[wild]": 20, "k[mutant]": 8, "sigma": 6}, sharp=0.035)


@pytest.mark.parametrize("observe", ["binomial(S, 0.3) + poisson(b)", "poisson(b*S)", "lognormal(ln(S + b), 0.3)"])
def test_the_moments_of_each_noise(observe):
    random = np.random.default_rng(SEED)
    counts = random.poisson(20 * -math.expm1(-2), 20_000)
    seen = {
        "b": random.binomial(counts, 0.3) + random.poisson(2, len(counts)),
        "p": random.poisson(2 * counts),
        "l": random.lognormal(np.log(counts + 2), 0.3),
    }[observe[0]]
    cost = sbmlsens.objective(QUICK, {"y": seen}, "k", {"b": 2}, time=2, observe=observe, samples=200_000)
    assert cost.criterion == "moments" and 2 * cost(cost.start)[0] < 1.1 * stats.chi2.isf(1e-6, 2)


def test_a_size_for_every_cell():
    size = np.random.default_rng(SEED).lognormal(0, 0.35, 2000)
    cells = pd.DataFrame({"size": size, "S": np.random.default_rng(SEED + 1).poisson(20 * size)})
    found = sbmlsens.fit(SIZED, cells, values={"k": 7})
    best = cells["S"].sum() / size.sum()
    assert found.values["k"] == pytest.approx(best, rel=1e-4)
    assert found.to_frame()["stderr"][0] == pytest.approx(math.sqrt(best / size.sum()), rel=1e-2)
    assert found.run["objective"] == pytest.approx(-stats.poisson.logpmf(cells["S"], best * size).sum(), abs=1)
    by_moments = sbmlsens.fit(SIZED, cells.assign(S=cells["S"] + 0.01))
    near(by_moments, {"k": 20}, sharp=0.006)
    assert by_moments.run["criterion"] == "moments" and by_moments.run["p_value"] > 1e-4


def test_traces_get_the_error_of_their_own_likelihood_or_one_that_allows_for_them():
    """S is looked at far more often than it changes, so 20 looks say about as much of k as a few cells would."""
    random, interval, looks, cells = np.random.default_rng(SEED), 0.1, 20, 300
    counts = [random.poisson(20, cells)]
    for _ in range(looks - 1):
        counts.append(
            random.binomial(counts[-1], math.exp(-interval)) + random.poisson(-20 * math.expm1(-interval), cells)
        )
    table = pd.DataFrame({"cell": np.tile(range(cells), looks), "time": np.repeat(interval * np.arange(looks), cells)})
    table["S"] = np.concatenate(counts)
    lags = np.abs(np.subtract.outer(range(looks), range(looks)))
    of_the_mean = math.sqrt(20 * np.exp(-interval * lags).mean() / cells)

    found = sbmlsens.fit(QUICK, table, track="cell", equilibrate=True)
    near(found, {"k": 20}, sharp=of_the_mean / 20)
    assert found.run["criterion"] == "likelihood" and math.isfinite(found.aic)
    with pytest.warns(SbmlsensWarning):
        undeclared = sbmlsens.fit(QUICK, table, equilibrate=True)
    blurred = sbmlsens.fit(QUICK, table.assign(S=table["S"] + 0.01), track="cell", equilibrate=True)
    assert [undeclared.run["criterion"], blurred.run["criterion"]] == ["composite likelihood", "moments"]
    for fit in (undeclared, blurred):
        assert fit.to_frame()["stderr"][0] == pytest.approx(of_the_mean, rel=0.22) and math.isnan(fit.aic)


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore::sbmlsens.SbmlsensWarning")  # so few cells hardly fix theta
def test_profile_intervals():
    cells = exact.birth_death_cells([2, 20], 6, SEED)
    cells.loc[0, "S"] += 1  # so that the early cells are never all empty

    def cost(k, theta):
        return -stats.poisson.logpmf(
            cells["S"], [exact.birth_death_mean(time, k, theta)[0] for time in cells["time"]]
        ).sum()

    found = sbmlsens.fit(BIRTH_DEATH, cells, intervals="profile", bounds={"theta": (1e-3, 50)})
    for end in found.to_frame().iloc[0][["ci_low", "ci_high"]]:
        best = optimize.minimize_scalar(
            lambda x, k=end: cost(k, math.exp(x)), bounds=np.log([1e-3, 50]), method="bounded"
        )
        assert 2 * (best.fun - found.run["objective"]) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.03)


def test_a_profile_that_never_rises_is_open():
    random = np.random.default_rng(SEED)
    with pytest.warns(SbmlsensWarning, match="do not fix k, eta"):
        found = sbmlsens.fit(
            QUICK,
            {"S": random.poisson(4, 100)},
            values={"k": 8, "eta": 0.5},
            observe="binomial(S, eta)",
            intervals="profile",
        )
    table = found.to_frame()
    assert list(table["ci_high"]) == [math.inf, 1] and 3 < table["ci_low"][0] < 5 and table["ci_low"][1] == 0


@pytest.mark.filterwarnings("ignore::sbmlsens.SbmlsensWarning")  # the nearer optimum fits poorly
def test_more_starts_find_a_better_optimum():
    model = "=> S; 10*exp(-(a - 5)^2) + 20*exp(-(a - 1)^2); S => ; S; S = 0; a = 5.5"
    cells = {"S": np.random.default_rng(SEED).poisson(18, 200)}
    one, many = (sbmlsens.fit(model, cells, bounds={"a": (0.5, 6)}, starts=starts) for starts in (1, 5))
    assert one.values["a"] == pytest.approx(5, abs=0.1) and abs(many.values["a"] - 1) < 0.6
    assert len(many.run["optima"]) == 5 and "of 5 starts reached" in repr(many)


@pytest.mark.filterwarnings("ignore:The model fits the data poorly")  # whole counts with normal noise
def test_compare_from_python_and_the_command_line(tmp_path, capsys):
    random = np.random.default_rng(SEED)
    groups = {"wild": random.poisson(5, 300), "mutant": random.poisson(5.5, 300)}
    cells = pd.concat(pd.DataFrame({"spots": spots, "type": name}) for name, spots in groups.items())
    cells.value_counts().rename("cells").to_csv(path := tmp_path / "cells.csv")
    common = [
        "fit",
        BIRTH_DEATH,
        str(path),
        "--parameter",
        "k",
        "--observe",
        "spots=binomial(S, eta)",
        "--set",
        "eta=0.5",
    ]
    files = [str(tmp_path / f"{name}.json") for name in ("shared", "varied")]
    assert main([*common, "--out", files[0]]) == main([*common, "--vary", "k=type", "--out", files[1]]) == 0
    assert "600 cells at the steady state" in capsys.readouterr().err

    shared = stats.poisson.logpmf(cells["spots"], cells["spots"].mean()).sum()
    varied = sum(stats.poisson.logpmf(spots, spots.mean()).sum() for spots in groups.values())
    fits = [sbmlsens.Fit.load(file) for file in files]
    table = sbmlsens.compare(*fits)
    assert list(table["aic"]) == pytest.approx([2 - 2 * shared, 4 - 2 * varied], abs=0.01)
    assert list(table["bic"]) == pytest.approx([math.log(600) - 2 * shared, 2 * math.log(600) - 2 * varied], abs=0.01)
    assert math.isnan(table["p_value"][0])
    assert table["p_value"][1] == pytest.approx(stats.chi2.sf(2 * (varied - shared), 1), rel=0.02)
    assert main(["compare", *files]) == 0 and "tested against row 0" in capsys.readouterr().out
    assert main(["compare", *files, "--format", "csv"]) == 0
    assert list(pd.read_csv(io.StringIO(capsys.readouterr().out))["aic"]) == pytest.approx(list(table["aic"]))

    other_model = sbmlsens.fit(QUICK, {"S": cells["spots"]})
    assert sbmlsens.compare(other_model, fits[1])["p_value"].isna().all()
    with pytest.raises(SbmlsensError, match="not of the same measurements"):
        sbmlsens.compare(fits[0], sbmlsens.fit(QUICK, {"S": groups["wild"]}))
    with pytest.raises(SbmlsensError, match="densities"):
        sbmlsens.compare(fits[0], sbmlsens.fit(QUICK, {"S": cells["spots"]}, observe="normal(S, 1)"))


@pytest.mark.filterwarnings("ignore::sbmlsens.SbmlsensWarning")  # of the other genes' columns
@pytest.mark.parametrize(
    ("table", "observe", "values", "known"),
    [
        ("MYC_MOCK.txt", "M", {"g": 0.03243, "n": 2, "ksyn": 3}, [0.021, 0.142, 1.10]),
        ("singer_transcript_counts.csv", {"Nanog": "M"}, {"ksyn": 150}, [1.07, 4.6, 460]),
    ],
)
def test_published_fits(suites, table, observe, values, known):
    folder = suites / "suites" / "cells"
    found = sbmlsens.fit(folder / "telegraph.ant", folder / table, ["kon", "koff", "ksyn"], values, observe=observe)
    assert list(found.values.values()) == pytest.approx(known, rel=0.015)
