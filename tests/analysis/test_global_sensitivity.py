"""The arguments, the result and the command of a global sensitivity."""

import json
from concurrent.futures import ThreadPoolExecutor
from pickle import dumps, loads

import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import sbmlsens
from sbmlsens import GlobalSensitivity, SbmlsensError, SbmlsensWarning
from sbmlsens.cli import main
from tests import build
from tests.support import GENE, ROOT, SEED

pytestmark = pytest.mark.quick


class Pickling(ThreadPoolExecutor):
    def submit(self, function, *arguments):
        return super().submit(function, *loads(dumps(arguments)))


def run(outputs="P", times=10, ranges=2, **options):
    return sbmlsens.global_sensitivity(GENE, outputs, times, ranges, **{"samples": 64, "seed": SEED} | options)


def test_the_same_bits_on_any_workers():
    arguments = ["P", "cv(P)"], [10, 5], {"k_P": stats.lognorm(0.3), "k_R": 2, "gamma_R": (0.2, 0.5), "gamma_P": 3}
    expected = run(*arguments, workers=1, samples=256).to_frame()
    with Pickling(3) as executor:
        for options in ({"workers": 3}, {"executor": executor}):
            pd.testing.assert_frame_equal(
                run(*arguments, samples=256, **options).to_frame(), expected, check_exact=True
            )
    assert list(expected["time"][::4]) == [10, 5, 10, 5] and expected["mean"][0] > expected["mean"][4]


def test_the_result_is_saved_shown_and_drawn(tmp_path):
    result = run(times=[5, 10], ranges={"k_P": stats.lognorm(0.3, scale=2), "k_R": 2, "gamma_R": 2, "gamma_P": 2})
    assert list(result.prediction) == ["output", "time", "mean", "sd", "low", "high"]
    assert list(result.to_frame())[:7] == [
        "output",
        "time",
        "parameter",
        "first",
        "first_stderr",
        "total",
        "total_stderr",
    ]
    assert result.to_xarray()["total"].shape == (2, 4, 1) and "from chance" in result._repr_html_()
    assert result.run["ranges"]["k_R"] == {"law": "loguniform", "low": 0.3, "high": 1.2}
    result.save(tmp_path / "a.json")
    assert repr(GlobalSensitivity.load(tmp_path / "a.json")) == repr(result)
    (bars,) = result.plot(time=10).axes
    assert bars.get_yticklabels()[-1].get_text().startswith("gamma_P") and len(result.plot().axes) == 2
    pyplot.close("all")


def test_format_version_1_opens():
    result = GlobalSensitivity.load(ROOT / "tests" / "formats" / "global-1.json")
    assert len(result.to_frame()) == 4 and result.variation["from_chance"][0] == pytest.approx(0.47, abs=0.02)


def test_the_command(capsys):
    common = [GENE, "--output", "P", "--time", "10", "--samples", "64", "--seed", str(SEED), "--format", "json"]
    ranges = ["k_R=3", "k_P=1:2", "gamma_R=0.1:1:log", "gamma_P=2"]
    assert main(["global-sensitivity", *common, *(f"--ranges={text}" for text in ranges)]) == 0
    laws = json.loads(capsys.readouterr().out)["run"]["ranges"].values()
    assert [(law["law"], law["high"]) for law in laws][1:3] == [("uniform", 2), ("loguniform", 1)]
    assert main(["global_sensitivity", *common, "--ranges", "1.5"]) == 0
    assert json.loads(capsys.readouterr().out)["run"]["ranges"]["k_R"]["low"] == pytest.approx(0.4)


def test_a_parameter_at_zero_needs_ends_and_one_that_nothing_reads_has_no_share():
    result = run("M", values={"gamma_R": 0})
    assert "factor cannot move" in result.skipped["gamma_R"]
    assert result.to_frame().set_index("parameter")["total"].round(1).to_dict() == {"k_R": 1, "k_P": 0, "gamma_P": 0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ranges": 1}, "ranges is 1, which is not usable"),
        ({"ranges": (1, 2)}, "must be a factor"),
        ({"ranges": {}}, "names no parameter"),
        ({"ranges": {"k_p": 2}}, "Did you mean 'k_P'"),
        ({"ranges": {"k_P": (2, 1)}}, "range of 'k_P' is"),
        ({"ranges": {"k_P": "0:1:log"}}, "range of 'k_P' is"),
        ({"ranges": {"k_P": stats.lognorm}}, "Freeze it"),
        ({"ranges": {"init(M)": 2}}, "factor cannot move"),
        ({"ranges": {"init(M)": (-5, 50)}}, "Some values in the ranges fail.*'M' starts at -"),
        ({"ranges": {"k_P": 2}, "outputs": "M"}, "do not depend on k_P"),
        ({"method": "apa"}, "has no method 'apa'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(SbmlsensError, match=message):
        run(**arguments)


def test_the_time_limit():
    with pytest.warns(SbmlsensWarning, match="max_time ended"):
        result = run(samples=None, atol=1e-5, max_time=1)
    assert result.run["stopped"] == "max_time" and not result.to_frame()["converged"].any()
    long_paths = build.model(["-> X; k", "X -> ; X^2/k"], {"X": 0}, {"k": 1e12})
    with pytest.raises(SbmlsensError, match=r"max_time is too short.*Method fast"):
        sbmlsens.global_sensitivity(long_paths, "X", 1, method="exact", max_time=1)
